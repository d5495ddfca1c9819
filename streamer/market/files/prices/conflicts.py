"""Two different closes for one symbol and day. A few are rejected, and many mean that two series have one name."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from streamer.market.messages import DailyPrice, Message


class Conflict(NamedTuple):
    """The positions of two messages, and what they disagree about."""

    first: int
    later: int
    symbol: str
    words: str


def conflicts_in(messages: Sequence[Message]) -> list[Conflict]:
    """A correction or a verdict is no conflict, and nor is a repeat of what one has set."""
    firsts: dict[tuple[str, dt.date], tuple[int, float]] = {}
    corrected = set()
    found = []
    for position, message in enumerate(messages):
        if not isinstance(message, DailyPrice) or message.close is None:
            continue
        key = (message.symbol, message.date)
        first, close = firsts.setdefault(key, (position, message.close))
        if message.correction or message.verdict:
            corrected.add((key, message.close))
        elif close != message.close and (key, message.close) not in corrected:
            words = f"{message.symbol} has two closes on {message.date}, {close:.10g} and {message.close:.10g}"
            found.append(Conflict(first, position, message.symbol, words))
    return found


def frequent(conflicts: Sequence[Conflict], messages: Sequence[Message]) -> Conflict | None:
    """The first of a symbol that has too many to be slips."""
    counts = Counter(conflict.symbol for conflict in conflicts)
    totals = Counter(message.symbol for message in messages) if conflicts else counts
    common = {symbol for symbol, count in counts.items() if count > max(2, 0.02 * totals[symbol])}
    return next((conflict for conflict in conflicts if conflict.symbol in common), None)
