"""The page: served live, or written with its data, tables and scripts into one file."""

from functools import cache
from importlib.resources import files

import orjson

from filters.catalogue import CATALOGUE
from streamer.engine.records import Json
from streamer.report.records import BookRecords
from streamer.report.tables import book_tables

RECENT_ALERTS = 3
_SCRIPTS = ("plotly.min.js", "charts.js", "views.js", "app.js")
ASSETS = ("style.css", *_SCRIPTS)


@cache
def asset(name: str) -> str:
    folder = files("plotly") / "package_data" if name == "plotly.min.js" else files("streamer.report") / "assets"
    return (folder / name).read_text(encoding="utf-8")


def model_titles() -> dict[str, str]:
    return {name: entry.title for name, entry in CATALOGUE.items()} | {"pool": "the weighted mixture of all models"}


def overview_of(record: Json, previous_var: float | None, alerts: list[Json]) -> Json:
    """A book's line in the overview."""
    pool = record["models"].get("pool", {}).get("forecast", {})
    kept = ("book", "kind", "date", "value", "return", "preferred", "warming_up", "backtest", "held")
    return {key: record.get(key) for key in kept} | {
        "var": {days: entry["var"] for days, entry in pool.items()},
        "es": {days: entry["es"] for days, entry in pool.items()},
        "previous_var": previous_var,
        "models": {
            name: {key: entry.get(key) for key in ("log_bayes_factor", "weight")}
            for name, entry in record["models"].items()
        },
        "alerts": alerts[-RECENT_ALERTS:],
    }


def _page(style: str, scripts: str) -> str:
    return asset("index.html").replace("<!-- style -->", style).replace("<!-- scripts -->", scripts)


def live_page() -> str:
    return _page(
        '<link rel="stylesheet" href="assets/style.css">',
        "".join(f'<script src="assets/{name}"></script>' for name in _SCRIPTS),
    )


def _book(book: BookRecords, figures: Json) -> Json:
    history = [orjson.loads(row.summary) for date, row in sorted(book.rows.items()) if date >= figures["from"]]
    before = history[-2]["models"].get("pool", {}).get("forecast") if len(history) > 1 else None
    previous_var = next(iter(before["1"]["var"].values())) if before else None
    overview = overview_of(book.latest, previous_var, [alert for day in history for alert in day["alerts"]])
    return {
        "overview": overview,
        "record": book.latest,
        "history": history,
        "tables": [list(table) for table in book_tables(figures)],
    }


def report_page(records: dict[str, BookRecords], report: Json) -> bytes:
    books = [_book(records[name], figures) for name, figures in report["books"].items()]
    # Escaped so that no symbol can close the script element.
    data = (
        orjson.dumps({"titles": model_titles(), "notes": report["notes"], "books": books})
        .decode()
        .replace("<", "\\u003c")
    )
    scripts = "".join(f"<script>{asset(name)}</script>" for name in _SCRIPTS)
    return _page(
        f"<style>{asset('style.css')}</style>", f'<script type="application/json" id="report">{data}</script>{scripts}'
    ).encode()
