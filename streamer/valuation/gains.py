"""The gains table: scenario × position, in money. The back-cast, worst days and contributions are its sums."""

import datetime as dt
import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.backcast import Backcast
from filters.wide.scenarios import Scenarios
from filters.wide.tails import tail_weights
from streamer.instruments import RiskFactor
from streamer.published.numbers import short
from streamer.published.records import WorstDay
from streamer.series.rows.history import PriceHistory
from streamer.valuation.contracts.repricing import Repricing, repriced_gains, sessions_after
from streamer.valuation.expected import Expectations
from streamer.valuation.instruments import Position
from streamer.valuation.marks import ValuedBook, is_at_risk

_WORST_DAYS = 10
_TAIL_REACH = 0.05  # of the scenarios, beyond a level, in which each position is priced
_LEAST_LOSS = 0.1  # in sds


class GainsTable:
    """One close's positions in the scenarios of their factors, and of the series from which young ones have a past.

    A linear position's column is its exposures times the factors' changes. So those are summed by factor first, and
    only the columns of the others are ever written out.
    """

    def __init__(
        self,
        scenarios: Scenarios,
        book: ValuedBook,
        rows: Mapping[RiskFactor, int],
        histories: Mapping[str, PriceHistory],
        calendar: str,
    ) -> None:
        """The `calendar` says how much time passes for options and bonds."""
        self._histories = histories
        self._scenarios = scenarios
        self._book = book
        self._rows = rows
        self.factors = list(rows)
        self._exposures = np.array([book.exposures.get(factor, 0.0) for factor in rows])
        self._calendar = calendar
        self._repricing = Repricing(book.at_risk, book.priced, book.gross, rows, calendar) if book.priced else None

    @cached_property
    def backcast(self) -> Backcast:
        """The whole book's gains, in percent of its gross."""
        return Backcast(self._scenarios, self._exposures, self._repricing)

    @cached_property
    def expected(self) -> Expectations:
        symbols = [factor.symbol for factor in self._rows]
        return Expectations(self.backcast, symbols, self._histories, self._book.day)

    def size_without(self, symbols: Collection[str]) -> float:
        """Of the back-cast of its exposures, if these series stood still."""
        moving = np.array([factor.symbol not in symbols for factor in self._rows])
        return Backcast(self._scenarios, self._exposures * moving).size

    @property
    def unmeasured(self) -> list[str]:
        """The series in points that have not shown their scale, and so add no risk."""
        return [factor.symbol for factor in compress(self._rows, self._scenarios.unscaled)]

    @property
    def proxied(self) -> dict[str, list[str]]:
        """The young series that have been given a past, each with those that it mostly follows."""
        symbols = [factor.symbol for factor in self._rows]
        return {symbols[row]: [symbols[other] for other in own] for row, own in self.backcast.followed.items()}

    def worst_days(self) -> list[WorstDay]:
        return [
            WorstDay(dt.date.fromordinal(day), *short([gain * self._book.gross / 100]))
            for day, gain in self.backcast.worst_days(_WORST_DAYS, self._compounding())
        ]

    def _compounding(self) -> Array:
        """By date, in percent of the gross: what prices and rates that move together add to the sum of their moves."""
        changes = self._scenarios.changes
        total = np.zeros(changes.shape[1])
        for position in self._book.at_risk:
            factors = [] if position.pricer else [factor for factor, _ in position.exposures]
            if len(factors) > 1:
                own = changes[[self._rows[factor] for factor in factors]] / 100
                total += position.worth * (np.prod(1 + own, axis=0) - 1 - own.sum(axis=0))
        return 100 * total / self._book.gross

    def filtered_gains(self, positions: Sequence[Position], days: Array | slice = slice(None)) -> Array:
        """(positions, days), in money at today's volatility. Their factors must be among the table's."""
        changes = self.backcast.filtered_changes[:, days]

        def of(factor: RiskFactor) -> Array:
            return np.asarray(changes[self._rows[factor]])

        repriced = repriced_gains(positions, of, self.next_session(positions))
        gains = np.empty((len(positions), changes.shape[1]))
        for row, position in enumerate(positions):
            if row not in repriced:
                gains[row] = position.linear_gains(of)
            elif position.instrument.rates:
                gains[row] = repriced[row] + position.worth * sum(map(of, position.instrument.rates)) / 100
            else:
                gains[row] = repriced[row]
        return gains

    def next_session(self, positions: Sequence[Position]) -> list[int]:
        """As a list, which is empty if time does nothing to these."""
        return sessions_after(self._book.day, any(position.pricer for position in positions), self._calendar)

    def gains_at_once(self, changes: Array) -> Array:
        """The whole book's in money, from changes (factors, scenarios), with no time passing."""
        further = self._repricing.repriced(changes, 0).further if self._repricing else 0.0
        return np.asarray((self._exposures @ changes + further) * self._book.gross / 100)

    def marginal_shares(self, level: float) -> dict[RiskFactor, float]:
        """Each factor's share of the one-day shortfall, for one unit of money that is exposed to it."""
        (marginals,) = self.expected.events.with_shares(self.backcast.marginal_shortfalls([level], 1), 1)
        return dict(zip(self._rows, (marginals / self._book.gross).tolist(), strict=True))

    def shortfall_shares(self, levels: Sequence[float], days: int) -> Array:
        """(levels, positions), each row summing to 1. A foreign position answers for its part of the rate too."""
        share = self.backcast.share_of_options
        in_tail = self._tail_shares(levels, self._repricing) if self._repricing and share else None
        if in_tail is None:
            return self._linear_shares(levels, days)
        return in_tail if share == 1 else share * in_tail + (1 - share) * self._linear_shares(levels, days)

    def _tail_shares(self, levels: Sequence[float], repricing: Repricing) -> Array | None:
        """By what each loses in the worst scenarios, and by its part in the noise. None if they hardly lose."""
        book = self._book
        gains = self.backcast.revalued.known
        counts = [math.ceil((level + _TAIL_REACH) * len(gains)) for level in levels]
        worst = np.argsort(gains, kind="stable")[: max(counts)]
        weights = np.array([tail_weights(gains, level, 1)[worst] for level in levels])
        weights *= np.arange(len(worst)) < np.array(counts)[:, None]  # so that no level's shares depend on the others
        losses = weights @ self.filtered_gains(book.at_risk, worst).T / weights.sum(axis=1, keepdims=True)
        totals = losses.sum(axis=1, keepdims=True)
        if 100 * totals.max() / book.gross > -_LEAST_LOSS * gains.std():
            return None
        variance = gains.var()
        shares = np.zeros((len(levels), len(book.positions)))
        at_risk = [place for place, leg in enumerate(book.positions) if is_at_risk(leg)]
        shares[:, at_risk] = (variance * losses / totals + repricing.noise_parts) / (variance + repricing.noise)
        return shares

    def _linear_shares(self, levels: Sequence[float], days: int) -> Array:
        book = self._book
        links = [
            (place, self._rows[factor], amount / book.gross)
            for place, position in enumerate(book.positions)
            if position.worth or position.per_point
            for factor, amount in position.exposures
        ]
        places, factors, amounts = map(np.array, zip(*links, strict=True))
        marginals = self.expected.events.with_shares(self.backcast.marginal_shortfalls(levels, days), days)
        shares = np.array([np.bincount(places, row[factors] * amounts, len(book.positions)) for row in marginals])
        if shares.any():
            return shares
        # A perfect hedge has only the models' floor for its risk, which belongs to no position more than another.
        sizes = np.bincount(places, np.abs(amounts), len(book.positions))
        return np.tile(sizes / sizes.sum(), (len(levels), 1))
