"""Snapshots of books: a SHA-256 digest, then a NumPy archive of two members: JSON notes, and plain arrays."""

import errno
import hashlib
import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import msgspec
import numpy as np

from filters.numerics.arrays import Array
from streamer.engine.snapshot import CHECKPOINT_SPACINGS, Saved, Snapshot, SnapshotNotes
from streamer.errors import StateError
from streamer.storage.entries import refuse_newer

SNAPSHOT_FORMAT = 1
_DIGEST_BYTES = 32
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_SHARED = "shared"
_STATE_MAKERS = (
    "filters",
    "streamer.series",
    "streamer.models",
    "streamer.valuation",
    "streamer.published",
    "streamer.engine",
)


class _Header(msgspec.Struct):
    format: int
    kernels: str = ""
    notes: msgspec.Raw = msgspec.Raw()  # their layout belongs to the kernels that wrote them


class _StoredArray(msgspec.Struct, array_like=True):
    """A book has a hundred small ones. As members of the archive, they would take ten times as long to read."""

    dtype: str
    shape: tuple[int, ...]
    content: bytearray

    @classmethod
    def of(cls, array: Array) -> "_StoredArray":
        if array.dtype.kind in "OV":
            raise ValueError(f"a snapshot holds only plain arrays, and no {array.dtype}")
        return cls(array.dtype.str, array.shape, bytearray(array.tobytes()))

    def array(self) -> Array:
        return np.frombuffer(self.content, self.dtype).reshape(self.shape)


@cache
def kernel_version() -> str:
    """Changes with any code whose state a snapshot holds."""
    digest = hashlib.sha256(repr([version(name) for name in ("numba", "numpy", "scipy")]).encode())
    for package in map(import_module, _STATE_MAKERS):
        for path in sorted(path for kind in ("*.py", "*.npz") for path in Path(package.__path__[0]).rglob(kind)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class _Extent(msgspec.Struct):
    days: int
    fingerprint: str


@dataclass(frozen=True)
class SnapshotFile:
    """A stored snapshot's bytes, for another daemon."""

    days: int
    fingerprint: str
    kernels: str
    content: bytes


class Snapshots:
    """Each book's latest snapshot, and in a folder beside those its checkpoints: a few snapshots of earlier days."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "snapshots"
        self._checkpoints = folder / "checkpoints"

    def path(self, book: str) -> Path:
        # A book's name is the user's text, and never part of a path.
        return self.folder / f"{hashlib.sha256(book.encode()).hexdigest()[:32]}.snapshot"

    def _slot(self, book: str, slot: str) -> Path:
        return self._checkpoints / f"{self.path(book).stem}.{slot}.snapshot"

    def _paths(self, book: str) -> list[Path]:
        slots = [f"{spacing}-{turn}" for spacing in CHECKPOINT_SPACINGS for turn in range(2)]
        return [self.path(book), *(self._slot(book, slot) for slot in (*slots, _SHARED))]

    def save(self, book: str, snapshot: Snapshot) -> None:
        write_snapshot(self.path(book), _packed(snapshot))

    def checkpoint(self, book: str, snapshot: Snapshot, spacings: Sequence[int]) -> None:
        """It replaces the last but one of each of these spacings."""
        content = _packed(snapshot)
        for spacing in spacings:
            write_snapshot(self._slot(book, f"{spacing}-{snapshot.notes.days // spacing % 2}"), content)

    def keep_shared(self, book: str, content: bytes) -> None:
        """The one that the cluster holds."""
        write_snapshot(self._slot(book, _SHARED), content)

    def shared_digest(self, book: str) -> str | None:
        try:
            with self._slot(book, _SHARED).open("rb") as file:
                return digest_of(file.read(_DIGEST_BYTES))
        except OSError:
            return None

    def saved(self, book: str) -> list[Saved]:
        """Leaves out those that other kernels wrote."""
        extents = ((path, _extent(path)) for path in self._paths(book))
        return [Saved(own.days, own.fingerprint, partial(_load, path)) for path, own in extents if own]

    def file_of(self, book: str, saved: Saved) -> SnapshotFile | None:
        for path in self._paths(book):
            if _extent(path) == _Extent(saved.days, saved.fingerprint) and (content := _sound_bytes(path)):
                return SnapshotFile(saved.days, saved.fingerprint, kernel_version(), content)
        return None


def digest_of(content: bytes) -> str:
    """The one that a snapshot's bytes begin with."""
    return content[:_DIGEST_BYTES].hex()


def is_sound(content: bytes) -> bool:
    return hashlib.sha256(memoryview(content)[_DIGEST_BYTES:]).hexdigest() == digest_of(content)


def _packed(snapshot: Snapshot) -> bytes:
    notes = msgspec.Raw(msgspec.json.encode(snapshot.notes))
    header = msgspec.json.encode(_Header(SNAPSHOT_FORMAT, kernel_version(), notes))
    arrays = msgspec.msgpack.encode({name: _StoredArray.of(array) for name, array in snapshot.arrays.items()})
    archive = io.BytesIO()
    np.savez(archive, header=np.frombuffer(header, np.uint8), arrays=np.frombuffer(arrays, np.uint8))
    return sealed(archive.getbuffer())


def sealed(content: bytes | memoryview) -> bytes:
    return hashlib.sha256(content).digest() + content


def unsealed(path: Path) -> memoryview | None:
    """None if the file is missing or damaged."""
    content = _sound_bytes(path)
    return None if content is None else memoryview(content)[_DIGEST_BYTES:]


def write_snapshot(path: Path, content: bytes) -> None:
    unfinished = path.with_suffix(".partial")
    try:
        path.parent.mkdir(exist_ok=True)
        unfinished.write_bytes(content)  # no fsync: a file torn by a power cut fails its digest and is rebuilt
        unfinished.replace(path)
    except OSError as error:
        unfinished.unlink(missing_ok=True)
        cause = f"the disk is full or failing ({error.strerror})" if error.errno in _DISK_ERRORS else error.strerror
        raise StateError(f"cannot write a snapshot in {path.parent}: {cause}; nothing is lost") from None


def _notes(text: bytes, path: Path) -> msgspec.Raw | None:
    header = msgspec.json.decode(text, type=_Header)
    refuse_newer(f"snapshot {path}", header.format, SNAPSHOT_FORMAT)
    return header.notes if header.kernels == kernel_version() else None


def _extent(path: Path) -> _Extent | None:
    """From the header alone. An archive is read from its end, so the digest in front does not matter."""
    try:
        with zipfile.ZipFile(path) as archive:
            notes = _notes(np.load(io.BytesIO(archive.read("header.npy"))).tobytes(), path)
        return msgspec.json.decode(notes, type=_Extent) if notes else None
    except StateError:
        raise
    except Exception:  # damage has not been ruled out yet, and zipfile has many ways to fail on it
        return None


def _sound_bytes(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content if is_sound(content) else None


def _load(path: Path) -> Snapshot | None:
    if (content := unsealed(path)) is None:
        return None
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        if not (notes := _notes(archive["header"].tobytes(), path)):
            return None
        stored = msgspec.msgpack.decode(archive["arrays"], type=dict[str, _StoredArray])
    arrays = {name: own.array() for name, own in stored.items()}
    return Snapshot(msgspec.json.decode(notes, type=SnapshotNotes), arrays)
