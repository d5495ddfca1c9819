"""A book's models after some of its days, which only spares recomputing them; and which days are worth one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from msgspec import Struct

from filters.numerics.arrays import Array
from streamer.engine.forecaster import ForecasterNotes

# A book keeps a checkpoint at the last two multiples of each. So a correction in the last week costs at most five days
# more than it changes, and one in the last ten weeks at most fifty.
CHECKPOINT_SPACINGS = (5, 50)


class SnapshotNotes(Struct):
    """The part of a snapshot that is not arrays."""

    days: int
    fingerprint: str  # of those days, and of all else that made the state
    forecaster: ForecasterNotes


class Snapshot(NamedTuple):
    """A book's models after some of its days."""

    notes: SnapshotNotes
    arrays: Mapping[str, Array]


@dataclass(frozen=True)
class Saved:
    """A stored snapshot that has not been read yet."""

    days: int
    fingerprint: str
    load: Callable[[], Snapshot | None]  # None if it proves to be damaged


class Store(Protocol):
    """Where books keep their snapshots."""

    def saved(self, book: str) -> list[Saved]: ...

    def checkpoint(self, book: str, snapshot: Snapshot, spacings: Sequence[int]) -> None: ...


def spacings_at(days: int, in_sight: int) -> list[int]:
    """Those for which a checkpoint after these days would outlast the days in sight."""
    return [spacing for spacing in CHECKPOINT_SPACINGS if days and not days % spacing and in_sight - days < 2 * spacing]
