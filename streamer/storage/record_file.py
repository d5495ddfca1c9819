"""The files that `replay --out` and `--live` write.

With a state folder, each round appends its records, syncs the file, and then commits the journal together with the
file's length. A run that is killed in between finds the file too long, and cuts it back.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from streamer.errors import UserError, writing_to
from streamer.published.compression import MAGIC_BYTES, compression_named, compression_of
from streamer.published.live import LiveUpdate
from streamer.published.records import AnyRecord
from streamer.storage.journal import Journal


def as_lines(records: Sequence[AnyRecord] | Sequence[LiveUpdate]) -> bytes:
    return msgspec.json.Encoder().encode_lines(records)


class RecordFile:
    """Records as JSON Lines, compressed if its name says so, and kept in step with the journal if there is one."""

    def __init__(self, path: Path, journal: Journal | None) -> None:
        self._path = path
        self._note = f"length of {path.resolve()}"
        self._durable = journal is not None
        committed = journal.note(self._note) if journal else None
        with writing_to(path):
            if committed is not None and path.is_file() and path.stat().st_size > int(committed):
                os.truncate(path, int(committed))
            self._stream = path.open("wb" if committed is None else "ab")
            self._compression = compression_named(path)
            if self._compression and self._stream.seekable() and self._stream.tell():
                with path.open("rb") as begun:  # the first release wrote plain lines under any name
                    self._compression = compression_of(begun.read(MAGIC_BYTES))

    def append(self, records: Sequence[AnyRecord] | Sequence[LiveUpdate]) -> dict[str, str]:
        """Returns the notes to commit with the records' journal entries."""
        try:
            lines = as_lines(records)
            self._stream.write(self._compression.pack(lines) if self._compression and lines else lines)
            self._stream.flush()
            if not self._durable or not self._stream.seekable():
                return {}
            os.fsync(self._stream.fileno())
            return {self._note: str(self._stream.tell())}
        except BrokenPipeError:
            raise
        except OSError as error:
            raise UserError(f"cannot write {self._path}: {error.strerror}") from None

    def close(self) -> None:
        with suppress(OSError):  # all that counts has been flushed, or has failed with a message
            self._stream.close()
