"""Pools, change detectors, scores and backtests."""
