"""Positions marked to market: their worth, their profit and loss, and their exposure to each factor."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.scenarios import WINDOW, Past
from streamer.instruments import RiskFactor
from streamer.series.rows.track import Track
from streamer.valuation.instruments import Instruments, Level, Position
from streamer.valuation.ledger import Ledger, Statement


@dataclass(frozen=True)
class ValuedBook:
    """A book at one close."""

    day: int
    statement: Statement
    positions: Sequence[Position]
    unpriced: Mapping[str, float]  # their amounts

    @cached_property
    def value(self) -> float:
        return math.fsum(position.worth for position in self.positions)

    @cached_property
    def at_risk(self) -> list[Position]:
        """All but cash in the book's own currency."""
        return [position for position in self.positions if position.instrument.factors]

    @cached_property
    def gross(self) -> float:
        """Where every level is exactly zero, each counts as one point, so that a book at risk has a gross."""
        total = math.fsum(abs(position.worth) for position in self.at_risk)
        return total or math.fsum(abs(position.per_point or 0.0) for position in self.at_risk)

    @cached_property
    def exposures(self) -> dict[RiskFactor, float]:
        """As shares of the gross."""
        totals: dict[RiskFactor, float] = defaultdict(float)
        for position in self.at_risk:
            for factor, amount in position.instrument.exposures(position):
                totals[factor] += amount / self.gross
        return dict(totals)

    def stakes(self, legs: Sequence[str]) -> list[float]:
        """By leg: a hundred times the money that a move of 1 brings, be it of 1% or of one point."""
        held = {leg.symbol: leg.worth if leg.per_point is None else 100 * leg.per_point for leg in self.positions}
        return [held.get(leg, 0.0) for leg in legs]


class Marks:
    """Values any statement of one book, at any close that its tracks have reached."""

    def __init__(self, instruments: Instruments, tracks: Mapping[str, Track], ledger: Ledger) -> None:
        self.ledger = ledger
        self.instruments = instruments
        self.tracks = tracks

    def value(self, statement: Statement, day: int) -> ValuedBook:
        positions = []
        unpriced = {}
        for symbol, amount in zip(statement.symbols, statement.amounts, strict=True):
            if position := self._mark(symbol, amount, statement, day):
                positions.append(position)
            else:
                unpriced[symbol] = amount
        return ValuedBook(day, statement, positions, unpriced)

    def _rate(self, factor: RiskFactor | None, day: int) -> tuple[float, int] | None:
        """With the day of its price."""
        if factor is None:
            return 1.0, day
        track = self.tracks[factor.symbol]
        if (index := track.index(day)) < 0 or track.in_points:
            return None
        return (1 / track.price(index) if factor.inverted else track.price(index)), track.quoted[index]

    def _mark(self, symbol: str, amount: float, statement: Statement, day: int) -> Position | None:
        instrument = self.instruments.of(symbol)
        if not instrument.convertible or (found := self._rate(instrument.rate, day)) is None:
            return None
        rate, rate_day = found
        if instrument.price is None:
            size = amount / rate if statement.in_money else amount
            return Position(symbol, instrument, size, size, 1.0, 0.0, rate, size * rate, None, rate_day)
        track = self.tracks[symbol]
        if (index := track.index(day)) < 0:
            return None
        mark = track.marks[index]
        stated_at = index if statement.in_money else self._stated_at(track, statement, index)
        size = amount / (mark * rate) if statement.in_money else amount * instrument.multiplier / track.units[stated_at]
        if statement.day in track.suspects and track.days[stated_at] == statement.day and not statement.proposed:
            size *= self._at_suspect_level(symbol, amount, statement.day)
        shares = size * track.units[index]
        return Position(
            symbol,
            instrument,
            quantity=shares / instrument.multiplier,
            size=size,
            mark=mark,
            gain=track.gains[index],
            rate=rate,
            worth=amount if statement.in_money else size * mark * rate,
            per_point=shares * rate if track.in_points else None,
            quoted=min(track.quoted[index], rate_day),
            guess=track.guess(index) / track.guess(stated_at),
        )

    @staticmethod
    def _stated_at(track: Track, statement: Statement, today: int) -> int:
        """The day in whose shares a quantity is. A split on a day that is held out shows only with the next close."""
        index = max(track.index(statement.day), 0)
        return min(index + (track.days[index] in track.suspects), today)

    def _at_suspect_level(self, symbol: str, amount: float, day: int) -> float:
        """The held-out close over the last good one, if the quantity has changed as that split would have it; or 1."""
        track = self.tracks[symbol]
        before = self._stated_before(symbol, day)
        price = track.price(track.index(day))
        if not before or track.suspects[day] * price <= 0:
            return 1.0
        level = track.suspects[day] / price
        return level if _is_nearer(amount, before / level, before) else 1.0

    def pnl(self, before: ValuedBook, now: ValuedBook) -> float:
        """The profit and loss from one close to a later one, on the positions of the first."""
        return self.gain(before, now.day) + self._disproved_splits(before, now)

    def _disproved_splits(self, before: ValuedBook, now: ValuedBook) -> float:
        """The gain from levels that were carried as splits, where newly stated quantities show that there was none."""
        doubtful = {
            leg.symbol: leg for leg in now.positions if leg.instrument.price and self.tracks[leg.symbol].unsettled
        }
        if not doubtful or now.statement.in_money:
            return 0.0
        restated = [(old, doubtful[old.symbol]) for old in before.positions if old.symbol in doubtful]
        return math.fsum(self._disproved(old, new, before, now.day) for old, new in restated)

    def _disproved(self, old: Position, new: Position, before: ValuedBook, day: int) -> float:
        track = self.tracks[old.symbol]
        guess = old.guess * track.guess(track.index(day)) / track.guess(track.index(before.day))
        carried = new.quantity * old.size / new.size
        bought_at_that_level = before.day in track.suspects and not self._stated_before(old.symbol, before.day)
        if new.guess != 1 or bought_at_that_level or not _is_nearer(new.quantity, carried / guess, carried):
            return 0.0
        return 0.0 if track.in_points else old.size * new.mark * new.rate * (1 / guess - 1)

    def _stated_before(self, symbol: str, day: int) -> float:
        earlier = self.ledger.at(day - 1)
        return earlier.amounts[earlier.symbols.index(symbol)] if earlier and symbol in earlier.symbols else 0.0

    def gain(self, book: ValuedBook, day: int) -> float:
        """In money, by a later close, of these positions left alone."""
        return math.fsum(self._gain(position, day) for position in book.at_risk)

    def _gain(self, position: Position, day: int) -> float:
        rate, _ = self._rate(position.instrument.rate, day) or (position.rate, day)
        gained = 0.0
        if position.instrument.price:
            track = self.tracks[position.symbol]
            gained = track.gains[track.index(day)] - position.gain
        return position.size * position.instrument.gain(position.mark, gained, position.rate, rate)

    def move(self, symbol: str, since: int, day: int) -> float:
        """A leg's log return in the book's currency; or its change in points, at the exchange rate of `since`."""
        instrument = self.instruments.of(symbol)
        own, rate = (self._move(factor, since, day) for factor in (instrument.price, instrument.rate))
        return own * math.exp(rate / 100) if isinstance(instrument, Level) else own + rate

    def _move(self, factor: RiskFactor | None, since: int, day: int) -> float:
        move = self.tracks[factor.symbol].move(since, day) if factor else 0.0
        return -move if factor and factor.inverted else move

    def past(self, factors: Sequence[RiskFactor], day: int) -> Past:
        tracks = [self.tracks[factor.symbol] for factor in factors]
        ends = [track.index(day) + 1 for track in tracks]
        spans = [slice(max(end - WINDOW, 0), end) for end in ends]
        own_days = [np.frombuffer(track.days[span], np.int32) for track, span in zip(tracks, spans, strict=True)]
        days, columns = _shared_days(own_days, day)
        moves = np.full((len(tracks), len(days) + 1), np.nan)  # the last column takes what is too old
        for row, factor, track, span, own in zip(moves, factors, tracks, spans, own_days, strict=True):
            row[columns[day - own]] = np.frombuffer(track.moves[span])
            if factor.inverted:
                row *= -1
        return Past(days, np.ascontiguousarray(moves[:, :-1]), np.array([track.in_points for track in tracks]))


def _is_nearer(quantity: float, one: float, other: float) -> bool:
    """To the one than to the other, in ratios."""
    return abs(math.log(abs(quantity / one))) < abs(math.log(abs(quantity / other)))


def _shared_days(own_days: Sequence[Array], today: int) -> tuple[Array, Array]:
    """The last days that any series has; and by a day's age, its place among them, or else their number."""
    seen = np.zeros(today - min(int(own[0]) for own in own_days) + 1, bool)
    for own in own_days:
        seen[today - own] = True
    ages = np.flatnonzero(seen)[:WINDOW][::-1]
    columns = np.full(len(seen), len(ages))
    columns[ages] = np.arange(len(ages))
    return today - ages, columns
