"""The kernels' disk cache. It notices damage, and edits to helpers and constants in other files."""

import fcntl
import hashlib
import inspect
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache, cached_property
from typing import Any, BinaryIO

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_COMPILER_MODULES = {"filters.numerics.jit", "filters.numerics.pipeline", __name__}
_OUR_PACKAGES = ("filters.", "streamer.")
_PATIENCE_SECONDS = 20.0
_RETRY_SECONDS = 0.01


@cache
def _module_source(name: str) -> bytes:
    return inspect.getsource(sys.modules[name]).encode()


def _named_by(function: Any) -> list[Any]:
    """The globals that it mentions, and what it takes from those of them that are our modules."""
    names = function.__code__.co_names
    own = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [each for each in own if inspect.ismodule(each) and each.__name__.startswith(_OUR_PACKAGES)]
    return own + [vars(module)[name] for module in modules for name in names if name in vars(module)]


def _modules_used(function: Any, seen: set[Any]) -> set[str]:
    seen.add(function)
    modules = {function.__module__}
    for named in _named_by(function):
        if helper := getattr(named, "py_func", None):
            modules |= set() if helper in seen else _modules_used(helper, seen)
        elif (module := getattr(named, "__module__", None) or "").startswith(_OUR_PACKAGES):
            modules.add(module)  # of an intrinsic or a type
    return modules


def _constants_of(function: Any) -> Iterator[bytes]:
    """numba builds their values into the code, whichever file they come from."""
    for named in _named_by(function):
        for part in named if isinstance(named, tuple) else (named,):
            if isinstance(part, np.ndarray | np.generic | int | float):
                yield part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode()


def _lock(file: BinaryIO) -> None:
    """Gives up after a while, since the holder may have been suspended."""
    for _ in range(round(_PATIENCE_SECONDS / _RETRY_SECONDS)):
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        threading.Event().wait(_RETRY_SECONDS)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """One file for each key, named after it and led by a checksum.

    numba's own index can be damaged, and lets two workers that compile at once file code under the wrong signature.
    Damaged machine code may still unpickle, and then crash or give wrong numbers.
    """

    def _path(self, key: Any) -> str:
        number = int(hashlib.sha256(repr((self._version, key)).encode()).hexdigest()[:15], 16)
        return str(self._data_path(self._data_name(number)))

    def _has(self, key: Any) -> bool:
        with suppress(OSError), open(self._path(key), "rb") as file:  # noqa: PTH123
            return bool(file.read(1))
        return False

    @contextmanager
    def claim(self, key: Any) -> Iterator[None]:
        """Wait for any process that is compiling this entry, and make later ones wait in turn.

        The lock is on the entry's own file, which is empty until `save` replaces it, and it dies with its process.
        """
        with ExitStack() as held:
            if not self._has(key):
                with suppress(OSError):  # a folder that is read-only or has no locks: each compiles for itself
                    _lock(held.enter_context(open(self._path(key), "ab")))  # noqa: PTH123
            yield

    def save(self, key: Any, data: Any) -> None:
        body = self._dump((self._source_stamp, key, data))
        with self._open_for_write(self._path(key)) as file:
            file.write(hashlib.sha256(body).digest() + body)

    def load(self, key: Any) -> Any:
        with open(self._path(key), "rb") as file:  # noqa: PTH123
            checksum = file.read(hashlib.sha256().digest_size)
            body = file.read()
        if hashlib.sha256(body).digest() != checksum:
            return None
        stamp, saved_key, data = pickle.loads(body)
        return data if (stamp, saved_key) == (self._source_stamp, key) else None


class KernelCache(FunctionCache):  # type: ignore[misc]
    """numba checks only the kernel's own file, so it would keep serving code with an old helper inlined."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self._cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def claim(self, signature: Any, context: Any) -> AbstractContextManager[None]:
        """Hold this while loading or compiling, and no other process compiles the same."""
        return self._cache_file.claim(self._index_key(signature, context.codegen()))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if not self._py_func.__module__.startswith(_OUR_PACKAGES):
                return super().load_overload(signature, context)
            # numba would first import all that it can compile. Our kernels link against nothing but its runtime.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # missing, unreadable, or naming a class that has moved: compile it again
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full or read-only folder costs only time at the next start
            super().save_overload(signature, compiled)

    @cached_property
    def _sources_digest(self) -> str:
        functions: set[Any] = set()
        modules = sorted(_modules_used(self._py_func, functions) | _COMPILER_MODULES)
        constants = sorted(b",".join(_constants_of(function)) for function in functions)
        return hashlib.sha256(b"".join([*map(_module_source, modules), *constants])).hexdigest()

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(signature, codegen), self._sources_digest)
