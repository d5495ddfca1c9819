"""The Storvik filter with latent volatility: particles carry sufficient statistics and redraw their parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from filters.model import Context, Fit, Forecast, Observation, Progress, Score
from filters.numerics.arrays import Array, appended, nothing, single
from filters.numerics.islands import ISLANDS, Islands, ScoreError
from filters.numerics.proposal import Proposal
from filters.numerics.random import dealt_normals, derive
from filters.numerics.sums import dot, moments
from filters.particle.dependence import Dependence
from filters.particle.dynamics import LatentDynamics, X
from filters.particle.hindsight import Checkpoint, Guide, guides
from filters.particle.predictive import Sample, predict, twice
from filters.particle.refresh import LANES, Chains, History, lanes_for
from filters.particle.volatility import MU, PHI, TAU2, H, Volatility

_GUIDE_BEYOND = 4.0  # squared standardised returns above this get the guided proposal
_COLLAPSED_BELOW = 16  # effective particles
_FIRST_REFRESH = 20
_GROWTH = 1.2  # refreshing at a fixed ratio of the history keeps the total cost linear
_EARLY_GROWTH = 1.04  # the least, before a refresh that the posterior's drift calls for
_DRIFT = 0.6  # posterior sds of τ²
_DRIFT_SEEN_FROM = 8192  # particles; with fewer, their noise would pass for drift
_FIT_WARM_UP = 50
_JUMP_BELOW = 0.1  # in effective size, of the most that the islands' shares allow


@dataclass
class FilterState:
    rows: Array = field(default_factory=nothing)  # (fields, particles): volatility, dependence, last shock
    islands: Islands = field(default_factory=Islands)
    error: ScoreError = field(default_factory=ScoreError)
    older: Checkpoint = field(default_factory=Checkpoint)
    newer: Checkpoint = field(default_factory=Checkpoint)
    volatility_proposal: Proposal = field(default_factory=Proposal)
    dependence_proposal: Proposal = field(default_factory=Proposal)
    # By day, from the day before the first return; `predictors` runs one day ahead.
    residuals: Array = field(default_factory=nothing)
    log_variances: Array = field(default_factory=nothing)
    predictors: Array = field(default_factory=nothing)
    yields: Array = field(default_factory=nothing)
    day: int = 0
    drift: float = 0.0
    next_refresh: float = 0.0
    early_refresh: float = 0.0  # the first day for one, or 0
    refreshed_tau2: Array = field(default_factory=nothing)  # mean and sd


class StorvikFilter:
    latent_volatility = True

    def __init__(self, context: Context, volatility: Volatility, dependence: Dependence | None = None) -> None:
        self.settings, self.key = context.settings, context.key
        self.volatility, self.dependence = volatility, dependence
        self.state = FilterState()
        self.particles = -(-self.settings.particles // ISLANDS) * ISLANDS
        self.steered = self.latent_volatility and volatility.thin_tailed

    @property
    def days(self) -> int:
        return len(self.state.residuals) - 1

    @property
    def volatility_rows(self) -> Array:
        return self.state.rows[: self.volatility.height]

    @property
    def dependence_rows(self) -> Array:
        return self.state.rows[self.volatility.height :]

    def start(self, observation: Observation) -> None:
        state, count = self.state, self.particles
        centre = math.log(observation.realized_variance) if observation.realized_variance > 0 else 0.0
        parts = [self.volatility.initial(count, centre, derive(self.key, "h"))]
        state.volatility_proposal = _first_proposal(
            self.volatility.encode(parts[0], centre), self.volatility.proposal_sd
        )
        if self.dependence is not None:
            dynamics = self.dependence.dynamics
            parts += [dynamics.initial(count, derive(self.key, "x")), np.zeros((1, count), np.float32)]
            if isinstance(dynamics, LatentDynamics):
                state.dependence_proposal = _first_proposal(dynamics.encode(parts[1]), dynamics.proposal_sd)
        state.rows, state.islands = np.vstack(parts), Islands.even(count)
        state.predictors = np.zeros(1)
        # The phase differs by book and model, so that they do not all refresh on the same day.
        state.next_refresh = _FIRST_REFRESH * _GROWTH ** (self.key % 1024 / 1024)
        self._remember(observation, 0.0, centre)
        if self.steered:
            state.older, state.newer = (Checkpoint.of(0, state.rows, state.islands) for _ in range(2))

    def observe(self, observation: Observation) -> Score:
        state, t = self.state, self.days + 1
        residual, key = observation.log_return - state.drift, derive(self.key, observation.day)
        largest_size = state.islands.largest_size
        scores, size = self._filter(t, residual, key)
        self._remember(observation, residual, state.islands.rough_mean(state.rows[H]))
        if not self.steered:
            return self._score(scores, size)
        if size < _JUMP_BELOW * largest_size:
            start = state.older
            again, size = self._refilter(start.days, *start.islands.resized(start.rows, self.particles // ISLANDS), key)
            scores, state.log_variances[t] = again - start.scores, state.islands.rough_mean(state.rows[H])
        state.older.scores += scores
        state.newer.scores += scores
        if t >= state.newer.days + _lag(state.newer.days):
            state.older, state.newer = state.newer, Checkpoint.of(t, state.rows, state.islands)
        return self._score(scores, size)

    def _score(self, scores: Array, size: float) -> Score:
        self.state.error.add(scores)
        collapsed = size < min(_COLLAPSED_BELOW, self.particles / 100)
        warning = f"its weights collapsed to {size:.0f} effective particles of {self.particles}" if collapsed else None
        return Score(float(scores[0]), self.state.error.value, warning=warning)

    def _remember(self, observation: Observation, residual: float, log_variance: float) -> None:
        state, predictor = self.state, 0.0
        if self.dependence is not None:
            if self.dependence.predictor == "dy":
                # Yields move slowly: a day without one keeps the last.
                known = observation.dividend_yield
                state.yields = appended(state.yields, state.yields[-1] if math.isnan(known) else known)
            predictor = self.dependence.known_predictor(residual, state.yields)
        state.residuals = appended(state.residuals, residual)
        state.log_variances = appended(state.log_variances, log_variance)
        state.predictors = appended(state.predictors, predictor)
        state.day, state.drift = observation.day, observation.drift

    def _guide_for(self, t: int, residual: float) -> Guide | None:
        return Guide() if residual**2 > _GUIDE_BEYOND * math.exp(self.state.log_variances[t - 1]) else None

    def _couple(
        self, dependence: Dependence, rows: Array, t: int, residual: float, inverse_sd: Array, key: int
    ) -> tuple[Array, Array, Array]:
        """Day t's (shock, z, x) for each particle of the dependence's `rows`."""
        z = dependence.signal(float(self.state.predictors[t]), rows[-1], inverse_sd)
        return np.float32(residual) * inverse_sd, z, dependence.dynamics.advance(rows, rows[X], derive(key, "x"))

    def _weigh_dependence(self, dependence: Dependence, t: int, residual: float, inverse_sd: Array, key: int) -> Array:
        """Move the dependence to day t, and give the log weights."""
        rows = self.dependence_rows
        shock, z, x = self._couple(dependence, rows, t, residual, inverse_sd, key)
        log_ratios = dependence.log_ratio(shock, z, x)
        dependence.dynamics.learn(rows, x, shock, z)
        rows[-1] = shock
        return log_ratios

    def _resample(self, t: int, key: int) -> None:
        """Parameters are redrawn only then, to part the copies. In between, the weights keep them current."""
        if self.state.islands.resample(self.state.rows, key):
            if self.latent_volatility:
                self.volatility.redraw(self.volatility_rows, t, derive(key, "h parameters"))
            if self.dependence is not None:
                self.dependence.dynamics.redraw(self.dependence_rows, t, derive(key, "x parameters"))

    def _filter(
        self, t: int, residual: float, key: int, log_scale: float = 0.0, steering: Sequence[Guide] = ()
    ) -> tuple[Array, float]:
        """One step with latent volatility; returns the log score, overall and by island, and the effective size.

        With `steering`, yesterday's and today's guide, the weights hold the one before and the other after.
        """
        islands, guide = self.state.islands, steering[1] if steering else self._guide_for(t, residual)
        noise = dealt_normals(self.particles, key >> 32)  # the key's lowest bits go to resampling
        h, inverse_sd, log_weights = self.volatility.propose(self.volatility_rows, residual, log_scale, guide, noise)
        if steering:
            log_weights += steering[1].at(h) - steering[0].at(self.state.rows[H])
        if self.dependence is not None:
            log_weights += self._weigh_dependence(self.dependence, t, residual, inverse_sd, key)
        scores, size = islands.weigh(log_weights), islands.effective_size
        self._learn_volatility(h, residual)
        self._resample(t, key)
        return scores, size

    def _refilter(self, days: int, rows: Array, islands: Islands, key: int) -> tuple[Array, float]:
        """Replace the particles by these, from after `days` days. Gives the scores' sum and the smallest size."""
        state, ahead = self.state, [Guide()] * (self.days - days + 1)
        if self.steered:
            typical = [state.islands.rough_mean(state.rows[row]) for row in (MU, PHI, TAU2)]
            ahead = guides(
                state.residuals[days:], state.log_variances[days:], moments(rows[H]), typical, self.volatility.floor
            )
        state.rows, state.islands = rows, islands
        total, smallest = islands.weigh(ahead[0].at(rows[H])), math.inf
        for step, t in enumerate(range(days + 1, self.days + 1)):
            scores, size = self._filter(t, float(state.residuals[t]), derive(key, t), steering=ahead[step : step + 2])
            total, smallest = total + scores, min(smallest, size)
        return total, smallest

    def _learn_volatility(self, h: Array, residual: float) -> None:
        self.volatility.learn(self.volatility_rows, h, residual)

    def maintain(self) -> None:
        state = self.state
        if self._drifted():
            state.next_refresh = self.days
        if self.days >= state.next_refresh:
            state.early_refresh = 0.0
            self._refresh(derive(self.key, state.day, "refresh"))
            while state.next_refresh < self._checkpoint_renewed():
                state.next_refresh *= _GROWTH

    def _checkpoint_renewed(self) -> int:
        return self.days + _lag(self.days) + 2

    def _drifted(self) -> bool:
        """Whether the posterior is moving into a tail of the last refresh's draws, where few of them lie."""
        if not 0 < self.state.early_refresh <= self.days:
            return False
        start, (mean, sd) = self._chains_start(), self.state.refreshed_tau2
        return bool(abs(dot(start.islands.overall(), start.rows[TAU2]) - mean) > _DRIFT * sd)

    def _chains_start(self) -> Checkpoint:
        # The chains stop short of today and the filter redoes the rest. Otherwise a few hundred draws of today's h
        # would have to cover the tail in which the next jump lands.
        return self.state.older if self.steered else self._today()

    @np.errstate(all="ignore")  # a wild proposal may overflow; it is then refused
    def _refresh(self, key: int) -> None:
        start = self._chains_start()
        chains = self._chains(start, lanes_for(start.days, self.particles), key)
        if chains.tightly_coupled:
            return
        state, rows, islands = self.state, chains.draw_particles(self.particles, key), Islands.even(self.particles)
        state.error.close_stretch()
        if self.particles >= _DRIFT_SEEN_FROM:
            state.early_refresh = max(self.days * _EARLY_GROWTH, self._checkpoint_renewed())
            state.refreshed_tau2 = np.array(moments(rows[TAU2]))
        if self.steered:
            state.older, state.newer = (Checkpoint.of(start.days, rows, islands) for _ in range(2))
        state.older.scores = self._refilter(start.days, rows, islands, key)[0]
        state.newer.scores = state.older.scores.copy()

    def _today(self) -> Checkpoint:
        return Checkpoint(self.days, self.state.rows, self.state.islands)

    def _chains(self, start: Checkpoint, lanes: int, key: int) -> Chains:
        """Over the days of `start`, and from its particles: later ones have seen too much for chains this short."""
        state, height, days = self.state, self.volatility.height, start.days
        series = (state.residuals, state.predictors, state.log_variances)
        residuals, predictors, log_variances = (single(values[: days + 1, None]) for values in series)
        history = History(residuals, predictors, log_variances, float(state.log_variances[0]))
        rows = single(start.rows[:, start.islands.pick(lanes, derive(key, "pick"))])
        proposals = (state.volatility_proposal, state.dependence_proposal)
        volatility_rows = rows[:height] if self.latent_volatility else None
        chains = Chains(history, self.volatility, volatility_rows, self.dependence, rows[height:], proposals, key)
        for attempt in range(2):
            chains.settle(derive(key, "settle", attempt))
        return chains

    def forecast(self) -> Forecast:
        return self._forecast(0.0, {})

    def _forecast(self, log_scale: float, more_parameters: dict[str, tuple[float, float]]) -> Forecast:
        state, height = self.state, self.volatility.height
        key = derive(self.key, state.day, "forecast")
        rows = twice(state.rows, state.islands.pick(self.settings.paths // 2, key))
        picked = rows[:, : self.settings.paths // 2]
        sample = Sample(rows[:height], rows[height:], log_scale, float(state.predictors[-1]), state.drift)
        return Forecast(
            predict(sample, self.volatility, self.dependence, self.settings.horizons, key),
            {name: moments(values) for name, values in self._parameters(picked).items()} | more_parameters,
        )

    def _parameters(self, rows: Array) -> dict[str, Array]:
        height = self.volatility.height
        own = self.volatility.parameters(rows[:height])
        return own | self.dependence.dynamics.parameters(rows[height:]) if self.dependence else own

    def _complete(self, sampled: Chains, key: int) -> dict[str, Array]:
        """One draw of every parameter for each chain."""
        return self._parameters(sampled.particles())

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        self.start(observations[0])
        log_evidence, steps = 0.0, len(observations) + _FIT_WARM_UP + draws
        for done, observation in enumerate(observations[1:]):
            log_evidence += self.observe(observation).log_score
            self.maintain()
            progress(done, steps)
        chains, kept = self._chains(self._today(), LANES, derive(self.key, "fit")), []
        for sweep in range(_FIT_WARM_UP + draws):
            chains.sweep(derive(self.key, "fit", sweep), adapt=sweep < _FIT_WARM_UP)
            kept.append(self._complete(chains, derive(self.key, "complete", sweep)))
            progress(len(observations) + sweep, steps)
        named = {name: np.stack([draw[name] for draw in kept[_FIT_WARM_UP:]], axis=1) for name in kept[0]}
        return Fit(self.days, named, details={"log_evidence": log_evidence, "mc_error": self.state.error.value})


def _lag(days: int) -> int:
    """Days between checkpoints. After ten a jump says little about h, but a young posterior has moved on by then."""
    return min(max(days // 12, 3), 10)


def _first_proposal(points: Array, sd: tuple[float, ...]) -> Proposal:
    return Proposal.around(np.median(points, axis=1), np.array(sd))
