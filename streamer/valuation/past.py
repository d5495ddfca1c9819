"""The past of a book's factors, from which its scenarios are made."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.scenarios import SPAN, WINDOW, Past
from streamer.instruments import RiskFactor
from streamer.series.rows.history import PriceHistory

_PLUNGE = 1 / 3  # of the price before


def moves_in_points(history: PriceHistory, day: int) -> bool:
    """Of a future. Once it has plunged, the next move may pass zero, and a ratio says little of its risk."""
    plunges = (
        own for own, remark in history.remarks.items() if remark.leap < _PLUNGE and remark.held != "suspect_price"
    )
    return history.in_points or any(own <= day and history.index(day) - history.index(own) < WINDOW for own in plunges)


def past_of(
    factors: Sequence[RiskFactor],
    histories: Mapping[str, PriceHistory],
    in_points: Collection[str],
    day: int,
    is_whole: bool = False,
) -> Past:
    """How far back each goes depends on its own dates alone. `in_points` are the symbols that move in differences."""
    own_histories = [histories[factor.symbol] for factor in factors]
    ends = [history.index(day) + 1 for history in own_histories]
    spans = [
        slice(0 if is_whole else max(min(end - WINDOW, own.index(own.days[end - 1] - SPAN) + 1), 0), end)
        for own, end in zip(own_histories, ends, strict=True)
    ]
    own_days = [history.days[span].tobytes() for history, span in zip(own_histories, spans, strict=True)]
    days, columns = _shared_days(set(own_days), day)
    moves = np.full((len(factors), len(days)), np.nan)
    for row, factor, history, span, own in zip(moves, factors, own_histories, spans, own_days, strict=True):
        is_turned = factor.symbol in in_points and not history.in_points
        row[columns[own]] = _differences(history)[span] if is_turned else np.frombuffer(history.moves[span])
        if factor.inverted:
            row *= -1
    behind = [(row, own) for row, own in enumerate(own_histories) if own.days[ends[row] - 1] < day]
    silent = [row for row, own in behind if own.quoted[ends[row] - 1] == own.days[ends[row] - 1]]
    slow = [row for row, own in behind if own.is_slow(day)]
    return Past(days, moves, np.array([factor.symbol in in_points for factor in factors]), silent, slow)


def _differences(history: PriceHistory) -> Array:
    gains = np.diff(np.add(history.marks, history.paid), prepend=np.nan) / history.units
    return np.where(np.equal(history.quoted, history.days), gains, np.nan)


def _shared_days(calendars: Collection[bytes], today: int) -> tuple[Array, dict[bytes, Array]]:
    """The days that any series has, and the places among them of each list of days. Most series share one."""
    own_ages = {own: today - np.frombuffer(own, np.int32) for own in calendars}
    seen = np.zeros(max(int(own[0]) for own in own_ages.values()) + 1, bool)
    for own in own_ages.values():
        seen[own] = True
    ages = np.flatnonzero(seen)[::-1]
    columns = np.full(len(seen), len(ages))
    columns[ages] = np.arange(len(ages))
    return today - ages, {calendar: columns[own] for calendar, own in own_ages.items()}
