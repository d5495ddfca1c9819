"""The past as it would have hit one set of exposures."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from filters.numerics.arrays import Array
from filters.variance_ratio import LAGS
from filters.wide.bend import Bend
from filters.wide.curvature import Curvature, CurvedGains
from filters.wide.dispersion import Dispersion, dispersion_of
from filters.wide.gains import Gains, fading
from filters.wide.gaps import MOST_DAYS_SHUT
from filters.wide.lags import credence, lateness
from filters.wide.peers import CommonMove, borrowed_sds, risk_weights, rough_sds
from filters.wide.proxies import proxied
from filters.wide.scenarios import WINDOW, Scenarios
from filters.wide.sizes import LARGEST
from filters.wide.tails import tail_credence, tail_weights

LEAST_DAYS = 3
_FULL = 0.75  # of the share of the book that trades on a median date of its busiest weekday
_ABSENT_CORRELATION = 0.25  # between absent factors, of what their peers do not explain
_MOST_MISSED = 4  # days that a stale factor's next move is taken to catch up on
_OPEN = 0.25  # of the risk that trades, for a date to count in full as one that the rest has missed
_LAG_CORRELATIONS = (-0.45, 0.5)
SD_MIX = ((750.0, 0.75), (20.0, 0.25))  # half-lives, and their powers in the default models' sd
_LEAST_LISTED = 0.005  # of the risk, for a date to be part of the past
_DAYS_FOR_A_TAIL = 100
_NO_MARKET = 1e-3  # of its usual mean square
_NO_RISK = 1e-7  # of the sum of the factors' own risks


def _with_guides(scenarios: Scenarios, weights: Array) -> Array:
    """A series outside the book counts for as much as the young factors that can have their past from it."""
    guided = weights.copy()
    for young, guide in scenarios.guides:
        guided[guide] += weights[young]
    return guided


def _full_dates(scenarios: Scenarios, weights: Array, guided: Array) -> Array:
    """The last on which about as much of the book traded as usual, since some of it was first listed."""
    gaps = scenarios.gaps
    is_listed = np.cumsum(np.bincount(scenarios.listed, guided, len(scenarios.days) + 1))[:-1] >= _LEAST_LISTED
    full = is_listed if weights.any() else np.ones(len(is_listed), bool)
    if (closed := weights[gaps.rows] @ gaps.closed).any() and full.any():
        trading = np.maximum(1 - closed / np.maximum(1 - weights[gaps.rows] @ gaps.absent, _LEAST_LISTED), 0)
        # By weekday, so that beside a leg with weekly prices only its day is full.
        groups = [trading[full], *(trading[full & (scenarios.days % 7 == weekday)] for weekday in range(7))]
        usual = max(np.median(shares) for shares in groups if len(shares) >= min(full.sum(), 4))
        full = full & (trading >= _FULL * usual)
    return np.asarray(full & (np.cumsum(full[::-1])[::-1] <= WINDOW))


class Backcast:
    """Two series of gains, `raw` and `filtered`, and what else the models need to know of a book.

    In `filtered`, each factor's moves are rescaled from the sd of their day to today's. With options or bonds, both are
    straightened, and `revalued` has the filtered gains as they are.
    """

    def __init__(self, scenarios: Scenarios, exposures: Array, curvature: Curvature | None = None) -> None:
        """`exposures` (factors,) are the percent of gross that the book gains by one unit of each factor's change."""
        self.exposures = exposures
        self._curvature = curvature
        sizes = np.abs(exposures) + curvature.sizes if curvature else exposures
        weights = risk_weights(sizes, rough_sds(scenarios.sds, scenarios.moves_seen, scenarios.in_points))
        guided = _with_guides(scenarios, weights)
        self._full = _full_dates(scenarios, weights, guided)
        self._dates = np.flatnonzero(self._full)
        self.days = len(self._dates)
        # Each date counts towards the next full one, and those after the last full one towards that.
        self._day_of = np.minimum(np.cumsum(self._full) - self._full, self.days - 1)
        self._in_window = np.cumsum(self._full) > 0
        self._happened = scenarios.standardised
        self.scenarios = scenarios = self._with_proxies(scenarios, guided)
        self.sds = borrowed_sds(scenarios.sds, scenarios.moves_seen, scenarios.in_points, weights, self.days)
        self._risks = exposures * self.sds
        self._weights = risk_weights(sizes, self.sds)
        self.market = self._market_of(scenarios, self._weights)
        stood_in, unseen = self._stand_ins()
        levels = self.market.levels
        filtered = self._risks @ scenarios.standardised + stood_in
        raw = exposures @ scenarios.daily_changes + levels * stood_in
        self.revalued = self.filtered = Gains(self._folded(filtered), self._folded(unseen))
        self.raw = Gains(self._folded(raw), self._folded(levels**2 * unseen))
        self.curved: CurvedGains | None = None
        if curvature and self.days >= LEAST_DAYS:
            self.curved = curved = CurvedGains(curvature, self.filtered, self.filtered_changes)
            self.revalued = curved.gains
            self.filtered = curved.straightened(curved.gains)
            self.raw = curved.straightened(curved.revalued(self.raw, self._by_day(scenarios.daily_changes)))

    def bend(self, days: int) -> Bend | None:
        """From a straight gain over so many days to the book's own. None for a book that is linear."""
        return self.curved.bend(days) if self.curved else None

    @property
    def share_of_options(self) -> float:
        """From 0 to 1: how far they make the book's risk."""
        return self.curved.share if self.curved else 0.0

    def worst_days(self, count: int, further: Array | float = 0.0) -> list[tuple[int, float]]:
        """(date ordinal, gain in percent of gross), worst first. Only moves that happened count, and `further`."""
        gains = self.exposures @ self.scenarios.changes + further
        if self._curvature:
            gains += self._curvature.repriced(self.scenarios.changes, 1).further
        dates = np.flatnonzero(self._in_window)
        worst = dates[np.argsort(gains[dates], kind="stable")[:count]]
        return list(zip(self.scenarios.days[worst].tolist(), gains[worst].tolist(), strict=True))

    @cached_property
    def filtered_changes(self) -> Array:
        """(factors, days): the changes behind `filtered`."""
        return np.asarray(self._by_day(self.scenarios.standardised) * self.sds[:, None])

    def _by_day(self, by_date: Array) -> Array:
        starts = np.searchsorted(self._day_of, np.arange(self.days))
        return np.asarray(np.add.reduceat(by_date * self._in_window, starts, axis=1))

    def _market_of(self, scenarios: Scenarios, weights: Array) -> CommonMove:
        tables = (scenarios.daily_changes, scenarios.standardised, scenarios.sds)
        return CommonMove.of(*tables, weights * scenarios.in_market, self._dates)

    def _with_proxies(self, scenarios: Scenarios, weights: Array) -> Scenarios:
        self.followed: dict[int, list[int]] = {}  # by young factor, those from which it has its past
        if not self.days or scenarios.listed.max() <= self._dates[0]:
            return scenarios
        levels = self._market_of(scenarios, weights * (scenarios.listed <= self._dates[self.days // 20])).levels
        found = proxied(scenarios.daily_changes, weights, scenarios.listed, self._dates, levels)
        self.followed = found.followed
        return scenarios.with_past(found.rows, found.changes, found.raised) if found.followed else scenarios

    def marginal_shortfalls(self, levels: Sequence[float] | Array, days: int = 1) -> Array:
        """(levels, factors): each one's share of the shortfall for a unit of exposure; zeros for a book without risk.

        That is its mean loss in the book's tail. Where that is as its covariance implies, the covariance stands for it.
        """
        if self._slopes is None:
            return np.zeros((len(levels), len(self.exposures)))
        return np.array([self._in_the_tail(self._slopes, level, days) for level in levels])

    @cached_property
    def _slopes(self) -> Array | None:
        """Of each factor on the book, which is Euler's rule for an sd."""
        slopes = np.zeros(len(self.exposures))
        for half_life, share in SD_MIX if self.days else ():
            covariances = self._covariances(half_life)
            if (variance := float(covariances @ self.exposures)) <= (_NO_RISK * np.abs(self._risks).sum()) ** 2:
                return None
            slopes += share * covariances / variance
        return slopes if self.days else None

    @cached_property
    def _fit(self) -> tuple[Array, Array]:
        """Over the whole window: each standardised factor's slope on the book, and the sd of its residual."""
        gains = self.filtered.known
        moves = self.scenarios.standardised
        slopes = moves @ self._by_date(gains) / (gains @ gains)
        squares = np.einsum("ij,ij,j->i", moves, moves, self._in_window.astype(float))
        return slopes, np.sqrt(np.maximum(squares - slopes**2 * (gains @ gains), 0) / self.days)

    @cached_property
    def _outliers(self) -> tuple[Array, Array, Array]:
        """The factor and date of each move that is capped, and what the cap takes off the move as it happened."""
        moves = self.scenarios.standardised
        rows, dates = np.nonzero(np.abs(moves) == LARGEST)
        sizes = np.abs(self.scenarios.daily_changes[rows, dates]) / self.sds[rows]
        return rows, dates, np.sign(moves[rows, dates]) * np.maximum(sizes - LARGEST, 0)

    def _in_the_tail(self, usual: Array, level: float, days: int) -> Array:
        if self.days < _DAYS_FOR_A_TAIL or not self.filtered.known.any():
            return usual
        rows, dates, beyond = self._outliers
        gains = self.filtered.known + self._folded(np.bincount(dates, self._risks[rows] * beyond, len(self._full)))
        weights = tail_weights(gains, level, days)
        if (loss := -float(weights @ gains)) <= 0:
            return usual
        slopes, residual_sds = self._fit
        by_date = self._by_date(weights)
        in_tail = self.scenarios.standardised @ by_date + np.bincount(rows, beyond * by_date[dates], len(slopes))
        in_tail /= -loss
        trust = tail_credence(slopes, in_tail, residual_sds * np.linalg.norm(weights) / loss)
        shift = trust * (in_tail * self.sds - usual)
        return np.asarray(usual * (1 - shift @ self.exposures) + shift)

    def _by_date(self, by_day: Array) -> Array:
        return np.asarray(by_day[self._day_of] * self._in_window)

    @cached_property
    def dispersion(self) -> Dispersion:
        return dispersion_of(self._happened, self._weights * self.scenarios.in_market, self._dates)

    @cached_property
    def lateness(self) -> Array:
        return lateness(self.scenarios.standardised, self._weights, self._dates)

    @property
    def dates(self) -> Array:
        """The ordinals of the days of `raw` and `filtered`."""
        return np.asarray(self.scenarios.days[self._full])

    @cached_property
    def size(self) -> float:
        """The root mean square of the raw gains, which no one day moves by much. It is 0 for a perfect hedge."""
        if not self.days:
            return 0.0
        size = math.sqrt(self.raw.capped_mean_square(LARGEST * math.sqrt(self.raw.squares.mean())))
        return size if size > _NO_RISK * np.abs(self._risks).sum() else 0.0

    @cached_property
    def usual_sd(self) -> float:
        """Of tomorrow's gain, from the filtered gains alone."""
        if not self.days:
            return 0.0
        return math.prod(math.pow(self.filtered.mean_square(half_life), power / 2) for half_life, power in SD_MIX)

    @property
    def too_short(self) -> bool:
        """Whether there is too little past for any forecast."""
        return self.days < LEAST_DAYS or not self.exposures[~self.scenarios.unscaled].any()

    @cached_property
    def direction(self) -> float:
        """From -1 to 1: the correlation of the book with its market, which is how far it is long.

        Exchange rates have no long side.
        """
        market = self.market.moves[self._full]
        weights = fading(250.0, self.days)
        scale = math.sqrt((weights @ market**2 + _NO_MARKET) * (weights @ self.filtered.squares))
        correlation = float(weights @ (market * self.filtered.known)) / scale if scale else 0.0
        return correlation * float(self._weights @ ~self.scenarios.rates)

    @cached_property
    def lag_correlation(self) -> float:
        """Of one day's gain with the next, as when markets close hours apart. What chance could explain counts as 0."""
        total = self.filtered.squares.sum()
        if total == 0:
            return 0.0
        return float(np.clip(self._lagging[1:] @ self.filtered.known[:-1] / total, *_LAG_CORRELATIONS))

    @cached_property
    def autocorrelations(self) -> Array:
        """Of the filtered gains at the lags from 1, beyond `lag_correlation`."""
        scores = self.filtered.scores
        if self.days <= LAGS or not (total := scores @ scores):
            return np.zeros(LAGS)
        found = np.array([scores[lag:] @ scores[:-lag] for lag in range(1, LAGS + 1)]) / total
        found[0] -= self.lag_correlation
        return np.asarray(found)

    @cached_property
    def overdue_variance(self) -> float:
        """Of the moves that stale factors have missed, and will make up at their next price."""
        return float(self._overdue_covariances @ self._risks[self.scenarios.gaps.rows])

    def _folded(self, by_date: Array) -> Array:
        return np.bincount(self._day_of, by_date * self._in_window, self.days) if self.days else np.zeros(0)

    def _loadings(self) -> list[tuple[Array, Array]]:
        """The two kinds of factor with gaps, each with its loadings on the market. Those outside it have none."""
        in_market = self.scenarios.in_market[self.scenarios.gaps.rows]
        loadings = self.market.loadings
        return [(in_market, loadings), (~in_market, np.zeros(len(loadings)))]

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
                gains += loadings * self.market.moves * net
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
        lateness = self.lateness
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
        return np.asarray(self._lag_shares * (moves @ self._by_date(following)) + moves @ self._by_date(leading))

    def _missed(self, stale: Array) -> Array:
        """Trading days, by place in the gaps. A few on which little traded were holidays, whatever a tiny leg did."""
        gaps = self.scenarios.gaps
        is_missing = gaps.closed + gaps.absent
        open_shares = np.clip((1 - self._weights[gaps.rows] @ is_missing) / _OPEN, 0, 1)
        open_days = np.cumprod(is_missing[stale, ::-1], axis=1) @ open_shares[::-1]
        may_be_shut = self.scenarios.silent[gaps.rows[stale]] & (gaps.missed[stale] <= MOST_DAYS_SHUT)
        return np.minimum(gaps.missed[stale], np.where(may_be_shut, open_days, np.inf))

    @cached_property
    def _overdue_covariances(self) -> Array:
        """(gappy,): each one's standardised covariance with the overdue gain."""
        gaps = self.scenarios.gaps
        covariances = np.zeros(len(gaps.rows))
        stale = np.flatnonzero(gaps.missed * ~self.scenarios.slow[gaps.rows])
        if not len(stale):
            return covariances
        rows = gaps.rows[stale]
        spans = np.sqrt(np.minimum(self._missed(stale), _MOST_MISSED))
        moves = self.scenarios.standardised[rows]
        # Over each one's own dates, since it has none lately. This keeps their covariance matrix positive.
        dates = len(self._full) - (gaps.absent[stale] + gaps.closed[stale]).sum(axis=1)
        spans /= np.sqrt(dates)
        covariances[stale] = spans * (moves @ ((spans * self._risks[rows]) @ moves))
        return covariances

    def _covariances(self, half_life: float) -> Array:
        """(factors,): half the gradient of the book's variance in its exposures."""
        scenarios = self.scenarios
        gaps = scenarios.gaps
        weights = fading(half_life, self.days)
        by_date = self._by_date(weights * self.filtered.known)
        covariances = scenarios.standardised @ by_date
        if self.lag_correlation > 0:
            # Over the whole window, as the correlation is, and in proportion to today's variance.
            share = self.filtered.mean_square(half_life) / self.filtered.squares.sum()
            covariances += self._lag_covariances(np.full(self.days, share))
        covariances[gaps.rows] += self._overdue_covariances
        for kind, loadings in self._loadings():
            if kind.any():
                risks = kind * self._risks[gaps.rows]
                rest = self._full * weights[self._day_of] * (1 - loadings**2)
                shared = self._full * by_date * loadings * self.market.moves
                shared += _ABSENT_CORRELATION * rest * (risks @ gaps.absent)
                own = (1 - _ABSENT_CORRELATION) * risks * (gaps.absent @ rest)
                covariances[gaps.rows] += kind * (gaps.absent @ shared) + own
        return np.asarray(covariances * self.sds)
