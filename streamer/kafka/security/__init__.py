"""Logging in to Kafka: passwords, tokens and certificates, any of which may change while the daemon runs."""
