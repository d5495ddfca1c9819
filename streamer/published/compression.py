"""The ways in which a file of records can be compressed. In each, pieces that are written in turn read as one."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any


@dataclass(frozen=True)
class Compression:
    """One of them: written by a file's `ending`, and read by the `magic` that it begins with."""

    ending: str
    magic: bytes
    pack: Callable[[bytes], bytes]
    open: Callable[[IO[bytes]], Any]


def _zstd(data: bytes) -> bytes:
    import pyarrow

    return bytes(pyarrow.Codec("zstd").compress(data, asbytes=True))


def _open_zstd(file: IO[bytes]) -> io.BufferedReader:
    import pyarrow

    return io.BufferedReader(pyarrow.CompressedInputStream(file, "zstd"))


_COMPRESSIONS = (
    Compression(".gz", b"\x1f\x8b", partial(gzip.compress, compresslevel=4, mtime=0), gzip.open),
    Compression(".zst", b"\x28\xb5\x2f\xfd", _zstd, _open_zstd),
    Compression(".bz2", b"BZh", bz2.compress, bz2.open),
    Compression(".xz", b"\xfd7zXZ", partial(lzma.compress, preset=1), lzma.open),
)
MAGIC_BYTES = 5


def compression_named(path: Path) -> Compression | None:
    return next((own for own in _COMPRESSIONS if path.suffix.lower() == own.ending), None)


def compression_of(start: bytes) -> Compression | None:
    return next((own for own in _COMPRESSIONS if start.startswith(own.magic)), None)
