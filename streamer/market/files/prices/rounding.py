"""How far a vendor's rounding may have moved its numbers, and the way back to whole cents."""

import numpy as np

from filters.numerics.arrays import Array

_FLOAT32 = 4e-7  # of a number: Yahoo's adjusted prices have been through several steps in single precision
_MOST_DECIMALS = 9
_GRIDS = (2, 4)  # in decimals


def _half_unit(values: Array) -> float:
    """Of the last decimal that any of them uses."""
    known = values[np.abs(values) < 1e15]
    fitting = (d for d in range(_MOST_DECIMALS) if np.allclose(known.round(d), known, rtol=1e-13, atol=0))
    return 0.5 * 10.0 ** -next(fitting, _MOST_DECIMALS)


def rounding_of(values: Array, at_most: float = np.inf) -> Array:
    """Each number's error, whether they are written with fixed decimals or with fixed significant digits."""
    magnitudes = 10.0 ** np.floor(np.log10(np.where(values > 0, values, 1.0)))
    written = np.maximum(_half_unit(values), _half_unit(values / magnitudes) * magnitudes)
    return np.asarray(np.minimum(written, at_most) + _FLOAT32 * np.abs(values))


def grid_of(values: Array, errors: Array, chance: float = 0.01) -> int | None:
    """The decimals to which all of them round within their errors, if luck would do that more rarely than `chance`."""
    known = np.isfinite(values)
    values, first = np.unique(values[known], return_index=True)
    errors = errors[known][first]
    for decimals in _GRIDS:
        luck = np.prod(np.minimum(2 * errors * 10**decimals, 1))
        if luck < chance and (np.abs(values - values.round(decimals)) <= errors).all():
            return decimals
    return None


def rounded(values: Array, decimals: int | None) -> Array:
    """With no grid, only the noise of the arithmetic goes: a tenth of 42.53 is 4.253."""
    return np.array([float(f"{value:.12g}") for value in values]) if decimals is None else values.round(decimals)
