"""`learnt-skewt`: it estimates nothing on the series itself, and so is as good in a young book as its inputs allow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from filters.classic import innovations
from filters.fixed_rule import FixedRule
from filters.learnt.features import FeatureState
from filters.learnt.network import (
    DRIFT_UNIT,
    HORIZONS,
    LOG_SCALE,
    MEAN,
    SKEW,
    TAIL,
    degrees_of,
    network_in,
    sd_of,
    skew_of,
)
from filters.model import Context, Forecast, Observation, Score
from filters.numerics.arrays import Array

# Shapes are rounded to these steps in 1 / ν and in λ, so that their tables can be kept. VaR moves by under 0.5%.
_TAIL_STEP = 0.005
_SKEW_STEP = 0.01


@dataclass
class LearntState:
    """The moving means, and what they came to at the last close."""

    memory: FeatureState = field(default_factory=FeatureState)
    outputs: Array = field(default_factory=lambda: np.zeros((len(HORIZONS), 4)))
    level: float = 0.0


class Learnt(FixedRule):
    """The return over h days is Hansen's skewed t, whose four parameters come from a network."""

    too_short = "it needs a day after a first move"

    def __init__(self, context: Context) -> None:
        self.state = LearntState()
        self._settings = context.settings
        self._network = network_in(context.settings.learnt_weights)
        self._least_sd = math.sqrt(context.settings.variance_floor)
        # The network's outputs are interpolated in the logarithm of the horizon.
        wanted = np.log(context.settings.horizons)
        self._blend = np.array([np.interp(wanted, np.log(HORIZONS), unit) for unit in np.eye(len(HORIZONS))]).T

    def start(self, observation: Observation) -> None:
        if not math.isnan(observation.log_return):
            self._learn(observation)

    def observe(self, observation: Observation) -> Score | None:
        score = None
        if self.state.level > 0:
            mean, sd, nu, skew = self._shape(1, self.state.outputs[0].tolist())
            z = (observation.log_return - mean) / sd
            log_score = innovations.log_density_at(z, (nu, skew)) - math.log(sd)
            score = Score(log_score, pit=innovations.cdf_at(z, (nu, skew)))
        self._learn(observation)
        return score

    def _learn(self, day: Observation) -> None:
        variance = day.session_variance if day.session_variance > 0 else day.realized_variance
        inputs = [day.day, day.log_return, day.gap, variance, day.volume, day.index_return, day.index_variance]
        features, levels = self.state.memory.take(np.array([inputs], np.float64))
        self.state.outputs = self._network.outputs(features)[0]
        self.state.level = levels.item()

    def _shape(self, days: int, outputs: Sequence[float]) -> tuple[float, float, float, float]:
        """The mean, sd, ν and λ. Every horizon has the next day's drift."""
        level = self.state.level
        nu = 1 / (_TAIL_STEP * round(1 / (_TAIL_STEP * float(degrees_of(outputs[TAIL])))))
        skew = _SKEW_STEP * round(float(skew_of(outputs[SKEW])) / _SKEW_STEP)
        sd = max(level * float(sd_of(outputs[LOG_SCALE], nu)), self._least_sd)
        return DRIFT_UNIT * self.state.outputs.item(0, MEAN) * level * days, sd * math.sqrt(days), nu, skew

    def forecast(self) -> Forecast:
        if not self.state.level > 0:
            return Forecast({}, details={"waiting": "it needs a first move, to learn the series' scale"})
        horizons = self._settings.horizons
        shapes = list(map(self._shape, horizons, (self._blend @ self.state.outputs).tolist()))
        distributions = {
            days: innovations.scaled(mean, sd, np.array([nu, skew]))
            for days, (mean, sd, nu, skew) in zip(horizons, shapes, strict=True)
        }
        _, _, nu, skew = shapes[0]
        return Forecast(distributions, {"nu": (nu, math.nan), "skew": (skew, math.nan)})
