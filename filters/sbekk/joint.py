"""The MSF-SBEKK family as a joint model of the legs. How much of each is held plays no part in it."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from filters.leg_law import LegLaw
from filters.model import LEG_PROBABILITIES, Context, Fit, Forecast, Observation, Progress, Quantity
from filters.numerics.arrays import Array, nothing, quantiles_by_row
from filters.numerics.islands import ScoreError
from filters.numerics.random import derive, generator
from filters.sbekk.bands import smoothed_bands, tomorrows_bands
from filters.sbekk.estimates import dendrogram, numbered, obstacle, ward_groups
from filters.sbekk.fitting import CHAINS, sample_posterior
from filters.sbekk.history import LegHistory
from filters.sbekk.market_mixture import MarketMixture
from filters.sbekk.mixture import PartMixture, SbekkMixture, in_leg_order, restored
from filters.sbekk.parameters import Variant
from filters.sbekk.posterior import Posterior, PosteriorState, estimation_for
from filters.sbekk.simulation import law_of, simulate

# "joint": all legs under one factor. "grouped": a factor for each group. "split": a model for each group.
Grouping = Literal["joint", "grouped", "split"]

FIRST_CLUSTERING = 100  # days
_MOST_EXACT_LEGS = 10
_REFRESH_BELOW = 0.5  # of the draws, in effective size
_URGENT_BELOW = 0.1
_STUCK_BELOW = 0.02  # acceptance
_SCORING_SAMPLE = 256
_MOST_BRIDGED_LEGS = 10  # in one posterior; a joint score beyond one day costs their cube


@dataclass
class SbekkState:
    """All that a `JointSbekk` has seen and learnt."""

    parts: list[PosteriorState]
    returns: Array = field(default_factory=nothing)  # the panel (days, live legs): see `LegHistory`
    groups: Array = field(default_factory=nothing)  # (live legs,), empty until there is a fit to this panel
    next_clustering: int = FIRST_CLUSTERING
    joint_error: ScoreError = field(default_factory=ScoreError)
    day: int = 0
    history: LegHistory = field(default_factory=LegHistory)


@dataclass(frozen=True)
class JointScore:
    """The log density of the legs' returns under the previous forecast, and the error of its running sum.

    It is of the legs that are not missing, and in the data's units.
    """

    log_score: float
    mc_error: float = 0.0
    warning: str | None = None  # why the model's numbers deserve less trust today
    refreshed: bool = False  # the model redrew its particles after scoring the day


@dataclass(frozen=True)
class JointScenarios:
    """How the legs may move. They stay as they are while the model goes on, and can be valued for any holdings."""

    tomorrow: SbekkMixture
    paths: Mapping[int, Array]  # by horizon in days: (legs, paths) of simulated cumulative returns


@dataclass(frozen=True)
class _KeptMixture:
    """A forecast's mixture, which saves making the same one again to score the next day."""

    mixture: SbekkMixture
    sources: tuple[object, ...]


class JointSbekk:
    """The model r_t = δ0 + r_t-1 Δ + ε_t, where ε_t ~ N(0, G_t^½ H_t G_t^½) and

        H_t = (1 - β - γ) A + β ε_t-1' ε_t-1 + γ H_t-1,
        ln g_t = φ ln g_t-1 + an innovation.

    G_t is diagonal, and gives each leg the factor g_t of its group; `filters.sbekk.market` has the covariance under a
    market factor. `parts` holds one posterior over all the legs, or one for each group if the model is split. They
    work on the panel of `LegHistory`; all that leaves this class is for the book's legs, in the data's units.
    It is called in the order of a `Model`, and reads only the date, `leg_returns` and `stale_leg` of a day.
    """

    def __init__(self, variant: Variant, grouping: Grouping, context: Context) -> None:
        self.grouping = grouping
        self.settings = context.settings
        self.key = context.key
        self.legs = list(context.legs)
        self.fixed_groups, self.group_count = self._configured_groups()
        part_count = self.group_count if grouping == "split" else 1
        history = LegHistory.of(context.in_points or [False] * len(self.legs))
        self.state = SbekkState([PosteriorState() for _ in range(part_count)], history=history)
        self.parts = [Posterior(variant, self.settings.sbekk, part) for part in self.state.parts]
        self._forecast: _KeptMixture | None = None
        if self.settings.sbekk.estimation == "exact" and len(self.legs) > _MOST_EXACT_LEGS:
            raise ValueError(
                f"exact estimation handles at most {_MOST_EXACT_LEGS} legs, not {len(self.legs)}; use shrunk"
            )

    def _configured_groups(self) -> tuple[Array | None, int]:
        """Each leg's group, or None where clustering is to find them; and the number of groups."""
        n = len(self.legs)
        settings = self.settings.sbekk
        if self.grouping == "joint" or n == 1:
            return np.zeros(n, np.int64), 1
        named = {leg: index for index, group in enumerate(settings.groups) for leg in group}
        if not named.keys() & set(self.legs):
            usual_count = 2 if n < 6 else 3
            return None, min(settings.factors or usual_count, n)
        if missing := [leg for leg in self.legs if leg not in named]:
            raise ValueError(f"sbekk.groups puts {', '.join(missing)} in no group")
        groups = numbered([named[leg] for leg in self.legs])
        return groups, int(groups.max()) + 1

    @property
    def fitted(self) -> bool:
        return len(self.state.groups) > 0

    @property
    def _in_use(self) -> list[Posterior]:
        """A split model has no posterior for a group of cash."""
        return self.parts[: self.state.groups.max() + 1]

    @property
    def _market(self) -> Array | None:
        """The market's weights in a fitted model that has them. Such a model is never split."""
        return self.parts[0].decoded()[0].market

    @property
    def _live_legs(self) -> list[str]:
        return [self.legs[leg] for leg in self.state.history.live]

    def waiting(self) -> str | None:
        """Why there can be no fit yet."""
        n = len(self.legs)
        days = len(self.state.returns)
        days_per_leg = 1 if estimation_for(self.settings.sbekk, n) == "shrunk" else 2
        needed = 20 + days_per_leg * n
        if self.fixed_groups is None:
            needed = max(needed, FIRST_CLUSTERING)
        if days and not self._live_legs:
            return f"the price of {self.legs[0]} has not moved"
        if days < needed:
            return f"it needs {needed} days of returns for {n} series, and has {days}"
        return obstacle(self.state.returns[-(self.settings.sbekk.window or days) :], self._live_legs)

    def start(self, observation: Observation) -> None:
        self.state.returns = np.empty((0, 0))
        self.state.day = observation.day

    def remember(self, observation: Observation) -> None:
        """Add the day to the history, and leave the posteriors as they are."""
        self._extend(observation)
        if self.state.history.outdated:
            self._renew_panel()

    def _extend(self, observation: Observation) -> bool:
        """Add the day to the panel, unless every leg is missing."""
        state = self.state
        state.day = observation.day
        kept = state.history.add(observation)
        if kept:
            state.returns = state.history.extended(state.returns)
        return kept

    def _renew_panel(self) -> None:
        """The posteriors know nothing of the new panel, so the model counts as not fitted."""
        self.state.returns = self.state.history.new_panel()
        self.state.groups = nothing()

    def observe(self, observation: Observation) -> JointScore | None:
        """None while the model has no density, and for a day that it skips."""
        state = self.state
        key = derive(self.key, observation.day)
        yesterday = state.returns[-1:]  # as the forecast saw it: today may show that a zero in it was missing
        kept = self._extend(observation)
        log_score = self._score(yesterday, key) if kept and self.fitted else None
        if state.history.outdated:
            self._renew_panel()
        if self.fitted:
            # After a shock, tomorrow's VaR must not rest on the few draws that survived it.
            refreshed = self._refresh([part.effective_share() < _URGENT_BELOW for part in self._in_use])
        elif refreshed := self.waiting() is None:
            self._regroup(key)
            state.joint_error.close_stretch()
        if log_score is None:
            return None
        return JointScore(log_score, state.joint_error.value, self._warning(), refreshed)

    def _score(self, yesterday: Array, key: int) -> float:
        """Reweight the posteriors by the panel's last day, and give the log density of its observed legs."""
        state = self.state
        last_two = np.vstack([yesterday, state.returns[-1]])
        missing = state.history.missing_today
        by_part = [part.observe(last_two, derive(key, index), missing) for index, part in enumerate(self._in_use)]
        scores = np.sum(by_part, axis=0)
        state.joint_error.add(scores)
        log_jacobian = np.log(state.history.units[state.history.live[~missing]]).sum()
        return float(scores[0] - log_jacobian)

    def maintain(self) -> bool:
        """Says whether it redrew the particles."""
        state = self.state
        if not self.fitted:
            return False
        if self.fixed_groups is None and len(state.returns) >= state.next_clustering and self.waiting() is None:
            self._regroup(derive(self.key, state.day, "regroup"))
        return self._refresh([part.effective_share() < _REFRESH_BELOW or self._outdated(part) for part in self._in_use])

    def _outdated(self, part: Posterior) -> bool:
        """Weights cannot show that a plug-in value is stale, or that the window has moved on."""
        seen = len(self.state.returns)
        return seen >= part.state.refreshed_at + min(seen, self.settings.sbekk.window or seen) / 10

    def _refresh(self, due: Sequence[bool]) -> bool:
        """Run the chains of each posterior that is due, and say whether any was."""
        state = self.state
        for index, part in enumerate(self._in_use):
            if due[index]:
                part.refresh(state.returns, derive(self.key, state.day, "refresh", index))
                state.joint_error.close_stretch()
        return any(due)

    def _warning(self) -> str | None:
        """About the refreshes since the last score: one in `maintain` comes after its own day's."""
        if not self.fitted:
            return None
        yesterday = len(self.state.returns) - 1
        fresh = [part.state for part in reversed(self._in_use) if part.state.refreshed_at >= yesterday]
        for part in fresh:
            if part.acceptance < _STUCK_BELOW:
                return f"its chains are stuck, accepting {part.acceptance:.1%} of proposals"
            draws = part.point.shape[1]
            # Stopping short matters if it leaves the draws as few as would call for a refresh.
            if part.capped and part.effective_after < _REFRESH_BELOW * draws:
                return (
                    f"its chains stopped at their cap of {part.sweeps} sweeps, "
                    f"with its {draws} draws worth about {part.effective_after:.0f}"
                )
        return None

    def current_groups(self) -> Array:
        """Each live leg's group: as configured, or else from the returns so far."""
        live = self.state.history.live
        if self.fixed_groups is not None:
            return numbered(self.fixed_groups[live].tolist())
        if len(live) == 1:
            return np.zeros(1, np.int64)
        return ward_groups(self.state.returns, min(self.group_count, len(live)))

    def partition(self, groups: Array) -> list[tuple[Array, Array]]:
        """For each posterior: its legs, and their factors."""
        if self.grouping != "split":
            return [(np.arange(len(groups)), groups)]
        members = [np.flatnonzero(groups == j) for j in range(groups.max() + 1)]
        return [(legs, np.zeros(len(legs), np.int64)) for legs in members]

    def _regroup(self, key: int) -> None:
        """Fit for the first time, or for new groups. Clusters are checked each time the history doubles."""
        state = self.state
        groups = self.current_groups()
        state.next_clustering = 2 * len(state.returns)
        if np.array_equal(groups, state.groups):
            return
        state.groups = groups
        for index, (legs, factors) in enumerate(self.partition(groups)):
            self.parts[index].begin(state.returns, legs, factors, derive(key, index))

    def tomorrow(self) -> SbekkMixture | None:
        """The mixture of `scenarios`, without the cost of its paths. None while it has seen too little."""
        if not self.fitted:
            return None
        kept, self._forecast = self._forecast, None
        if kept is not None and all(map(operator.is_, kept.sources, self._sources())):
            return kept.mixture
        return self._new_mixture()

    def _sources(self) -> tuple[object, ...]:
        """Each day, refresh or loaded state replaces one of these."""
        return (self.state.returns, self.state.day, *(part.state.rows for part in self.parts))

    def _new_mixture(self) -> SbekkMixture:
        state = self.state
        mixtures = [
            PartMixture.of(part, state.returns[-1], derive(self.key, state.day, "tomorrow", index), index > 0)
            for index, part in enumerate(self._in_use)
        ]
        if self._market is not None:
            nu = self.parts[0].decoded()[1].market_nu
            mixtures = [MarketMixture.split(mixtures[0], self._market, nu, derive(self.key, state.day, "tails"))]
        return SbekkMixture(mixtures, state.history.units)

    def scenarios(self) -> JointScenarios | None:
        """None while it has seen too little."""
        if not self.fitted:
            return None
        tomorrow = self._new_mixture()
        self._forecast = _KeptMixture(tomorrow, self._sources())
        paths = self._paths(derive(self.key, self.state.day, "paths"))
        return JointScenarios(tomorrow, dict(zip(self.settings.horizons, paths, strict=True)))

    def forecast(self, paths: Mapping[int, Array]) -> Forecast:
        """All of a forecast that does not depend on the holdings, given the paths of today's scenarios."""
        key = derive(self.key, self.state.day, "paths")
        count = next(iter(paths.values())).shape[1]
        kept = generator(key).choice(count, _SCORING_SAMPLE, replace=False)
        laws = self._laws(derive(key, "laws"))
        has_factors = self.parts[0].variant.innovation is not None
        return Forecast(
            {},
            self._parameters(),
            leg_samples={days: returns[:, kept] for days, returns in paths.items()},
            details=self._details() | {"bands": tomorrows_bands(laws, self.legs, has_factors, derive(key, "bands"))},
            leg_quantiles={days: quantiles_by_row(returns, LEG_PROBABILITIES) for days, returns in paths.items()},
            leg_laws=laws if max(len(law.legs) for law in laws) <= _MOST_BRIDGED_LEGS else [],
        )

    def _laws(self, key: int) -> list[LegLaw]:
        history = self.state.history
        return [
            law_of(part, self.state.returns[-1], history.live, history.units, derive(key, index))
            for index, part in enumerate(self._in_use)
        ]

    def _paths(self, key: int) -> Array:
        """Cumulative returns (horizons, legs, paths)."""
        horizons = np.array(self.settings.horizons)
        blocks = []
        for index, part in enumerate(self._in_use):
            part_key = derive(key, index)
            block = simulate(part, self.state.returns[-1], horizons, self.settings.paths, part_key)
            if index > 0:
                # Paths come in batches and antithetic pairs, which independent posteriors must not have in common.
                block = block.take(generator(part_key).permutation(block.shape[2]), axis=2)
            blocks.append(block)
        paths = in_leg_order(blocks, [part.state.legs for part in self._in_use], axis=1)
        return restored(paths, self.state.history.units)

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        self.start(observations[0])
        days: list[int] = []  # of the panel's rows
        for observation in observations[1:]:
            self.remember(observation)
            days += [observation.day] * (len(self.state.history.moves) - len(days))
        self._renew_panel()  # so that early gaps are filled from all that is known
        if reason := self.waiting():
            raise ValueError(reason)
        names = self._live_legs
        units = self.state.history.units[self.state.history.live]
        groups = self.current_groups()
        named: dict[str, Array] = {}
        bands: dict[Quantity, Array] = {}
        acceptance = []
        for index, (legs, factors) in enumerate(self.partition(groups)):
            part = self.parts[index]
            key = derive(self.key, "fit", index)
            sampler = part.cold_sampler(self.state.returns, legs, factors, CHAINS, key)
            if sampler.layout.dimension == 0:
                raise ValueError(f"with {part.estimation} estimation it has nothing to sample")
            own = [names[leg] for leg in legs]
            chains, accepted = sample_posterior(sampler, own, draws, key, progress, units[legs])
            bands |= smoothed_bands(sampler, own, units[legs], whole_book=own == names)
            named |= {self._in_part(name, index): values for name, values in chains.items()}
            acceptance.append(accepted)
        details: dict[str, Any] = {
            "estimation": self.parts[0].estimation,
            "acceptance": min(acceptance),
            "groups": self._members(groups),
        }
        if (units != 1).any():
            details["scales"] = dict(zip(names, units.tolist(), strict=True))
        if len(names) > 2:
            details["dendrogram"] = dendrogram(self.state.returns, names)
        fitted = len(sampler.returns) - 2
        return Fit(fitted, named, details=details, bands=bands, band_days=days[-fitted:])

    def _in_part(self, name: str, index: int) -> str:
        return f"{name}_{index + 1}" if len(self.parts) > 1 and "[" not in name else name

    def _members(self, groups: Array) -> list[list[str]]:
        names = self._live_legs
        return [[names[leg] for leg in np.flatnonzero(groups == j)] for j in range(groups.max() + 1)]

    def _parameters(self) -> dict[str, tuple[float, float]]:
        summary = {}
        for index, part in enumerate(self._in_use):
            layout, parameters = part.decoded()
            weights = part.draw_weights()
            weights /= weights.sum()
            for name, values in layout.named(parameters, [], matrices=False).items():
                mean = weights @ values
                summary[self._in_part(name, index)] = (float(mean), math.sqrt(weights @ (values - mean) ** 2))
        return summary

    def _details(self) -> dict[str, Any]:
        parts = self._in_use
        latest = max((part.state for part in parts), key=lambda part: part.refreshed_at)
        details: dict[str, Any] = {
            "estimation": "+".join(dict.fromkeys(part.estimation for part in parts)),
            "effective_draws": min(part.effective_share() * part.state.point.shape[1] for part in parts),
            "refresh": {
                "days_ago": len(self.state.returns) - latest.refreshed_at,
                "sweeps": latest.sweeps,
                "acceptance": latest.acceptance,
                "effective_sample_size": latest.effective_after,
                "capped": any(part.state.capped for part in parts),
            },
        }
        if self.parts[0].variant.innovation:
            factors = np.concatenate([part.mean_factors() for part in parts])
            members = self._members(self.state.groups)
            if self._market is not None:
                members.append(self._live_legs)
            details["factors"] = [{"legs": legs, "mean": float(g)} for legs, g in zip(members, factors, strict=True)]
        if self.fixed_groups is None and len(self._live_legs) > 1:
            details["dendrogram"] = dendrogram(self.state.returns[: self.state.next_clustering // 2], self._live_legs)
        return details
