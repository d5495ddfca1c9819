"""The MSF-SBEKK family behind the model interface."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from filters.model import Context, Fit, Forecast, Observation, Progress, Score
from filters.numerics.arrays import Array, nothing
from filters.numerics.distribution import Distribution
from filters.numerics.islands import Islands, ScoreError
from filters.numerics.random import derive, generator
from filters.sbekk.estimates import numbered, obstacle, ward_groups
from filters.sbekk.fitting import CHAINS, sample_posterior
from filters.sbekk.parameters import Variant
from filters.sbekk.portfolio import OneDayMixture, value_paths
from filters.sbekk.posterior import PARTICLES, Posterior, PosteriorState, estimation_for
from filters.sbekk.simulation import Tomorrow, covariance_matrix, simulate, tomorrow

# "joint": all legs under one factor. "grouped": a factor for each group. "split": a model for each group.
# "own": the book's own return as the only series.
Structure = Literal["joint", "grouped", "split", "own"]

_MOST_EXACT_LEGS = 10
_FIRST_CLUSTERING = 100
_REFRESH_BELOW = 0.5  # of the draws, in effective size
_URGENT_BELOW = 0.1
_STUCK_BELOW = 0.02  # acceptance
_SCORING_SAMPLE = 256


@dataclass
class MsfState:
    parts: list[PosteriorState]
    returns: Array = field(default_factory=nothing)  # (days, legs)
    shares: Array = field(default_factory=nothing)
    groups: Array = field(default_factory=nothing)  # empty until the first fit
    next_clustering: int = _FIRST_CLUSTERING
    error: ScoreError = field(default_factory=ScoreError)
    joint_error: ScoreError = field(default_factory=ScoreError)
    day: int = 0


class MsfSbekk:
    def __init__(self, variant: Variant, structure: Structure, context: Context) -> None:
        self.structure, self.settings, self.key = structure, context.settings, context.key
        self.legs = ["value"] if structure == "own" else list(context.legs)
        self.fixed_groups, self.group_count = self._configured_groups()
        self.state = MsfState([PosteriorState() for _ in range(self.group_count if structure == "split" else 1)])
        self.parts = [Posterior(variant, self.settings.sbekk, part) for part in self.state.parts]
        if self.settings.sbekk.estimation == "exact" and len(self.legs) > _MOST_EXACT_LEGS:
            raise ValueError(
                f"exact estimation handles at most {_MOST_EXACT_LEGS} legs, not {len(self.legs)}; use shrunk"
            )

    def _configured_groups(self) -> tuple[Array | None, int]:
        n, settings = len(self.legs), self.settings.sbekk
        if self.structure in ("joint", "own") or n == 1:
            return np.zeros(n, np.int64), 1
        named = {leg: index for index, group in enumerate(settings.groups) for leg in group}
        if not named.keys() & set(self.legs):
            return None, min(settings.factors or (2 if n < 6 else 3), n)
        if missing := [leg for leg in self.legs if leg not in named]:
            raise ValueError(f"sbekk.groups puts {', '.join(missing)} in no group")
        groups = numbered([named[leg] for leg in self.legs])
        return groups, int(groups.max()) + 1

    @property
    def fitted(self) -> bool:
        return len(self.state.groups) > 0

    def waiting(self) -> str | None:
        """Why there can be no fit yet."""
        n, days = len(self.legs), len(self.state.returns)
        needed = 20 + (1 if estimation_for(self.settings.sbekk, n) == "shrunk" else 2) * n
        needed = needed if self.fixed_groups is not None else max(needed, _FIRST_CLUSTERING)
        if days < needed:
            return f"it needs {needed} days of returns for {n} series, and has {days}"
        return obstacle(self.state.returns[-(self.settings.sbekk.window or days) :], self.legs)

    def start(self, observation: Observation) -> None:
        self.state.returns = np.empty((0, len(self.legs)))
        self._note(observation)

    def _note(self, observation: Observation) -> None:
        self.state.shares = np.ones(1) if self.structure == "own" else observation.leg_shares
        self.state.day = observation.day

    def _learns_from(self, observation: Observation) -> bool:
        return self.structure == "own" or not observation.stale_leg

    def remember(self, observation: Observation) -> None:
        returns = [observation.log_return] if self.structure == "own" else observation.leg_returns
        if self._learns_from(observation):
            self.state.returns = np.vstack([self.state.returns, returns])
        self._note(observation)

    def observe(self, observation: Observation) -> Score | None:
        state, key = self.state, derive(self.key, observation.day)
        if not self.fitted:
            self.remember(observation)
            if self.waiting() is None:
                self._regroup(key)
            return None
        mixture = self._mixture(self._tomorrow())
        scores = Islands.even(PARTICLES).weigh(mixture.log_densities(observation.log_return))
        log_score = float(scores[0])
        state.error.add(scores)
        self.remember(observation)
        if not self._learns_from(observation):
            return Score(log_score, state.error.value)
        joint = np.sum([part.observe(state.returns, derive(key, index)) for index, part in enumerate(self.parts)], 0)
        state.joint_error.add(joint)
        # After a shock, tomorrow's VaR must not rest on the few draws that survived it.
        warning = self._refresh_below(_URGENT_BELOW)
        if self.structure == "own":
            return Score(float(joint[0]), state.joint_error.value, warning=warning)
        return Score(log_score, state.error.value, float(joint[0]), state.joint_error.value, warning)

    def maintain(self) -> None:
        state = self.state
        if not self.fitted:
            return
        if self.fixed_groups is None and len(state.returns) >= state.next_clustering and self.waiting() is None:
            self._regroup(derive(self.key, state.day, "regroup"))
        self._refresh_below(_REFRESH_BELOW)

    def _refresh_below(self, share: float) -> str | None:
        state, seen, warning = self.state, len(self.state.returns), None
        for index, part in enumerate(self.parts):
            # Weights cannot show that a plug-in value is stale, or that the window has moved on.
            outdated = seen >= part.state.refreshed_at + min(seen, self.settings.sbekk.window or seen) / 10
            if part.effective_share() < share or (outdated and share == _REFRESH_BELOW):
                part.refresh(state.returns, derive(self.key, state.day, "refresh", index))
                state.error.close_stretch()
                state.joint_error.close_stretch()
            if part.state.acceptance < _STUCK_BELOW and part.state.refreshed_at >= seen - 1:
                warning = f"its chains are stuck, accepting {part.state.acceptance:.1%} of proposals"
        return warning

    def current_groups(self) -> Array:
        return ward_groups(self.state.returns, self.group_count) if self.fixed_groups is None else self.fixed_groups

    def partition(self, groups: Array) -> list[tuple[Array, Array]]:
        """For each posterior: its legs, and their factors."""
        if self.structure != "split":
            return [(np.arange(len(groups)), groups)]
        members = [np.flatnonzero(groups == j) for j in range(self.group_count)]
        return [(legs, np.zeros(len(legs), np.int64)) for legs in members]

    def _regroup(self, key: int) -> None:
        """Fit for the first time, or for new groups. Clusters are checked each time the history doubles."""
        state, groups = self.state, self.current_groups()
        state.next_clustering = 2 * len(state.returns)
        if not np.array_equal(groups, state.groups):
            state.groups = groups
            for index, (part, members) in enumerate(zip(self.parts, self.partition(groups), strict=True)):
                part.begin(state.returns, *members, derive(key, index))

    def _in_leg_order(self, blocks: list[Array], axis: int = 0) -> Array:
        if len(blocks) == 1:
            return blocks[0]
        return np.concatenate(blocks, axis).take(np.argsort(np.concatenate([p.legs for p in self.state.parts])), axis)

    def _tomorrow(self) -> list[Tomorrow]:
        state = self.state
        return [
            tomorrow(part, state.returns[-1], state.shares, derive(self.key, state.day, "tomorrow", index))
            for index, part in enumerate(self.parts)
        ]

    def _mixture(self, parts: list[Tomorrow]) -> OneDayMixture:
        return OneDayMixture.of(
            self.state.shares,
            self._in_leg_order([part.means for part in parts]),
            self._in_leg_order([part.variances for part in parts]),
            self._in_leg_order([part.covariances for part in parts]),
            np.sum([part.log_weights for part in parts], axis=0),
        )

    def forecast(self) -> Forecast:
        if not self.fitted:
            return Forecast({}, details={"waiting": self.waiting()})
        state, settings, next_day = self.state, self.settings, self._tomorrow()
        key, horizons = derive(self.key, state.day, "paths"), np.array(settings.horizons)
        blocks = []
        for index, part in enumerate(self.parts):
            paths = simulate(part, state.returns[-1], horizons, settings.paths, derive(key, index))
            blocks.append(paths.take(generator(derive(key, index)).permutation(paths.shape[2]), 2) if index else paths)
        distributions, samples, shortfall_shares = {1: self._mixture(next_day).distribution()}, {}, {}
        for days, leg_returns in zip(settings.horizons, self._in_leg_order(blocks, 1), strict=True):
            returns, shortfall_shares[days] = value_paths(state.shares, leg_returns, settings.levels)
            samples[days] = leg_returns[:, generator(key).choice(len(returns), _SCORING_SAMPLE, replace=False)]
            if days > 1:
                distributions[days] = Distribution.from_sample(returns)
        if self.structure == "own":
            samples, shortfall_shares = {}, {}
        return Forecast(distributions, self._parameters(), {}, samples, shortfall_shares, self._details(next_day))

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        self.start(observations[0])
        for observation in observations[1:]:
            self.remember(observation)
        if reason := self.waiting():
            raise ValueError(reason)
        named: dict[str, Array] = {}
        groups, acceptance = self.current_groups(), []
        for index, (part, (legs, factors)) in enumerate(zip(self.parts, self.partition(groups), strict=True)):
            key, names = derive(self.key, "fit", index), [self.legs[leg] for leg in legs]
            sampler = part.cold_sampler(self.state.returns, legs, factors, CHAINS, key)
            if sampler.layout.dimension == 0:
                raise ValueError(f"with {part.estimation} estimation it has nothing to sample")
            chains, accepted = sample_posterior(sampler, names, draws, key, progress)
            named |= {self._in_part(name, index): values for name, values in chains.items()}
            acceptance.append(accepted)
        details = {
            "estimation": self.parts[0].estimation,
            "acceptance": min(acceptance),
            "groups": self._members(groups),
        }
        return Fit(len(sampler.returns) - 2, named, details=details)

    def _in_part(self, name: str, index: int) -> str:
        return f"{name}_{index + 1}" if len(self.parts) > 1 and "[" not in name else name

    def _members(self, groups: Array) -> list[list[str]]:
        return [[self.legs[leg] for leg in np.flatnonzero(groups == j)] for j in range(self.group_count)]

    def _parameters(self) -> dict[str, tuple[float, float]]:
        summary = {}
        for index, part in enumerate(self.parts):
            (layout, parameters), weights = part.decoded(), part.draw_weights()
            for name, values in layout.named(parameters, [], matrices=False).items():
                mean = float(np.average(values, weights=weights))
                sd = float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
                summary[self._in_part(name, index)] = (mean, sd)
        return summary

    def _details(self, next_day: list[Tomorrow]) -> dict[str, Any]:
        seen = len(self.state.returns)
        details: dict[str, Any] = {
            "estimation": "+".join(dict.fromkeys(part.estimation for part in self.parts)),
            "effective_draws": min(part.effective_share() * part.state.point.shape[1] for part in self.parts),
        }
        latest = max(self.state.parts, key=lambda part: part.refreshed_at)
        details["refresh"] = {
            "days_ago": seen - latest.refreshed_at,
            "sweeps": latest.sweeps,
            "acceptance": latest.acceptance,
            "effective_sample_size": latest.effective_after,
        }
        if self.parts[0].variant.innovation:
            factors = np.concatenate([np.exp(part.sample(self.key)[1:]).mean(axis=1) for part in self.parts])
            members = self._members(self.state.groups)
            details["factors"] = [{"legs": legs, "mean": float(g)} for legs, g in zip(members, factors, strict=True)]
        if self.structure != "own":
            covariance = np.zeros((len(self.legs), len(self.legs)))
            for part, moments in zip(self.parts, next_day, strict=True):
                covariance[np.ix_(part.state.legs, part.state.legs)] = covariance_matrix(part, moments)
            sd = np.sqrt(np.diag(covariance))
            details["volatilities"] = dict(zip(self.legs, sd.tolist(), strict=True))
            details["correlations"] = (covariance / np.outer(sd, sd)).round(4).tolist()
        return details


def build(
    innovation: Literal["ln", "ig"] | None, persistent: bool, bekk: bool, structure: Structure, context: Context
) -> MsfSbekk:
    return MsfSbekk(Variant(innovation, persistent, bekk), structure, context)
