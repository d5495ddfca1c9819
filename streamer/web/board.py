"""What this process has published lately, for the API and the metrics to show."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import orjson

from streamer.workers.jobs import Result

Json = dict[str, Any]


@dataclass(frozen=True)
class BookView:
    record: bytes  # the latest
    overview: Json
    published: float  # seconds since 1970, or when this process took the book over


def _overview(record: Json) -> Json:
    models = record["models"]
    pool = models.get("pool", {}).get("forecast", {})
    return {
        key: record[key] for key in ("book", "kind", "date", "value", "return", "preferred", "warming_up", "backtest")
    } | {
        "held": record.get("held"),
        "var": {days: entry["var"] for days, entry in pool.items()},
        "es": {days: entry["es"] for days, entry in pool.items()},
        "models": {
            name: {key: entry.get(key) for key in ("log_bayes_factor", "weight")} for name, entry in models.items()
        },
    }


class Board:
    def __init__(self) -> None:
        self.books: dict[str, BookView] = {}
        self.not_ready: str | None = "starting"

    def show(self, result: Result) -> None:
        if result.latest is not None:
            self.books[result.book] = BookView(result.latest, _overview(orjson.loads(result.latest)), time.time())

    def remove(self, books: Iterable[str]) -> None:
        for book in books:
            self.books.pop(book, None)
