"""One model on one made-up book, driven as the engine drives it and watched at each call."""

import hashlib
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from filters.catalogue import Entry
from filters.contract import shapes
from filters.contract.errors import ContractError, Rule
from filters.contract.market import MadeUpBook
from filters.model import Forecast, Observation, Score
from filters.numerics.arrays import Array
from filters.state import load_arrays, to_arrays

Result = TypeVar("Result")
_DEEPEST = 8  # also ends a container that holds itself


def digest(value: Any, depth: int = 0) -> bytes:
    """Equal for equal data, with NaN equal to itself. Of anything but data, only the type counts."""
    content: Any = type(value).__name__
    if isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "fiubU":
        content = (value.shape, hashlib.sha256(value.tobytes()).digest())
    elif isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        content = value.item()
    elif isinstance(value, int | float | str):
        content = value
    elif isinstance(value, np.random.Generator):
        content = value.bit_generator.state
    elif depth < _DEEPEST:
        content = [content, *(digest(member, depth + 1) for member in _members(value))]
    return hashlib.sha256(repr(content).encode()).digest()


def _members(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | set | deque):
        return list(value)
    if is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, item.name, None) for item in fields(value)]
    return []


def changed(before: Mapping[str, bytes], after: Mapping[str, bytes]) -> str:
    """The names whose digests differ, as text; empty if none does."""
    return ", ".join(f"`{name}`" for name in sorted({*before, *after}) if before.get(name) != after.get(name))


@dataclass(frozen=True)
class Step:
    """What came of one day."""

    score: Score | None
    forecast: Forecast
    digests: Mapping[str, bytes]  # of the score, the forecast and each field of the state

    @property
    def waiting(self) -> bool:
        return "waiting" in self.forecast.details


def settled_day(steps: Sequence[Step]) -> int:
    """Four weeks after the first forecast: as far as the shorter runs go."""
    return 20 + next(position for position, step in enumerate(steps) if not step.waiting)


class Trial:
    """A new model. Each call checks the rules that it can break by itself."""

    def __init__(self, entry: Entry, market: MadeUpBook) -> None:
        self.entry = entry
        self.market = market
        self.position = -1  # of the last day seen
        self._digests: dict[str, bytes] | None = None  # of the state, until the next call
        self.model = self._call("__init__", lambda: entry.build(market.context))
        for name in ("start", "observe", "forecast", "maintain"):
            if not callable(getattr(self.model, name, None)):
                raise ContractError(Rule.INTERFACE, f"it has no method `{name}`")
        if not self._call("state", lambda: hasattr(self.model, "state")):
            raise ContractError(Rule.INTERFACE, "it has no `state` once it is built")

    @property
    def tomorrow(self) -> Observation:
        return self.market.days[self.position + 1]

    def step(self, day: Observation | None = None) -> Step:
        """Take the next day, or `day` in its place, and forecast."""
        score = self.observe(day or self.tomorrow)
        forecast = self.forecast()
        return Step(score, forecast, {"score": digest(score), "forecast": digest(forecast)} | self.state_digests())

    def observe(self, day: Observation) -> Score | None:
        if self.position >= 0:
            self.maintain()
        self.position += 1
        handed = replace(day, leg_returns=_with_own_base(day.leg_returns), leg_shares=day.leg_shares.copy())
        score = None
        if self.position == 0:
            self._call("start", lambda: self.model.start(handed))
        else:
            score = self._call("observe", lambda: self.model.observe(handed))
        if names := changed(_field_digests(day), _field_digests(handed)):
            raise ContractError(Rule.INPUTS, f"it changed {names} of an observation, which the other models share")
        shapes.score_is_well_formed(score)
        return score

    def forecast(self) -> Forecast:
        before = self.state_digests()
        forecast = self._call("forecast", self.model.forecast)
        if names := changed(before, self.state_digests()):
            raise ContractError(Rule.PURE_FORECAST, f"`forecast` changed {names}")
        shapes.forecast_is_well_formed(forecast)
        if "waiting" in forecast.details:
            return forecast
        if self.entry.density:
            shapes.every_horizon_is_given(forecast, self.market.context.settings)
        else:
            shapes.quantiles_rise_with_the_level(forecast, self.market.context.settings)
        return forecast

    def maintain(self) -> None:
        self._call("maintain", self.model.maintain)
        before = self.state_digests()
        self._call("maintain", self.model.maintain)
        if names := changed(before, self.state_digests()):
            raise ContractError(Rule.MAINTAIN_ONCE, f"a second `maintain` changed {names}")

    def state_digests(self) -> dict[str, bytes]:
        if self._digests is None:
            self._digests = {name: digest(array) for name, array in self._arrays().items()}
        return self._digests

    def restored(self) -> "Trial":
        """A new model with a snapshot of this one's state, as after a restart."""
        arrays = self._arrays()
        twin = Trial(self.entry, self.market)
        twin.position = self.position
        try:
            load_arrays(twin.model.state, arrays, "state.")
        except (KeyError, TypeError, AttributeError) as error:
            raise ContractError(Rule.PLAIN_STATE, f"a new model cannot load its state: {error!r}") from error
        if names := changed(self.state_digests(), twin.state_digests()):
            raise ContractError(Rule.PLAIN_STATE, f"a new model that loads its state does not get {names}")
        return twin

    def _arrays(self) -> dict[str, Array]:
        shapes.state_is_plain(self.model.state)
        return to_arrays(self.model.state, "state.")

    def _call(self, method: str, action: Callable[[], Result]) -> Result:
        self._digests = None
        try:
            with np.errstate(all="ignore"):
                return action()
        except (Exception, SystemExit) as error:
            when = f" on day {self.position}" if self.position >= 0 else ""
            raise ContractError(Rule.RUNS, f"`{method}` raised {error!r}{when}") from error


def _field_digests(day: Observation) -> dict[str, bytes]:
    return {name: digest(value) for name, value in vars(day).items()}


def _with_own_base(row: Array) -> Array:
    """A row of a table is handed on as a row of a copy of it, so that a model which reads further can be caught."""
    if row.base is None:
        return row.copy()
    start = (row.ctypes.data - row.base.ctypes.data) // row.itemsize
    return np.asarray(row.base.copy().reshape(-1)[start : start + len(row)])
