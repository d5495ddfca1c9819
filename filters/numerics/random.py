"""Counter-based random numbers: each is a hash of a key and its position, so no generator state exists."""

import hashlib
import math

import numpy as np
from scipy import special

from filters.numerics.arrays import Array, f32, i32, u32, u64
from filters.numerics.jit import inline, kernel
from filters.numerics.vector_math import bits_of, log, sin_quarter_turns, sqrt

# Above this shape the rejection step would discard under 0.05% of the draws, and is left out.
_GAMMA_EXACT_BELOW = 64.0
_ATOMS = 2**16
_GOLDEN_STRIDE = 40503


def derive(*parts: int | str) -> int:
    """The key for a tuple such as (seed, book, model) or (key, day, purpose)."""
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()) >> 1


def generator(key: int) -> np.random.Generator:
    """NumPy's distributions under a key, for draws outside the hot path."""
    return np.random.Generator(np.random.Philox(key))


@inline
def subkey(key: int, index: int) -> int:
    """Another key, inside a kernel (the SplitMix64 mix)."""
    x = u64(key) + u64(index + 1) * u64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> u64(27))) * u64(0x94D049BB133111EB)
    return np.int64((x ^ (x >> u64(31))) >> u64(1))  # type: ignore[return-value]


@inline
def _scramble(x: int) -> int:
    x = u32(u32(x ^ (x >> u32(16))) * u32(0x7FEB352D))
    x = u32(u32(x ^ (x >> u32(15))) * u32(0x846CA68B))
    return u32(x ^ (x >> u32(16)))


@inline
def _bits(key: int, position: int) -> int:
    # Half of the key enters each round; with one round, two keys would give shifted copies of one stream.
    return _scramble(u32(_scramble(u32(u32(position) + u32(key))) ^ u32(key >> 31)))


@inline
def _unit(bits: int) -> float:
    return (f32(i32(bits >> u32(1))) + f32(0.5)) * f32(2.0**-31)


@inline
def uniform(key: int, position: int) -> float:
    """In (0, 1], in steps of 2^-31 near zero."""
    return _unit(_bits(key, position))


@inline
def _radius(bits: int) -> float:
    return sqrt(f32(-2) * log(_unit(bits)))


@inline
def _direction(bits: int) -> tuple[float, float]:
    # Times the golden ratio: radius and angle then lie on a lattice of 2^32 points, and one hash serves both.
    angle = f32(i32(u32(bits * u32(0x9E3779B9)))) * f32(2.0**-31)
    cosine = sin_quarter_turns(f32(1) - abs(angle))
    return sin_quarter_turns(angle), cosine if bits & u32(1) else -cosine


@kernel
def fill_normal(out: Array, key: int) -> None:
    """Box-Muller, in three short passes: one long one would wait on its own results."""
    half = len(out) // 2
    first, second = out[:half], out[half:]
    bits = second.view(np.uint32)
    for i in range(half):
        bits[i] = _bits(key, i)
    for i in range(half):
        first[i] = _radius(bits[i])
    for i in range(half):
        sine, cosine = _direction(u32(bits_of(second[i])))
        first[i], second[i] = first[i] * sine, first[i] * cosine
    if len(out) % 2:
        out[-1] = _normal(key, half)


@inline
def _normal(key: int, position: int) -> float:
    return _radius(_bits(key, position)) * _direction(_bits(key, position))[0]


def normals(shape: int | tuple[int, ...], key: int) -> Array:
    out = np.empty(shape, np.float32)
    fill_normal(out.reshape(-1), key)
    return out


def _deck(order: Array) -> Array:
    """The means of the normal's equally likely slices, in this order, twice over."""
    density = np.exp(-0.5 * special.ndtri(np.linspace(0, 1, _ATOMS + 1)) ** 2) / math.sqrt(2 * math.pi)
    atoms = np.tile((-_ATOMS * np.diff(density))[order].astype(np.float32), 2)
    atoms.flags.writeable = False
    return atoms


DECK = _deck(generator(0).permutation(_ATOMS))
_EVEN = _deck(np.arange(_ATOMS) * _GOLDEN_STRIDE % _ATOMS)


def dealt_normals(count: int, key: int, evenly: bool = False) -> Array:
    """One read-only normal for each particle, at no cost: a run of a shuffled deck, cut where the key says.

    Each is uniform over the deck and independent between keys, which is all that a particle filter's unbiasedness
    needs. None exceeds 4.4, so whoever needs that tail must shift them there. Dealt `evenly`, a run is stratified;
    two such runs move in step, so that suits one integral and not a path.
    """
    if count <= _ATOMS:
        return (_EVEN if evenly else DECK)[key % _ATOMS : key % _ATOMS + count]
    starts = range(0, count, _ATOMS)
    runs = np.concatenate([dealt_normals(min(count - at, _ATOMS), derive(key, at), evenly) for at in starts])
    runs.flags.writeable = False
    return runs


def dealt_twins(rows: int, columns: int, key: int) -> Array:
    """Like antithetic `twin_normals`, at a tenth of the cost: each row is dealt from a cut of its own."""
    if columns > _ATOMS // 2:  # the rows would share too many of their cards
        return twin_normals(rows, columns, key, -1.0)
    return _deal_twins(DECK, rows, columns // 2, key)


@kernel
def _deal_twins(deck: Array, rows: int, half: int, key: int) -> Array:
    out = np.empty((rows, 2 * half), np.float32)
    for row in range(rows):
        # An odd stride never repeats a cut, which would make two rows equal.
        cards = deck[(subkey(key, 0) % _ATOMS + row * (subkey(key, 1) % _ATOMS | 1)) % _ATOMS :]
        left, right = out[row, :half], out[row, half:]
        for i in range(half):
            left[i], right[i] = cards[i], -cards[i]
    return out


@kernel
def twin_normals(rows: int, columns: int, key: int, sign: float) -> Array:
    """(rows, columns) normals whose right half is the left half times `sign`, for antithetic paths."""
    out = np.empty((rows, columns), np.float32)
    half = columns // 2
    for row in range(rows):
        left, right = out[row, :half], out[row, half:]
        fill_normal(left, subkey(key, row))
        for i in range(half):
            right[i] = f32(sign) * left[i]
    return out


@kernel
def exact_gamma(shape: float, key: int) -> float:
    """One Gamma(shape, 1) draw, by Marsaglia and Tsang's rejection method."""
    boost = 1.0
    if shape < 1:
        boost = float(uniform(subkey(key, 0), 0)) ** (1 / shape)
        shape += 1
    d = shape - 1 / 3
    for attempt in range(1, 1000):
        z = float(_normal(key, 2 * attempt))
        cube = (1 + z / math.sqrt(9 * d)) ** 3
        if cube > 0 and math.log(uniform(key, 2 * attempt + 1)) < z * z / 2 + d * (1 - cube + math.log(cube)):
            return boost * d * cube
    return math.nan


@kernel
def _gammas_from(noise: Array, shape: float, key: int) -> Array:
    out, d = np.empty(len(noise), np.float32), f32(shape - 1 / 3)
    spread = f32(1) / sqrt(f32(9) * d)
    if shape >= _GAMMA_EXACT_BELOW:
        for i in range(len(out)):
            root = f32(1) + spread * noise[i]
            out[i] = d * root * root * root
        return out
    # The first attempt runs in vector lanes; the few that it rejects are drawn again one by one.
    test = subkey(key, -2)
    for i in range(len(out)):
        z = noise[i]
        root = f32(1) + spread * z
        cube = root * root * root
        accepted = (cube > 0) & (log(uniform(test, i)) < f32(0.5) * z * z + d * (f32(1) - cube + log(cube)))
        out[i] = d * cube if accepted else f32(-1)
    for i in range(len(out)):
        if out[i] < 0 or shape < 1:
            out[i] = exact_gamma(shape, subkey(key, i))
    return out


def gammas(count: int, shape: float, key: int) -> Array:
    return _gammas_from(dealt_normals(count, key), float(shape), key)
