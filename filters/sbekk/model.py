"""The MSF-SBEKK family behind the model interface: its joint model of the legs, valued for the book's shares."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from filters.model import Context, Exposure, Fit, Forecast, Observation, Progress, Score
from filters.numerics.arrays import Array, nothing
from filters.numerics.distribution import Distribution
from filters.numerics.islands import Islands, ScoreError
from filters.sbekk.joint import Grouping, JointSbekk, JointScenarios, SbekkState
from filters.sbekk.mixture import SbekkMixture
from filters.sbekk.parameters import Variant
from filters.valuation.holdings import value_paths
from filters.valuation.mixture import OneDayMixture

# A `Grouping` of the legs; "market": joint, with a factor for the market; or "own": the book's own return alone.
Structure = Grouping | Literal["market", "own"]


@dataclass
class PortfolioState:
    """The joint model's state, and what valuing it for one book adds."""

    joint: SbekkState
    shares: Array = field(default_factory=nothing)  # (legs,) of the value at the last close; negative for a short
    error: ScoreError = field(default_factory=ScoreError)  # of the score of the portfolio's return


class PortfolioModel:
    """A joint model, valued each day for the shares that the book held at the close."""

    def __init__(self, joint: JointSbekk, context: Context) -> None:
        self.joint = joint
        self.levels = context.settings.levels
        self.in_points = context.in_points
        self.on_gross = context.on_gross
        self.state = PortfolioState(joint.state)

    def start(self, observation: Observation) -> None:
        self.joint.start(observation)
        self.state.shares = observation.leg_shares

    def hold(self, exposure: Exposure) -> None:
        self.state.shares = exposure.leg_shares

    def observe(self, observation: Observation) -> Score | None:
        state = self.state
        log_score = self._score_return(observation.log_return)
        state.shares = observation.leg_shares
        joint = self.joint.observe(observation)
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
        scenarios = self.joint.scenarios()
        if scenarios is None:
            return Forecast({}, details={"waiting": self.joint.waiting()})
        distributions, shortfall_shares = self.value(scenarios, self.state.shares)
        of_legs = self.joint.forecast(scenarios.paths)
        details = {**of_legs.details, **self._leg_details(scenarios.tomorrow)}
        return replace(of_legs, distributions=distributions, shortfall_shares=shortfall_shares, details=details)

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        self.state.shares = observations[-1].leg_shares
        return self.joint.fit(observations, draws, progress)

    def value(self, scenarios: JointScenarios, shares: Array) -> tuple[dict[int, Distribution], dict[int, Array]]:
        """By horizon: the portfolio's cumulative return, and the legs' shares (levels, legs) of its shortfall."""
        # One day comes from the mixture, whose tails are smooth where those of the paths are a few draws.
        distributions = {1: self._value_tomorrow(scenarios.tomorrow, shares).distribution()}
        shortfall_shares = {}
        for days, paths in scenarios.paths.items():
            returns, shortfall_shares[days] = value_paths(shares, paths, self.levels, self.in_points, self.on_gross)
            if days > 1:
                distributions[days] = Distribution.from_sample(returns)
        return distributions, shortfall_shares

    def _value_tomorrow(self, tomorrow: SbekkMixture, shares: Array) -> OneDayMixture:
        covariances = tomorrow.covariances_with(shares)
        return OneDayMixture.of(
            shares, tomorrow.means, tomorrow.variances, covariances, tomorrow.log_weights, self.in_points, self.on_gross
        )

    def _score_return(self, log_return: float) -> float | None:
        """Under yesterday's mixture and shares, so it comes before either moves on."""
        tomorrow = self.joint.tomorrow()
        if tomorrow is None:
            return None
        log_densities = self._value_tomorrow(tomorrow, self.state.shares).log_densities(log_return)
        scores = Islands.even(len(log_densities)).weigh(log_densities)
        self.state.error.add(scores)
        return float(scores[0])

    def _leg_details(self, tomorrow: SbekkMixture) -> dict[str, Any]:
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

    def start(self, observation: Observation) -> None:
        super().start(_as_one_leg(observation))

    def observe(self, observation: Observation) -> Score | None:
        score = super().observe(_as_one_leg(observation))
        if score is None or score.joint_log_score is None or score.joint_mc_error is None:
            return score
        # The joint density of one leg is the book's own, without the approximation of `OneDayMixture`.
        return Score(score.joint_log_score, score.joint_mc_error, warning=score.warning)

    def forecast(self) -> Forecast:
        return replace(super().forecast(), leg_samples={}, shortfall_shares={}, leg_quantiles={}, leg_laws=())

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        return super().fit([_as_one_leg(observation) for observation in observations], draws, progress)

    def _leg_details(self, tomorrow: SbekkMixture) -> dict[str, Any]:
        return {}


def _as_one_leg(day: Observation) -> Observation:
    return Observation(day.day, day.log_return, leg_returns=np.array([day.log_return]), leg_shares=np.ones(1))


def build(
    innovation: Literal["ln", "ig"] | None, persistent: bool, bekk: bool, structure: Structure, context: Context
) -> PortfolioModel:
    variant = Variant(innovation, persistent, bekk, market=structure == "market")
    if structure == "own":
        own = replace(context, legs=("value",), in_points=(), on_gross=False)
        return OwnReturnModel(JointSbekk(variant, "joint", own), own)
    return PortfolioModel(JointSbekk(variant, "joint" if structure == "market" else structure, context), context)
