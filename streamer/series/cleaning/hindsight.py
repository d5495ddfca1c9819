"""What a later close shows about an earlier one: that it was a bad tick, or the true day of a stated split."""

import datetime as dt
from collections import deque
from dataclasses import dataclass

from streamer.series.cleaning.splits import after_split, clearly_likelier
from streamer.series.events import Close

REACH = 3  # closes; a stated split may be this far from the day on which the prices show it


@dataclass(frozen=True)
class BadTick:
    """The close was false."""


@dataclass(frozen=True)
class MovedSplit:
    """The split that is stated on one date belongs to another."""

    split: float
    stated_on: dt.date


Finding = BadTick | MovedSplit


@dataclass(frozen=True)
class Open:
    """A notable move that nothing has explained, on which no one has ruled."""

    date: dt.date
    move: float
    sd: float  # before it
    may_be_tick: bool


class Hindsight:
    """Remembers the last few closes' unexplained moves."""

    def __init__(self) -> None:
        self._recent: deque[Open | None] = deque(maxlen=REACH)

    def begin_day(self) -> None:
        self._recent.append(None)

    def leave_open(self, move: Open) -> None:
        self._recent[-1] = move

    def findings(self, close: Close, move: float, split: float) -> dict[dt.date, Finding]:
        """By date, given the next close, its move from the last, and its stated split, which `move` leaves out."""
        if split != 1:
            for earlier in filter(None, reversed(self._recent)):
                missing_today = clearly_likelier(move, after_split(move, split), earlier.sd)
                if missing_today and clearly_likelier(after_split(earlier.move, split), earlier.move, earlier.sd):
                    return dict.fromkeys((earlier.date, close.date), MovedSplit(split, close.date))
        last = self._recent[-1] if self._recent else None
        if last and last.may_be_tick:
            left = last.move + after_split(move, split)
            if abs(left) <= max(3 * last.sd, abs(last.move) / 10):
                return {last.date: BadTick()}
        return {}
