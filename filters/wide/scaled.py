"""A model that forecasts the book's sd by some rule, and gives it a Student's t."""

from collections.abc import Callable

from filters.exposed import Memory, WideForecast
from filters.model import Context
from filters.numerics.distribution import Distribution
from filters.wide.replayed import Replayed
from filters.wide.shapes import Outlook, distributions


class Scaled:
    """A rule for tomorrow's sd and shape, as a model."""

    def __init__(self, rule: Callable[[Replayed], Outlook], context: Context) -> None:
        self.rule = rule
        self.horizons = context.settings.horizons

    def forecast(self, replayed: Replayed, memory: Memory) -> WideForecast | None:
        if replayed.too_short:
            return None
        outlook = self.rule(replayed)
        parameters = {"sd": outlook.sd(), "degrees": outlook.degrees, "lag_correlation": replayed.lag_correlation}
        return WideForecast(distributions(outlook, replayed, self.horizons), parameters)

    def learn(self, memory: Memory, forecast: Distribution, gain: float) -> Memory:
        return memory
