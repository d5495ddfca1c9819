"""State folders as the source of a restore: one that `replay` wrote, or the daemons' mirrors of a lost journal."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import msgspec

from streamer.engine.snapshot import CHECKPOINT_SPACINGS
from streamer.errors import UserError
from streamer.kafka.backups.file import Item, Journalled
from streamer.kafka.broker.cluster import partition_of
from streamer.kafka.stored.mirror import PARTITIONS
from streamer.kafka.stored.state import Bookmark
from streamer.storage.folder import locked
from streamer.storage.journal import Journal
from streamer.storage.snapshots import SnapshotFile, Snapshots


class Folders:
    """Takes each partition from the folder that has most of it, since a daemon keeps those that it has lost."""

    def __init__(self, paths: Sequence[Path], stack: ExitStack) -> None:
        journals = []
        for path in paths:
            if not (path / "journal.sqlite").is_file():
                raise UserError(f"{path} is not a state folder: it has no journal.sqlite")
            stack.enter_context(locked(path))
            journals.append(stack.enter_context(closing(Journal(path))))
        self.partitions = max(int(journal.note(PARTITIONS) or 0) for journal in journals)  # 0 if not known
        self._furthest: dict[int, Journal] = {}
        for index in range(self.partitions):
            if whole := [journal for journal in journals if _bookmark(journal, index)]:
                self._furthest[index] = max(whole, key=partial(_reach, index=index))
        # `replay` and the first release do not say how far they are, so there a name's longest copy counts.
        copies = [(length, name, own) for own in journals for name, length in own.lengths().items()]
        self._homes = {
            name: own
            for _, name, own in sorted(copies, key=lambda copy: copy[0])
            if not own.note(PARTITIONS) or self._furthest.get(partition_of(name, self.partitions)) is own
        }

    def missing_partitions(self) -> list[int]:
        """Those of which no folder has a whole copy."""
        return [index for index in range(self.partitions) if index not in self._furthest]

    def bookmark(self, index: int) -> Bookmark | None:
        """Of a partition of the books topic, where the furthest of the mirrors ends."""
        return _bookmark(self._furthest[index], index) if index in self._furthest else None

    def items(self) -> Iterator[Item]:
        for name, journal in self._homes.items():
            yield from (Journalled(name, msgspec.Raw(entry.body)) for entry in journal.entries(name))

    def snapshots(self) -> Iterator[tuple[str, SnapshotFile]]:
        """For each book, if it can be had, one from a few days back, which also serves a correction of those."""
        for name, journal in self._homes.items():
            files = Snapshots(journal.path.parent)
            stored = sorted(files.saved(name), key=lambda saved: saved.days, reverse=True)
            earlier = [own for own in stored if 1 <= (stored[0].days - own.days) / CHECKPOINT_SPACINGS[0] < 2]
            if file := next(filter(None, (files.file_of(name, saved) for saved in earlier + stored)), None):
                yield name, file


def _reach(journal: Journal, index: int) -> tuple[int, int]:
    cursor = journal.note(f"cursor {index}") or "-1"
    return int(cursor.split()[0]), (_bookmark(journal, index) or Bookmark(-1)).next


def _bookmark(journal: Journal, index: int) -> Bookmark | None:
    bookmark: Bookmark | None = msgspec.json.decode(journal.note(f"bookmark {index}") or "null", type=Bookmark | None)
    return bookmark
