"""The engine in the caller's own process, with no state on disk."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import orjson

from streamer.engine.book import Book
from streamer.errors import UserError
from streamer.market.calendars import check_calendars
from streamer.market.desk import books_for
from streamer.market.files.grids import frame_grid
from streamer.market.files.reader import oldest_first, read_grid
from streamer.market.messages import DailyPrice, Message, Rejection, validate
from streamer.settings import load

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Engine", "Rejection", "UserError", "replay", "to_frame"]

Record = dict[str, Any]


class Engine:
    """Takes any setting as a keyword, and a `config` file. Raises UserError for a bad one."""

    def __init__(self, config: str | Path | None = None, **settings: Any) -> None:
        self._settings = load(Path(config) if config else None, **settings)
        check_calendars(self._settings)
        self._books: dict[str, Book] = {}

    def push(self, **message: Any) -> list[Record]:
        """Take the fields of one input message, and return the records that it completes. Raises Rejection.

        Push a day's intraday prices before its close.
        """
        price = validate(message)
        books = self._accept(price)
        return self._records(books) if isinstance(price, DailyPrice) else []

    def flush(self) -> list[Record]:
        """The records of symbols that have intraday prices alone, for the sessions that have closed."""
        return self._records(self._books.values())

    def _accept(self, price: Message) -> list[Book]:
        books = []
        for name in books_for(price, self._settings):
            books.append(self._books.get(name) or self._books.setdefault(name, Book(name, self._settings)))
            books[-1].accept(price)
        return books

    def _records(self, books: Iterable[Book]) -> list[Record]:
        records = []
        for book in books:
            book.pause()
            book.advance(sys.maxsize)
            records += orjson.loads(orjson.dumps(book.collect().records))  # as published: null for NaN, nothing shared
        return sorted(records, key=lambda record: (record["date"], record["book"]))


def replay(
    prices: "pd.DataFrame | pd.Series[float]", config: str | Path | None = None, **settings: Any
) -> list[Record]:
    """The records for a long or wide frame, which is read as a file would be.

    Warns of each row that it rejects, each of `symbols` with no prices, and each book that stops short of its prices.
    """
    engine = Engine(config, **settings)
    reading = read_grid(frame_grid(prices), engine._settings)
    for message in oldest_first(reading.messages):
        try:
            engine._accept(message)
        except Rejection as reason:
            reading.rejections.append(f"{message.symbol}: {reason}")
    for rejection in reading.rejections:
        warnings.warn(f"rejected {rejection}", stacklevel=2)
    for symbol in engine._settings.symbols:
        if symbol not in engine._books:
            warnings.warn(f"there are no prices for {symbol}", stacklevel=2)
    records = engine.flush()
    for name, book in engine._books.items():
        if obstacle := book.desk.obstacle():
            warnings.warn(f"{name}: {obstacle.message}", stacklevel=2)
    return records


def to_frame(records: Iterable[Record]) -> "pd.DataFrame":
    """One row for each book, date and model, with columns such as `log_score` and `var_1_0.01`."""
    import pandas as pd

    rows = []
    for record in records:
        for name, entry in record["models"].items():
            row = {
                "book": record["book"],
                "date": pd.Timestamp(record["date"]),
                "model": name,
                "return": record["return"],
            }
            row |= {key: entry.get(key) for key in ("log_score", "pit", "log_bayes_factor", "mc_error", "weight")}
            for days, forecast in entry.get("forecast", {}).items():
                row[f"sd_{days}"] = forecast.get("sd")
                row |= {
                    f"{measure}_{days}_{level}": loss
                    for measure in ("var", "es")
                    for level, loss in forecast.get(measure, {}).items()
                }
            rows.append(row)
    index = ["book", "date", "model"]
    frame = pd.DataFrame(rows, columns=None if rows else index)
    return frame.drop_duplicates(index, keep="last").set_index(index).sort_index()
