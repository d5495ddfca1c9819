"""Closes into days: corporate actions, and prices that may be false."""
