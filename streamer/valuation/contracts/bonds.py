"""A bond at one close: its yield, its risk by tenor, and the past of its own spread."""

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec import UNSET

from filters.numerics.arrays import Array
from filters.pricing.bonds import compounded, continuous_yield, tenor_weights
from filters.wide.proxies import LEAST_AGE
from streamer.coupons import Coupons
from streamer.instruments import RiskFactor
from streamer.published.numbers import short
from streamer.published.records import Sensitivities
from streamer.series.rows.history import PriceHistory
from streamer.valuation.contracts.curve import CurveDay, YieldCurve
from streamer.valuation.contracts.derived import Fold
from streamer.valuation.instruments import Changes, Exposures, Pricer

OWN_YIELD = "yield"  # in place of a tenor, without a curve
# The daily sd of a spread that has no past yet: a basis point, and a share of its level.
_YOUNG_SD = 0.01
_YOUNG_SHARE = 0.02
_WIDEST_SPREAD = 10.0  # points, beyond which a bond trades on its price, and its yield is a hope
_USUAL_YIELD = 10.0  # percent: what stands for a curve in that, where there is none
_LEAST_DISCOUNT = 0.005  # of the worth. Near maturity, any rounding of a price is a wide spread


class BondDay:
    """For 100 of face value, at a clean price."""

    def __init__(self, coupons: Coupons, day: int, price: float, curve: CurveDay) -> None:
        self.flows = flows = coupons.after(day)
        self.worth = price + flows.accrued
        self.curve = curve
        self.rate = continuous_yield(flows.amounts, flows.years, self.worth)
        self.percent = 100 * compounded(self.rate, coupons.frequency)
        self.values = flows.amounts * np.exp(-self.rate * flows.years)
        self.weights = tenor_weights(curve.years, flows.years)
        # What each cash flow loses, in hundredths, as its yield rises by one point.
        self._falls = self.values * flows.years * math.exp(-self.rate / coupons.frequency)

    @property
    def fall(self) -> float:
        return float(self._falls.sum())

    @cached_property
    def falls_by_tenor(self) -> Array:
        return np.asarray(self.weights @ self._falls)

    @property
    def base(self) -> float:
        """The curve at its cash flows, in percent."""
        return self.curve_at_flows(self.curve.yields) if self.curve.symbols else _USUAL_YIELD

    @property
    def trades_on_price(self) -> bool:
        is_wide = abs(self.percent - self.base) > _WIDEST_SPREAD * (1 if self.curve.symbols else 2)
        at_base = float(self.flows.amounts @ np.exp(-self.base / 100 * self.flows.years))
        return is_wide and abs(at_base / self.worth - 1) > _LEAST_DISCOUNT

    def curve_at_flows(self, by_tenor: Array) -> float:
        return float(self.falls_by_tenor @ by_tenor) / (self.fall or math.inf)


class _Last(NamedTuple):
    """The last day that a spread has taken."""

    day: int
    bond: BondDay


class SpreadPast(Fold):
    """The moves of a bond's yield that the curve at its cash flows does not explain. Without a curve, that is all."""

    def __init__(self, symbol: str, coupons: Coupons, tenors: Sequence[str]) -> None:
        self.series = {symbol, *tenors}
        self._coupons = coupons
        self._history = PriceHistory(in_points=True)

    def forget_from(self, day: int) -> None:
        if day <= self._history.reached:
            self._history = self._history.copy(before=day)

    def through(self, day: int, prices: PriceHistory, curve: YieldCurve) -> PriceHistory:
        history = self._history
        last = self._on(prices, prices.index(history.reached), curve) if history.days else None
        places = prices.between(history.reached, min(day, self._coupons.maturity.toordinal() - 1))
        for place in range(places.start, places.stop):
            if prices.quoted[place] < prices.days[place] or prices.marks[place] <= 0:
                continue
            now = self._on(prices, place, curve)
            change = (
                now.bond.percent - last.bond.percent - curve_moved(last.bond, curve, last.day, now.day) if last else 0.0
            )
            move = change if last and math.isfinite(prices.moves[place]) else math.nan
            history.append(now.day, now.day, move, (history.marks[-1] if last else 0.0) + change)
            last = now
        return history

    def _on(self, prices: PriceHistory, place: int, curve: YieldCurve) -> _Last:
        day = prices.days[place]
        return _Last(day, BondDay(self._coupons, day, prices.price(place), curve.on(day)))


def curve_moved(bond: BondDay, curve: YieldCurve, since: int, day: int) -> float:
    """In points, at the bond's cash flows, from the one close to the other."""
    if since == day:
        return 0.0
    pasts = (curve.pasts[symbol] for symbol in bond.curve.symbols)
    return bond.curve_at_flows(
        np.array([own.marks[own.index(day)] - own.marks[max(own.index(since), 0)] for own in pasts])
    )


class BondPricer(Pricer):
    """Each cash flow is discounted at the bond's yield, moved by the curve at its time and by the spread."""

    def __init__(self, symbol: str, coupons: Coupons, day: int, bond: BondDay, age: int, missed: float) -> None:
        """`age` is how many prices it had before its last, and `missed` how far the curve has moved since that."""
        self._missed = missed
        self._shift: float | None = None
        self._bond = bond
        self._day = day
        self._frequency = coupons.frequency
        self._tenors = [RiskFactor(own) for own in bond.curve.symbols]
        self._is_young = bool(self._tenors) and age < LEAST_AGE
        self._own = [] if self._is_young else [RiskFactor(f"{'spread' if self._tenors else OWN_YIELD}:{symbol}")]

    @property
    def has_curve(self) -> bool:
        return bool(self._tenors)

    @property
    def years(self) -> float:
        return float(self._bond.flows.years[-1])

    def shifted(self, points: float) -> "BondPricer":
        twin = copy(self)
        twin._shift = points
        return twin

    def behind(self, points: float) -> dict[RiskFactor, float]:
        return dict.fromkeys(self._own, points)

    @cached_property
    def _exposures(self) -> Exposures:
        by_tenor = zip(self._tenors, (-self._bond.falls_by_tenor).tolist(), strict=True)
        tenors = sorted(((factor, amount) for factor, amount in by_tenor if amount), key=lambda own: own[1])
        return tenors + [(factor, -self._bond.fall) for factor in self._own]

    def exposures(self, places: Array | int, amounts: Array | float) -> Exposures:
        scale = float(np.sum(amounts))
        return [(factor, scale * amount) for factor, amount in self._exposures]

    def gains(self, places: Array, changes: Changes, sessions: Sequence[int], amounts: Array | None = None) -> Array:
        bond = self._bond
        flows = bond.flows
        factors = {factor for factor, _ in self._exposures}
        rows = [row for row, factor in enumerate(self._tenors) if factor in factors]
        own = np.asarray(sum(map(changes, self._own)))
        own = own if self._shift is None else np.full_like(own, self._shift, float)
        moves = np.array([changes(self._tenors[row]) + own for row in rows] or [own], ndmin=2)
        growth = self._frequency * math.exp(bond.rate / self._frequency)
        shifts = self._frequency * np.log1p(np.maximum(moves / 100 / growth, -0.9))
        passed = sessions[-1] - self._day if sessions else 0
        years = flows.years * np.maximum(1 - passed / flows.days, 0)
        weights = bond.weights[rows].T if rows else np.ones((len(years), 1))
        carry = min(bond.rate, (bond.base + _WIDEST_SPREAD) / 100)  # no more is a sure gain
        worth = (bond.values * np.exp(carry * (flows.years - years))) @ np.exp(-(years[:, None] * weights) @ shifts)
        return np.outer(np.ones(len(places)) if amounts is None else amounts.sum(), worth - bond.values.sum())

    def noise(self, places: Array, amounts: Array) -> Array:
        bond = self._bond
        spread = bond.percent - bond.base
        sd = bond.fall / 100 * math.hypot(self._is_young * (_YOUNG_SD + _YOUNG_SHARE * abs(spread)), self._missed)
        return np.asarray(amounts * amounts.sum() * sd**2)

    def least_worth(self, places: Array, amounts: Array) -> float:
        return 0.0 if amounts.sum() >= 0 else -math.inf

    def sensitivities(self, places: Array | int, amounts: Array | float) -> Sensitivities:
        scale = float(np.sum(amounts))
        bond = self._bond
        falls = dict(zip(bond.curve.names, bond.falls_by_tenor.tolist(), strict=True)) or {OWN_YIELD: bond.fall}
        percent, duration = short([bond.percent, bond.fall / bond.worth])
        return Sensitivities(
            accrued=round(scale * bond.flows.accrued, 6),
            yield_=percent if bond.fall else UNSET,  # by 30/360, the last day may have no time left
            duration=duration,
            dv01={tenor: round(scale * fall / 10_000, 6) for tenor, fall in falls.items() if fall},
        )
