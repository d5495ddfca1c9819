"""The series that a stress moves, and what a book's positions gain when they do."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.scenarios import Past
from streamer.instruments import RiskFactor
from streamer.valuation.accounts import BookExposure
from streamer.valuation.contracts.repricing import repriced_gains
from streamer.valuation.instruments import Position
from streamer.valuation.past import past_of


@dataclass(frozen=True)
class Stress:
    """What a book gains in one scenario, in money, and where that figure is less than sure."""

    gain: float
    positions: Mapping[str, float]  # the gain of each that is at risk
    proxied: Mapping[str, Sequence[str]] = field(default_factory=dict)  # series without prices, and what they follow
    unstressed: Sequence[str] = ()  # legs without a price today, and series that stand still for want of a past
    doubtful: Sequence[str] = ()  # series whose move rests on a price that awaits a verdict
    unmatched: Sequence[str] = ()  # the parts of a shock that name nothing which the book has


class StressFactors:
    """The series that move one close's positions; then those of positions that cancel, indexes and any further ones."""

    def __init__(self, exposure: BookExposure, further: Iterable[str] = ()) -> None:
        self._exposure = exposure
        self.book = exposure.book
        self.histories = exposure.accounts.marks.pasts_of(self.book)
        legs = self.book.at_risk
        self.held = list(dict.fromkeys(factor.symbol for leg in legs for factor in leg.risk_factors))
        apart = exposure.unnetted.at_risk
        self.leading = sorted({leg.risk_factors[0].symbol for leg in apart})  # a price, or a rate for cash
        indexes = ((symbol, exposure.accounts.settings.index_for(symbol)) for symbol in self.held)
        self.indexes = {
            symbol: index
            for symbol, index in indexes
            if index and symbol not in self.book.rates and self.histories[index].index(self.book.day) > 0
        }
        cancelled = (factor.symbol for leg in apart for factor in leg.risk_factors)
        self.symbols = list(dict.fromkeys([*self.held, *cancelled, *self.indexes.values(), *further]))
        self.rows = {symbol: row for row, symbol in enumerate(self.symbols)}
        self.in_points = {leg.symbol for leg in (*legs, *apart) if leg.per_point is not None}
        self.in_points |= {symbol for symbol in self.symbols if self.histories[symbol].in_points}

    def past(self, is_whole: bool = False) -> Past:
        """Of the last 750 days, or of all."""
        factors = list(map(RiskFactor, self.symbols))
        return past_of(factors, self.histories, self.in_points, self.book.day, is_whole)

    @cached_property
    def weights(self) -> Array:
        """Each one's share of the sum of the positions' own risks, before any cancel."""
        exposure = self._exposure
        apart = exposure.unnetted
        sizes = np.zeros(len(self.symbols))
        if not apart.at_risk:
            return sizes
        table = exposure.table if apart is self.book and exposure.table else exposure.accounts.table(apart)
        sds = dict(zip(table.factors, table.backcast.sds.tolist(), strict=True))
        for leg in apart.at_risk:
            for factor, amount in leg.exposures:
                sizes[self.rows[factor.symbol]] += abs(amount) * sds[factor]
        return np.asarray(sizes / (sizes.sum() or 1.0))

    @property
    def guided_weights(self) -> Array:
        """An index counts for as much as the series that can have their past from it."""
        weights = self.weights.copy()
        for symbol, index in self.indexes.items():
            weights[self.rows[index]] += self.weights[self.rows[symbol]]
        return weights

    def named(self, followed: Mapping[int, Sequence[int]]) -> dict[str, list[str]]:
        """Of the book's own series among these rows."""
        own = sorted(row for row in followed if row < len(self.held))
        return {self.symbols[row]: [self.symbols[other] for other in followed[row]] for row in own}

    def gains(self, legs: Sequence[Position], changes: Array, sessions: Sequence[int] = ()) -> Iterator[Array]:
        """Of each, in money, by any sessions. `changes` has a row for each series, in percent or in points."""

        def change_of(factor: RiskFactor) -> Array:
            change = changes[self.rows[factor.symbol]]
            return np.asarray(-change / (1 + change / 100) if factor.inverted else change)

        repriced = repriced_gains(legs, change_of, sessions)
        for row, leg in enumerate(legs):
            instrument = leg.instrument
            rate = math.prod(1 + change_of(factor) / 100 for factor in instrument.rates)
            stake = leg.worth / 100 if leg.per_point is None else leg.per_point
            if row in repriced:
                gained = (
                    np.maximum(repriced[row], -leg.worth) if leg.worth > 0 else np.minimum(repriced[row], -leg.worth)
                )
            else:
                gained = stake * change_of(instrument.price) if instrument.price else np.zeros(changes.shape[1])
            yield np.asarray(instrument.gain(leg.worth, gained, 1.0, rate))  # type: ignore[arg-type]

    def stress(self, changes: Array, unstressed: Collection[str] = (), legs: Sequence[Position] = ()) -> Stress:
        """A series whose change is NaN stands still, and is named. Any `legs` stand in place of the book's."""
        unknown = [symbol for symbol, change in zip(self.held, changes, strict=False) if math.isnan(change)]
        legs = legs or self.book.at_risk
        own = self.gains(legs, np.nan_to_num(changes)[:, None])
        gains = {leg.symbol: gain.item() for leg, gain in zip(legs, own, strict=True)}
        return Stress(math.fsum(gains.values()), gains, unstressed=sorted({*self.book.unpriced, *unknown, *unstressed}))

    def doubtful(self, first: int, last: int) -> list[str]:
        """The series with a price in doubt from the one close through the other, but for a spike within them."""

        def has_doubt(symbol: str) -> bool:
            history = self.histories[symbol]
            start, end = (history.days[max(history.index(day), 0)] for day in (first, last))
            doubts = (day for day, remark in history.remarks.items() if start <= day <= last and remark.doubt)
            return any(history.came_back(day, self.book.day) == (day == start) or day == end for day in doubts)

        return [symbol for symbol in self.held if self.histories[symbol].remarks and has_doubt(symbol)]
