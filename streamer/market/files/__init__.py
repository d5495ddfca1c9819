"""Reading files: `reader` gives their prices, and `positions` their positions."""
