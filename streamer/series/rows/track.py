"""A portfolio's reader of one symbol's rows."""

import datetime as dt
import math
from bisect import bisect_left

from msgspec import Struct

from streamer.series.days import JumpAhead, SeriesDay
from streamer.series.rows.history import PriceHistory, Remark
from streamer.series.rows.reader import ReaderPlace, RowReader

_LEAST_LEAP = 1.15  # below the smallest usual split
_MOST_YIELD = 15.0  # percent; more comes of a special dividend or a collapse, and will not be paid again
_NOTHING = Remark()


class TrackState(Struct):
    """All that a track has made of its rows."""

    place: ReaderPlace
    in_points: bool
    columns: list[memoryview]  # which are decoded without a copy
    remarks: dict[int, Remark]
    jumps: dict[int, tuple[JumpAhead, ...]]
    guess: float
    unit: float


class Track(RowReader):
    """Keeps the symbol's `history` as its series has it."""

    def __init__(self, book: str, in_points: bool, in_turn: bool = False) -> None:
        super().__init__(book, in_turn)
        self.history = PriceHistory(in_points)
        self._guess = 1.0  # as they stand on the last day
        self._unit = 1.0

    @property
    def last_date(self) -> dt.date | None:
        return dt.date.fromordinal(self.history.reached) if self.history.days else None

    def state(self) -> TrackState | None:
        """None before its first row, and while a revision waits for its turn."""
        if not self.position or self.used < self.position:
            return None
        own = self.history
        columns = [memoryview(column.tobytes()) for column in own.columns]
        return TrackState(self._place(), own.in_points, columns, own.remarks, own.jumps, self._guess, self._unit)

    def restore(self, state: TrackState) -> None:
        """In place of reading those rows. It has read none."""
        self._go_to(state.place)
        for column, content in zip(self.history.columns, state.columns, strict=True):
            column.frombytes(content)
        self.history.remarks = state.remarks
        self.history.jumps = state.jumps
        self._guess = state.guess
        self._unit = state.unit

    def _withdraw(self, date: dt.date) -> None:
        history = self.history
        first = date.toordinal()
        kept = bisect_left(history.days, first)
        for column in history.columns:
            del column[kept:]
        history.remarks = {day: remark for day, remark in history.remarks.items() if day < first}
        history.jumps = {day: jumps for day, jumps in history.jumps.items() if day < first}
        self._guess = math.prod(remark.guess for remark in history.remarks.values())
        self._unit = math.prod(remark.unit for remark in history.remarks.values())

    def append(self, day: SeriesDay) -> None:
        history = self.history
        counts = day.paid is not None or day.held != "suspect_price"
        if not counts and not history.days:
            return
        ordinal = day.date.toordinal()
        mark = day.mark if counts else history.marks[-1]
        if history.days and (remark := self._remark(day, mark, counts)) != _NOTHING:
            history.remarks[ordinal] = remark
        if day.jumps:
            history.jumps[ordinal] = day.jumps
        is_fresh = not history.days or (counts and day.held != "stale_feed")
        history.append(
            ordinal,
            quoted=ordinal if is_fresh else history.quoted[-1],
            move=math.nan if day.log_return is None else day.log_return,
            mark=mark,
            paid=history.paid[-1] + self._paid(day, mark) if history.days else day.paid or 0.0,
            units=day.units * day.guess,
            payout=min(day.dividend_yield or 0.0, _MOST_YIELD),
        )
        self._guess = day.guess
        self._unit = day.unit

    def _remark(self, day: SeriesDay, mark: float, counts: bool) -> Remark:
        leap = 1.0 if self.history.in_points else mark / self.history.marks[-1]
        is_calm = 1 / _LEAST_LEAP < leap < _LEAST_LEAP
        split = _step(self.history.units[-1] / self._guess, day.units)
        is_same_share = (split, day.guess, day.unit) == (1, self._guess, self._unit)
        if is_calm and is_same_share and not (day.held or day.notices or day.ruled):
            return _NOTHING
        return Remark(
            held=None if day.held == "stale_feed" else day.held,
            notices=day.notices,
            ruled=day.ruled,
            interrupted=day.interrupted,
            leap=1.0 if is_calm else leap,
            split=split,
            guess=_step(self._guess, day.guess),
            unit=_step(self._unit, day.unit),
            refused=None if counts else day.value,
        )

    def _paid(self, day: SeriesDay, mark: float) -> float:
        """Rows that release a72f4d4 stored give only the return, of which the cash is a part."""
        if day.paid is not None:
            return day.paid
        move = day.log_return or day.gap_move or 0.0
        last = self.history.marks[-1]
        gain = day.units * day.guess * move if self.history.in_points else last * math.expm1(move / 100)
        return gain - (mark - last)


def _step(before: float, now: float) -> float:
    return 1.0 if math.isclose(before, now) else now / before
