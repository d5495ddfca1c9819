"""Talking to the cluster: clients, topics, and messages on their way out."""
