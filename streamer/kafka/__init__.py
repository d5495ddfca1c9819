"""The daemon: consuming, routing, transactions and recovery."""
