"""Tables on the terminal."""

import sys
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table

from streamer.engine.records import Json

_BOOKS_IN_FULL = 4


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


def _league(record: Json, file: TextIO | None) -> None:
    joint = any("joint_log_bayes_factor" in entry for entry in record["models"].values())
    level, rows = repr(record["backtest"]["level"]), []
    for name, entry in sorted(record["models"].items(), key=lambda item: _rank(item[1]["log_bayes_factor"])):
        var = entry.get("forecast", {}).get("1", {}).get("var", {}).get(level)
        row = [
            name + " *" * (name == record["preferred"]),
            entry["log_bayes_factor"],
            entry.get("mc_error"),
            entry.get("weight"),
            var,
        ]
        rows.append(row + [entry.get("joint_log_bayes_factor")] * joint)
    headings = [
        "model (* preferred)",
        "log Bayes factor",
        "its scores' MC error",
        "weight",
        f"VaR {float(level):.2%}".replace(".00", ""),
    ]
    print_table(
        f"{record['book']}: models against {record['reference']}", headings + ["joint log BF"] * joint, rows, file
    )


def _rank(bayes_factor: float | None) -> float:
    return float("inf") if bayes_factor is None else -bayes_factor


def _overall_league(records: Sequence[Json], file: TextIO | None) -> None:
    rows = []
    for name in dict.fromkeys(name for record in records for name in record["models"]):
        entries = [record["models"][name] for record in records if name in record["models"]]
        columns = (
            [e[key] for e in entries if e.get(key) is not None] for key in ("log_bayes_factor", "mc_error", "weight")
        )
        means = [fmean(column) if column else None for column in columns]
        rows.append([name, *means, len(entries), sum(record["preferred"] == name for record in records)])
    headings = ["model", "log Bayes factor", "its scores' MC error", "weight", "books", "preferred by"]
    title = f"Models against {records[0]['reference']}, averaged over the books that run them"
    print_table(title, headings, sorted(rows, key=lambda row: _rank(row[1])), file)


def print_summary(records: Sequence[Json], file: TextIO | None = None) -> None:
    """From each book's last record: the league table of models, then tomorrow's risk."""
    if len(records) > _BOOKS_IN_FULL:
        # A portfolio cannot run every reference, and Bayes factors against two do not average.
        for reference in dict.fromkeys(record["reference"] for record in records):
            _overall_league([record for record in records if record["reference"] == reference], file)
    for record in records if len(records) <= _BOOKS_IN_FULL else ():
        _league(record, file)
    level, rows = records[0]["backtest"]["level"], []
    for record in records:
        test = record["backtest"]
        note = "warming up" if record["warming_up"] else f"{test['breaches']} in {test['days']} days: {test['light']}"
        risk = _pooled_risk(record, 1, repr(level), _measures(records))
        rows.append([record["book"], record["date"], f"{record['value']:.6g}", *risk, record["preferred"], note])
    title = f"Tomorrow's risk at the {100 * level:g}% level, from the pool, in percent of the value"
    print_table(title, ["book", "as of", "value", *_measures(records).values(), "preferred", "breaches"], rows, file)
    print("\nThe preferred model changes only after a sustained lead by another; VaR and ES are the pool's.", file=file)


def _measures(records: Sequence[Json]) -> dict[str, str]:
    money = {"var_money": "VaR in money", "es_money": "ES in money"}
    return {"var": "VaR", "es": "ES"} | (money if any(record.get("kind") == "portfolio" for record in records) else {})


def _pooled_risk(record: Json, horizon: int, level: str, measures: Iterable[str]) -> list[float | None]:
    forecast = record["models"].get("pool", {}).get("forecast", {}).get(str(horizon), {})
    return [forecast.get(measure, {}).get(level) for measure in measures]


def print_outlook(record: Json, horizon: int, levels: Sequence[str]) -> None:
    """A book's latest forecast, at every level."""
    measures = _measures([record])
    rows = [[f"{100 * float(level):g}%", *_pooled_risk(record, horizon, level, measures)] for level in levels]
    title = f"{record['book']}: {horizon}-day risk after {record['date']}, from the pool, in percent of the value"
    print_table(title, ["level", *measures.values()], rows)
