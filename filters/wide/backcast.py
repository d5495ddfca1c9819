"""The past as it would have hit one set of exposures."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.gains import Gains, fading
from filters.wide.lags import credence
from filters.wide.scenarios import Scenarios
from filters.wide.sizes import LARGEST

LEAST_DAYS = 3
_FULL = 0.75  # of the share of the book that trades on a median date of its busiest weekday
_ABSENT_CORRELATION = 0.25  # between absent factors, of what their peers do not explain
_MOST_MISSED = 4  # days that a stale factor's next move is taken to catch up on
_LAG_CORRELATIONS = (-0.45, 0.5)
_SHARES_HALF_LIFE = 60.0
_NO_RISK = 1e-7  # of the sum of the factors' own risks
# From changes (factors, dates), what the book gains on each date beyond its exposures times those changes.
Curvature = Callable[[Array], Array]


class Backcast:
    """Two series of gains, `raw` and `filtered`, and what else the models need to know of a book.

    In `filtered`, each factor's moves are rescaled from the sd of their day to today's.
    """

    def __init__(self, scenarios: Scenarios, exposures: Array, curvature: Curvature | None = None) -> None:
        """`exposures` (factors,) are the percent of gross that the book gains by one unit of each factor's change."""
        self.scenarios = scenarios
        self.exposures = exposures
        self._curvature = curvature
        self._risks = exposures * scenarios.sds
        self._full = self._full_dates()
        self.days = int(self._full.sum())
        # Each date counts towards the next full one, and those after the last full one towards that.
        self._day_of = np.minimum(np.cumsum(self._full) - self._full, self.days - 1)
        stood_in, unseen = self._stand_ins()
        levels = scenarios.market.levels
        filtered = self._risks @ scenarios.standardised + stood_in
        raw = exposures @ scenarios.daily_changes + levels * stood_in
        if curvature:
            filtered += curvature(scenarios.standardised * scenarios.sds[:, None])
            raw += curvature(scenarios.daily_changes)
        self.filtered = Gains(self._folded(filtered), self._folded(unseen))
        self.raw = Gains(self._folded(raw), self._folded(levels**2 * unseen))

    def worst_days(self, count: int, further: Array | float = 0.0) -> list[tuple[int, float]]:
        """(date ordinal, gain in percent of gross), worst first. Only moves that happened count, and `further`."""
        gains = self.exposures @ self.scenarios.changes + further
        if self._curvature:
            gains += self._curvature(self.scenarios.changes)
        worst = np.argsort(gains, kind="stable")[:count]
        return list(zip(self.scenarios.days[worst].tolist(), gains[worst].tolist(), strict=True))

    def marginal_shortfalls(self, levels: Sequence[float] | Array) -> Array:
        """(levels, factors): Euler's shares of the shortfall for a unit of exposure; zeros for a book without risk.

        The shortfall is taken as a multiple of the sd, so all levels agree. The few days in a tail would give noise.
        """
        covariances = self._covariances() if self.days else np.zeros(len(self.exposures))
        variance = float(covariances @ self.exposures)
        if variance <= (_NO_RISK * np.abs(self._risks).sum()) ** 2:
            return np.zeros((len(levels), len(covariances)))
        return np.tile(covariances / variance, (len(levels), 1))

    @property
    def dates(self) -> Array:
        """The ordinals of the days of `raw` and `filtered`."""
        return np.asarray(self.scenarios.days[self._full])

    @cached_property
    def size(self) -> float:
        """The root mean square of the raw gains, which no one day moves by much. It is 0 for a perfect hedge."""
        size = math.sqrt(self.raw.capped_mean_square(LARGEST * math.sqrt(self.raw.squares.mean())))
        return size if size > _NO_RISK * np.abs(self._risks).sum() else 0.0

    @property
    def too_short(self) -> bool:
        """Whether there is too little past for any forecast."""
        return self.days < LEAST_DAYS or not self.exposures[~self.scenarios.unscaled].any()

    @cached_property
    def direction(self) -> float:
        """From -1 to 1: the correlation of the book with its market, which is how far it is long."""
        market = self.scenarios.market.moves[self._full]
        weights = fading(250.0, self.days)
        scale = math.sqrt((weights @ market**2) * (weights @ self.filtered.squares))
        return float(weights @ (market * self.filtered.known)) / scale if scale else 0.0

    @cached_property
    def lag_correlation(self) -> float:
        """Of one day's gain with the next, as when markets close hours apart. What chance could explain counts as 0."""
        total = self.filtered.squares.sum()
        if total == 0:
            return 0.0
        return float(np.clip(self._lagging[1:] @ self.filtered.known[:-1] / total, *_LAG_CORRELATIONS))

    @cached_property
    def overdue_variance(self) -> float:
        """Of the moves that stale factors have missed, and will make up at their next price."""
        return float(self._overdue_covariances @ self._risks[self.scenarios.gaps.rows])

    def _full_dates(self) -> Array:
        gaps = self.scenarios.gaps
        sizes = np.abs(self._risks)
        listed = sizes.sum() - sizes[gaps.rows] @ gaps.absent
        closed = sizes[gaps.rows] @ gaps.closed
        if not closed.any():
            return np.ones(len(listed), bool)
        trading = np.maximum(1 - closed / np.maximum(listed, _NO_RISK * sizes.sum()), 0)
        # By weekday, so that beside a leg with weekly prices only its day is full.
        by_weekday = [trading[self.scenarios.days % 7 == weekday] for weekday in range(7)]
        usual = max(np.median(shares) for shares in [trading, *by_weekday] if len(shares) >= min(len(trading), 4))
        return np.asarray(trading >= _FULL * usual)

    def _folded(self, by_date: Array) -> Array:
        return np.bincount(self._day_of, by_date, self.days)

    def _loadings(self) -> list[tuple[Array, Array]]:
        """The two kinds of factor with gaps, each with its loadings on the market. Those in points have none."""
        in_points = self.scenarios.in_points[self.scenarios.gaps.rows]
        loadings = self.scenarios.market.loadings
        return [(~in_points, loadings), (in_points, np.zeros(len(loadings)))]

    def _stand_ins(self) -> tuple[Array, Array]:
        """By date, for the absent factors: the gain that their peers imply, and the variance of the rest."""
        gaps = self.scenarios.gaps
        gains = np.zeros(len(self._full))
        unseen = np.zeros(len(self._full))
        for kind, loadings in self._loadings():
            risks = kind * self._risks[gaps.rows]
            if risks.any():
                net = risks @ gaps.absent
                apart = risks**2 @ gaps.absent
                gains += loadings * self.scenarios.market.moves * net
                unseen += (1 - loadings**2) * (_ABSENT_CORRELATION * net**2 + (1 - _ABSENT_CORRELATION) * apart)
        return gains * self._full, unseen * self._full

    def _filtered_part(self, shares: Array) -> Array:
        """The filtered gains of these shares of each factor."""
        if not shares.any():
            return np.zeros(self.days)
        return self._folded((shares * self._risks) @ self.scenarios.standardised)

    @cached_property
    def _lag_shares(self) -> Array:
        """(factors,): how far each one's covariance with the book's day before counts."""
        lateness = self.scenarios.lateness
        gains = self.filtered.known
        punctual = gains - self._filtered_part(lateness)
        return np.asarray(lateness + (1 - lateness) * credence(punctual[1:] * gains[:-1]))

    @cached_property
    def _lagging(self) -> Array:
        return self._filtered_part(self._lag_shares)

    def _lag_covariances(self, weights: Array) -> Array:
        """(factors,): the gradient of the covariance of consecutive days, as followers and as leaders."""
        following = np.append(0, weights[1:] * self.filtered.known[:-1])
        leading = np.append(weights[1:] * self._lagging[1:], 0)
        moves = self.scenarios.standardised
        return np.asarray(self._lag_shares * (moves @ following[self._day_of]) + moves @ leading[self._day_of])

    @cached_property
    def _overdue_covariances(self) -> Array:
        """(gappy,): each one's standardised covariance with the overdue gain."""
        gaps = self.scenarios.gaps
        covariances = np.zeros(len(gaps.rows))
        stale = np.flatnonzero(gaps.missed)
        if not len(stale):
            return covariances
        rows = gaps.rows[stale]
        spans = np.sqrt(np.minimum(gaps.missed[stale], _MOST_MISSED))
        moves = self.scenarios.standardised[rows]
        # Over each one's own dates, since it has none lately. This keeps their covariance matrix positive.
        dates = len(self._full) - (gaps.absent[stale] + gaps.closed[stale]).sum(axis=1)
        spans /= np.sqrt(dates)
        covariances[stale] = spans * (moves @ ((spans * self._risks[rows]) @ moves))
        return covariances

    def _covariances(self) -> Array:
        """(factors,): half the gradient of the book's variance in its exposures."""
        scenarios = self.scenarios
        gaps = scenarios.gaps
        weights = fading(_SHARES_HALF_LIFE, self.days)
        by_date = (weights * self.filtered.known)[self._day_of]
        covariances = scenarios.standardised @ by_date
        if self.lag_correlation > 0:
            # Over the whole window, as the correlation is, and in proportion to today's variance.
            share = self.filtered.mean_square(_SHARES_HALF_LIFE) / self.filtered.squares.sum()
            covariances += self._lag_covariances(np.full(self.days, share))
        covariances[gaps.rows] += self._overdue_covariances
        for kind, loadings in self._loadings():
            if kind.any():
                risks = kind * self._risks[gaps.rows]
                rest = self._full * weights[self._day_of] * (1 - loadings**2)
                shared = self._full * by_date * loadings * scenarios.market.moves
                shared += _ABSENT_CORRELATION * rest * (risks @ gaps.absent)
                own = (1 - _ABSENT_CORRELATION) * risks * (gaps.absent @ rest)
                covariances[gaps.rows] += kind * (gaps.absent @ shared) + own
        return np.asarray(covariances * scenarios.sds)
