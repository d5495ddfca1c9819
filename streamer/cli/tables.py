"""Tables on the terminal."""

import sys
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any, TextIO

from msgspec import UNSET
from rich import box
from rich.console import Console
from rich.table import Table

from streamer.published.records import ModelEntry, Record
from streamer.published.summaries import or_none

_BOOKS_IN_FULL = 4
_STANDING = ("log Bayes factor", "its scores' MC error", "weight")


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[Any]], file: TextIO | None = None) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, heading in enumerate(headings):
        table.add_column(heading, justify="right" if position else "left", no_wrap=True)
    for row in rows:
        table.add_row(*map(_cell, row))
    # Symbols are the user's text, never markup; and a number cut short to fit the screen would be a wrong one.
    console = Console(file=file or sys.stdout, markup=False, emoji=False, highlight=False, width=1000)
    console.print(f"\n{title}", style="bold")
    console.print(table)


def _standing(entry: ModelEntry) -> list[float | None]:
    return [entry.log_bayes_factor, or_none(entry.mc_error), or_none(entry.weight)]


def _league(record: Record, file: TextIO | None) -> None:
    joint = any(entry.joint_log_bayes_factor is not UNSET for entry in record.models.values())
    level = record.backtest.level
    rows = []
    for name, entry in sorted(record.models.items(), key=lambda item: _rank(item[1].log_bayes_factor)):
        var = tomorrow.var.get(repr(level)) if (tomorrow := entry.at(1)) else None
        row = [name + " *" * (name == record.preferred), *_standing(entry), var]
        rows.append(row + [or_none(entry.joint_log_bayes_factor)] * joint)
    headings = ["model (* preferred)", *_STANDING, f"VaR {level:.2%}".replace(".00", "")]
    print_table(f"{record.book}: models against {record.reference}", headings + ["joint log BF"] * joint, rows, file)


def _rank(bayes_factor: float | None) -> float:
    return float("inf") if bayes_factor is None else -bayes_factor


def _mean(values: Iterable[float | None]) -> float | None:
    numbers = [value for value in values if value is not None]
    return fmean(numbers) if numbers else None


def _overall_league(records: Sequence[Record], file: TextIO | None) -> None:
    rows: list[list[Any]] = []
    for name in dict.fromkeys(name for record in records for name in record.models):
        standings = [_standing(record.models[name]) for record in records if name in record.models]
        means = map(_mean, zip(*standings, strict=True))
        rows.append([name, *means, len(standings), sum(record.preferred == name for record in records)])
    title = f"Models against {records[0].reference}, averaged over the books that run them"
    rows.sort(key=lambda row: _rank(row[1]))
    print_table(title, ["model", *_STANDING, "books", "preferred by"], rows, file)


def print_summary(records: Sequence[Record], file: TextIO | None = None) -> None:
    """From each book's last record: the league table of models, then tomorrow's risk."""
    if len(records) > _BOOKS_IN_FULL:
        # A portfolio cannot run every reference, and Bayes factors against two do not average.
        for reference in dict.fromkeys(record.reference for record in records):
            _overall_league([record for record in records if record.reference == reference], file)
    else:
        for record in records:
            _league(record, file)
    level = records[0].backtest.level
    measures = _measures(records)
    rows = []
    for record in records:
        test = record.backtest
        note = "warming up" if record.warming_up else f"{test.breaches} in {test.days} days: {test.light}"
        risk = _pooled_risk(record, 1, repr(level), measures)
        rows.append([record.book, record.date, f"{record.value:.6g}", *risk, record.preferred, note])
    title = f"Tomorrow's risk at the {100 * level:g}% level, from the pool, in percent of the value"
    print_table(title, ["book", "as of", "value", *measures.values(), "preferred", "breaches"], rows, file)
    print("\nThe preferred model changes only after a sustained lead by another; VaR and ES are the pool's.", file=file)


def _measures(records: Sequence[Record]) -> dict[str, str]:
    money = {"var_money": "VaR in money", "es_money": "ES in money"}
    return {"var": "VaR", "es": "ES"} | (money if any(record.kind == "portfolio" for record in records) else {})


def _pooled_risk(record: Record, horizon: int, level: str, measures: Iterable[str]) -> list[float | None]:
    forecast = record.pooled(horizon)
    return [(getattr(forecast, measure, None) or {}).get(level) for measure in measures]


def print_outlook(record: Record, horizon: int, levels: Sequence[str]) -> None:
    """A book's latest forecast, at every level."""
    measures = _measures([record])
    rows = [[f"{100 * float(level):g}%", *_pooled_risk(record, horizon, level, measures)] for level in levels]
    title = f"{record.book}: {horizon}-day risk after {record.date}, from the pool, in percent of the value"
    print_table(title, ["level", *measures.values()], rows)
