"""The options on one underlying at one close: their greeks, and their gains in any scenario."""

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
from msgspec import UNSET

from filters.numerics.arrays import Array
from filters.pricing import options
from filters.pricing.revaluation import OptionBatch, option_gains
from filters.pricing.volatility import Following
from filters.wide.gains import fading
from streamer.instruments import RiskFactor
from streamer.published.records import Sensitivities
from streamer.valuation.contracts import surface
from streamer.valuation.contracts.surface import DAYS_A_YEAR, SurfaceDay, Underlying
from streamer.valuation.contracts.volatility import VolatilityFactor
from streamer.valuation.instruments import Changes, Exposures, Pricer

_MISSED_DAYS = 40
_MISSES_HALF_LIFE = 15.0
_OWN_NOISE = 0.3  # of the variance of a volatility's miss, for an option with no past: the part that no other shares
_LEAST_CHANGE = -95.0  # percent, in a volatility
_MOST_MISFITS = 3  # marks in a row, of an option that has had a good one
_LEEWAY = 0.01  # of the spot, for a delta of 1; and half that for any


class OptionPricer(Pricer):
    """Each is priced again at its own volatility, moved by its ratio of the factor's move."""

    def __init__(self, close: SurfaceDay, underlying: Underlying, index: int, factor: VolatilityFactor) -> None:
        self.underlying = self._spot = RiskFactor(underlying.symbol)
        self.volatility = factor.factor
        self.contracts = close.listing.contracts
        self.places = close.listing.places
        self.prices: list[float] = close.figures[surface.PRICE].tolist()
        self.marked: list[int] = np.nan_to_num(close.figures[surface.MARKED]).astype(int).tolist()
        self.leaps: list[float] = close.figures[surface.LEAP].tolist()
        is_known = np.isfinite(close.figures[surface.VOLATILITY])
        self.misfits: list[bool] = (close.figures[surface.MISFITS] >= np.where(is_known, _MOST_MISFITS, 1)).tolist()
        self.day = underlying.history.days[index]
        self.factor = factor
        self._close = close
        self._underlying = underlying
        self._index = index
        self._shift: float | None = None

    def shifted(self, points: float) -> "OptionPricer":
        twin = copy(self)
        twin._shift = points / 100
        return twin

    def behind(self, points: float) -> dict[RiskFactor, float]:
        """By the underlying's usual volatility, so that it is the same whichever options are held."""
        return {self.factor.factor: max(points / self._underlying.usual_volatility(self._index), _LEAST_CHANGE)}

    @cached_property
    def _following(self) -> Following:
        return self.factor.following.at((self._close.listing.expiries - self.day) / DAYS_A_YEAR)

    @cached_property
    def _table(self) -> Array:
        figures = self._close.figures
        table = self._close.listing.table(self._underlying, self._index)
        shares = self._underlying.history.units[self._index]
        table[options.SPOT] *= shares / np.nan_to_num(figures[surface.SHARES], nan=shares)
        table[options.AMERICAN] = figures[surface.AMERICAN]
        return table

    @cached_property
    def volatilities(self) -> Array:
        own: Array = self._close.figures[surface.VOLATILITY]
        return np.nan_to_num(own, nan=self._underlying.usual_volatility(self._index)) if np.isnan(own).any() else own

    @cached_property
    def _figures(self) -> Array:
        return options.priced(self._table, self.volatilities)

    @cached_property
    def _exposures(self) -> Array:
        deltas = self._figures[options.DELTA] * self._table[options.SPOT]
        return np.array([deltas, self._figures[options.VEGA] * self.volatilities * self._following.ratios])

    def exposures(self, places: Array | int, amounts: Array | float) -> Exposures:
        delta, vega = np.dot(self._exposures[:, places], amounts).tolist()
        return [(self._spot, delta), (self.factor.factor, vega)]

    def sizes(self, places: Array, amounts: Array) -> Exposures:
        """A straddle has no delta, but would have a day later."""
        spots = self._table[options.SPOT, places]
        day_of_moves = self.volatilities[places] / math.sqrt(252)
        vegas = self._figures[options.VEGA, places] * self.volatilities[places]
        return [
            (self._spot, float(np.abs(amounts) @ (self._figures[options.GAMMA, places] * spots**2 * day_of_moves))),
            (self.factor.factor, _LEEWAY * float(np.abs(amounts) @ vegas)),
        ]

    def _batch(self, places: Array, at_once: bool) -> OptionBatch:
        """The ratios of calm days say little of a stress, in which none is below its prior."""
        least = self.factor.prior_ratios(self._table[options.YEARS, places]) if at_once else 0.0
        ratios = np.maximum(self._following.ratios[places], least) * (self._shift is None)
        shifts = np.full(len(places), self._shift or 0.0)
        table, figures = (np.ascontiguousarray(own[:, places]) for own in (self._table, self._figures))
        return OptionBatch(table, figures, self.volatilities[places], ratios, shifts)

    def gains(self, places: Array, changes: Changes, sessions: Sequence[int], amounts: Array | None = None) -> Array:
        spots = np.atleast_1d(changes(self._spot)) / 100
        factor = np.atleast_1d(changes(self.factor.factor))
        gains = self._gains_above_zero(places, spots, factor, sessions, amounts)
        if spots.min() < -1:  # a future may go on below zero, and a put with it
            puts = self._table[options.SPOT, places] * (self._table[options.SIGN, places] < 0)
            gains += np.outer(
                puts if amounts is None else amounts @ puts, np.maximum(-1 - spots, 0) * self._underlying.is_future
            )
        return gains

    def _gains_above_zero(
        self, places: Array, spots: Array, factor: Array, sessions: Sequence[int], amounts: Array | None
    ) -> Array:
        if not sessions and len(spots) == 1:
            own = _exact_gains(self._batch(places, at_once=True), spots.item(), _logs(factor).item())[:, None]
            return own if amounts is None else amounts[None] @ own
        years = (sessions[-1] - self.day) / DAYS_A_YEAR if sessions else 0.0
        # One that expires on the way has only the moves of the sessions until then.
        left = np.searchsorted(sessions, self._close.listing.expiries[places], "right")
        gains = np.zeros((len(places) if amounts is None else 1, len(spots)))
        for count in np.unique(left).tolist():
            own = left == count
            share = math.sqrt(count / len(sessions)) if sessions else 1.0
            moves = (self._batch(places[own], not sessions), share * spots, _logs(share * factor), years)
            if amounts is None:
                gains[own] = option_gains(*moves)
            else:
                gains += option_gains(*moves, amounts[own])
        return gains

    def noise(self, places: Array, amounts: Array) -> Array:
        """From what the factors would have missed of these very positions lately. Its peers speak for a new one."""
        listing = self._close.listing
        days = self.factor.days[-_MISSED_DAYS:]
        misses = np.full((_MISSED_DAYS, len(places)), np.nan)
        if days:
            figures = np.array([day.of(listing)[[surface.MISS, surface.VEGA]] for day in days])[:, :, places]
            moves = np.outer(self.factor.moves[-len(days) :], self._following.ratios[places])
            misses[-len(days) :] = figures[:, 0] - figures[:, 1] * np.expm1(moves)
        weights = fading(_MISSES_HALF_LIFE, _MISSED_DAYS)
        seen = np.nan_to_num(misses) * (amounts * self._table[options.SPOT, places])
        vegas = self._figures[options.VEGA, places] * self.volatilities[places]
        unseen = np.isnan(misses) * (amounts * vegas * self._following.noise[places])
        shared = (weights * unseen.sum(axis=1)) @ unseen
        apart = weights @ unseen**2
        return np.asarray((weights * seen.sum(axis=1)) @ seen + (1 - _OWN_NOISE) * shared + _OWN_NOISE * apart)

    def least_worth(self, places: Array, amounts: Array) -> float:
        """The least that those of each expiry can pay, which is at a strike, at zero, or without end."""
        listing = self._close.listing
        least = 0.0
        for expiry in np.unique(listing.expiries[places[amounts < 0]]):
            own = listing.expiries[places] == expiry
            signs = listing.signs[places[own]]
            strikes = listing.strikes[places[own]]
            if amounts[own][signs > 0].sum() < 0:
                return -math.inf
            payoffs = np.maximum(signs * (np.r_[0.0, strikes][:, None] - strikes), 0) @ amounts[own]
            least += min(float(payoffs.min()), 0.0)
        return least

    def leeway(self, place: int) -> float:
        return float(_LEEWAY * self._table[options.SPOT, place] * (abs(self._figures[options.DELTA, place]) + 0.5))

    @cached_property
    def _greeks(self) -> Array:
        spots = self._table[options.SPOT]
        figures = self._figures
        return np.array(
            [
                figures[options.DELTA] * spots,
                figures[options.GAMMA] * spots**2 / 100,
                figures[options.VEGA] / 100,
                figures[options.THETA] / DAYS_A_YEAR,
            ]
        )

    def sensitivities(self, places: Array | int, amounts: Array | float) -> Sensitivities:
        delta, gamma, vega, theta = np.dot(self._greeks[:, places], amounts).round(6).tolist()
        implied = self._close.figures.item(surface.VOLATILITY, places) if isinstance(places, int) else math.nan
        volatility = UNSET if math.isnan(implied) else round(100 * implied, 6)
        return Sensitivities(implied_volatility=volatility, delta=delta, gamma=gamma, vega=vega, theta=theta)


def _logs(changes: Array) -> Array:
    return np.log1p(np.maximum(changes, _LEAST_CHANGE) / 100)


def _exact_gains(batch: OptionBatch, spot: float, factor: float) -> Array:
    """In double precision, for one scenario."""
    table = batch.table.copy()
    table[options.SPOT] *= max(1 + spot, 1e-9)
    volatilities = batch.volatilities * np.exp(batch.ratios * factor) + batch.shifts
    volatilities = np.clip(volatilities, options.LEAST_VOLATILITY, options.MOST_VOLATILITY)
    return np.asarray(options.priced(table, volatilities)[options.PRICE] - batch.figures[options.PRICE])
