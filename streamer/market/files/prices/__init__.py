"""From a table to price messages."""
