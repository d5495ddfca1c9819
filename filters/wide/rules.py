"""Rules for the sd and the shape of a book's next gain. docs/wide-models.md says where their constants come from."""

import math

import numpy as np

from filters.wide.backcast import SD_MIX, Backcast
from filters.wide.gains import Gains, fading
from filters.wide.shapes import GainShape
from filters.wide.sizes import LARGEST, OF_A_BOOK, standardise

_BACKCAST_LEVERAGE = 0.5  # of a book that is wholly long
_WINDOW_SHARE = 0.05
_LEAST_OF_LATEST = 0.7  # a hedge that has broken must not keep the credit of the years in which it held
_LEVERAGE = 0.75
_TREND_HALF_LIFE = 10.0
_DISPERSION = 0.7
_USUAL_DEGREES = 9.0
# A t's mean absolute value over its sd, and one over its degrees of freedom.
_MEAN_SIZES = (0.637, 0.707, 0.750, 0.773, 0.798)
_INVERSE_DEGREES = (1 / 3, 1 / 4, 1 / 6, 1 / 10, 0.0)


def legs(backcast: Backcast) -> GainShape:
    """The legs' own sds, and their correlations from a fast and a slow mean square of the filtered gains."""
    return GainShape(math.sqrt(0.3 * backcast.filtered.mean_square(10) + 0.7 * backcast.filtered.mean_square(120)))


def raw(backcast: Backcast) -> GainShape:
    """The sd of the raw gains as one series, with leverage as far as the book is long."""
    standardised, sds = standardise(backcast.raw.sample[None], OF_A_BOOK, _BACKCAST_LEVERAGE * backcast.direction)
    moved = standardised[0] != 0
    if not moved.any():
        return GainShape(0.0)
    # The higher of two counts, so that a peg which breaks is soon taken to move every day.
    chance = max(fading(half_life, len(moved)) @ moved for half_life in (20.0, 250.0))
    return GainShape(float(sds[0]) * math.sqrt(chance * np.mean(standardised[0, moved] ** 2)))


def blend(backcast: Backcast) -> GainShape:
    return GainShape(math.sqrt(legs(backcast).sd() * raw(backcast).sd()))


def dispersion(backcast: Backcast) -> GainShape:
    """The legs' sds with slow correlations, raised when the legs move apart and when their market has been falling."""
    return _dispersed(backcast, backcast.direction)


def symmetric(backcast: Backcast) -> GainShape:
    """For markets in which a fall says no more than a rise."""
    return _dispersed(backcast, 0.0)


def _dispersed(backcast: Backcast, direction: float) -> GainShape:
    gains = backcast.filtered
    sd = math.prod(math.pow(gains.mean_square(half_life), power / 2) for half_life, power in SD_MIX)
    if sd == 0:
        return GainShape(0.0)
    sd *= math.exp(-_LEVERAGE * direction * _trend(gains, sd))
    sd = _towards(sd, math.sqrt(backcast.raw.capped_mean_square(LARGEST * sd)), _WINDOW_SHARE)
    surge = _DISPERSION * backcast.log_dispersion
    least = _LEAST_OF_LATEST * math.sqrt(gains.mean_square(10))
    return GainShape(max(sd, least / math.exp(surge)), surge, _degrees(gains), direction)


def _towards(sd: float, other: float, share: float) -> float:
    return math.pow(sd, 1 - share) * math.pow(other, share)


def _trend(gains: Gains, sd: float) -> float:
    """The recent mean gain in sds. Days before the first count as zeros."""
    days = len(gains.known)
    seen = 1 - math.pow(0.5, days / _TREND_HALF_LIFE)
    return float(np.clip(seen * (fading(_TREND_HALF_LIFE, days) @ gains.known) / sd, -1, 1))


def _degrees(gains: Gains) -> float:
    """Halfway between the usual tails and those that the book's own days show."""
    mean_size = np.abs(gains.sample).mean() / math.sqrt(gains.squares.mean())
    return float(2 / (1 / _USUAL_DEGREES + np.interp(mean_size, _MEAN_SIZES, _INVERSE_DEGREES)))
