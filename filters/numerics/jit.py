"""numba decorators, with a disk cache that notices damage, and edits to helpers in other files."""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

# LLVM 18 began testing for overlap once for a whole loop nest. Two rows of one array then always seem to overlap,
# and their loop silently runs its scalar fallback.
if binding.llvm_version_info >= (18,):
    binding.set_option("volstream", "--hoist-runtime-checks=false")


@cache
def _module_source(name: str) -> bytes:
    return inspect.getsource(sys.modules[name]).encode()


def _modules_used(function: Any, seen: set[Any]) -> set[str]:
    seen.add(function)
    modules = {function.__module__}
    for name in function.__code__.co_names:
        helper = getattr(function.__globals__.get(name), "py_func", None)
        if helper is not None and helper not in seen:
            modules |= _modules_used(helper, seen)
    return modules


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """One file for each key, named after it and led by a checksum.

    numba's own index can be damaged, and lets two workers that compile at once file code under the wrong signature.
    Damaged machine code may still unpickle, and then crash or give wrong numbers.
    """

    def _path(self, key: Any) -> str:
        number = int(hashlib.sha256(repr((self._version, key)).encode()).hexdigest()[:15], 16)
        return str(self._data_path(self._data_name(number)))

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


class _HelperAwareCache(FunctionCache):  # type: ignore[misc]
    """numba checks only the kernel's own file, so it would keep serving code with an old helper inlined."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self._cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # missing, unreadable, or naming a class that has moved: compile it again
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full or read-only folder costs only time at the next start
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        sources = b"".join(map(_module_source, sorted(_modules_used(self._py_func, set()) | {__name__})))
        return (*super()._index_key(signature, codegen), hashlib.sha256(sources).hexdigest())


def kernel(function: Function) -> Function:
    """Compile an array function.

    Never with fastmath: LLVM then rounds differently in fresh and in cached code, and a restart changes the records.
    """
    dispatcher = numba.njit(error_model="numpy", fastmath=False, nogil=True, no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError):  # nowhere to write a cache: compile at each start instead
        dispatcher._cache = _HelperAwareCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile a scalar helper into its callers, so that their loops still vectorise."""
    options = {"error_model": "numpy", "fastmath": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **options)(function))
