"""Which of a book's rows of one date are its close, where they have several times of day."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from streamer.market.messages import Rejection

_ONE_EXPORT = dt.timedelta(minutes=5)  # the longest pause between its rows
_TWO_EXPORTS = dt.timedelta(minutes=1)  # the shortest, if they share a symbol
_SCHEDULE = 15  # minutes


@dataclass
class Export:
    """The rows of one export."""

    start: dt.datetime
    lines: list[int]
    symbols: set[str]


def snapshots_in(rows: Iterable[tuple[dt.datetime, int, str]]) -> list[Export]:
    """Oldest first, from each row's time, line and symbol.

    Raises Rejection where the times may as well be those of single positions, which must not be dropped.
    """
    by_time = defaultdict(list)
    for time, line, symbol in rows:
        by_time[time].append((line, symbol))
    found: list[Export] = []
    times = sorted(by_time)
    for before, time in pairwise([times[0], *times]):
        symbols = {symbol for _, symbol in by_time[time]}
        pause = time - before
        if not found or pause > _ONE_EXPORT or (pause >= _TWO_EXPORTS and symbols & found[-1].symbols):
            found.append(Export(time, [], set()))
        found[-1].lines += [line for line, _ in by_time[time]]
        found[-1].symbols |= symbols
    for earlier, later in pairwise(found):
        is_scheduled = earlier.start.minute % _SCHEDULE == later.start.minute % _SCHEDULE == 0
        if not (is_scheduled or earlier.symbols & later.symbols or earlier.symbols <= found[-1].symbols):
            raise Rejection(
                f"its rows of {earlier.start:%H:%M} and {later.start:%H:%M} share no symbol, and may be two snapshots "
                "or parts of one; keep only the rows of the close, and give them one time or none"
            )
    return found
