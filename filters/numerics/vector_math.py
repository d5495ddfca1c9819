"""Branch-free float32 functions. numba's own call the C library, which keeps a loop scalar.

All are accurate to a few units in the last place, and pass NaN on.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from filters.numerics.arrays import Array, f32, i32
from filters.numerics.jit import inline

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_LN2 = math.log(2)
_LN2_HEAD = 355 / 512  # few enough bits that its product with an exponent is exact
# Adding this rounds a float to a whole number k, and leaves the exponent of 2^k in its lowest bits.
_ROUNDER = 1.5 * 2**23 + 127
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))


def fit_polynomial(function: Callable[[Array], Array], low: float, high: float, degree: int) -> tuple[float, ...]:
    """Coefficients, highest power first, of the Chebyshev interpolant on [low, high]."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return tuple(map(f32, series.convert(kind=np.polynomial.Polynomial).coef[::-1]))


_EXP_REST = fit_polynomial(lambda r: (np.expm1(r) - r) / r**2, -_LN2 / 2, _LN2 / 2, 5)
_LOG_REST = fit_polynomial(lambda m: (np.log1p(m) - m) / m**2, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 8)
_SINE = fit_polynomial(lambda s: np.sin(np.pi / 2 * np.sqrt(s)) / np.sqrt(s), 0, 1, 4)


def _bit_cast(source: Any, target: Any) -> Any:
    def typed(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


bits_of: Callable[[float], int] = _bit_cast(types.float32, types.int32)
float_from_bits: Callable[[int], float] = _bit_cast(types.int32, types.float32)


def _horner(_context: Any, coefficients: Any, _x: Any) -> Any:
    # Emitted as straight-line code: LLVM does not always unroll a loop, and an inner loop stops vectorisation.
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total = builder.extract_value(arguments[0], 0)
        multiply_add = builder.module.declare_intrinsic(
            "llvm.fmuladd", [total.type], ir.FunctionType(total.type, [total.type] * 3)
        )
        for k in range(1, len(coefficients)):
            total = builder.call(multiply_add, [total, arguments[1], builder.extract_value(arguments[0], k)])
        return total

    return types.float32(coefficients, types.float32), generate


polynomial: Callable[[tuple[float, ...], float], float] = intrinsic(_horner)


@inline
def multiply_add(a: float, b: float, c: float) -> float:
    """a b + c, in one instruction where there is one."""
    return polynomial((f32(a), f32(c)), f32(b))


@inline
def at_least(x: float, low: float) -> float:
    return f32(low) if x < f32(low) else x


@inline
def at_most(x: float, high: float) -> float:
    return f32(high) if x > f32(high) else x


@inline
def clamp(x: float, low: float, high: float) -> float:
    return at_most(at_least(x, low), high)


@inline
def _split_exp(x: float) -> tuple[float, float]:
    """(2^k, e^r - 1) with x = k ln 2 + r."""
    rounded = multiply_add(x, 1 / _LN2, _ROUNDER)
    k = rounded - f32(_ROUNDER)
    r = multiply_add(k, _LN2_HEAD - _LN2, multiply_add(k, -_LN2_HEAD, x))
    return float_from_bits(i32(bits_of(rounded) << 23)), multiply_add(r * r, polynomial(_EXP_REST, r), r)


@inline
def exp_in_range(x: float) -> float:
    """For |x| ≤ 80."""
    power, rest = _split_exp(x)
    return multiply_add(power, rest, power)


@inline
def exp(x: float) -> float:
    """Saturates at e^±80, clear of the slow subnormal range."""
    return exp_in_range(clamp(x, -80.0, 80.0))


@inline
def exp_or_zero(x: float) -> float:
    """exp for weights and densities: zero below e^-40, so that their products are never subnormal."""
    return f32(0) if x < f32(-40) else exp(x)


@inline
def expm1(x: float) -> float:
    power, rest = _split_exp(clamp(x, -80.0, 80.0))
    return multiply_add(power, rest, power - f32(1))


@inline
def log(x: float) -> float:
    """For positive, finite x."""
    k = i32(i32(bits_of(x) - _SQRT_HALF_BITS) >> 23)
    m = float_from_bits(i32(bits_of(x) - (k << 23))) - f32(1)
    # 0 x keeps NaN.
    return multiply_add(x, 0.0, multiply_add(k, _LN2, multiply_add(m * m, polynomial(_LOG_REST, m), m)))


@inline
def log1p(x: float) -> float:
    rounded = f32(1) + x
    return log(rounded) + (x - (rounded - f32(1))) / rounded


@inline
def softplus(x: float) -> float:
    """ln(1 + e^x)."""
    return at_least(x, 0.0) + log1p(exp(-abs(x)))


@inline
def sqrt(x: float) -> float:
    return f32(np.sqrt(x))


@inline
def sin_quarter_turns(x: float) -> float:
    """sin(πx / 2) for |x| ≤ 1."""
    return x * polynomial(_SINE, x * x)
