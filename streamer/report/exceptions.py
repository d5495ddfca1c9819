"""Each breach of the pool's VaR as it was first published, beside what revisions have made of it."""

from collections.abc import Iterator, Mapping
from itertools import groupby, pairwise
from typing import Literal, NamedTuple

from msgspec import Struct, structs

from streamer.published.records import ByLevel
from streamer.report.evaluate import nothing_due
from streamer.report.records import BookRecords
from streamer.report.series import Question
from streamer.report.trials import trials_of

Status = Literal["stands", "revised_away", "after_revision"]


class LossAndVar(Struct):
    """A loss beside its VaR, in the book's unit and in money. What the records do not give is null."""

    forecast_date: str | None = None
    loss: float | None = None
    var: float | None = None
    loss_money: float | None = None
    var_money: float | None = None

    @property
    def is_breach(self) -> bool:
        loss, var = (self.loss_money, self.var_money) if self.var is None else (self.loss, self.var)
        return loss is not None and var is not None and loss > var


class Breach(LossAndVar, kw_only=True):
    """A breach of one level, as first published. `revised` has the latest figures, if any differs."""

    book: str
    date: str
    level: float
    unit: str
    currency: str | None
    incomplete: bool
    status: Status
    revised: LossAndVar | None


class _Period(NamedTuple):
    since: str
    loss: float | None
    loss_money: float | None
    var: ByLevel
    var_money: ByLevel
    incomplete: bool

    def at(self, level: str) -> LossAndVar:
        return LossAndVar(self.since, self.loss, self.var.get(level), self.loss_money, self.var_money.get(level))


_NO_PERIOD = LossAndVar()


def _losses(book: BookRecords, horizon: int) -> Iterator[tuple[str, str, float | None, float | None]]:
    """Each period's last and first dates, and its loss in the book's unit and in money."""
    for trial in trials_of(book, horizon):
        pnl = book.rows[trial.date].pnl if horizon == 1 else None
        in_money = trial.loss * trial.stake / 100 if pnl is None else -pnl
        yield trial.date, trial.since, round(trial.loss, 6), round(in_money, 6) if trial.stake > 0 else None
    # A portfolio that is worth nothing has no return, and its VaR is only in money.
    for (since, made), (date, row) in pairwise(sorted(book.rows.items()) if horizon == 1 else []):
        if made.var_money and not made.var and row.pnl is not None and row.since is None and row.ruin is None:
            yield date, since, None, -row.pnl


def _periods(book: BookRecords, question: Question) -> dict[tuple[str, int], _Period]:
    """By last date, and place among those of that date: a ruin ends several, and a revision may move the first date."""
    periods = {}
    losses = sorted(_losses(book, question.horizon), key=lambda period: period[:2], reverse=True)
    for date, ended in groupby(losses, key=lambda period: period[0]):
        for place, (_, since, loss, in_money) in enumerate(ended):
            made = book.rows.get(since)
            if date >= question.first and made and (made.var or made.var_money):
                incomplete = made.incomplete or book.rows[date].incomplete
                periods[date, place] = _Period(since, loss, in_money, made.var, made.var_money, incomplete)
    return periods


def _breaches(book: BookRecords, date: str, first: _Period | None, last: _Period | None) -> Iterator[Breach]:
    record = book.latest
    known = [period for period in (first, last) if period]
    for level in sorted({level for period in known for level in period.var | period.var_money}, key=float):
        then = first.at(level) if first else _NO_PERIOD
        now = last.at(level) if last else _NO_PERIOD
        if not (then.is_breach or now.is_breach):
            continue
        yield Breach(
            **structs.asdict(then),
            book=record.book,
            date=date,
            level=float(level),
            unit=record.unit or ("percent of gross" if record.basis else "percent"),
            currency=record.currency or None,
            incomplete=known[0].incomplete,
            status="after_revision" if not then.is_breach else "stands" if now.is_breach else "revised_away",
            revised=None if now == then else now,
        )


def exceptions_in(records: Mapping[str, BookRecords], question: Question) -> list[Breach]:
    """By book, date and level."""
    found: list[Breach] = []
    any_due = False
    for book in records.values():
        first = _periods(book.as_first_published(), question)
        last = _periods(book, question)
        for key in sorted(first | last):
            any_due = True
            found += _breaches(book, key[0], first.get(key), last.get(key))
    if not any_due:  # an empty list would read as a clean record
        raise nothing_due(records, question)
    return found
