"""From paths to the bytes of each file inside them: folders, standard input and archives."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from streamer import limits
from streamer.errors import UserError

_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PRICE_SUFFIXES = {".csv", ".tsv", ".txt", ".prn", ".json", ".jsonl", ".ndjson", ".xlsx", ".xls", ".parquet"}
_ARCHIVE_SUFFIXES = {".gz", ".bz2", ".xz", ".zip"}
_OTHER_SHEETS = {"content.xml": "an OpenDocument file", "xl/workbook.bin": "a binary Excel workbook"}
_DEEPEST = 3
UNPACKING_ERRORS = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


class Source(NamedTuple):
    """One file's bytes, unpacked."""

    name: str  # for messages
    stem: str  # the symbol, where the file names none
    data: bytes


class Allowance:
    """How much one file on disk may unpack to, however deeply it is nested."""

    def __init__(self, name: str, packed: int) -> None:
        self.name = name
        self.left = self.total = min(max(limits.UNPACKED_RATIO * packed, limits.UNPACKED_FREE), limits.FILE_BYTES)

    def spend(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise UserError(
                f"{self.name} unpacks to more than its limit of {self.total / 2**20:.0f} MB; "
                "if it is genuine, unpack it first"
            )

    def read(self, stream: IO[bytes]) -> bytes:
        gathered = io.BytesIO()
        while chunk := stream.read(2**20):
            self.spend(len(chunk))
            gathered.write(chunk)
        return gathered.getvalue()


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Any UserError within will begin with this name, of a file or a sheet."""
    try:
        yield
    except UserError as error:
        raise UserError(str(error) if str(error).startswith(name) else f"{name}: {error}") from None


def _is_price_file(path: PurePosixPath) -> bool:
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    return (
        not hidden
        and path.suffix.lower() in _PRICE_SUFFIXES | _ARCHIVE_SUFFIXES
        and path.stem.lower() not in ("readme", "license")
    )


def _stem(name: str) -> str:
    path = PurePosixPath(name)
    while path.suffix.lower() in _PRICE_SUFFIXES | _ARCHIVE_SUFFIXES:
        path = path.with_suffix("")
    return path.name


def _unpack(source: Source, allowance: Allowance, depth: int) -> Iterator[Source]:
    if depth > _DEEPEST:
        raise UserError(f"{source.name} is nested in more than {_DEEPEST} archives")
    opener = next((opener for mark, opener in _OPENERS.items() if source.data.startswith(mark)), None)
    if opener is not None:
        yield from _unpack(source._replace(data=allowance.read(opener(io.BytesIO(source.data)))), allowance, depth + 1)
    elif source.data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                allowance.spend(sum(member.file_size for member in archive.infolist()))
                yield source
                return
            if other := next((kind for name, kind in _OTHER_SHEETS.items() if name in archive.namelist()), None):
                raise UserError(f"{source.name} is {other}, which cannot be read; save it as .xlsx or CSV")
            members = sorted(name for name in archive.namelist() if _is_price_file(PurePosixPath(name)))
            if not members:
                raise UserError(f"{source.name} holds no CSV, JSON, Excel or Parquet file")
            for name in members:
                inner = Source(f"{source.name}:{name}", _stem(name), allowance.read(archive.open(name)))
                yield from _unpack(inner, allowance, depth + 1)
    else:
        yield source


def files_in(folder: Path) -> list[Path]:
    """Those that are read as prices."""
    found = (file for file in folder.rglob("*") if _is_price_file(PurePosixPath(file.relative_to(folder))))
    return sorted(filter(Path.is_file, found))


def _within_limit(name: str, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise UserError(f"{name} is beyond the file size limit of {limits.FILE_BYTES // 2**30} GB; split it")


def _all_of(stream: IO[bytes], name: str) -> bytes:
    gathered = io.BytesIO()
    while chunk := stream.read(2**20):
        _within_limit(name, gathered.tell() + gathered.write(chunk))
    return gathered.getvalue()


def sources_in(path: Path) -> Iterator[Source]:
    try:
        if path.is_dir():
            files = files_in(path)
            if not files:
                raise UserError(f"the folder {path} holds no CSV, JSON, Excel or Parquet file")
            for file in files:
                yield from sources_in(file)
            return
        piped = path == Path("-")
        name, stem = ("standard input", "stdin") if piped else (str(path), _stem(path.name))
        with sys.stdin.buffer if piped else path.open("rb") as stream:
            if has_size := not piped and path.is_file():
                _within_limit(name, path.stat().st_size)
            data = stream.read() if has_size else _all_of(stream, name)
        yield from _unpack(Source(name, stem, data), Allowance(name, len(data)), 0)
    except UNPACKING_ERRORS as error:
        raise UserError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
