"""The former name of `filters.classic.rules`."""

from filters.classic.rules import HistoricalSimulation, RecentReturns, RiskMetrics

__all__ = ["HistoricalSimulation", "RecentReturns", "RiskMetrics"]
