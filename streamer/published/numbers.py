"""How numbers are rounded for publication."""

import math
from collections.abc import Sequence

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel

_DIGITS = 7
_EXACT_POWERS = 10.0 ** np.arange(23)


@kernel
def _rounded(values: Array) -> Array:
    out = np.zeros(len(values))
    for i in range(len(values)):
        size = abs(values[i])
        if 1e-15 < size < _EXACT_POWERS[_DIGITS]:  # nearly all are, and need neither a logarithm nor a power
            places = _DIGITS - 1 if size < 10 else 0
            while size * _EXACT_POWERS[places] < _EXACT_POWERS[_DIGITS - 1]:
                places += 1
            out[i] = np.rint(values[i] * _EXACT_POWERS[places]) / _EXACT_POWERS[places]
        elif not size < 1e300:
            out[i] = values[i]
        elif size > 1e-300:
            out[i] = round(values[i], _DIGITS - 1 - math.floor(math.log10(size)))
    return out


def short(values: Array | Sequence[float]) -> list[float]:
    """To seven significant digits, which halves the size of a record."""
    return _rounded(np.asarray(values, np.float64).reshape(-1)).tolist()  # type: ignore[no-any-return]


def finite(value: float) -> float | None:
    """JSON has no NaN and no infinity."""
    return value if math.isfinite(value) else None


def known(value: float) -> float | None:
    """To six decimals, and None for NaN."""
    return finite(round(float(value), 6))


def readable(amount: float) -> str:
    """A loss, for an alert's message."""
    return f"{amount:.2f}" if abs(amount) >= 0.1 else f"{amount:.2g}"
