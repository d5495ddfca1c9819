"""`volstream report`."""

import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

import msgspec

from streamer.cli import money_lines
from streamer.cli.tables import print_outlook, print_table
from streamer.cli.terminal import refuse_overwrite, write_file
from streamer.cli.trait_lines import print_traits
from streamer.errors import UserError
from streamer.published.attention import urgency_of
from streamer.report.evaluate import evaluate
from streamer.report.exception_tables import exception_tables, exceptions_as_csv
from streamer.report.exceptions import exceptions_in
from streamer.report.live import add_live
from streamer.report.page import report_page
from streamer.report.records import collect_records, only_groups, read_records, updates_in
from streamer.report.series import Question
from streamer.report.tables import across_tables, as_csv, book_tables
from streamer.report.wording import marked

_SENTENCE = textwrap.TextWrapper(110, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def _print_json(document: object) -> None:
    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(document)) + b"\n")


def run_exceptions(file: Path, question: Question, csv: Path | None, as_json: bool, symbols: Sequence[str]) -> None:
    refuse_overwrite("--csv", csv, [file])
    records = read_records(file, question.horizon, question.last, charts=False, wanted=symbols)
    breaches = exceptions_in(records, question)
    if csv is not None:
        write_file(csv, exceptions_as_csv(breaches, question.horizon))
    if as_json:
        _print_json({"schema": 1, "horizon": question.horizon, "exceptions": breaches})
        return
    for table in exception_tables(breaches):
        print_table(*table)
    if not breaches:
        print("No VaR that fell due in that range was breached.")


def run_report(
    file: Path,
    question: Question,
    html: Path | None,
    csv: Path | None,
    as_json: bool,
    live: Path | None = None,
    symbols: Sequence[str] = (),
) -> None:
    sources = [file, live] if live else [file]
    refuse_overwrite("--html", html, sources)
    refuse_overwrite("--csv", csv, sources)
    collection = collect_records(file, question.horizon, question.last, html is not None, symbols)
    records = collection.books
    groups = collection.groups
    if not records and (csv or live):
        raise only_groups(collection, f"{'--csv' if csv else '--live'} has nothing to give; try --json")
    report = evaluate(records, question, groups)
    if live and not add_live(report, records, updates_in(live), question):
        raise UserError(f"no update in {live} has a VaR, and both the record before it and its own session's in {file}")
    if html is not None:
        write_file(html, report_page(records, report, question, groups))
    if csv is not None:
        write_file(csv, as_csv(report))
    if as_json:
        _print_json(report)
        return
    for name, group in report["groups"].items():
        shifts = [f"Shift on {shift['date']}: {shift['message']}" for shift in group["shifts"]]
        print(name, *map(_SENTENCE.fill, [*group["summary"], *shifts]), sep="\n")
    for name in sorted(report["books"], key=lambda name: -urgency_of(records[name].latest)):
        print(name, *map(_SENTENCE.fill, report["books"][name]["summary"]), sep="\n")
        for message in money_lines.lacks(records[name].latest):
            print(f"  - {message}")  # on one line, so that a message to send can be copied
    if html is not None:
        print(f"\nThe charts and tables are in {html}. Without --html, the tables are printed here.")
        return
    print_traits([*(records[name].latest for name in report["books"]), *(days[-1] for days in groups.values())])
    for table in across_tables(report):
        print_table(*table)
    for name, book in report["books"].items():
        latest = records[name].latest
        print_outlook(latest, question.horizon, records[name].levels)
        scope = f"{marked(latest)}, {book['from']} to {book['to']}, {question.horizon}-{book['step']} forecasts"
        for title, headings, rows in book_tables(book, question.horizon):
            print_table(f"{scope}. {title}", headings, rows)
    print("", *report["notes"], sep="\n")
