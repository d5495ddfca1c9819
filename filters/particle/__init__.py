"""Storvik particle learning: a volatility part times a dependence part."""
