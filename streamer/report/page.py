"""The page: served live, or written with its data, tables and scripts into one file."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files

import msgspec

from filters.catalogue import CATALOGUE
from streamer import catalogue
from streamer.published.records import GroupRecord
from streamer.published.summaries import group_overview_of, overview_of
from streamer.report import live
from streamer.report.evaluate import notes_on
from streamer.report.records import BookRecords
from streamer.report.series import Figures, Question
from streamer.report.tables import across_tables, book_tables
from streamer.report.wording import LEADER_AND_PREFERRED, phrases

_SHARED_SCRIPTS = ("plotly.min.js", "phrases.js", "wording.js", "elements.js", "charts.js", "legs.js")
_SCRIPTS = (*_SHARED_SCRIPTS, "positions.js", "what_if.js", "session.js", "views.js", "groups.js", "app.js")
ASSETS = ("style.css", *_SCRIPTS)


@cache
def asset(name: str) -> str:
    if name == "phrases.js":
        return f"const PHRASES = {msgspec.json.encode(phrases()).decode()};"
    folder = files("plotly") / "package_data" if name == "plotly.min.js" else files("streamer.report") / "assets"
    return (folder / name).read_text(encoding="utf-8")


def model_titles(chosen: Sequence[str] = ()) -> dict[str, str]:
    """Of the built-in models, and of users' own among those chosen."""
    titles = {name: catalogue.entry(name).title for name in [*CATALOGUE, *catalogue.select(chosen)]}
    return titles | {"pool": "the weighted mixture of all models"}


def _page(template: str, style: str, scripts: str) -> str:
    return asset(template).replace("<!-- style -->", style).replace("<!-- scripts -->", scripts)


def live_page() -> str:
    return _page(
        "index.html",
        '<link rel="stylesheet" href="assets/style.css">',
        "".join(f'<script src="assets/{name}"></script>' for name in _SCRIPTS),
    )


def _book(book: BookRecords, figures: Figures, question: Question) -> dict[str, object]:
    summaries = [row.summary for date, row in sorted(book.rows.items()) if date >= figures["from"]]
    history = [summary.with_loss() for summary in summaries if summary]
    previous_var = next(iter(history[-2].var.values()), None) if len(history) > 1 else None
    overview = overview_of(book.latest, previous_var, [alert for day in history for alert in day.alerts])
    notes = notes_on({book.latest.book: figures}, question)
    notes = [note for note in notes if note != LEADER_AND_PREFERRED]  # the page says it beside the two
    notes += [live.NOTE] * ("live" in figures)
    return {
        "overview": overview,
        "record": book.latest,
        "history": history,
        "summary": figures["summary"],
        "var_verdict": figures["var_verdict"],
        "tables": list(book_tables(figures, question.horizon)),
        "notes": notes,
    }


def _group(days: Sequence[GroupRecord], figures: Figures, question: Question) -> dict[str, object]:
    history = [day for day in days if day.date.isoformat() >= question.first]
    overview = group_overview_of(days[-1], [alert for day in history for alert in day.alerts])
    return {"overview": overview, "record": days[-1], "history": history, "summary": figures["summary"]}


def report_page(
    records: dict[str, BookRecords],
    report: Figures,
    question: Question,
    groups: Mapping[str, Sequence[GroupRecord]] | None = None,
) -> bytes:
    books = [_book(records[name], figures, question) for name, figures in report["books"].items()]
    books += [_group(days, report["groups"][name], question) for name, days in (groups or {}).items()]
    across = {"tables": list(across_tables(report)), "groups": report["across_books"], "horizon": question.horizon}
    return _one_file("index.html", {"titles": model_titles(), "books": books, "across": across}, _SCRIPTS)


def fit_page(fits: Sequence[object]) -> bytes:
    return _one_file("fit.html", fits, (*_SHARED_SCRIPTS, "fit.js"))


def _one_file(template: str, content: object, names: Sequence[str]) -> bytes:
    data = msgspec.json.encode(content).decode().replace("<", "\\u003c")  # so that no symbol can close the script
    scripts = "".join(f"<script>{asset(name)}</script>" for name in names)
    style = f"<style>{asset('style.css')}</style>"
    return _page(template, style, f'<script type="application/json" id="report">{data}</script>{scripts}').encode()
