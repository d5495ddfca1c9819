"""Numbers that take long to simulate, kept on disk beside the compiled kernels."""

import hashlib
import inspect
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import TypeVar, cast

import numpy as np
from numba.core.caching import FunctionCache

from filters.numerics import random

Function = TypeVar("Function", bound=Callable[..., float])
_NUMBER = struct.Struct("<d")


def remembered(function: Function) -> Function:
    """For a function that rests only on its arguments, its own module, numpy and `filters.numerics.random`."""

    @cache
    @wraps(function)
    def recall(*arguments: float, **named: float) -> float:
        try:
            sources = [inspect.getsource(inspect.getmodule(function) or function), inspect.getsource(random)]
            folder = Path(FunctionCache(function).cache_path)
        except (OSError, RuntimeError):  # nowhere to write
            return function(*arguments, **named)
        key = repr((sources, np.__version__, arguments, named)).encode()
        call = hashlib.sha256(repr((arguments, named)).encode()).hexdigest()[:16]
        path = folder / f"{function.__name__}-{call}.number"
        with suppress(OSError, struct.error):
            content = path.read_bytes()
            number: float = _NUMBER.unpack_from(content)[0]
            if content == _sealed(number, key):
                return number
        number = function(*arguments, **named)
        with suppress(OSError):  # a torn file fails its seal
            path.write_bytes(_sealed(number, key))
        return number

    return cast(Function, recall)


def _sealed(number: float, key: bytes) -> bytes:
    packed = _NUMBER.pack(number)
    return packed + hashlib.sha256(packed + key).digest()
