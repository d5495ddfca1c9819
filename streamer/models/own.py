"""Running a user's model so that nothing it does can harm its book."""

import copy
import operator
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from filters.catalogue import Entry
from filters.contract.details import publishable
from filters.model import Context, Fit, Forecast, Model, Observation, Progress, Score
from filters.numerics.arrays import Array, single
from filters.numerics.distribution import POINTS, Distribution
from filters.state import to_arrays


class ModelFailure(ValueError):
    """Whatever went wrong in a user's model."""


@contextmanager
def _contained() -> Iterator[None]:
    try:
        yield
    except ModelFailure:
        raise
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"[:500] + _place_of(error)
        raise ModelFailure(cause.encode(errors="backslashreplace").decode()) from None


def _place_of(error: BaseException) -> str:
    """The innermost line in the file that was called into. Only its name, since the text goes into records."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" ({Path(own[-1].filename).name} line {own[-1].lineno})" if own else ""


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise ModelFailure(problem)


class OwnModel:
    """A user's model behind the model interface. It sees copies, and all that it returns is checked and copied."""

    def __init__(self, entry: Entry, context: Context) -> None:
        self._entry = entry
        self._context = context

    @cached_property
    def _model(self) -> Model:
        return self._entry.build(copy.deepcopy(self._context))

    @contextmanager
    def _running(self) -> Iterator[Model]:
        with _contained():
            yield self._model
            # Checked after each call, so that a snapshot can never be what finds it out.
            for name, array in to_arrays(self._model.state).items():
                _require(array.dtype.kind in "fiubU", f"its state's field {name} is not a plain array or number")

    @property
    def state(self) -> Any:
        with _contained():
            return self._model.state

    def start(self, observation: Observation) -> None:
        with self._running() as model:
            model.start(copy.deepcopy(observation))

    def observe(self, observation: Observation) -> Score | None:
        with self._running() as model:
            score = model.observe(copy.deepcopy(observation))
            return None if score is None else _plain_score(score)

    def forecast(self) -> Forecast:
        with self._running() as model:
            forecast = model.forecast()
            _require(isinstance(forecast, Forecast), f"`forecast` returned {type(forecast).__name__}, not a Forecast")
            if "waiting" in forecast.details:
                return Forecast({}, details={"waiting": _text(forecast.details["waiting"])})
            return self._plain_forecast(forecast)

    def maintain(self) -> None:
        with self._running() as model:
            model.maintain()

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        with _contained():
            _require(hasattr(self._model, "fit"), "it has no `fit` method")
            fit = self._model.fit(copy.deepcopy(observations), draws, progress)
            _require(isinstance(fit, Fit), f"`fit` returned {type(fit).__name__}, not a Fit")
            return fit

    def _plain_forecast(self, forecast: Forecast) -> Forecast:
        settings = self._context.settings
        parameters = {_text(name): (float(mean), float(sd)) for name, (mean, sd) in forecast.parameters.items()}
        details = {"details": publishable(forecast.details)} if forecast.details else {}
        if not self._entry.density:
            quantiles = {
                operator.index(days): {level: float(found[level]) for level in settings.levels}
                for days, found in forecast.quantiles.items()
            }
            _require(1 in quantiles, "its forecast has no quantiles for the next day")
            return Forecast({}, parameters, quantiles, details=details)
        for days in settings.horizons:
            _require(days in forecast.distributions, f"its forecast lacks the horizon of {days} days")
        legs = len(self._context.legs)
        return Forecast(
            {days: _plain_distribution(forecast.distributions[days]) for days in settings.horizons},
            parameters,
            leg_samples={days: single(sample) for days, sample in self._tables(forecast.leg_samples, 0, legs).items()},
            shortfall_shares=self._shortfall_shares(forecast),
            details=details,
        )

    def _shortfall_shares(self, forecast: Forecast) -> dict[int, Array]:
        shares = self._tables(forecast.shortfall_shares, 0, len(self._context.settings.levels))
        return self._tables(shares, 1, len(self._context.legs))

    def _tables(self, given: Mapping[int, Array], axis: int, length: int) -> dict[int, Array]:
        """An optional matrix for each horizon, of this length along an axis."""
        if not given or not self._context.legs:
            return {}
        tables = {days: np.array(given[days], np.float64) for days in self._context.settings.horizons}
        for table in tables.values():
            _require(table.ndim == 2 and table.shape[axis] == length, "a table of its legs has the wrong shape")
            _require(np.isfinite(table).all(), "a table of its legs is not finite")
        return tables


def _text(value: object) -> str:
    return str(value).encode(errors="backslashreplace").decode()


def _plain_score(score: Score) -> Score:
    _require(isinstance(score, Score), f"`observe` returned {type(score).__name__}, not a Score")
    return Score(
        float(score.log_score),
        float(score.mc_error),
        None if score.joint_log_score is None else float(score.joint_log_score),
        None if score.joint_mc_error is None else float(score.joint_mc_error),
        None if score.warning is None else _text(score.warning),
    )


def _plain_distribution(distribution: Distribution) -> Distribution:
    table = np.array(distribution.table, np.float64, order="C")
    _require(table.shape == (3, POINTS), f"a distribution's table has the shape {table.shape}, not {(3, POINTS)}")
    x, cdf, _ = table
    _require((np.diff(x) > 0).all(), "a distribution's points do not increase")
    _require((np.diff(cdf) >= 0).all() and 0 <= cdf[0] < 0.5 < cdf[-1] <= 1, "a distribution's CDF does not rise to 1")
    return Distribution(table, float(distribution.mean), float(distribution.sd))
