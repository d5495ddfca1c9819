"""The thresholds of the shift detectors. Each takes a long simulation, so it is kept beside the compiled kernels."""

import hashlib
import inspect
import struct
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from numba.core.caching import FunctionCache

from filters.evaluation import detectors
from filters.numerics import random

_NUMBER = struct.Struct("<d")


@cache
def threshold_for(challengers: int, years: float) -> float:
    """`shift_threshold`, from the disk if this code has simulated it before."""
    try:
        folder = Path(FunctionCache(inspect.unwrap(detectors.shift_threshold)).cache_path)
        sources = [inspect.getsource(module) for module in (detectors, random)]
    except (OSError, RuntimeError):  # nowhere to write
        return detectors.shift_threshold(challengers, years)
    path = folder / f"shift-{challengers}-{years!r}.threshold"
    key = repr((sources, np.__version__, path.name)).encode()
    with suppress(OSError, struct.error):
        content = path.read_bytes()
        threshold: float = _NUMBER.unpack_from(content)[0]
        if content == _sealed(threshold, key):
            return threshold
    threshold = detectors.shift_threshold(challengers, years)
    with suppress(OSError):  # a torn file fails its seal
        path.write_bytes(_sealed(threshold, key))
    return threshold


def _sealed(threshold: float, key: bytes) -> bytes:
    number = _NUMBER.pack(threshold)
    return number + hashlib.sha256(number + key).digest()
