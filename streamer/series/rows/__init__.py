"""The market table, and a book's ways of reading it."""
