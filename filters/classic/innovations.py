"""Error distributions with mean 0 and variance 1: normal, Student's t, and Hansen's skewed t."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import special

from filters.numerics.arrays import Array, f32, single
from filters.numerics.distribution import NODES, Distribution
from filters.numerics.jit import kernel
from filters.numerics.random import generator, subkey, uniform
from filters.numerics.vector_math import LOG_SQRT_2PI

_ATOMS = 8192
_PAIRS = _ATOMS // 2
_DECKS = 128  # of the t, from ν = 2 to the normal


@dataclass(frozen=True)
class Errors:
    """The shape parameters of one family: none, (ν,) or (ν, λ)."""

    names: tuple[str, ...]
    start: tuple[float, ...]
    bounds: tuple[tuple[float, float], ...]  # with ν inverted, as the optimiser has it


FAMILIES = {
    "normal": Errors((), (), ()),
    "t": Errors(("nu",), (8.0,), ((1 / 500, 1 / 2.05),)),
    "skewt": Errors(("nu", "skew"), (8.0, 0.0), ((1 / 300, 1 / 2.05), (-0.95, 0.95))),
}


def hansen(shape: Array | Sequence[float]) -> tuple[float, float, float, float, float]:
    """ν, λ, and Hansen's a, b and ln c. With λ = 0 it is the t."""
    nu, skew = float(shape[0]), float(shape[1]) if len(shape) > 1 else 0.0
    log_c = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))
    a = 4 * skew * math.exp(log_c) * (nu - 2) / (nu - 1)
    return nu, skew, a, math.sqrt(1 + 3 * skew**2 - a**2), log_c


def log_density(z: Array, shape: Array) -> Array:
    if not len(shape):
        return -0.5 * z * z - LOG_SQRT_2PI
    nu, skew, a, b, log_c = hansen(shape)
    centred = b * z + a
    return np.asarray(
        math.log(b) + log_c - (nu + 1) / 2 * np.log(1 + (centred / (1 + np.sign(centred) * skew)) ** 2 / (nu - 2))
    )


def log_density_at(z: float, shape: Sequence[float]) -> float:
    """`log_density` for one number, at a fraction of its cost."""
    if not len(shape):
        return -0.5 * z * z - LOG_SQRT_2PI
    nu, skew, a, b, log_c = hansen(shape)
    centred = b * z + a
    folded = centred / (1 + skew if centred > 0 else 1 - skew)
    return math.log(b) + log_c - (nu + 1) / 2 * math.log1p(folded * folded / (nu - 2))


def cdf(z: Array, shape: Array) -> Array:
    if not len(shape):
        return np.asarray(special.ndtr(z))
    nu, skew, a, b, _ = hansen(shape)
    centred = b * z + a
    side = 1 + np.sign(centred) * skew
    return np.asarray((1 - skew) / 2 + side * (special.stdtr(nu, centred / side * math.sqrt(nu / (nu - 2))) - 0.5))


def cdf_at(z: float, shape: Sequence[float]) -> float:
    """`cdf` for one number."""
    if not len(shape):
        return float(special.ndtr(z))
    nu, skew, a, b, _ = hansen(shape)
    centred = b * z + a
    side = 1 + skew if centred > 0 else 1 - skew
    return (1 - skew) / 2 + side * (float(special.stdtr(nu, centred / side * math.sqrt(nu / (nu - 2)))) - 0.5)


@lru_cache(maxsize=2048)
def _standard(shape: tuple[float, ...]) -> Distribution:
    z = NODES * (math.sqrt(1 - 2 / shape[0]) if shape else 1.0)  # near ν = 2 the body is far narrower than the sd
    return Distribution.from_values(z, cdf(z, np.array(shape)), np.exp(log_density(z, np.array(shape))))


def scaled(mean: float, sd: float, shape: Array) -> Distribution:
    table = _standard(tuple(shape.tolist())).table.copy()
    table[0], table[2] = mean + sd * table[0], table[2] - math.log(sd)
    return Distribution(table, mean, sd)


@cache
def _shuffle(family: int) -> Array:
    """An order of the atoms whose second half mirrors the first. Families differ, so their draws are unrelated."""
    random = generator(family)
    lower = random.permutation(_PAIRS)
    first = np.where(random.random(_PAIRS) < 0.5, lower, _ATOMS - 1 - lower)
    return np.concatenate([first, _ATOMS - 1 - first])


@lru_cache(maxsize=2048)
def _deck(shape: tuple[float, ...]) -> Array:
    """Equally likely values that stand for the distribution, shuffled."""
    return single(_standard(shape).quantiles((np.arange(_ATOMS) + 0.5) / _ATOMS)[_shuffle(len(shape))])


def draw(shape: Array, days: int, paths: int, key: int) -> Array:
    """(days, paths) draws in antithetic pairs. Each day runs through the deck from its own cut, so is stratified."""
    if len(shape) != 1:
        deck = _deck(tuple(shape.tolist()))
        return _deal(deck, deck, 0.0, days, paths, key)
    # The t's quantiles are smooth in its scale, so a few decks serve every ν of every book.
    position = _DECKS * math.sqrt(1 - 2 / float(shape[0]))
    below = min(max(int(position), 1), _DECKS - 2)
    first, second = (_deck((2 / (1 - (node / _DECKS) ** 2),)) for node in (below, below + 1))
    return _deal(first, second, position - below, days, paths, key)


@kernel
def _deal(first: Array, second: Array, share: float, days: int, paths: int, key: int) -> Array:
    """From a blend of two decks."""
    deck, out, half = np.empty(2 * _ATOMS, np.float32), np.empty((days, paths), np.float32), paths // 2
    for i in range(_ATOMS):
        deck[i] = deck[_ATOMS + i] = first[i] + f32(share) * (second[i] - first[i])
    # Two days with one cut would repeat each other, so each day has its own band of cuts.
    band = max(_PAIRS // days, 1)
    for start in range(0, half, _PAIRS):
        run_key = subkey(key, start)
        for day in range(days):
            bits = subkey(run_key, day)
            cut = (run_key % _PAIRS + day * band + (bits >> 1) % band) % _PAIRS + (bits & 1) * _PAIRS
            for side in range(2):
                source, target = np.uint64((cut + side * _PAIRS) % _ATOMS), np.uint64(start + side * half)
                for i in range(np.uint64(min(half - start, _PAIRS))):
                    out[day, target + i] = deck[source + i]
    return out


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
