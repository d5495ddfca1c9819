"""The interface of a model for wide books. It forecasts from the past as it would have hit today's exposures.

A *factor* is a series that the book is exposed to: a leg's price, or an exchange rate. Its *change* is its simple
return in percent, or its difference if it moves in points. The book gains Σ exposure × change percent of its gross.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from filters.numerics.arrays import Array
from filters.numerics.distribution import Distribution

if TYPE_CHECKING:
    from filters.wide.backcast import Backcast

WINDOW = 750  # dates of the past that a model is shown
Memory = tuple[float, ...]  # all that a model carries from one day to the next; empty at the start


@dataclass(frozen=True)
class Past:
    """The factors' moves on the last dates on which any of them had a price, through today's close."""

    days: Array  # (dates,) of ordinals, ascending
    moves: Array  # (factors, dates): 100 ln(P / the price before it), or a difference; NaN where there is none
    in_points: Array  # (factors,) of booleans


@dataclass(frozen=True)
class WideForecast:
    """Of the book's gain in percent of its gross, by horizon, if its positions are left alone."""

    distributions: Mapping[int, Distribution]
    parameters: Mapping[str, float] = field(default_factory=dict)


class WideModel(Protocol):
    """It has no state of its own, so it can be asked about any exposures at any time."""

    def forecast(self, backcast: "Backcast", memory: Memory) -> WideForecast | None:
        """None while the past is too short for it."""

    def learn(self, memory: Memory, forecast: Distribution, gain: float) -> Memory:
        """Take the gain that came of its last one-day forecast."""
