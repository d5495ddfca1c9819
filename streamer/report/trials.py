"""Which forecast each outcome of a book puts to the test."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from filters.valuation.losses import loss_of
from streamer.report.records import BookRecords


class ForecastPeriod(NamedTuple):
    """A forecast period that has ended, by falling due or by the ruin of its portfolio."""

    date: str  # ISO, as is `since`
    since: str  # when the forecast was made
    move: float  # NaN for a ruin, which has no log return
    loss: float
    stake: float  # the money that `loss` is a percentage of; NaN for an asset


def trials_of(book: BookRecords, horizon: int) -> Iterator[ForecastPeriod]:
    """In the order in which their forecasts were made."""
    still_open: deque[str] = deque(maxlen=horizon)
    last_ruin = ""
    for date, row in sorted(book.rows.items()):
        if row.ruin is not None:
            yield from _cut_short(book, list(still_open), date, row.ruin)
            last_ruin = date
            if horizon > 1:
                still_open.clear()
        # A longer period that spans a ruin has been counted, and its outcome leaves that loss out.
        elif row.since and row.outcome is not None and (horizon == 1 or row.since > last_ruin):
            stake = book.rows[row.since].stake if row.since in book.rows else math.nan
            yield ForecastPeriod(date, row.since, row.outcome, loss_of(row.outcome, book.latest.linear), stake)
        if row.move is not None:
            still_open.append(date)


def _cut_short(book: BookRecords, made: Sequence[str], date: str, loss: float) -> Iterator[ForecastPeriod]:
    """A ruin breaches every forecast that is still open. `loss` is of the value on the last of those days."""
    for position, since in enumerate(made):
        move_since = math.fsum(book.rows[day].move or 0.0 for day in made[position + 1 :])
        left = (100 - loss) * (1 - loss_of(move_since) / 100)
        yield ForecastPeriod(date, since, math.nan, 100 - left, book.rows[since].stake)
