"""The interface of a joint model of several legs. It never sees how much of each is held: that is valuation's part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from filters.leg_law import LegLaw
from filters.model import Fit, Progress
from filters.numerics.arrays import Array


@dataclass(frozen=True)
class JointObservation:
    """One day of the legs, as known at its close."""

    day: int  # the date's ordinal; it also keys the random numbers
    returns: Array  # (legs,), each 100 ln(P_t / P_t-1)
    stale: bool = False  # some leg repeats its price, so today's zeros are missing values


@dataclass(frozen=True)
class JointScore:
    """The log density of the legs' returns under the previous forecast, and the error of its running sum.

    It is of the legs that are not missing, and in the data's units.
    """

    log_score: float
    mc_error: float = 0.0
    warning: str | None = None  # why the model's numbers deserve less trust today
    refreshed: bool = False  # the model redrew its particles after scoring the day


class NormalMixture(Protocol):
    """The legs' returns over one day, as a mixture of multivariate normals.

    The components come in `ISLANDS` runs of equal length, whose disagreement measures the Monte Carlo error.
    """

    @property
    def means(self) -> Array:
        """(legs, components)."""

    @property
    def variances(self) -> Array:
        """(legs, components)."""

    @property
    def log_weights(self) -> Array:
        """(components,), of importance weights whose expectation is 1."""

    def covariances_with(self, weights: Array) -> Array:
        """(legs, components): each leg's covariance with Σ weights_i r_i."""

    def covariance_matrix(self) -> Array:
        """(legs, legs), of the whole mixture."""


@dataclass(frozen=True)
class JointScenarios:
    """How the legs may move. They stay as they are while the model goes on, and can be valued for any holdings."""

    tomorrow: NormalMixture
    paths: Mapping[int, Array]  # by horizon in days: (legs, paths) of simulated cumulative returns


@dataclass(frozen=True)
class JointForecast:
    """What a joint model expects of the legs, and what it reports of itself."""

    scenarios: JointScenarios | None
    parameters: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # mean and sd
    leg_samples: Mapping[int, Array] = field(default_factory=dict)  # (legs, draws): a few paths, kept to be scored
    details: Mapping[str, Any] = field(default_factory=dict)  # published as they are
    laws: Sequence[LegLaw] = ()  # of independent groups of legs, to score the sum of several days' moves


class JointModel(Protocol):
    """A joint model is called in the order of a `Model`, and the same rules hold for its state and its failures."""

    @property
    def legs(self) -> Sequence[str]:
        """Their names, in the order of every array."""

    @property
    def state(self) -> Any: ...

    def start(self, observation: JointObservation) -> None:
        """Take the first day. Its returns are not scored."""

    def observe(self, observation: JointObservation) -> JointScore | None:
        """Score the day, then learn from it. None while the model has no density, and for a day that it skips."""

    def tomorrow(self) -> NormalMixture | None:
        """The mixture that `forecast` would give, without the cost of its paths. None while it has seen too little."""

    def forecast(self) -> JointForecast:
        """While the model has seen too little: no scenarios, and the reason as the detail `waiting`."""

    def maintain(self) -> bool:
        """Do slow work that is due, and say whether it redrew the particles. A second call does nothing."""

    def fit(self, observations: Sequence[JointObservation], draws: int, progress: Progress) -> Fit:
        """Use a new model on a whole sample instead, with `draws` from each chain. Raises ValueError if it cannot."""
