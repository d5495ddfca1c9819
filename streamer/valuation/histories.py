"""A symbol's history as one book sees it: with the splits that its statements show, and a forerunner's past."""

import math
from collections.abc import Callable, Mapping
from copy import copy

from streamer.series.events import Marked
from streamer.series.rows.history import NEVER, PriceHistory, Remark
from streamer.valuation.ledger import Ledger
from streamer.valuation.lineage import Lineage, Parent
from streamer.valuation.terms import Instruments

NOT_POSITIVE = "not_positive"


class Histories(dict[str, PriceHistory]):
    """By symbol, each made when it is first asked for. Most are simply their track's own."""

    def __init__(self, lineage: Lineage, ledger: Ledger, instruments: Instruments) -> None:
        self._lineage = lineage
        self._ledger = ledger
        self._instruments = instruments

    def __missing__(self, symbol: str) -> PriceHistory:
        track = self._lineage.tracks.get(symbol)
        history = track.history if track else PriceHistory(in_points=False)
        if track and (history.remarks or track.facts.marks) and self._instruments.terms(symbol, NEVER).kind == "option":
            self[symbol] = _as_quoted(history)
            return self[symbol]
        if splits := self._ledger.splits.get(symbol):
            history = _with_splits(history, splits)
        if (parent := self._lineage.parents.get(symbol)) and parent.ratio:
            currencies = {self._instruments.terms(name, parent.day).currency for name in (symbol, parent.symbol)} - {
                None
            }
            history = _inheriting(history, self[parent.symbol], parent, in_one_unit=len(currencies) < 2)
        if track and track.facts.marks:
            history = _with_marks(
                history, track.facts.marks, lambda day: self._instruments.terms(symbol, day).is_future
            )
        self[symbol] = history
        return history

    def drop(self, symbol: str) -> None:
        """It has new rows."""
        for name in (symbol, *self._lineage.parents) if symbol in self._lineage.converting else (symbol,):
            self.pop(name, None)


def _move_to(history: PriceHistory, index: int) -> float:
    before = history.marks[index - 1]
    gain = history.total(index) - history.total(index - 1)
    if history.in_points:
        return gain / history.units[index]
    return 100 * math.log1p(gain / before) if 0 < before > -gain else math.nan


def _as_quoted(own: PriceHistory) -> PriceHistory:
    """No move of an option is suspect, so its series' guesses and doubts are taken back."""
    guesses = {day: remark for day, remark in own.remarks.items() if (remark.guess, remark.unit) != (1, 1)}
    history = own.copy() if guesses else copy(own)
    history.remarks = {}
    for day, remark in guesses.items():
        for index in range(own.index(day), len(own.days)):
            history.marks[index] /= remark.guess * remark.unit
            history.units[index] /= remark.guess
    return history


def _with_splits(own: PriceHistory, splits: Mapping[int, float]) -> PriceHistory:
    """Each replaces whatever was guessed for its day. A split of 1 says that the move was real."""
    history = own.copy()
    for day in sorted(splits.keys() & own.remarks.keys()):
        remark = own.remarks[day]
        first = history.index(day)
        factor = splits[day] / (remark.guess * remark.unit)
        paid = history.paid[first - 1]
        for index in range(first, len(history.days)):
            history.marks[index] *= factor
            history.paid[index] = paid + factor * (history.paid[index] - paid)
            history.units[index] *= splits[day] / remark.guess
        undoes_a_guess = remark.guess != 1 and not remark.held  # its move is from the last good close
        if own.came_back(day, NEVER) or undoes_a_guess:
            history.remarks[day] = remark._replace(guess=1.0, unit=1.0)
        else:
            history.moves[first] = _move_to(history, first)
            history.remarks[day] = Remark(ruled=True, split=remark.split * splits[day])
    return history


def _inheriting(own: PriceHistory, forerunner: PriceHistory, parent: Parent, in_one_unit: bool) -> PriceHistory:
    """With the forerunner's days in front, as if they had been in the new shares."""
    history = forerunner.copy(before=parent.day)
    if not (count := len(history.days)):
        return own
    units = history.units[-1]
    shares = units * (parent.ratio or 1.0)
    paid = history.paid[-1]
    for index in range(count):
        history.marks[index] /= shares
        history.paid[index] = (history.paid[index] - paid) / shares
        history.units[index] /= units
    for ours, theirs in zip(history.columns, own.columns, strict=True):
        ours.frombytes(theirs.tobytes())
    history.remarks |= own.remarks
    history.jumps |= own.jumps
    if not in_one_unit:
        history.priced_from = min(own.days[:1], default=NEVER)
    elif own.days:
        history.moves[count] = _move_to(history, count)
    return history


def _with_marks(own: PriceHistory, marks: Mapping[int, Marked], is_future: Callable[[int], bool]) -> PriceHistory:
    """Anything else is worth nothing only from a verdict on, since a zero is also how vendors write no price."""
    history = own.copy()
    for day, mark in sorted(marks.items()):
        last = history.index(day - 1)
        counts = is_future(day) or mark.verdict == "real" or (last >= 0 and history.marks[last] <= 0)
        if not counts and (last < 0 or history.has(day)):
            continue
        units = history.units_on(day)
        row = (
            day,
            day if counts else history.quoted[last],
            math.nan,
            mark.close * units if counts else history.marks[last],
            history.paid[last] if last >= 0 else 0.0,
            units,
            history.yields[last] if last >= 0 else 0.0,
        )
        replaced = history.has(day)
        for column, value in zip(history.columns, row, strict=True):
            del column[last + 1 : last + 1 + replaced]
            column.insert(last + 1, value)  # type: ignore[arg-type]
        for later in range(last + 1, len(history.days)) if mark.roll else ():
            history.paid[later] -= units * (mark.roll or 0.0)
        history.remarks[day] = Remark(NOT_POSITIVE, leap=0.0) if counts else Remark(NOT_POSITIVE, refused=mark.close)
    return history
