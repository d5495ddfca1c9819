"""Today's positions under a shock. What it names moves as told, and the rest as is expected given that."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.stress import expected_changes, mean_move, simple
from streamer.currencies import CODES
from streamer.errors import UserError, suggestion
from streamer.stresses import Shock, currency_in
from streamer.valuation.accounts import BookExposure
from streamer.valuation.instruments import Contract, Margined
from streamer.valuation.rates import Route
from streamer.valuation.stress.contract_shocks import curve_moves, factor_moves, is_for_contracts, own_shifts, shifted
from streamer.valuation.stress.factors import Stress, StressFactors


class Targets(NamedTuple):
    """What one part of a shock moves, each with its weight in the basket by which other series go."""

    size: float
    symbols: Mapping[str, float]
    currencies: Mapping[str, float]
    own_sizes: Mapping[str, float] = {}  # of the symbols that do not move by `size`


def _labels(labels: Mapping[str, str]) -> list[str]:
    return [f"{kind}:{value}" for kind, value in labels.items()]


def _has_prices(exposure: BookExposure, symbol: str) -> bool:
    return exposure.accounts.marks.histories[symbol].index(exposure.day) >= 0


def check_targets(exposure: BookExposure, shock: Shock) -> None:
    """Raises UserError for a name that is no currency, no series with prices, and no label in the book or config."""
    known = {label for terms in exposure.accounts.settings.instrument.values() for label in _labels(terms.labels)}
    known |= {label for leg in exposure.unnetted.positions for label in _labels(leg.instrument.labels)}
    known |= {symbol for symbol in exposure.accounts.tracks if _has_prices(exposure, symbol)}
    for target in shock.moves:
        if target not in known and not (currency_in(target) or is_for_contracts(target)):
            hint = suggestion(target, known) or suggestion(target, CODES, cutoff=1.0)
            raise UserError(f"the shock moves {target}, which is no symbol with prices, label or currency{hint}")


def _routes(exposure: BookExposure, shock: Shock) -> dict[str, Route]:
    """To the book's currency, from the others that it holds or the shock names, where their rates have prices."""
    instruments = exposure.accounts.marks.instruments
    legs = exposure.unnetted.at_risk
    held = {leg.instrument.currency or instruments.default_currency for leg in legs if leg.instrument.rates}
    traded = (instruments.pair_of(leg.symbol) for leg in legs if leg.instrument.is_rate)
    named = (currency_in(target) for target in shock.moves if not _has_prices(exposure, target))
    currencies = {*held, *named, *(currency for pair in traded for currency in pair or ())}
    if currencies == {instruments.base}:
        currencies.add(instruments.counter_currency)
    routes = {currency: instruments.route(currency) for currency in sorted(filter(None, currencies))}
    return {
        currency: route
        for currency, route in routes.items()
        if route and all(_has_prices(exposure, rate.symbol) for rate in route)
    }


def _targets(exposure: BookExposure, target: str, size: float, routes: Mapping[str, Route]) -> Targets:
    if _has_prices(exposure, target):
        return Targets(size, {target: 1.0}, {})
    if (currency := currency_in(target)) is None:
        basket: dict[str, float] = defaultdict(float)
        for leg in exposure.unnetted.at_risk:
            if leg.instrument.price and target in _labels(leg.instrument.labels):
                basket[leg.series[0].symbol] += abs(leg.per_point or leg.worth)
        return Targets(size, basket, {})
    if size <= -100:
        raise UserError(f"{target} cannot fall by {-size:g}%: a currency keeps some worth")
    if currency != exposure.accounts.marks.instruments.base:
        return Targets(size, {}, {currency: 1.0} if currency in routes else {})
    # The book's own currency rises as all others fall.
    weights = {other: sum(abs(exposure.book.exposures.get(rate, 0.0)) for rate in routes[other]) for other in routes}
    return Targets(-size / (1 + size / 100), {}, {other: weight or 1e-9 for other, weight in weights.items()})


def _without_overlaps(parts: list[Targets]) -> Iterator[Targets]:
    """What several parts name goes to the narrowest, and of equals to the first."""
    symbols: set[str] = set()
    currencies: set[str] = set()
    for part in sorted(parts, key=lambda part: len(part.symbols) + len(part.currencies)):
        yield Targets(
            part.size,
            {symbol: weight for symbol, weight in part.symbols.items() if symbol not in symbols},
            {currency: weight for currency, weight in part.currencies.items() if currency not in currencies},
            part.own_sizes,
        )
        symbols |= part.symbols.keys()
        currencies |= part.currencies.keys()


def _log(percent: float) -> float:
    return 100 * math.log1p(percent / 100)


class _Scenario:
    """Works out each series' change. Exchange rates go by logarithms, so it does not matter how they are quoted."""

    def __init__(self, exposure: BookExposure, parts: list[Targets], routes: Mapping[str, Route]) -> None:
        self._parts = parts
        self._routes = {currency: routes[currency] for part in parts for currency in part.currencies}
        rates = [rate.symbol for route in self._routes.values() for rate in route]
        self.factors = factors = StressFactors(exposure, [*(own for part in parts for own in part.symbols), *rates])
        self._marks = exposure.accounts.marks
        self._in_points = np.array([symbol in factors.in_points for symbol in factors.symbols], bool)
        self._pairs = [self._marks.instruments.pair_of(symbol) for symbol in factors.symbols]
        self._is_rate = np.array([pair is not None for pair in self._pairs], bool) & ~self._in_points
        self._is_price = ~self._in_points & ~self._is_rate

    def changes(self, others_still: bool) -> Array:
        """NaN for a series whose past is too short to say."""
        sizes = ((symbol, part.own_sizes.get(symbol, part.size)) for part in self._parts for symbol in part.symbols)
        told = {symbol: self._told(symbol, size) for symbol, size in sizes}
        changes = np.zeros(len(self._is_price)) if others_still else self._expected(told)
        changes[self._is_price] = np.maximum(changes[self._is_price], -100)
        for part in self._parts:
            for currency in part.currencies:
                self._revalue(changes, currency, _log(part.size))
        changes[[self.factors.rows[symbol] for symbol in told]] = list(told.values())
        return simple(changes, self._is_rate)

    def _told(self, symbol: str, size: float) -> float:
        row = self.factors.rows[symbol]
        history = self.factors.histories[symbol]
        day = self.factors.book.day
        if self._in_points[row]:  # a future that has plunged is still shocked in percent
            return size if history.in_points else size * abs(history.price(history.index(day))) / 100
        has_floor = not isinstance(self._marks.instruments.of(symbol, day), Margined)
        if (size < -100 and has_floor) or (size <= -100 and self._is_rate[row]):
            raise UserError(f"{symbol} cannot fall by {-size:g}%")
        return _log(size) if self._is_rate[row] else size

    def _along(self, currency: str, table: Array) -> Array:
        """Its move against the book's currency."""
        rates = self._routes[currency]
        return np.asarray(sum((-1 if rate.inverted else 1) * table[self.factors.rows[rate.symbol]] for rate in rates))

    def _expected(self, told: Mapping[str, float]) -> Array:
        if not self.factors.symbols:
            return np.zeros(0)
        moves = self.factors.past().moves
        baskets = []
        sizes = []
        is_compounded = []
        for part in self._parts:
            for kind in (self._is_price, self._is_rate, self._in_points):
                if alike := [symbol for symbol in part.symbols if kind[self.factors.rows[symbol]]]:
                    weights = np.array([part.symbols[symbol] for symbol in alike])
                    baskets.append(mean_move(moves[[self.factors.rows[symbol] for symbol in alike]], weights))
                    sizes.append(np.average([told[symbol] for symbol in alike], weights=weights))
                    is_compounded.append(kind is self._is_price)
            if part.currencies:
                own = np.array([self._along(currency, moves) for currency in part.currencies])
                baskets.append(mean_move(own, np.array(list(part.currencies.values()))))
                sizes.append(_log(part.size))
                is_compounded.append(False)
        if not baskets:
            return np.zeros(len(moves))
        return expected_changes(np.vstack([baskets, moves]), np.r_[is_compounded, self._is_price], np.array(sizes))

    def _revalue(self, changes: Array, currency: str, move: float) -> None:
        """Against every other currency alike, until it has made this move against the book's."""
        sides = [(pair.base == currency) - (pair.quote == currency) if pair else 0 for pair in self._pairs]
        rows = np.union1d(np.flatnonzero(sides), [self.factors.rows[rate.symbol] for rate in self._routes[currency]])
        changes[rows] = np.nan_to_num(changes[rows])
        changes += np.multiply(sides, move - self._along(currency, changes)) * self._is_rate


def under_shock(exposure: BookExposure, shock: Shock) -> Stress:
    """Raises UserError for a fall that cannot be."""
    routes = _routes(exposure, shock)
    parts = [(target, _targets(exposure, target, size, routes)) for target, size in shock.moves.items()]
    matched = {target for target, part in parts if part.symbols or part.currencies}
    # An option or a bond that is itself shocked makes that move, whatever its factors do.
    told = {symbol for _, part in parts for symbol in part.symbols}
    others = {target: size for target, size in shock.moves.items() if target not in matched}
    shifts = own_shifts(exposure, others)
    legs = [leg._replace(pricer=None) if leg.symbol in told else leg for leg in shifted(exposure.book.at_risk, shifts)]
    for target, sizes in (*curve_moves(exposure, others), *factor_moves(shifts)):
        parts.append((target, Targets(0.0, dict.fromkeys(sizes, 1.0), {}, sizes)))
        matched.add(target)
    matched.update(target for shift in shifts.values() for target in shift.targets)
    scenario = _Scenario(exposure, list(_without_overlaps([part for _, part in parts])), routes)
    plain = (leg.symbol for leg in exposure.book.at_risk if isinstance(leg.instrument, Contract) and not leg.pricer)
    out_of_reach = set(plain) - told if any(map(is_for_contracts, others)) else set()
    stress = scenario.factors.stress(scenario.changes(shock.others_still), out_of_reach, legs)
    return replace(stress, unmatched=[target for target in shock.moves if target not in matched])
