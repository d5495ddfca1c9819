"""The Storvik filter with latent volatility: particles carry sufficient statistics and redraw their parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.model import Context, Fit, Forecast, Observation, Progress, Score
from filters.numerics.arrays import Array, appended
from filters.numerics.islands import Islands
from filters.numerics.lanes import WIDTH
from filters.numerics.random import derive
from filters.numerics.sums import moments
from filters.particle.dependence import Dependence
from filters.particle.filter_state import FilterState
from filters.particle.parts import FilterParts
from filters.particle.predictive import Sample, predict, twice
from filters.particle.refilter import NoRefilter, Refilter
from filters.particle.refresh import LANES
from filters.particle.refresher import AnyChains, Refresher
from filters.particle.step import DailyStep, PlainStep, Weighing
from filters.particle.volatility import MU, PHI, TAU2, Volatility
from filters.particle.widening import widest
from filters.settings import ModelSettings

_COLLAPSED_BELOW = 16  # effective particles
_WARM_UP = 50  # sweeps of a fit
_SKIPPED = (
    "its MCMC refresh was skipped, because the dependence is too strong for short chains; its particles lose variety, "
    "so its log score tends to be too low and its parameters and VaR are noisier (see mc_error; more particles help)"
)
_SKIPPED_IN_FIT = (
    "the filter skipped MCMC refreshes, because the dependence was too strong for short chains, "
    "so the log evidence tends to be too low (see mc_error; more particles help)"
)
_SLOW_CHAINS = (
    "the chains mix slowly under dependence this strong, "
    "so the draws may not have forgotten their start (see R-hat; more draws help)"
)


@dataclass
class _Today:
    """What has been worked out since the particles last changed. Several models may ask their carrier for it."""

    score: Score | None = None
    forecast: Forecast | None = None
    typical: tuple[float, ...] = ()


class StorvikFilter:
    """Learns a latent volatility and its parameters together, one day at a time.

    The model, for the return y_t less its drift:

        y_t = σ_t ε_t,   σ_t² = exp(h_t)
        h_t = μ + φ h_t-1 + τ η_t,   η_t ~ N(0, 1)
        p(ε_t | z_t, x_t) = f(ε_t) c(ε_t, z_t; x_t)

    f is the standard normal density; `StudentLeverage` makes it a t, and adds a term to h_t. A `dependence` brings
    the coupling c to a predictor z_t, and the dynamics of its strength x_t. Without one, c = 1.

    Each of the N particles is a column of `state.rows` (fields, N): h, the parameters θ, and the statistics s that
    are sufficient for θ given the particle's path; then the same for x, and the last ε. The weights w are
    (islands, N / islands), and each island is resampled alone. On day t:

    1. Propose h_t (N,) from its equation, shifted toward a large y_t, and x_t (N,) from its dynamics.
    2. Weigh: w ← w f(ε_t) c(ε_t, z_t; x_t) / σ_t, corrected for the shift. The log of the weighted mean of these
       factors is the day's score, (1 + islands,): overall, and by island for the Monte Carlo error.
    3. Learn: add the move from day t - 1 to s.
    4. If an island is below half its effective size, resample, and redraw θ from p(θ | s). A hierarchical dependence
       does both under a wider law, which `widening` explains.
    5. If y_t was a jump that few particles survived, filter the last days again, steered toward it.
    6. Resampling leaves few distinct histories in s. So as the history grows, `maintain` replaces the particles
       by MCMC draws of whole paths (days + 1, chains) and their θ.

    Steps 1 to 4 are `DailyStep`, 5 is `Refilter` and 6 is `Refresher`.
    """

    latent_volatility = True
    share_of_default = 1.0  # of `particles`, where that setting is left alone

    def __init__(self, context: Context, volatility: Volatility, dependence: Dependence | None = None) -> None:
        self.settings = context.settings
        self.key = context.key
        self.volatility = volatility
        self.dependence = dependence
        self.state = FilterState()
        asked = self.settings.particles
        count = int(asked * self.share_of_default) if asked == ModelSettings.particles else asked
        self.particles = -(-count // WIDTH) * WIDTH  # rounded up to whole lanes, and equal islands
        self._collapsed_below = min(_COLLAPSED_BELOW, self.particles / 100)
        self._parts = FilterParts(volatility, dependence)
        self._step = DailyStep(self._parts) if dependence else PlainStep(self._parts)
        self._hindsight = Refilter(self._step) if self.latent_volatility and volatility.thin_tailed else NoRefilter()
        self._refresher = Refresher(self._parts, self._hindsight)
        self._today = _Today()

    @property
    def days(self) -> int:
        return self.state.days

    def start(self, observation: Observation) -> None:
        state = self.state
        centre = math.log(observation.realized_variance) if observation.realized_variance > 0 else 0.0
        state.rows = self._parts.initial(self.particles, centre, self.key)
        state.islands = Islands.even(self.particles)
        if (hierarchy := self._parts.hierarchy) is not None:
            rows = self._parts.dependence_rows(state.rows)
            state.islands.weigh(hierarchy.spread_out(rows, derive(self.key, "tail")))
            state.widening = widest(state.islands, self._parts.rarities(rows))
        state.predictors = np.zeros(1)
        self._remember(observation, 0.0, centre)
        self._hindsight.start(state)
        self._refresher.start(state, centre, self.key)

    def observe(self, observation: Observation) -> Score:
        state = self.state
        residual = observation.log_return - state.drift
        key = derive(self.key, observation.day)
        largest_size = state.islands.largest_size
        weighing = self._step.run(state, state.days + 1, residual, key)
        self._remember(observation, residual, state.rough_h())
        weighing = self._hindsight.review(state, weighing, largest_size, key)
        return self._score(weighing)

    def maintain(self) -> None:
        if self._refresher.run_if_due(self.state, self.key):
            self._today = _Today(self._today.score)

    def forecast(self) -> Forecast:
        self._today.forecast = self._today.forecast or self._forecast()
        return self._today.forecast

    def score_of(self, day: int) -> Score | None:
        """If that is the day which it has just observed."""
        return self._today.score if day == self.state.day else None

    def typical_volatility(self) -> tuple[float, ...]:
        """Rough posterior means of μ, φ and τ²; and ln σ² - h."""
        if not self._today.typical:
            means = (self.state.islands.rough_mean(self.state.rows[row]) for row in (MU, PHI, TAU2))
            self._today.typical = (*means, self._log_scale())
        return self._today.typical

    def _log_scale(self) -> float:
        return 0.0

    def _forecast(self) -> Forecast:
        """The distributions by horizon, and each parameter's mean and sd."""
        state, parts = self.state, self._parts
        key = derive(self.key, state.day, "forecast")
        pairs = self.settings.paths // 2
        rows = twice(state.rows, state.islands.pick(pairs, key), self.volatility.statistics)
        predictor = float(state.predictors[-1])
        log_scale = self._log_scale()
        sample = Sample(parts.volatility_rows(rows), parts.dependence_rows(rows), log_scale, predictor, state.drift)
        distributions = predict(sample, self.volatility, self.dependence, self.settings.horizons, key)
        parameters = {name: moments(values) for name, values in parts.parameters(rows[:, :pairs]).items()}
        return Forecast(distributions, parameters)

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        """In two passes: the filter gives the evidence, and chains from its particles the draws."""
        state = self.state
        steps = len(observations) + _WARM_UP + draws
        self.start(observations[0])
        log_evidence = 0.0
        for done, observation in enumerate(observations[1:]):
            log_evidence += self.observe(observation).log_score
            self.maintain()
            progress(done, steps)
        chains = self._refresher.chains(state, state.today(), LANES, derive(self.key, "fit"))
        details: dict[str, float | str] = {"log_evidence": log_evidence, "mc_error": state.error.value}
        if warning := self._fit_warning(chains):
            details["warning"] = warning
        sweeps = []
        for sweep in range(_WARM_UP + draws):
            chains.sweep(derive(self.key, "fit", sweep), adapt=sweep < _WARM_UP)
            sweeps.append(self._draw_parameters(chains, derive(self.key, "complete", sweep)))
            progress(len(observations) + sweep, steps)
        named = {name: np.stack([draw[name] for draw in sweeps[_WARM_UP:]], axis=1) for name in sweeps[0]}
        return Fit(state.days, named, details=details)

    def _remember(self, observation: Observation, residual: float, log_variance: float) -> None:
        """Add the day to the history, which hindsight and the refresh go over again."""
        state = self.state
        predictor = 0.0
        if self.dependence is not None:
            if self.dependence.predictor == "dy":
                # Yields move slowly: a day without one keeps the last.
                known = observation.dividend_yield
                state.yields = appended(state.yields, state.yields[-1] if math.isnan(known) else known)
            predictor = self.dependence.known_predictor(residual, state.yields)
        state.residuals = appended(state.residuals, residual)
        state.log_variances = appended(state.log_variances, log_variance)
        state.predictors = appended(state.predictors, predictor)
        state.day = observation.day
        state.drift = observation.drift

    def _score(self, weighing: Weighing) -> Score:
        self.state.error.add(weighing.scores)
        score = Score(float(weighing.scores[0]), self.state.error.value, warning=self._warning(weighing))
        self._today = _Today(score)
        return score

    def _warning(self, weighing: Weighing) -> str | None:
        doubts = []
        if weighing.size < self._collapsed_below:
            doubts.append(f"its weights collapsed to {weighing.size:.0f} effective particles of {self.particles}")
        if self.state.skipped_at == self.state.days - 1:
            doubts.append(_SKIPPED)
        return ", and ".join(doubts) or None

    def _fit_warning(self, chains: AnyChains) -> str | None:
        doubts = []
        if self.state.skipped_at >= 0:
            doubts.append(_SKIPPED_IN_FIT)
        if chains.tightly_coupled:
            doubts.append(_SLOW_CHAINS)
        return "; ".join(doubts) or None

    def _draw_parameters(self, chains: AnyChains, key: int) -> dict[str, Array]:
        """One draw of every parameter for each chain."""
        return self._parts.parameters(chains.particles())
