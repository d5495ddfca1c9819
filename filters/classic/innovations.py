"""Error distributions with mean 0 and variance 1: normal, Student's t, and Hansen's skewed t."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from filters.numerics.arrays import Array, single
from filters.numerics.distribution import NODES, Distribution
from filters.numerics.jit import kernel
from filters.numerics.random import uniform
from filters.numerics.vector_math import LOG_SQRT_2PI

_ATOMS = 8192


@dataclass(frozen=True)
class Errors:
    """The shape parameters of one family: none, (ν,) or (ν, λ)."""

    names: tuple[str, ...]
    start: tuple[float, ...]
    bounds: tuple[tuple[float, float], ...]


FAMILIES = {
    "normal": Errors((), (), ()),
    "t": Errors(("nu",), (8.0,), ((2.05, 500.0),)),
    "skewt": Errors(("nu", "skew"), (8.0, 0.0), ((2.05, 300.0), (-0.95, 0.95))),
}


def _hansen(shape: Array) -> tuple[float, float, float, float, float]:
    """ν, λ, and Hansen's a, b and ln c. With λ = 0 it is the t."""
    nu, skew = float(shape[0]), float(shape[1]) if len(shape) > 1 else 0.0
    log_c = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))
    a = 4 * skew * math.exp(log_c) * (nu - 2) / (nu - 1)
    return nu, skew, a, math.sqrt(1 + 3 * skew**2 - a**2), log_c


def log_density(z: Array, shape: Array) -> Array:
    if not len(shape):
        return -0.5 * z * z - LOG_SQRT_2PI
    nu, skew, a, b, log_c = _hansen(shape)
    centred = b * z + a
    return np.asarray(
        math.log(b) + log_c - (nu + 1) / 2 * np.log(1 + (centred / (1 + np.sign(centred) * skew)) ** 2 / (nu - 2))
    )


def cdf(z: Array, shape: Array) -> Array:
    if not len(shape):
        return np.asarray(special.ndtr(z))
    nu, skew, a, b, _ = _hansen(shape)
    centred = b * z + a
    side = 1 + np.sign(centred) * skew
    return np.asarray((1 - skew) / 2 + side * (special.stdtr(nu, centred / side * math.sqrt(nu / (nu - 2))) - 0.5))


@lru_cache(maxsize=2048)
def _standard(shape: tuple[float, ...]) -> tuple[Array, Array]:
    """The distribution's table, and equally likely values that stand for it."""
    z = NODES * (math.sqrt(1 - 2 / shape[0]) if shape else 1.0)  # near ν = 2 the body is far narrower than the sd
    table = Distribution.from_values(z, cdf(z, np.array(shape)), np.exp(log_density(z, np.array(shape))))
    return table.table, single(table.quantiles((np.arange(_ATOMS) + 0.5) / _ATOMS))


def scaled(mean: float, sd: float, shape: Array) -> Distribution:
    z, below, log_pdf = _standard(tuple(shape))[0]
    return Distribution(np.array([mean + sd * z, below, log_pdf - math.log(sd)]), mean, sd)


def draw(shape: Array, days: int, paths: int, key: int) -> Array:
    return resample(_standard(tuple(shape))[1], days, paths, key)


@kernel
def resample(ascending: Array, days: int, paths: int, key: int) -> Array:
    """(days, paths) draws from equally likely values, in antithetic pairs."""
    out, half, last = np.empty((days, paths), np.float32), paths // 2, np.uint32(len(ascending) - 1)
    picks = np.empty(half, np.uint32)
    for day in range(days):
        for i in range(half):
            picks[i] = min(np.uint32(np.int32(uniform(key, day * half + i) * np.float32(len(ascending)))), last)
        left, right = out[day, :half], out[day, half:]
        for i in range(half):
            left[i], right[i] = ascending[picks[i]], ascending[np.uint32(last - picks[i])]
    return out
