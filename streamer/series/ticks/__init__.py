"""Intraday prices: sessions, realized variance, and the quotes for live updates."""
