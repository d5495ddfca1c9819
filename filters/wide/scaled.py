"""A model that forecasts the book's sd by some rule, and gives it a Student's t."""

from collections.abc import Callable

from filters.model import Context
from filters.numerics.distribution import Distribution
from filters.wide.backcast import Backcast
from filters.wide.interface import GainForecast, Memory
from filters.wide.shapes import GainShape, distributions


class Scaled:
    """A rule for tomorrow's sd and shape, as a model."""

    def __init__(self, rule: Callable[[Backcast], GainShape], context: Context) -> None:
        self.rule = rule
        self.horizons = context.settings.horizons

    def forecast(self, backcast: Backcast, memory: Memory) -> GainForecast | None:
        if backcast.too_short:
            return None
        shape = self.rule(backcast)
        parameters = {"sd": shape.sd(), "degrees": shape.degrees, "lag_correlation": backcast.lag_correlation}
        return GainForecast(distributions(shape, backcast, self.horizons), parameters)

    def learn(self, memory: Memory, forecast: Distribution, gain: float) -> Memory:
        return memory
