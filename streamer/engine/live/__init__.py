"""Live updates: a book between two closes."""
