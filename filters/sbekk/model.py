"""The MSF-SBEKK family behind the model interface: its joint model, valued for the book's shares."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, cast

from filters.model import Context, Fit, Forecast, Observation, Progress, Score
from filters.numerics.arrays import Array, nothing
from filters.numerics.islands import ScoreError
from filters.sbekk.history import History
from filters.sbekk.joint import FIRST_CLUSTERING, JointSbekk, SbekkState
from filters.sbekk.parameters import Variant
from filters.sbekk.posterior import Posterior, PosteriorState
from filters.settings import ModelSettings
from filters.valuation.adapters import OwnReturnModel, PortfolioModel, PortfolioState

# A `Grouping` of the legs, or "own": the book's own return as the only series.
Structure = Literal["joint", "grouped", "split", "own"]


@dataclass
class MsfState:
    """The fields of `SbekkState` and the valuation's `shares` and `error`, side by side."""

    parts: list[PosteriorState]
    returns: Array = field(default_factory=nothing)
    shares: Array = field(default_factory=nothing)
    groups: Array = field(default_factory=nothing)
    next_clustering: int = FIRST_CLUSTERING
    error: ScoreError = field(default_factory=ScoreError)
    joint_error: ScoreError = field(default_factory=ScoreError)
    day: int = 0
    history: History = field(default_factory=History)


class MsfSbekk:
    """A `JointSbekk` as a model of the book's return."""

    def __init__(self, variant: Variant, structure: Structure, context: Context) -> None:
        self.structure = structure
        self._book: PortfolioModel
        if structure == "own":
            self.joint = JointSbekk(variant, "joint", replace(context, legs=("value",), in_points=()))
            self._book = OwnReturnModel(self.joint, context.settings.levels)
        else:
            self.joint = JointSbekk(variant, structure, context)
            self._book = PortfolioModel(self.joint, context.settings.levels, context.in_points)
        # Both work on their own fields of one flat state, which is how callers know `MsfState`.
        self.state = MsfState(self.joint.state.parts, history=self.joint.state.history)
        self.joint.state = cast(SbekkState, self.state)
        self._book.state = cast(PortfolioState, self.state)

    def start(self, observation: Observation) -> None:
        self._book.start(observation)

    def observe(self, observation: Observation) -> Score | None:
        return self._book.observe(observation)

    def maintain(self) -> None:
        self._book.maintain()

    def forecast(self) -> Forecast:
        return self._book.forecast()

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        return self._book.fit(observations, draws, progress)

    def remember(self, observation: Observation) -> None:
        """Add the day to the history, and leave the posteriors as they are."""
        self.joint.remember(self._book.legs_of(observation))
        self.state.shares = self._book.shares_of(observation)

    def waiting(self) -> str | None:
        """Why there can be no fit yet."""
        return self.joint.waiting()

    def current_groups(self) -> Array:
        return self.joint.current_groups()

    def partition(self, groups: Array) -> list[tuple[Array, Array]]:
        """For each posterior: its legs, and their factors."""
        return self.joint.partition(groups)

    @property
    def fitted(self) -> bool:
        return self.joint.fitted

    @property
    def parts(self) -> list[Posterior]:
        return self.joint.parts

    @property
    def legs(self) -> list[str]:
        return self.joint.legs

    @property
    def fixed_groups(self) -> Array | None:
        return self.joint.fixed_groups

    @property
    def group_count(self) -> int:
        return self.joint.group_count

    @property
    def settings(self) -> ModelSettings:
        return self.joint.settings

    @property
    def key(self) -> int:
        return self.joint.key


def build(
    innovation: Literal["ln", "ig"] | None, persistent: bool, bekk: bool, structure: Structure, context: Context
) -> MsfSbekk:
    return MsfSbekk(Variant(innovation, persistent, bekk), structure, context)


def build_market(context: Context) -> MsfSbekk:
    return MsfSbekk(Variant("ln", persistent=True, bekk=True, market=True), "joint", context)
