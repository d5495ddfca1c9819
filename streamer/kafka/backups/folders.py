"""State folders as the source of a restore: one that `replay` wrote, or the daemons' mirrors of a lost journal."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec

from streamer.engine.snapshot import CHECKPOINT_SPACINGS
from streamer.errors import UserError
from streamer.kafka.backups.file import Item, Journalled
from streamer.kafka.mirror import PARTITIONS
from streamer.kafka.state import Bookmark
from streamer.storage.folder import locked
from streamer.storage.journal import Journal
from streamer.storage.snapshots import SnapshotFile, Snapshots


class Folders:
    """Takes each name from the folder that has most of it, since a daemon keeps the partitions that it has lost."""

    def __init__(self, paths: Sequence[Path], stack: ExitStack) -> None:
        self._journals = []
        for path in paths:
            if not (path / "journal.sqlite").is_file():
                raise UserError(f"{path} is not a state folder: it has no journal.sqlite")
            stack.enter_context(locked(path))
            self._journals.append(stack.enter_context(closing(Journal(path))))
        lengths = [(length, name, own) for own in self._journals for name, length in own.lengths().items()]
        self._homes = {name: own for _, name, own in sorted(lengths, key=lambda item: item[0])}
        self.partitions = max(int(journal.note(PARTITIONS) or 0) for journal in self._journals)  # 0 if not known

    def missing_partitions(self) -> list[int]:
        """Those that none of the folders' daemons has ever owned."""
        indexes = range(self.partitions)
        return [index for index in indexes if not any(own.note(f"bookmark {index}") for own in self._journals)]

    def bookmark(self, index: int) -> Bookmark | None:
        """Of a partition of the books topic, where the furthest of the mirrors ends."""

        def reach(journal: Journal) -> tuple[int, int]:
            bookmark = _bookmark(journal, index)
            return int((journal.note(f"cursor {index}") or "-1").split()[0]), bookmark.next if bookmark else -1

        return _bookmark(max(self._journals, key=reach), index)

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


def _bookmark(journal: Journal, index: int) -> Bookmark | None:
    bookmark: Bookmark | None = msgspec.json.decode(journal.note(f"bookmark {index}") or "null", type=Bookmark | None)
    return bookmark
