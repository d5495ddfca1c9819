"""What the maximum-likelihood models share: the refit schedule, the optimiser and standard errors."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from filters.model import Context, Fit, Forecast, Observation, Progress, Score
from filters.numerics.arrays import Array, appended, nothing

FIRST_FIT_DAYS = 100
WINDOW_DAYS = 5000
Terms = Callable[[Array], Array]  # parameters -> each day's log likelihood


@dataclass
class RefittedState:
    """A refitted model's returns, its latest estimates, and where its recursion stands."""

    returns: Array = field(default_factory=nothing)
    estimates: Array = field(default_factory=nothing)  # empty until a fit has succeeded
    carried: Array = field(default_factory=nothing)  # what the model's recursion needs for the next day
    failure: str = ""  # of the last fit
    day: int = 0
    curvature: Array = field(default_factory=nothing, kw_only=True)  # at the last optimum, if the model keeps it


class Refitted(ABC):
    """A model with point estimates that are refitted on a schedule, and a recursion that runs in between."""

    def __init__(self, context: Context) -> None:
        self.settings, self.key = context.settings, context.key
        self.state = RefittedState()

    @abstractmethod
    def estimate(self, thorough: bool) -> Array:
        """New estimates, from `state.estimates` and, if `thorough`, from other starts too. Raises on failure."""

    @abstractmethod
    def run(self) -> None:
        """Set `state.carried` from the history, after a fit."""

    @abstractmethod
    def step(self) -> float | None:
        """Score the last return and move `state.carried` past it."""

    @abstractmethod
    def predict(self) -> Forecast: ...

    @abstractmethod
    def describe(self) -> Fit: ...

    def pit(self, log_return: float) -> float:
        """Tomorrow's chance of a lower return; NaN where that is not cheap to give."""
        return math.nan

    @property
    def window(self) -> Array:
        return self.state.returns[-WINDOW_DAYS:]

    @property
    def window_sd(self) -> float:
        window = self.window
        deviations = window - window.sum() / len(window)
        return math.sqrt(deviations.dot(deviations) / len(window))

    def start(self, observation: Observation) -> None:
        self.state.day = observation.day

    def remember(self, observation: Observation) -> None:
        self.state.returns, self.state.day = appended(self.state.returns, observation.log_return), observation.day

    def observe(self, observation: Observation) -> Score | None:
        state = self.state
        pit = self.pit(observation.log_return) if len(state.estimates) else math.nan
        self.remember(observation)
        log_score, days, warning = self.step() if len(state.estimates) else None, len(state.returns), None
        # Before the forecast, not in `maintain`: estimates that come a day late cost score, most of all in a crash.
        if days == FIRST_FIT_DAYS or (days > FIRST_FIT_DAYS and (days + self.key) % self.settings.refit_days == 0):
            doubled = (days - self.settings.refit_days).bit_length() < days.bit_length()
            self._refit(thorough=doubled or not len(state.estimates) or bool(state.failure))
            warning = f"its refit failed ({state.failure}), so it keeps its last estimates" if state.failure else None
        if log_score is None and warning is None:
            return None
        return Score(math.nan if log_score is None else log_score, warning=warning, pit=pit)

    def _refit(self, thorough: bool) -> None:
        state = self.state
        try:
            if not self.window_sd > 1e-9:
                raise FloatingPointError("the returns do not vary")
            state.estimates, state.failure = self.estimate(thorough), ""
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            state.failure = str(error)
            if not thorough:  # the warm start may have been the trouble
                self._refit(thorough=True)
        else:
            self.run()

    def forecast(self) -> Forecast:
        state = self.state
        if not len(state.estimates):
            too_few = f"it needs {FIRST_FIT_DAYS} days of returns, and has {len(state.returns)}"
            return Forecast({}, details={"waiting": f"its fit failed: {state.failure}" if state.failure else too_few})
        forecast = self.predict()
        return replace(forecast, details={"fit_failed": state.failure}) if state.failure else forecast

    def maintain(self) -> None:
        return None

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        self.start(observations[0])
        for observation in observations[1:]:
            self.remember(observation)
        if len(self.state.returns) < FIRST_FIT_DAYS:
            raise ValueError(self.forecast().details["waiting"])
        self._refit(thorough=True)
        if self.state.failure:
            raise ValueError(f"its fit failed: {self.state.failure}")
        return self.describe()


def maximise(
    terms: Terms,
    starts: Sequence[Array],
    bounds: Sequence[tuple[float, float]],
    limits: Array | None = None,
    tolerance: float = 1e-9,
) -> Array:
    """The best of the optima reached from `starts`. Each row (a, b) of `limits` requires a · parameters ≤ b."""

    def loss(parameters: Array) -> float:
        value = -float(terms(parameters).mean())
        return value if math.isfinite(value) else 1e6

    from scipy import optimize  # slow to import, and only a fit needs it

    constraints = []
    if limits is not None:
        rows, most = limits[:, :-1], limits[:, -1]
        constraints = [{"type": "ineq", "fun": lambda p: most - rows @ p, "jac": lambda _: -rows}]
    low, high = np.array(bounds).T
    with warnings.catch_warnings(action="ignore"):  # SLSQP warns when it clips a step to the bounds
        results = [
            optimize.minimize(
                loss,
                np.clip(start, low, high),
                method="SLSQP",
                bounds=bounds,
                constraints=constraints,
                options={"ftol": tolerance, "maxiter": 200},
            )
            for start in starts
        ]
    if not (converged := [result for result in results if result.success and result.fun < 1e6]):
        raise FloatingPointError("the optimiser did not converge")
    return np.asarray(min(converged, key=lambda result: result.fun).x)


def derivatives(function: Callable[[Array], Array], parameters: Array, step: float = 1e-5) -> Array:
    """Central differences, with the parameters along the last axis."""
    steps = np.diag(step * np.maximum(np.abs(parameters), 0.1))
    return np.stack([(function(parameters + h) - function(parameters - h)) / (2 * h.sum()) for h in steps], axis=-1)


def robust_covariance(terms: Terms, parameters: Array) -> Array:
    """The sandwich of Bollerslev and Wooldridge, which holds when the errors' distribution is not the assumed one."""
    scores = derivatives(terms, parameters)
    hessian = derivatives(lambda p: derivatives(terms, p).sum(axis=0), parameters, 1e-4)
    if not np.isfinite(hessian).all():  # an estimate on the edge of its range
        return np.full_like(hessian, np.nan)
    bread = np.linalg.pinv(hessian)
    return np.asarray(bread @ (scores.T @ scores) @ bread.T)


def with_errors(names: Sequence[str], estimates: Array, covariance: Array) -> dict[str, tuple[float, float]]:
    return dict(zip(names, zip(estimates.tolist(), np.sqrt(np.diag(covariance)).tolist(), strict=True), strict=True))


def without_errors(names: Sequence[str], estimates: Array) -> dict[str, tuple[float, float]]:
    return {name: (value, math.nan) for name, value in zip(names, estimates.tolist(), strict=True)}
