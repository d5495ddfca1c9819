"""`WIDTH` float32 numbers that a kernel treats as one, for recursions that should stay in vector registers.

LLVM vectorises only a loop over independent elements, so a recursion over days would have to pass through memory at
each step. `Lanes` take + - * / with one another and with numbers. They exist only inside kernels.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from filters.numerics.arrays import Array
from filters.numerics.vector_math import fit_polynomial

WIDTH = 32  # four AVX2 registers, so that one's work fills the time for which another waits
Lanes = Array

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_LN2 = math.log(2)
_ROUNDER = 1.5 * 2**23 + 127  # as in `vector_math`
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_TWO_TO_THE = fit_polynomial(np.exp2, -0.5, 0.5, 6)
_LOG1P_OVER = fit_polynomial(lambda m: np.log1p(m) / m, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 8)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _constant(value: float, kind: Any = _FLOATS) -> Any:
    return ir.Constant(kind, [float(np.float32(value)) if kind is _FLOATS else value] * WIDTH)


def _spread(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Each argument as lanes."""
    first = ir.Constant(ir.IntType(32), 0)
    vectors = []
    for value, kind in zip(arguments, signature.args, strict=True):
        if kind != LANES:
            one = builder.insert_element(_constant(0), context.cast(builder, value, kind, types.float32), first)
            value = builder.shuffle_vector(one, one, _constant(0, _INTEGERS))
        vectors.append(value)
    return vectors


def _llvm(builder: Any, name: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(arguments))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), arguments)


def _define_operator(instruction: str, *operators: Callable[..., Any]) -> None:
    def result_type(left: Any, right: Any) -> Any:
        numeric = all(side == LANES or isinstance(side, types.Float | types.Integer) for side in (left, right))
        return LANES if numeric and LANES in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_spread(context, builder, signature, arguments))

    for function in operators:
        type_callable(function)(lambda _context: result_type)
        for sides in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(function, *sides)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Lanes]:
    """A function for kernels, from one that writes its instructions. Any of its arguments may be a plain number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_spread(context, builder, signature, arguments))

    # numba matches a call against named parameters.
    forms: list[Callable[..., Any]] = [
        lambda _, a: (LANES(a), generate),
        lambda _, a, b: (LANES(a, b), generate),
        lambda _, a, b, c: (LANES(a, b, c), generate),
    ]
    function: Callable[..., Lanes] = intrinsic(forms[emit.__code__.co_argcount - 2])
    return function


def _horner(builder: Any, coefficients: tuple[float, ...], x: Any) -> Any:
    total = _constant(coefficients[0])
    for coefficient in coefficients[1:]:
        total = _llvm(builder, "fmuladd", total, x, _constant(coefficient))
    return total


@_elementwise
def every(_builder: Any, value: Any) -> Any:
    """The number in all lanes."""
    return value


@_elementwise
def sqrt(builder: Any, x: Any) -> Any:
    return _llvm(builder, "sqrt", x)


@_elementwise
def exp(builder: Any, x: Any) -> Any:
    """For |x| ≤ 80, to a relative error of 2e-7 (1 + |x|)."""
    twos = builder.fmul(x, _constant(1 / _LN2))
    rounded = builder.fadd(twos, _constant(_ROUNDER))
    rest = builder.fsub(twos, builder.fsub(rounded, _constant(_ROUNDER)))
    power = builder.shl(builder.bitcast(rounded, _INTEGERS), _constant(23, _INTEGERS))
    return builder.fmul(builder.bitcast(power, _FLOATS), _horner(builder, _TWO_TO_THE, rest))


@_elementwise
def log(builder: Any, x: Any) -> Any:
    """For positive, finite x."""
    bits = builder.bitcast(x, _INTEGERS)
    twos = builder.ashr(builder.sub(bits, _constant(_SQRT_HALF_BITS, _INTEGERS)), _constant(23, _INTEGERS))
    near_one = builder.bitcast(builder.sub(bits, builder.shl(twos, _constant(23, _INTEGERS))), _FLOATS)
    rest = builder.fsub(near_one, _constant(1))
    whole = builder.fmul(builder.sitofp(twos, _FLOATS), _constant(_LN2))
    return _llvm(builder, "fmuladd", rest, _horner(builder, _LOG1P_OVER, rest), whole)


@_elementwise
def at_least(builder: Any, x: Any, low: Any) -> Any:
    """Passes NaN on."""
    return builder.select(builder.fcmp_ordered("<", x, low), low, x)


@_elementwise
def clamp(builder: Any, x: Any, low: Any, high: Any) -> Any:
    """Passes NaN on."""
    raised = builder.select(builder.fcmp_ordered("<", x, low), low, x)
    return builder.select(builder.fcmp_ordered(">", raised, high), high, raised)


@_elementwise
def if_positive(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """NaN is not positive."""
    return builder.select(builder.fcmp_ordered(">", test, _constant(0)), then, otherwise)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(start, [arguments[1]]), _FLOATS.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _load(_context: Any, array: Any, _position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (LANES(array, types.intp), generate) if _is_flat(array) else None


def _store(_context: Any, array: Any, _position: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, types.intp, LANES), generate) if _is_flat(array) and array.mutable else None


def _mean(_context: Any, _value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total = arguments[0]
        for halving in range(1, WIDTH.bit_length()):
            partners = ir.Constant(_INTEGERS, [lane ^ (WIDTH >> halving) for lane in range(WIDTH)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, partners))
        return builder.extract_element(builder.fmul(total, _constant(1 / WIDTH)), ir.Constant(ir.IntType(32), 0))

    return types.float32(LANES), generate


# Positions count elements from the start of a contiguous float32 array of any shape. Nothing checks them.
load: Callable[[Array, int], Lanes] = intrinsic(_load)
store: Callable[[Array, int, Lanes], None] = intrinsic(_store)
mean: Callable[[Lanes], float] = intrinsic(_mean)
