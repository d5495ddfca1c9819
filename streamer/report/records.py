"""Reading a file of records, keeping only what a report needs of each."""

import gzip
import sys
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import orjson

from filters.numerics.arrays import Array
from streamer.engine.history import summary
from streamer.engine.records import SCHEMA, Json
from streamer.errors import UserError
from streamer.text import decode

SCORES = ("log_score", "pit", "energy_score", "joint_energy_score")
COLUMNS = (*SCORES, "mc_error", "joint_log_score", "joint_mc_error", "mean", "sd")


class Row(NamedTuple):
    """One record, at one horizon. A model's numbers are `COLUMNS`, then VaR by level, then ES by level."""

    since: str | None  # when the forecast that fell due today was made
    outcome: float | None
    realized_variance: float | None
    models: dict[str, Array]
    summary: bytes  # for charts


@dataclass
class BookRecords:
    rows: dict[str, Row] = field(default_factory=dict)  # by date
    levels: list[str] = field(default_factory=list)
    latest: Json = field(default_factory=dict)

    def add(self, record: Json, horizon: str, charts: bool) -> None:
        """A revision replaces the earlier record of its date."""
        outcome, models = record["outcomes"].get(horizon, {}), {}
        for name, entry in record["models"].items():
            forecast = entry.get("forecast", {}).get(horizon, {})
            self.levels = self.levels or list(forecast.get("var", ()))
            fields = forecast | (entry if horizon == "1" else {}) | entry["scores"].get(horizon, {})
            risk = [forecast.get(measure, {}).get(level) for measure in ("var", "es") for level in self.levels]
            models[name] = np.array([*map(fields.get, COLUMNS), *risk], np.float64)
        brief = orjson.dumps(summary(record, len(self.rows) % 10 == 0)) if charts else b""
        date = record["date"]
        self.rows[date] = Row(outcome.get("since"), outcome.get("return"), record["realized_variance"], models, brief)
        if date >= self.latest.get("date", ""):
            self.latest = record


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO | gzip.GzipFile]:
    try:
        if path == Path("-"):
            yield sys.stdin.buffer
        else:
            with path.open("rb") as file:
                yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    except (OSError, EOFError, zlib.error) as error:
        raise UserError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _as_utf8(lines: Iterable[bytes]) -> Iterator[bytes]:
    """PowerShell's redirection writes UTF-16, and Notepad adds a byte-order mark."""
    lines = iter(lines)
    first = next(lines, b"")
    if first.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" in first[:4]:
        yield from decode(first + b"".join(lines))[0].encode().splitlines()
    else:
        yield first.removeprefix(b"\xef\xbb\xbf")
        yield from lines


def collect(
    lines: Iterable[bytes], source: str, horizon: int, last: str = "9", charts: bool = False
) -> dict[str, BookRecords]:
    books: dict[str, BookRecords] = defaultdict(BookRecords)
    number = 0
    try:
        for number, line in enumerate(_as_utf8(lines), 1):  # noqa: B007
            if not line.strip():
                continue
            record = orjson.loads(line)
            if record["schema"] > SCHEMA:
                raise UserError(
                    f"{source} has records of schema {record['schema']}, newer than this release's {SCHEMA}"
                )
            if record["date"] <= last:
                books[record["book"]].add(record, str(horizon), charts)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise UserError(
            f"{source} line {max(number, 1)} is not a forecast record; `volstream replay --out` writes them"
        ) from None
    if not books:
        raise UserError(f"{source} has no records" + f" up to {last}" * (last != "9"))
    return dict(sorted(books.items()))


def read_records(path: Path, horizon: int, last: str, charts: bool) -> dict[str, BookRecords]:
    with _opened(path) as file:
        return collect(file, str(path), horizon, last, charts)
