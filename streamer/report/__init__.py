"""Comparison and backtest reports, from published records."""
