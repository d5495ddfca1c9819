"""The exactly-once loop of a partition, and the stage that routes the input."""
