"""What the daemons keep in Kafka: the journal, the market table, small facts and snapshots."""
