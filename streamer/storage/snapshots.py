"""Snapshots of books: a SHA-256 digest, then a NumPy archive of plain arrays with one JSON member."""

import hashlib
import io
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import msgspec
import numpy as np

from streamer.engine.book import Snapshot, SnapshotNotes
from streamer.errors import UserError
from streamer.storage.entries import refuse_newer

SNAPSHOT_FORMAT = 1
_DIGEST_BYTES = 32
_STATE_MAKERS = ("filters", "streamer.models", "streamer.valuation", "streamer.published", "streamer.engine")


class _Header(msgspec.Struct):
    format: int
    kernels: str = ""
    notes: msgspec.Raw = msgspec.Raw()  # their layout belongs to the kernels that wrote them


@cache
def kernel_version() -> str:
    """Changes with any code whose state a snapshot holds."""
    digest = hashlib.sha256(repr([version(name) for name in ("numba", "numpy", "scipy")]).encode())
    for package in map(import_module, _STATE_MAKERS):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class Snapshots:
    """The folder of snapshots, with one file for each book."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "snapshots"

    def path(self, book: str) -> Path:
        # A book's name is the user's text, and never part of a path.
        return self.folder / f"{hashlib.sha256(book.encode()).hexdigest()[:32]}.snapshot"

    def save(self, book: str, snapshot: Snapshot) -> None:
        notes = msgspec.Raw(msgspec.json.encode(snapshot.notes))
        header = msgspec.json.encode(_Header(SNAPSHOT_FORMAT, kernel_version(), notes))
        archive = io.BytesIO()
        path = self.path(book)
        np.savez(archive, allow_pickle=False, header=np.frombuffer(header, np.uint8), **snapshot.arrays)
        partial = path.with_suffix(".partial")
        try:
            self.folder.mkdir(exist_ok=True)
            # No fsync: a file torn by a power cut fails its digest and is rebuilt.
            partial.write_bytes(hashlib.sha256(archive.getbuffer()).digest() + archive.getbuffer())
            partial.replace(path)
        except OSError as error:
            partial.unlink(missing_ok=True)
            raise UserError(f"cannot write a snapshot in {self.folder}: {error.strerror}; nothing is lost") from None

    def load(self, book: str) -> Snapshot | None:
        """None if there is none, or it is damaged, or other kernels wrote it."""
        try:
            data = self.path(book).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(data[_DIGEST_BYTES:]).digest() != data[:_DIGEST_BYTES]:
            return None
        with np.load(io.BytesIO(data[_DIGEST_BYTES:]), allow_pickle=False) as archive:
            header = msgspec.json.decode(archive["header"].tobytes(), type=_Header)
            refuse_newer(f"snapshot {self.path(book)}", header.format, SNAPSHOT_FORMAT)
            if header.kernels != kernel_version():
                return None
            return Snapshot(msgspec.json.decode(header.notes, type=SnapshotNotes), dict(archive))
