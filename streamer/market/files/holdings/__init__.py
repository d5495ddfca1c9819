"""From a table to messages of positions."""
