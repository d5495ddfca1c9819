"""The numba decorators."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.registry import CPUDispatcher

from filters.numerics.kernel_cache import KernelCache
from filters.numerics.pipeline import InlineCompiler, KernelCompiler, PartCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Never fastmath: LLVM then rounds differently in fresh and in cached code, and a restart changes the records.
_OPTIONS = {"nopython": True, "error_model": "numpy", "fastmath": False, "nogil": True, "no_cfunc_wrapper": True}


class _Part(CPUDispatcher):  # type: ignore[misc]
    """A function as compiled code calls it."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """`f(0)` shares the code of `f(n)`, and LLVM folds the constant in."""
        plain = [
            types.unliteral(each) if isinstance(each, types.Number | types.Boolean) else each for each in arguments
        ]
        return super().get_call_template(tuple(plain), keywords)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function as Python calls it, with its machine code cached on disk."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS), pipeline_class=KernelCompiler)
        with suppress(RuntimeError):  # nowhere to write a cache: compile at each start instead
            self._cache = KernelCache(function)

    @cached_property
    def _part(self) -> _Part:
        # A copy, or numba would refuse a kernel that calls itself.
        own = self.py_func
        twin = FunctionType(own.__code__, own.__globals__, None, own.__defaults__, own.__closure__)
        return _Part(twin, targetoptions=dict(_OPTIONS), pipeline_class=PartCompiler)

    @property
    def _numba_type_(self) -> Any:
        """What other kernels see in its place, so that their code does not depend on what is in the cache."""
        return types.Dispatcher(self._part)

    @property
    def is_cached(self) -> bool:
        """Whether other processes can use what this one compiles."""
        return isinstance(self._cache, KernelCache)

    def compile(self, signature: Any) -> Any:
        if not self.is_cached:
            return super().compile(signature)
        with self._cache.claim(signature, self.targetctx):
            return super().compile(signature)


def kernel(function: Function) -> Function:
    """Compile an array function."""
    return function if numba.config.DISABLE_JIT else cast(Function, Kernel(function))


def inline(function: Function) -> Function:
    """Compile a scalar helper into its callers, so that their loops still vectorise."""
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, _Part(function, targetoptions=dict(_OPTIONS), pipeline_class=InlineCompiler))
