"""How numbers are rounded for publication."""

import math
from collections.abc import Sequence

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel


@kernel
def _rounded(values: Array) -> Array:
    out = np.zeros(len(values))
    for i in range(len(values)):
        if not abs(values[i]) < 1e300:
            out[i] = values[i]
        elif abs(values[i]) > 1e-300:
            out[i] = round(values[i], 6 - math.floor(math.log10(abs(values[i]))))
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
