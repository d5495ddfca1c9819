"""`volstream report`."""

import sys
from pathlib import Path

import orjson

from streamer.cli.tables import print_outlook, print_table
from streamer.cli.terminal import refuse_overwrite, write_file
from streamer.report.evaluate import Question, evaluate
from streamer.report.page import report_page
from streamer.report.records import read_records
from streamer.report.tables import as_csv, book_tables


def run_report(file: Path, question: Question, html: Path | None, csv: Path | None, as_json: bool) -> None:
    refuse_overwrite("--html", html, [file])
    refuse_overwrite("--csv", csv, [file])
    records = read_records(file, question.horizon, question.last, charts=html is not None)
    report = evaluate(records, question)
    if html is not None:
        write_file(html, report_page(records, report, question))
    if csv is not None:
        write_file(csv, as_csv(report))
    if as_json:
        sys.stdout.buffer.write(orjson.dumps(report, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))
        return
    for name, book in report["books"].items():
        print_outlook(records[name].latest, question.horizon, records[name].levels)
        scope = f"{name}, {book['from']} to {book['to']}, {question.horizon}-{book['step']} forecasts"
        for title, headings, rows in book_tables(book):
            print_table(f"{scope}. {title}", headings, rows)
    print("", *report["notes"], sep="\n")
