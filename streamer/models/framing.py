"""How a book shows its days to its models: at a scale that suits their priors, and without a thin market's zeros.

Scores and forecasts are turned back, so every model is still judged on the book's own return.
"""

import math
from dataclasses import dataclass, replace

from filters.model import Forecast, Observation, Score
from filters.scale import Scale
from filters.unchanged import Unchanged, with_unchanged_days
from streamer import catalogue

_NEGLIGIBLE = 1e-3  # of the typical move; an adjusted price that has not moved may differ in its last digit
_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True)
class Seen:
    """A day, and the chance of no change that had been forecast for it."""

    observation: Observation
    chance: float

    @property
    def unchanged(self) -> bool:
        return self.chance > 0 and self.observation.log_return == 0


class Framing:
    """One book's scale, and its chance of no change. Both follow from its observations alone."""

    def __init__(self, in_points: bool) -> None:
        self.scale = Scale(has_ordinary=not in_points)
        self.unchanged = Unchanged()
        self._days_left_out = 0

    def _negligible(self, move: float) -> bool:
        return abs(move) <= (_NEGLIGIBLE * self.scale.typical if self.scale.moves else _ROUNDING)

    def see(self, observation: Observation) -> Seen:
        chance = self.unchanged.chance
        if chance and self._negligible(observation.log_return):
            observation = replace(observation, log_return=0.0)
        if self._days_left_out:
            observation = replace(observation, days_left_out=self._days_left_out)
        return Seen(observation, chance)

    def learn(self, seen: Seen) -> bool:
        """Once the day is scored. Says whether the scale has changed, so that models must learn their past again."""
        move = seen.observation.log_return
        if math.isnan(move):
            return False
        self._days_left_out += seen.unchanged
        still = self._negligible(move)
        self.unchanged.update(still)
        lacked_scale = not self.scale.moves and not self.scale.has_ordinary
        return not still and (self.scale.update(move) or lacked_scale)

    def rescales(self, name: str) -> bool:
        """A multivariate model scales each leg itself, and a user's model sees the returns as they are."""
        entry = catalogue.entry(name)
        if catalogue.is_own(name) or entry.books != "any":
            return False
        # Points may be of any size, and even a model without priors has floors and caps.
        return not (entry.scale_free and self.scale.has_ordinary)

    def lacks_scale(self, name: str) -> bool:
        """Until a series in points has moved, nothing is known of its size."""
        return not self.scale.moves and not self.scale.has_ordinary and self.rescales(name)

    @staticmethod
    def hides(name: str, seen: Seen) -> bool:
        """A model of quantiles has no trouble with an atom."""
        return seen.unchanged and catalogue.entry(name).density

    def scale_of(self, name: str) -> float:
        return self.scale.value if self.rescales(name) else 1.0

    def shown(self, name: str, seen: Seen) -> Observation:
        observation = seen.observation
        if (scale := self.scale_of(name)) == 1:
            return observation
        return replace(
            observation,
            log_return=observation.log_return / scale,
            realized_variance=observation.realized_variance / scale**2,
            drift=observation.drift / scale,
        )

    def score(self, name: str, score: Score, seen: Seen) -> Score:
        """Of the book's own return, from the model's score of what it was shown."""
        moved = math.log1p(-seen.chance)
        if (change := moved - math.log(self.scale_of(name))) == 0:
            return score
        joint = None if score.joint_log_score is None else score.joint_log_score + moved
        return replace(score, log_score=score.log_score + change, joint_log_score=joint)

    def forecast(self, name: str, forecast: Forecast) -> Forecast:
        """Of the book's own return, from the model's forecast of what it is shown."""
        if (scale := self.scale_of(name)) != 1:
            distributions = {days: part.stretched(scale) for days, part in forecast.distributions.items()}
            quantiles = {
                days: {level: scale * quantile for level, quantile in by_level.items()}
                for days, by_level in forecast.quantiles.items()
            }
            forecast = replace(forecast, distributions=distributions, quantiles=quantiles)
        return with_unchanged_days(forecast, self.unchanged.chance)
