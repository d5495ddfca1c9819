"""Small filters that differ in one trait each, so that any book can be asked about it, whatever its bank.

Each side of a trait leaves the other traits open, so heavy tails are never credited with what leverage explains. No
side has a parameter to learn, so none has a head start, and each answers to a change from its first day.
"""

import math
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from filters.evaluation.trait_grid import EVERY, HAS_LEVERAGE, IS_HEAVY, MEMORY, TraitGrid

SIDES = ("normal", "heavy", "symmetric", "leverage", "independent", "dependent", "sv", "rv")
NO_SCORES = (math.nan,) * len(SIDES)
_OF_CLOSES = np.array([~IS_HEAVY, IS_HEAVY, ~HAS_LEVERAGE, HAS_LEVERAGE, EVERY, EVERY])
_OF_MEASURES = np.array([EVERY])
_CORRELATION = 0.1  # of the Gaussian copula between two days' PITs, with either sign
_LEVEL_DAYS = 500
_FIRST_MOVES = 10  # give the unit
_LARGEST_SCORE = 4.0  # normal score of a PIT


@dataclass
class TraitFilters:
    """Takes a series' moves, and scores each of the `SIDES` on them."""

    of_closes: TraitGrid = field(default_factory=TraitGrid)
    of_measures: TraitGrid = field(default_factory=TraitGrid)  # the same, but it also reads the realized variances
    moves: int = 0
    measures: int = 0
    unit: float = 0.0  # the mean size of the first moves
    offset: float = 0.0  # by how much the log of a realized variance tends to exceed h
    lead_of_positive: float = 0.0  # the log odds of the copula's sign
    last_score: float = 0.0  # the normal score of the last move's PIT

    def observe(self, move: float, realized_variance: float = math.nan) -> tuple[float, ...]:
        """The log scores, up to a constant that they share. The move must not be zero."""
        self.moves += 1
        if self.moves <= _FIRST_MOVES:
            self.unit += abs(move) / _FIRST_MOVES
            return NO_SCORES
        rate = 1 / min(self.moves, _LEVEL_DAYS)
        measured = self._measured(realized_variance)
        (*scores, plain), pit = self.of_closes.observe(_OF_CLOSES, move / self.unit, rate)
        scores += [plain + self._copula(min(max(float(ndtri(pit)), -_LARGEST_SCORE), _LARGEST_SCORE))]
        if not self.measures:
            return *scores, math.nan, math.nan
        (informed,), _ = self.of_measures.observe(_OF_MEASURES, move / self.unit, rate, measured)
        return *scores, plain, informed

    def _measured(self, realized_variance: float) -> float:
        """Today's h, as that shows it."""
        if not realized_variance > 0:
            return math.nan
        if not self.measures:
            self.of_measures = deepcopy(self.of_closes)
        self.measures += 1
        logarithm = math.log(realized_variance) - 2 * math.log(self.unit)
        self.offset += (logarithm - self.of_closes.expected - self.offset) / min(self.measures, _LEVEL_DAYS)
        return logarithm - self.offset

    def _copula(self, score: float) -> float:
        negative, positive = (
            (score**2 - (score - rho * self.last_score) ** 2 / (1 - rho**2) - math.log1p(-(rho**2))) / 2
            for rho in (-_CORRELATION, _CORRELATION)
        )
        share = 1 / (1 + math.exp(-self.lead_of_positive))
        self.lead_of_positive = MEMORY * self.lead_of_positive + positive - negative
        self.last_score = score
        return math.log(share * math.exp(positive) + (1 - share) * math.exp(negative))

    def quantiles(self, level: float) -> list[float]:
        """Of tomorrow's move, by side. The level is below a half."""
        if self.moves < _FIRST_MOVES:
            return list(NO_SCORES)
        rho = _CORRELATION * math.tanh(self.lead_of_positive / 2)
        coupled = ndtr(rho * self.last_score + math.sqrt(1 - rho**2) * ndtri(level))
        levels = np.minimum([level] * (len(_OF_CLOSES) - 1) + [coupled], 0.499)
        *others, plain, dependent = self.of_closes.quantiles(_OF_CLOSES, levels).tolist()
        informed = self.of_measures.quantiles(_OF_MEASURES, levels[:1]).item() if self.measures else math.nan
        return [self.unit * quantile for quantile in (*others, plain, dependent, plain, informed)]
