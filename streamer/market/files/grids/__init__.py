"""Mending a grid, and finding its table."""
