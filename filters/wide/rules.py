"""Rules for the sd and the shape of a book's next gain. docs/wide-models.md says where their constants come from."""

import math
from dataclasses import replace

import numpy as np

from filters.wide.backcast import Backcast
from filters.wide.gains import Gains, fading
from filters.wide.shapes import GainShape
from filters.wide.sizes import LARGEST, OF_A_BOOK, standardise

_BACKCAST_LEVERAGE = 0.5  # of a book that is wholly long
_WINDOW_SHARE = 0.05
_LEAST_OF_LATEST = 0.7  # a hedge that has broken must not keep the credit of the years in which it held
_LEVERAGE = 0.75
_DISPERSION = 0.7
_MIXED_SCALE = 1.1
_MIXED_POWERS = (0.1, 0.45, 0.2, 0.25)
_MIXED_DISPERSION = 0.25
_QUICK_LEVERAGE = 0.28
_OWN_LEVERAGE = 1.4  # a move towards the side of the longer tail raises the risk
_SKEW_PRIOR_DAYS = 50
_WIDE = 12  # factors, at which the rule for many stocks has half the say
_SKEW_OF_SKEWNESS = 0.15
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
    sd = backcast.usual_sd
    if sd == 0:
        return GainShape(0.0)
    sd *= math.exp(-_LEVERAGE * direction * _trend(gains, sd))
    sd = _towards(sd, math.sqrt(backcast.raw.capped_mean_square(LARGEST * sd)), _WINDOW_SHARE)
    surge = _DISPERSION * backcast.dispersion.log_ratio
    least = _LEAST_OF_LATEST * math.sqrt(gains.mean_square(10))
    return GainShape(max(sd, least / math.exp(surge)), surge, _degrees(gains), direction)


def mixed(backcast: Backcast) -> GainShape:
    """For books across asset classes. A fund's move is more news than a stock's, and each has its own bad side."""
    gains = backcast.filtered
    usual = math.sqrt(gains.mean_square(750.0))
    if usual == 0:
        return GainShape(0.0)
    sizes = (usual, math.sqrt(gains.mean_square(20.0)), gains.mean_size(10.0), backcast.raw.mean_size(750.0))
    sd = _MIXED_SCALE * math.prod(map(math.pow, sizes, _MIXED_POWERS))
    skewness = float(np.clip(np.sum(gains.scores**3) / (backcast.days + _SKEW_PRIOR_DAYS), -0.5, 0.5))
    sd *= math.exp(_OWN_LEVERAGE * skewness * _trend(gains, usual))
    surge = _MIXED_DISPERSION * backcast.dispersion.log_ratio
    surge -= _QUICK_LEVERAGE * backcast.direction * _trend(gains, usual, half_life=3.0)
    wide = dispersion(backcast)
    share = 1 - 1 / (1 + (backcast.dispersion.breadth / _WIDE) ** 2)
    return replace(
        wide,
        lasting_sd=_towards(sd, wide.lasting_sd, share),
        surge=surge + share * (wide.surge - surge),
        skew=_SKEW_OF_SKEWNESS * skewness,
    )


def _towards(sd: float, other: float, share: float) -> float:
    return math.pow(sd, 1 - share) * math.pow(other, share)


def _trend(gains: Gains, sd: float, half_life: float = 10.0) -> float:
    """The recent mean gain in sds. Days before the first count as zeros."""
    days = len(gains.known)
    seen = 1 - math.pow(0.5, days / half_life)
    return float(np.clip(seen * (fading(half_life, days) @ gains.known) / sd, -1, 1))


def _degrees(gains: Gains) -> float:
    """Halfway between the usual tails and those that the book's own days show."""
    mean_size = np.abs(gains.sample).mean() / math.sqrt(gains.squares.mean())
    return float(2 / (1 / _USUAL_DEGREES + np.interp(mean_size, _MEAN_SIZES, _INVERSE_DEGREES)))
