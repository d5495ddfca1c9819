"""The list of breaches as tables for the terminal, and as a spreadsheet."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from msgspec import structs

from streamer.report.exceptions import Breach, LossAndVar
from streamer.report.series import Figures
from streamer.report.tables import Table, csv_of
from streamer.report.wording import amount, money
from streamer.text import spreadsheet_text

_FIGURES = LossAndVar.__struct_fields__
_REVISED = tuple(f"revised_{name}" for name in _FIGURES)
_COLUMNS = ("book", "date", "level", "horizon", *_FIGURES, "unit", "currency", "incomplete", "status", *_REVISED)
_SHOWN: tuple[tuple[str, str, Callable[[float], str]], ...] = (
    ("loss", "loss", lambda value: amount(value, 3)),
    ("VaR", "var", lambda value: amount(value, 3)),
    ("loss in money", "loss_money", money),
    ("VaR in money", "var_money", money),
)
_NOTES = {"stands": "", "revised_away": "no breach as revised", "after_revision": "a breach only as revised"}


def _cells(breach: Breach) -> dict[str, str]:
    cells = {"date": breach.date, "level": f"{100 * breach.level:g}%", "forecast of": breach.forecast_date or ""}
    for heading, name, write in _SHOWN:
        first = getattr(breach, name)
        last = getattr(breach.revised or breach, name)
        cells[heading] = "" if first is None else write(first)
        cells[f"revised {heading}"] = "" if last == first else "none" if last is None else write(last)
    cells["note"] = "; ".join(filter(None, [_NOTES[breach.status], "incomplete" * breach.incomplete]))
    return cells


def exception_tables(breaches: Sequence[Breach]) -> Iterator[Table]:
    """One for each book, without the columns that it has no use for."""
    for book, group in groupby(breaches, key=lambda breach: breach.book):
        own = list(group)
        rows = [_cells(breach) for breach in own]
        headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
        units = own[0].unit + (f" and {own[0].currency}" if own[0].currency else "")
        title = f"{book}: breaches of VaR as first published, in {units}"
        yield Table(title, headings, [[row[heading] for heading in headings] for row in rows])


def _csv_row(breach: Breach, horizon: int) -> Figures:
    row: Figures = structs.asdict(breach) | {"horizon": horizon}
    if revised := row.pop("revised"):
        row |= dict(zip(_REVISED, structs.astuple(revised), strict=True))
    return row | {key: spreadsheet_text(row[key]) for key in ("book", "currency") if row[key]}


def exceptions_as_csv(breaches: Sequence[Breach], horizon: int) -> bytes:
    return csv_of(_COLUMNS, [_csv_row(breach, horizon) for breach in breaches])
