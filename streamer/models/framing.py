"""How a book shows its days to its models: at a scale that suits their priors, without a thin market's zeros, with an
expected jump brought down to an ordinary day's size, and apart from the size of positions that change.

Scores and forecasts are turned back, so every model is still judged on the book's own return.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import dropwhile

from filters.catalogue import Reads
from filters.expected_jumps import JumpSize, with_jumps
from filters.model import Forecast, Observation, Score
from filters.scale import Scale
from filters.unchanged import Unchanged, with_unchanged_days
from streamer import catalogue
from streamer.models.measure import Measure

_NEGLIGIBLE = 1e-3  # of the typical move; an adjusted price that has not moved may differ in its last digit
_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True)
class Seen:
    """A day, and what the book had made of it in advance."""

    observation: Observation
    chance: float  # of no change
    measure: float = math.nan  # of its variance
    jump: float = 1.0  # how much larger than an ordinary day it was expected to be

    @property
    def unchanged(self) -> bool:
        return self.chance > 0 and self.observation.log_return == 0


def straight_return(observation: Observation) -> float:
    """Without the shape that options give it."""
    return observation.log_return - observation.bent_by


def series_move(observation: Observation) -> float:
    """The day's move in the book's one series."""
    return straight_return(observation) * observation.completion / observation.size


def has_inputs(name: str, observation: Observation) -> bool:
    return not any(math.isnan(getattr(observation, need)) for need in catalogue.entry(name).needs)


def _reads(name: str) -> Reads:
    return catalogue.entry(name).reads


class Framing:
    """One book's scale, its chance of no change, and the size of its jumps. All follow from its observations alone."""

    def __init__(self, in_points: bool, on_gross: bool = False) -> None:
        # There, the `book-*` models allow for unchanged days themselves, so no forecast has an atom.
        self.on_gross = on_gross
        self.scale = Scale(has_ordinary=not in_points)
        self.unchanged = Unchanged()
        self.jump_size = JumpSize()
        self._measure = Measure()
        self._jumps_ahead: tuple[int, ...] = ()
        self._days_left_out = 0

    def _negligible(self, move: float) -> bool:
        return abs(move) <= (_NEGLIGIBLE * self.scale.typical if self.scale.moves else _ROUNDING)

    def see(self, observation: Observation) -> Seen:
        chance = self.unchanged.chance
        if chance and self._negligible(series_move(observation)):
            observation = replace(observation, log_return=0.0)
        if self._days_left_out:
            observation = replace(observation, days_left_out=self._days_left_out)
        jump = self.jump_size.value if 1 in self._jumps_ahead else observation.jump
        measure = self._measure.of(observation if jump == 1 else _without_jump(observation, jump))
        return Seen(observation, chance, measure, jump)

    def learn(self, seen: Seen) -> bool:
        """Once the day is scored. Says whether the scale has changed, so that models must learn their past again."""
        move = series_move(seen.observation)
        self._measure.learn(seen.observation)
        self._learn_jump(move, seen.observation.jumps_ahead)
        if math.isnan(move):
            return False
        self._days_left_out += seen.unchanged
        still = self._negligible(move)
        self.unchanged.update(still)
        lacked_scale = not self.scale.moves and not self.scale.has_ordinary
        return not still and (self.scale.update(move) or lacked_scale)

    def _learn_jump(self, move: float, ahead: tuple[int, ...]) -> None:
        if 1 not in self._jumps_ahead and not math.isnan(move):
            self.jump_size.learn_ordinary(move)
        elif 1 in self._jumps_ahead and 1 not in ahead:  # a series may trade on days that its calendar lacks
            self.jump_size.learn_jump(move)
        self._jumps_ahead = ahead

    @property
    def jumps(self) -> dict[int, float]:
        """An asset's sizes, by step."""
        return dict.fromkeys(self._jumps_ahead, self.jump_size.value)

    def rescales(self, name: str) -> bool:
        """A multivariate model scales each leg itself, and a user's model sees the returns as they are."""
        entry = catalogue.entry(name)
        if catalogue.is_own(name) or entry.reads != "series":
            return False
        # Points may be of any size, and even a model without priors has floors and caps.
        return not (entry.scale_free and self.scale.has_ordinary)

    def lacks_scale(self, name: str) -> bool:
        """Until a series in points has moved, nothing is known of its size."""
        return not self.scale.moves and not self.scale.has_ordinary and self.rescales(name)

    def hides(self, name: str, seen: Seen) -> bool:
        if self.on_gross and _reads(name) == "gains":
            return False
        if self.on_gross and math.isnan(series_move(seen.observation)):
            return True
        if self.on_gross and _reads(name) == "legs":
            return not len(seen.observation.leg_returns)
        return seen.unchanged and catalogue.entry(name).density  # a model of quantiles has no trouble with an atom

    def alters(self, name: str, seen: Seen) -> bool:
        """Whether the model's own score would not be of the day's return, so that its forecast must be scored."""
        if _reads(name) != "series" or math.isnan(series_move(seen.observation)):
            return False
        return self.on_gross if self.hides(name, seen) else seen.observation.completion != 1

    @property
    def atom(self) -> float:
        """The chance of no change that tomorrow's forecasts have."""
        return 0.0 if self.on_gross else self.unchanged.chance

    def scale_of(self, name: str) -> float:
        return self.scale.value if self.rescales(name) else 1.0

    def shown(self, name: str, seen: Seen) -> Observation:
        observation = seen.observation
        if self.on_gross and _reads(name) == "series":  # its legs need not stay the same
            observation = Observation(
                observation.day, series_move(observation), days_left_out=observation.days_left_out
            )
        elif observation.completion != 1 and _reads(name) == "series":
            observation = replace(observation, log_return=series_move(observation))
        elif observation.bent_by:
            observation = replace(observation, log_return=straight_return(observation), bent_by=0.0)
        if seen.jump != 1:
            observation = _without_jump(observation, seen.jump)
        if seen.measure > 0 and "realized_variance" in catalogue.entry(name).needs and not catalogue.is_own(name):
            observation = replace(observation, realized_variance=seen.measure)
        if (scale := self.scale_of(name)) == 1:
            return observation
        return replace(
            observation,
            log_return=observation.log_return / scale,
            realized_variance=observation.realized_variance / scale**2,
            drift=observation.drift / scale,
            gap=observation.gap / scale,
            session_variance=observation.session_variance / scale**2,
        )

    def usable(self, name: str, days: Iterable[Seen]) -> list[Observation]:
        """As they are shown, from the first day that has the model's inputs."""
        shown = (self.shown(name, seen) for seen in days if not self.hides(name, seen))
        return list(dropwhile(lambda observation: not has_inputs(name, observation), shown))

    def score(self, name: str, score: Score, seen: Seen) -> Score:
        """Of the book's own return, from the model's score of what it was shown."""
        moved = 0.0 if self.on_gross else math.log1p(-seen.chance)
        size = seen.observation.size if _reads(name) == "series" else 1.0
        if (change := moved - math.log(self.scale_of(name) * seen.jump * size) - seen.observation.log_slope) == 0:
            return score
        joint = None if score.joint_log_score is None else score.joint_log_score + moved
        return replace(score, log_score=score.log_score + change, joint_log_score=joint)

    def forecast(self, name: str, forecast: Forecast, size: float, jumps: Mapping[int, float]) -> Forecast:
        """Of the book's own return, from the model's forecast of what it is shown."""
        if (scale := self.scale_of(name) * (size if _reads(name) == "series" else 1.0)) != 1:
            distributions = {days: part.stretched(scale) for days, part in forecast.distributions.items()}
            quantiles = {
                days: {level: scale * quantile for level, quantile in by_level.items()}
                for days, by_level in forecast.quantiles.items()
            }
            forecast = replace(forecast, distributions=distributions, quantiles=quantiles)
        if jumps:
            forecast = with_jumps(forecast, jumps)
        return with_unchanged_days(forecast, self.atom)


def _without_jump(observation: Observation, size: float) -> Observation:
    """Most of a jump falls outside the session, so the variance within it is cut by less."""
    return replace(
        observation,
        log_return=observation.log_return / size,
        gap=observation.gap / size,
        realized_variance=observation.realized_variance / size,
        session_variance=observation.session_variance / size,
        volume=math.nan,
    )
