"""The one place that turns a move into a loss. It learns nothing, so it can run again for other positions."""
