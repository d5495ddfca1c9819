"""Stand-ins for missing moves, since H's recursion needs every leg's residual.

A stand-in is the leg's regression on the other legs of that day, plus noise of the variance that is left. Without
the noise, a halted leg would look ever calmer and ever more predictable, and would pull the common factor down.
"""

import math

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.random import derive, generator

_TRAINING_DAYS = 250
_FEWEST_DAYS = 15  # of a leg's own moves, to estimate anything but their size
_RECENT_DAYS = 10
_PRIOR_WEIGHT = 4  # in moves
_HIGHEST_TARGET = 0.9


def fill_gaps(panel: Array, real: Array, typical: Array) -> None:
    """Replace each NaN in `panel` (days, n). `real` marks what was observed, and `typical` (n,) is each leg's sd.

    A day's gaps are filled one after another, each given those before it, so halted legs keep their correlation.
    """
    for day, leg in np.argwhere(np.isnan(panel)).tolist():
        # Keyed by no model, so that all of a book's models learn from the same days.
        noise = generator(derive("stand-in", day, leg)).standard_normal()
        mean, sd = _conditional(panel, real, typical, day, leg)
        panel[day, leg] = mean + sd * noise


def _conditional(panel: Array, real: Array, typical: Array, day: int, leg: int) -> tuple[float, float]:
    """The leg's mean and sd on that day, given the legs that have a value."""
    others = np.flatnonzero(~np.isnan(panel[day]))
    columns = np.append(others, leg)
    own_days = np.flatnonzero(real[:, leg] & (panel[:, leg] != 0))
    enough = len(own_days) >= _FEWEST_DAYS
    sample = panel[np.ix_(_nearest(own_days if enough else np.arange(len(panel)), day), columns)]
    if not enough:
        sample[:, -1] = math.nan
    sd = _spread(sample, typical[columns])
    if not enough:
        # Its few moves may come from calmer or wilder days than the sample's.
        then = panel[np.ix_(own_days, others)] / sd[:-1]
        sd[-1] /= math.sqrt(_mean_square(then, 1.0))
    correlation = _correlation(sample / sd, len(sample) if enough else 0)
    slopes = np.linalg.solve(correlation[:-1, :-1], correlation[:-1, -1])
    left = max(1 - float(slopes @ correlation[:-1, -1]), 0.0)
    latest = panel[max(day - _RECENT_DAYS, 0) : day + 1, others] / sd[:-1]
    size = _size(latest[:, real[day, others]])
    return sd[-1] * float(slopes @ latest[-1]), sd[-1] * math.sqrt(left * size)


def _nearest(days: Array, day: int) -> Array:
    """The last of these days before `day`, or the first of all where too few came before it."""
    end = max(int(np.searchsorted(days, day)), _TRAINING_DAYS)
    return days[end - _TRAINING_DAYS : end]


def _spread(sample: Array, typical: Array) -> Array:
    """Each column's root mean square, or its typical move where the sample holds too few."""
    counts = (np.abs(sample) > 0).sum(axis=0)
    squares = np.nansum(sample**2, axis=0) / np.maximum(counts, 1)
    return np.where(counts >= _FEWEST_DAYS, np.sqrt(squares), typical)


def _correlation(scaled: Array, days: int) -> Array:
    """Pulled toward equal correlations: fully if `days` are few for so many legs, and hardly at all if many."""
    n = scaled.shape[1]
    scaled = np.nan_to_num(scaled)
    norms = np.sqrt((scaled**2).sum(axis=0))
    scaled = scaled / np.where(norms > 0, norms, 1)
    correlation = scaled.T @ scaled
    seen = np.count_nonzero(norms)
    target = min(max((correlation.sum() - seen) / max(seen * (seen - 1), 1), 0.0), _HIGHEST_TARGET)
    weight = min((n + 4) / max(days, 1), 1.0) ** 2
    correlation += weight * (target - correlation)
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)


def _size(latest: Array) -> float:
    """The day's variance over the usual, from standardised moves (days up to it, legs observed on it)."""
    return _mean_square(latest[-1], _mean_square(latest, 1.0))


def _mean_square(values: Array, prior: float) -> float:
    """Of the values that are there, pulled toward `prior` where they are few."""
    squares = values[~np.isnan(values)] ** 2
    return float((squares.sum() + _PRIOR_WEIGHT * prior) / (len(squares) + _PRIOR_WEIGHT))
