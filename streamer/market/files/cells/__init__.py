"""What a heading, a date or a number means."""
