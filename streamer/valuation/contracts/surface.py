"""The options on one underlying, day by day: which marks are good, and the volatilities that they imply."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from filters.pricing import options
from filters.pricing.volatility import NODES, chained_move, sums_of
from streamer.series.rows.history import NEVER, PriceHistory
from streamer.valuation.contracts.curve import YieldCurve
from streamer.valuation.contracts.derived import Fold
from streamer.valuation.instruments import OptionTerms, StatedPrice

# The rows of a day's `figures`. The first four are as of the last mark that counted. MISFITS counts the marks in a row
# that were far beyond its bounds. A LEAP is today's mark over the model's price, where that is hard to believe.
MARK, MARKED, SHARES, VOLATILITY, PRICE, IMPLIED, OFFSET, MISS, VEGA, AMERICAN, MISFITS, LEAP = range(_FIGURES := 12)
DAYS_A_YEAR = 365
_UNKNOWN_CARRY = 0.05  # a year: by so much of the spot may the bounds be off, for want of a rate or a dividend
_STALE_BEYOND = (0.02, 1e-4)  # of the mark and of the spot: by so much the model must differ from a repeated mark
_FAR = 0.005  # of the spot: so far beyond its bounds, a mark is no matter of timing or of the bid
_LEAST_OF_MODEL = 0.5  # for a mark that implies no volatility
_LEAST_GAP = 1e-3  # of the spot, within which any such mark will do
_HALF_A_CENT = 0.005
_FAR_LEAP = 8.0  # times the model's price, or that share of it
_LEAST_PRICE = 1e-9  # of the spot, so that an option stays in the book's gross
_USUAL_DAYS = 60
_PREMIUM_ON_PAST = 1.2
_WITHOUT_A_PAST = 0.5
_INDICES = {"SPX", "XSP", "NDX", "RUT", "DJX", "XEO", "GSPC", "SX5E", "DAX", "UKX", "NKY"}


class Underlying(NamedTuple):
    """What it takes to price the options on it."""

    symbol: str
    history: PriceHistory
    curve: YieldCurve
    is_future: bool
    volatility: PriceHistory | None  # of its implied volatility in percent

    @property
    def is_index(self) -> bool:
        """Options on one are European unless they say otherwise."""
        return self.symbol.startswith(("^", "$", ".")) or self.symbol in _INDICES

    def usual_volatility(self, index: int) -> float:
        """For an option that has never shown its own."""
        series = self.volatility
        if series and (place := series.index(self.history.days[index])) >= 0 and series.price(place) > 1:
            return series.price(place) / 100
        moves = [move for move in self.history.moves[max(index - _USUAL_DAYS, 0) : index + 1] if abs(move) > 0]
        return _PREMIUM_ON_PAST * math.hypot(*moves) * math.sqrt(252 / len(moves)) / 100 if moves else _WITHOUT_A_PAST


class LiveOptions:
    """The options that are alive on some days, in order of symbol."""

    def __init__(self, contracts: Sequence[OptionTerms]) -> None:
        self.contracts = contracts
        self.places = {own.symbol: place for place, own in enumerate(contracts)}
        self.signs = np.array([own.sign for own in contracts])
        self.strikes = np.array([own.strike for own in contracts])
        self.expiries = np.array([own.expiry for own in contracts])
        self.is_american = np.array([own.exercise == "american" for own in contracts], bool)
        self.is_unstated = np.array([own.exercise is None for own in contracts], bool)

    def table(self, underlying: Underlying, index: int) -> Array:
        history = underlying.history
        day = history.days[index]
        table = np.empty((options.FIELDS, len(self.contracts)))
        table[options.SIGN] = self.signs
        table[options.SPOT] = history.price(index)
        table[options.STRIKE] = self.strikes
        table[options.YEARS] = (self.expiries - day) / DAYS_A_YEAR
        table[options.RATE] = underlying.curve.on(day).rates(table[options.YEARS])
        table[options.PAYOUT] = table[options.RATE] if underlying.is_future else history.yields[index] / 100
        table[options.AMERICAN] = self.is_american | (self.is_unstated & (not underlying.is_index))
        return table


class SurfaceDay(NamedTuple):
    """A close of the underlying. As shares of the spot, a MISS is the gain from its volatility, and VEGA its rate."""

    day: int
    listing: LiveOptions
    figures: Array  # (figures, options); NaN for what is not known
    sums: Array  # of the moves in volatility

    def of(self, listing: LiveOptions) -> Array:
        """Its figures, for the options of another day."""
        if listing is self.listing:
            return self.figures
        places = [self.listing.places.get(own.symbol, -1) for own in listing.contracts]
        return np.asarray(np.c_[self.figures, np.full(_FIGURES, np.nan)][:, places])


_NOTHING = SurfaceDay(0, LiveOptions(()), np.empty((_FIGURES, 0)), np.zeros((3, len(NODES))))


def fresh_mark(history: PriceHistory, day: int) -> float:
    """NaN unless it has one of that very day."""
    index = history.index(day)
    return history.price(index) if index >= 0 and history.quoted[index] == day else math.nan


def next_day(last: SurfaceDay, listing: LiveOptions, closes: Array, underlying: Underlying, index: int) -> SurfaceDay:
    """An option's figures rest on its own marks alone."""
    history = underlying.history
    day = history.days[index]
    spot = history.price(index)
    shares = history.units[index]
    before = last.of(listing)
    is_known = np.isfinite(before[VOLATILITY])
    table = listing.table(underlying, index)
    # A mark below what exercise would bring shows an option to be European.
    table[options.AMERICAN] *= listing.is_american | ~(closes < listing.signs * (spot - listing.strikes))
    held = table.copy()
    held[options.SPOT] *= shares / np.nan_to_num(before[SHARES], nan=shares)  # a split leaves its worth as it is
    usual = 0.0 if is_known.all() else underlying.usual_volatility(index)
    volatilities = np.where(is_known, before[VOLATILITY], usual)
    model = options.priced(held, volatilities)
    counts = closes > 0
    implied = np.full(len(closes), np.nan)
    misfits = np.nan_to_num(before[MISFITS])
    leaps = np.zeros(len(closes))
    if _is_sure(history, index):
        expected = model[options.PRICE]
        beyond = _beyond_bounds(table, closes, bool(underlying.curve.on(day).symbols))
        is_sound = (beyond <= 0) & ~_is_stale(closes, before[MARK], expected, spot)
        implied = options.implied_volatilities(table, np.where(is_sound, closes, 0.0))
        is_sound &= (
            np.isfinite(implied) | (closes > _LEAST_OF_MODEL * expected) | (expected - closes < _LEAST_GAP * spot)
        )
        misfits = np.where(counts, (misfits + 1) * (beyond > _FAR), misfits)
        counts &= is_sound | ~is_known  # with nothing better, any mark stands
        ratios = closes / np.maximum(expected, _LEAST_PRICE * spot)
        is_far = (np.abs(closes - expected) > _FAR * spot) & ((ratios > _FAR_LEAP) | (ratios < 1 / _FAR_LEAP))
        leaps = np.where(counts & is_known & is_far, ratios, 0.0)
    figures = before.copy()
    figures[MARK, counts] = closes[counts]
    figures[MARKED, counts] = day
    figures[SHARES, counts] = shares
    figures[IMPLIED] = implied
    figures[VOLATILITY] = np.where(np.isnan(implied), before[VOLATILITY], implied)
    modelled = np.maximum(model[options.PRICE] + np.nan_to_num(before[OFFSET]) * ~is_known, _LEAST_PRICE * spot)
    figures[PRICE] = np.where(counts, closes, modelled)
    gap = figures[PRICE] - model[options.PRICE]
    figures[OFFSET] = np.where(np.isnan(implied), gap, 0.0)
    figures[MISS] = (gap - before[OFFSET]) / spot
    figures[VEGA] = model[options.VEGA] * volatilities / spot
    figures[AMERICAN] = table[options.AMERICAN]
    figures[MISFITS] = misfits
    figures[LEAP] = leaps
    years = table[options.YEARS]
    nearness = 2 * math.pi * (model[options.VEGA] / spot) ** 2 / years
    return SurfaceDay(day, listing, figures, sums_of(np.log(implied / before[IMPLIED]), years, nearness))


def _is_sure(history: PriceHistory, index: int) -> bool:
    """Whether the underlying's close can judge the marks."""
    day = history.days[index]
    is_suspect = day in history.remarks and history.remarks[day].held == "suspect_price"
    return history.quoted[index] == day and not is_suspect


def _beyond_bounds(table: Array, closes: Array, has_curve: bool) -> Array:
    """As a share of the spot; not positive for a mark within them."""
    least, most = options.bounds(table)
    is_american = table[options.AMERICAN] > 0
    exercised = table[options.SIGN] * (table[options.SPOT] - table[options.STRIKE])
    carry = np.where(has_curve & (table[options.SIGN] < 0), _UNKNOWN_CARRY / 5, _UNKNOWN_CARRY)  # dividends raise a put
    least = np.where(is_american, exercised, least - table[options.SPOT] * carry * table[options.YEARS])
    rounding = np.minimum(_HALF_A_CENT / table[options.SPOT], _LEAST_GAP)
    return np.asarray(np.maximum(least - closes, closes - most) / table[options.SPOT] - rounding)


def _is_stale(closes: Array, last: Array, modelled: Array, spot: float) -> Array:
    of_mark, of_spot = _STALE_BEYOND
    return np.asarray((closes == last) & (np.abs(modelled - closes) > np.maximum(of_mark * closes, of_spot * spot)))


def unmarked(contract: OptionTerms, underlying: Underlying, index: int, stated: StatedPrice | None) -> SurfaceDay:
    """Of one that has no marks: at the volatility that a statement's price implies, or else at the usual one."""
    listing = LiveOptions([contract])
    day = _NOTHING
    if (
        stated
        and (then := min(underlying.history.index(stated.day), index)) >= 0
        and underlying.history.marks[then] > 0
    ):
        day = next_day(day, listing, np.array([stated.price]), underlying, then)
    if day.day != underlying.history.days[index]:
        day = next_day(day, listing, np.full(1, np.nan), underlying, index)
    day.figures[MARKED] = np.nan
    return day


class Surface(Fold):
    """Of one set of contracts. Its days are the underlying's, from the first on which any of them has a price."""

    def __init__(self, contracts: Sequence[OptionTerms], others: Sequence[str]) -> None:
        """`others` are the further series that their prices rest on."""
        self.contracts = contracts
        self.series = {*others, *(own.symbol for own in contracts)}
        self.days: list[SurfaceDay] = []
        self.ordinals = array("i")
        self.chained = array("d")  # by day, the common move in volatility
        self._others = others
        self._expiries = np.array([own.expiry for own in contracts])
        self._firsts: Array | None = None

    def forget_from(self, day: int) -> None:
        kept = bisect_left(self.ordinals, day)
        self.days = self.days[:kept]
        self.ordinals = self.ordinals[:kept]
        self.chained = self.chained[:kept]
        self._firsts = None

    def with_contracts(self, contracts: Sequence[OptionTerms], histories: Mapping[str, PriceHistory]) -> "Surface":
        """It keeps the days before any that the difference touches."""
        twin = Surface(contracts, self._others)
        twin.days = copy(self.days)
        twin.ordinals = copy(self.ordinals)
        twin.chained = copy(self.chained)
        others = set(contracts).symmetric_difference(self.contracts)
        twin.forget_from(min((_first_day(histories[own.symbol]) for own in others), default=NEVER))
        return twin

    def reach(self, index: int, underlying: Underlying, histories: Mapping[str, PriceHistory]) -> int:
        """Work through the underlying's day at this index. Returns how many of its own days that makes."""
        days = underlying.history.days
        if self._firsts is None:
            self._firsts = np.array([_first_day(histories[own.symbol]) for own in self.contracts], int)
        since = self.ordinals[-1] + 1 if self.ordinals else self._firsts.min(initial=NEVER)
        for place in range(bisect_left(days, since), index + 1):
            self._add(place, self._firsts, underlying, histories)
        return bisect_left(self.ordinals, days[index] + 1)

    def on(self, count: int) -> SurfaceDay:
        """The last of so many days."""
        return self.days[count - 1] if count else _NOTHING

    def _add(self, index: int, firsts: Array, underlying: Underlying, histories: Mapping[str, PriceHistory]) -> None:
        day = underlying.history.days[index]
        last = self.days[-1] if self.days else _NOTHING
        alive = [self.contracts[own] for own in np.flatnonzero((firsts <= day) & (day < self._expiries)).tolist()]
        if alive and underlying.history.marks[index] > 0:
            listing = last.listing if alive == last.listing.contracts else LiveOptions(alive)
            closes = np.array([fresh_mark(histories[own.symbol], day) for own in alive])
            self.days.append(next_day(last, listing, closes, underlying, index))
        else:
            self.days.append(_NOTHING._replace(day=day))
        self.ordinals.append(day)
        self.chained.append(chained_move(self.days[-1].sums))


def _first_day(history: PriceHistory) -> int:
    return history.days[0] if history.days else NEVER
