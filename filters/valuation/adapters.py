"""A joint model of the legs as a `Model` of the book's own return."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from filters.joint import JointModel, JointObservation, NormalMixture
from filters.model import LEG_PROBABILITIES, Context, Exposure, Fit, Forecast, Observation, Progress, Score
from filters.numerics.arrays import Array, nothing, quantiles_by_row
from filters.numerics.islands import Islands, ScoreError
from filters.valuation.scenarios import value_scenarios, value_tomorrow


@dataclass
class PortfolioState:
    """The joint model's state, and what valuing it for one book adds."""

    joint: Any
    shares: Array = field(default_factory=nothing)  # (legs,) of the value at the last close
    error: ScoreError = field(default_factory=ScoreError)  # of the score of the portfolio's return


class PortfolioModel:
    """A joint model, valued each day for the shares that the book held at the close."""

    def __init__(self, joint: JointModel, context: Context) -> None:
        self.joint = joint
        self.levels = context.settings.levels
        self.in_points = context.in_points
        self.on_gross = context.on_gross
        self.state = PortfolioState(joint.state)

    def start(self, observation: Observation) -> None:
        self.joint.start(self.legs_of(observation))
        self.state.shares = self.shares_of(observation)

    def hold(self, exposure: Exposure) -> None:
        self.state.shares = exposure.leg_shares

    def observe(self, observation: Observation) -> Score | None:
        state = self.state
        log_score = self._score_return(observation.log_return)
        state.shares = self.shares_of(observation)
        joint = self.joint.observe(self.legs_of(observation))
        if log_score is None:
            return None
        if joint is None:
            return Score(log_score, state.error.value)
        if joint.refreshed:
            state.error.close_stretch()
        return Score(log_score, state.error.value, joint.log_score, joint.mc_error, joint.warning)

    def maintain(self) -> None:
        # A refresh makes the islands equal again, for the portfolio's score as for the joint one.
        if self.joint.maintain():
            self.state.error.close_stretch()

    def forecast(self) -> Forecast:
        joint = self.joint.forecast()
        if joint.scenarios is None:
            return Forecast({}, details=joint.details)
        valuation = value_scenarios(joint.scenarios, self.state.shares, self.levels, self.in_points, self.on_gross)
        return Forecast(
            valuation.distributions,
            joint.parameters,
            leg_samples=joint.leg_samples,
            shortfall_shares=valuation.shortfall_shares,
            details={**joint.details, **self._leg_details(joint.scenarios.tomorrow)},
            leg_quantiles={
                days: quantiles_by_row(paths, LEG_PROBABILITIES) for days, paths in joint.scenarios.paths.items()
            },
            leg_laws=joint.laws,
        )

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        self.state.shares = self.shares_of(observations[-1])
        return self.joint.fit([self.legs_of(observation) for observation in observations], draws, progress)

    def legs_of(self, observation: Observation) -> JointObservation:
        """The part of the day that the joint model may see."""
        return JointObservation(observation.day, observation.leg_returns, observation.stale_leg)

    def shares_of(self, observation: Observation) -> Array:
        """The part of the day that only valuation sees."""
        return observation.leg_shares

    def _score_return(self, log_return: float) -> float | None:
        """Under yesterday's mixture and shares, so it comes before either moves on."""
        tomorrow = self.joint.tomorrow()
        if tomorrow is None:
            return None
        mixture = value_tomorrow(tomorrow, self.state.shares, self.in_points, self.on_gross)
        log_densities = mixture.log_densities(log_return)
        scores = Islands.even(len(log_densities)).weigh(log_densities)
        self.state.error.add(scores)
        return float(scores[0])

    def _leg_details(self, tomorrow: NormalMixture) -> dict[str, Any]:
        covariance = tomorrow.covariance_matrix()
        sd = np.sqrt(np.diag(covariance))
        # A leg without variance, such as cash, is correlated with nothing but itself.
        correlations = np.divide(covariance, np.outer(sd, sd), out=np.eye(len(sd)), where=np.outer(sd, sd) != 0)
        return {
            "volatilities": dict(zip(self.joint.legs, sd.tolist(), strict=True)),
            "correlations": correlations.round(4).tolist(),
        }


class OwnReturnModel(PortfolioModel):
    """A joint model whose single leg is the book's own return. It says nothing of the book's real legs."""

    def observe(self, observation: Observation) -> Score | None:
        score = super().observe(observation)
        if score is None or score.joint_log_score is None or score.joint_mc_error is None:
            return score
        # The joint density of one leg is the book's own, without the approximation of `OneDayMixture`.
        return Score(score.joint_log_score, score.joint_mc_error, warning=score.warning)

    def forecast(self) -> Forecast:
        return replace(super().forecast(), leg_samples={}, shortfall_shares={}, leg_quantiles={}, leg_laws=())

    def legs_of(self, observation: Observation) -> JointObservation:
        return JointObservation(observation.day, np.array([observation.log_return]))

    def shares_of(self, observation: Observation) -> Array:
        return np.ones(1)

    def _leg_details(self, tomorrow: NormalMixture) -> dict[str, Any]:
        return {}
