"""Backtests of live updates against the closes that followed them."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping

from filters.valuation.losses import loss_of
from streamer.published.live import LiveUpdate
from streamer.report.records import BookRecords
from streamer.report.series import Figures, Question

_WILD = 2.0  # the surprise of a session that has been far more restless than expected
NOTE = (
    "Live updates are judged by the session's close, and the next day's. `wild` ones had a surprise of over 2. "
    "Those that were unconfirmed, or may rest on a split, are left out. "
    "The updates of one session share its outcome, so they are far fewer trials than their number suggests."
)


def _rate(breached: list[bool]) -> float:
    return sum(breached) / len(breached) if breached else math.nan


class _Backtest:
    """Of one book: by level, whether each update's VaR was breached."""

    def __init__(self, book: BookRecords) -> None:
        self._rows = book.rows
        self._dates = sorted(book.rows)
        self._sessions: set[str] = set()
        self._to_close: dict[str, list[bool]] = defaultdict(list)
        self._wild: dict[str, list[bool]] = defaultdict(list)
        self._next_day: dict[str, list[bool]] = defaultdict(list)

    def add(self, update: LiveUpdate) -> None:
        date = update.date.isoformat()
        place = bisect_left(self._dates, date)
        if not place or self._dates[place - 1 : place + 1] != [update.since.isoformat(), date]:
            return
        if (update.positions_as_of or update.since) > update.since:  # the day's return is of other positions
            return
        today, *later = (self._rows[day] for day in self._dates[place : place + 2])
        linear = bool(update.unit or update.basis)
        if update.unconfirmed or update.may_be_split or (today.ruin is None and today.move is None):
            return
        loss = 100.0 if today.move is None else loss_of(today.move - update.log_return, linear)
        if update.basis and update.pnl and update.gross and update.log_return:  # from the night's gross to the update's
            loss *= 100 * update.pnl / update.log_return / update.gross
        for level, var in update.to_close.var.items():
            self._sessions.add(date)
            self._to_close[level].append(loss > var)
            if (update.surprise or 0.0) > _WILD:
                self._wild[level].append(loss > var)
        if later and later[0].move is not None:
            for level, var in update.next_day.var.items():
                self._next_day[level].append(loss_of(later[0].move, linear) > var)

    def figures(self) -> Figures:
        return {
            level: {
                "sessions": len(self._sessions),
                "updates": len(own),
                "breach_rate": _rate(own),
                "wild_updates": len(self._wild[level]),
                "wild_breach_rate": _rate(self._wild[level]),
                "next_day_breach_rate": _rate(self._next_day[level]),
            }
            for level, own in self._to_close.items()
        }


def add_live(
    report: Figures, records: Mapping[str, BookRecords], updates: Iterable[LiveUpdate], question: Question
) -> bool:
    """Give each of the report's books its `live` figures, by level. Says whether any has some."""
    backtests = {name: _Backtest(records[name]) for name in report["books"]}
    for update in updates:
        if update.book in backtests and update.date.isoformat() >= question.first:
            backtests[update.book].add(update)
    found = {name: figures for name, backtest in backtests.items() if (figures := backtest.figures())}
    for name, figures in found.items():
        report["books"][name]["live"] = figures
    report["notes"].append(NOTE)
    return bool(found)
