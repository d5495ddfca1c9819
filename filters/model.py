"""The one interface behind which every model runs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

from filters.leg_law import LegLaw
from filters.numerics.arrays import Array, nothing
from filters.numerics.distribution import Distribution
from filters.settings import ModelSettings
from filters.wide.backcast import Backcast

BAND = (0.05, 0.5, 0.95)  # the probabilities of a posterior band
LEG_PROBABILITIES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


class Quantity(NamedTuple):
    """Something that a multivariate model tracks. With no `legs`, it is of them all, or their mean."""

    of: Literal["volatility", "correlation", "factor", "market factor"]
    legs: tuple[str, ...]


@dataclass(frozen=True)
class Observation:
    """One day of a book, as known at its close. Returns are 100 ln(P_t / P_t-1); NaN marks what is missing."""

    day: int  # the date's ordinal; it also keys the random numbers
    log_return: float
    realized_variance: float = math.nan
    dividend_yield: float = math.nan
    drift: float = 0.0  # the mean assumed for the next day's return
    leg_returns: Array = field(default_factory=nothing)
    leg_shares: Array = field(default_factory=nothing)  # of the value at the close; negative for a short
    stale_leg: bool = False  # a leg's zero is a repeated price, and says nothing about its variance
    days_left_out: int = 0  # all the unchanged days of a thin market that the book has kept from its models so far
    gap: float = math.nan  # from the last close to the open
    session_variance: float = math.nan  # from the open, high, low and close
    volume: float = math.nan  # in the shares of the first day
    index_return: float = math.nan
    index_variance: float = math.nan  # within its session
    jumps_ahead: tuple[int, ...] = ()  # in steps; the book allows for them, and a model need not
    jump: float = 1.0  # by which its legs' jumps were to widen a portfolio's day; the book allows for that too
    # With options, the book shows its models a straight gain, and turns their scores back:
    bent_by: float = 0.0  # the return less that gain
    log_slope: float = 0.0  # of the return, in that gain
    # The book applies these two itself, for the models of one series:
    size: float = 1.0  # of the positions that made the return, where those may change; it divides the return
    completion: float = 1.0  # multiplies it, to make up for the risk of legs that have stopped trading


@dataclass(frozen=True)
class Score:
    """Log densities of the day's outcome under the previous forecast, and the errors of their running sums."""

    log_score: float  # NaN from a model without a density that has a warning to give
    mc_error: float = 0.0
    joint_log_score: float | None = None
    joint_mc_error: float | None = None
    warning: str | None = None  # why the model's numbers deserve less trust today
    pit: float = math.nan  # the chance that it gave to a lower return; with these, the pool can calibrate it

    def __eq__(self, other: object) -> bool:
        """As tuples, in which a NaN that was left at its default equals itself. From Python 3.13 on, fields do not."""
        return isinstance(other, Score) and tuple(vars(self).values()) == tuple(vars(other).values())


@dataclass(frozen=True)
class Forecast:
    """What a model expects of the cumulative return, by horizon in days."""

    distributions: Mapping[int, Distribution]
    parameters: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # mean and sd
    quantiles: Mapping[int, Mapping[float, float]] = field(default_factory=dict)  # from models without a density
    leg_samples: Mapping[int, Array] = field(default_factory=dict)  # (legs, draws) of the legs' returns
    shortfall_shares: Mapping[int, Array] = field(default_factory=dict)  # (levels, legs), each row summing to 1
    details: Mapping[str, Any] = field(default_factory=dict)  # published as they are
    leg_quantiles: Mapping[int, Array] = field(default_factory=dict)  # (legs, LEG_PROBABILITIES)
    leg_laws: Sequence[LegLaw] = ()  # of independent groups of legs, for the joint score beyond one day


@dataclass(frozen=True)
class Fit:
    """One fit to a whole sample: posterior draws, or estimates with their standard errors."""

    days: int
    draws: Mapping[str, Array] = field(default_factory=dict)  # (chains, draws)
    estimates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    log_likelihood: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    bands: Mapping[Quantity, Array] = field(default_factory=dict)  # (days, BAND)
    band_days: Sequence[int] = ()  # the ordinals of their dates


Progress = Callable[[int, int], None]  # steps done, and steps expected


@dataclass(frozen=True)
class Context:
    """What a model is told about its place: `key` stands for (seed, book, model)."""

    settings: ModelSettings
    key: int
    legs: Sequence[str] = ()
    in_points: Sequence[bool] = ()  # by leg, or empty if none is: its move is a difference, and not a log return
    carrier: "Callable[[], Model] | None" = None  # gives the running model that its catalogue entry names as such
    on_gross: bool = False  # the book's return is its gain in percent of its gross, and no logarithm


class Model(Protocol):
    """A model sees `start` once, then `observe` and `maintain` for each day, with `forecast` between the two.

    `state` is a dataclass of arrays and numbers, and holds all that changes. `forecast` changes nothing.
    A numerical failure raises; the book then restarts the model.
    """

    @property
    def state(self) -> Any: ...

    def start(self, observation: Observation) -> None:
        """Take the first day on which the model's inputs exist. Its return is not scored."""

    def observe(self, observation: Observation) -> Score | None:
        """Score the day, then learn from it. None while the model has no density to score with."""

    def forecast(self) -> Forecast:
        """While the model has seen too little: no distributions, and the reason as the detail `waiting`."""

    def maintain(self) -> None:
        """Do slow work that is due and can wait until the day's record is out. A second call does nothing."""

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        """Use a new model on a whole sample instead, with `draws` from each chain. Raises ValueError if it cannot."""


class Exposure(Protocol):
    """The positions of one close, in a book whose positions may change."""

    @property
    def leg_shares(self) -> Array:
        """Of the gross, by the legs of the model's `Context`; empty if the book has other legs now."""

    @property
    def backcast(self) -> Backcast | None:
        """None if nothing is at risk."""


@runtime_checkable
class ReadsPositions(Protocol):
    """A `Model` that reads more than the book's one series. On the gross basis, it is told each close's positions."""

    def hold(self, exposure: Exposure) -> None:
        """Forecast for these from now on. It learns nothing, so it serves a proposed trade too."""
