"""What the parts of a `book-*` model give each other."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

from filters.numerics.distribution import Distribution
from filters.wide.backcast import Backcast

Memory = tuple[float, ...]  # all that a rule carries from one day to the next; empty at the start


@dataclass(frozen=True)
class GainForecast:
    """Of the book's gain in percent of its gross, by horizon, if its positions are left alone."""

    distributions: Mapping[int, Distribution]
    parameters: Mapping[str, float] = field(default_factory=dict)


class GainRule(ABC):
    """From a back-cast to a forecast. It has no state of its own, so it can be asked about any positions."""

    @abstractmethod
    def forecast(self, backcast: Backcast, memory: Memory) -> GainForecast | None:
        """None while the past is too short for it."""

    def learn(self, memory: Memory, forecast: Distribution, gain: float) -> Memory:
        """Take the gain that came of its last one-day forecast. Most rules have nothing to remember."""
        return memory
