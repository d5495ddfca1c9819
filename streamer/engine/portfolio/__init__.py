"""A portfolio's days and figures, whether its statements come from the config or in messages."""
