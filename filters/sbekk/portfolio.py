"""The valuation of a portfolio, under the names by which this package offers it. See `filters.valuation`."""

from filters.valuation.holdings import value_paths
from filters.valuation.mixture import OneDayMixture

__all__ = ["OneDayMixture", "value_paths"]
