"""Driving one series, with no book and no models."""

import csv
from pathlib import Path

from streamer.market.messages import validate
from streamer.series.events import Finished, Revised
from streamer.series.series import Series
from streamer.settings import Settings
from streamer.storage.entries import decode, encode

CASES = Path(__file__).parent.parent / "cases" / "markets"
_FIELDS = {"adj close": "close", "stock splits": "split", "dividends": "dividend", "datetime": "timestamp"}


def case(name):
    """A case's messages, whatever the file reader would make of it."""
    with (CASES / name).open() as file:
        rows = [
            {_FIELDS.get(key.lower(), key.lower()): cell for key, cell in row.items()} for row in csv.DictReader(file)
        ]
    for row in rows:
        if "timestamp" in row:
            row["price"] = row.pop("close")
        if row.get("split") == "0.0":
            del row["split"]
    return [{"symbol": "A"} | row for row in rows]


class Fed:
    """A series and its journal."""

    def __init__(self, *batches, **settings):
        self.journal = []
        self.reopen(**settings)
        for batch in batches:
            self.feed(batch)

    def reopen(self, **settings):
        self.settings = Settings(**settings)
        self.series = Series("A", self.settings, [decode(entry.body) for entry in self.journal])
        return self.feed([])

    def feed(self, messages):
        for message in messages:
            self.series.accept(validate(message | {"symbol": "A"}, in_points=self.settings.in_points))
        self.series.pause()
        self.series.finish()
        for entry in encode("A", self.series.collect()):
            if entry.kind == "session":  # as the journal does
                self.journal = [kept for kept in self.journal if kept.kind != "ticks"]
            if entry.kind == "latest_ticks":
                self.journal = [kept for kept in self.journal if kept.kind != entry.kind]
            self.journal.append(entry)
        return self

    @property
    def revisions(self):
        return [row for row in self.series.rows if isinstance(row, Revised)]

    @property
    def days(self):
        """As last revised."""
        days = []
        for row in self.series.rows:
            if isinstance(row, Revised):
                days = [day for day in days if day.date < row.first]
            elif isinstance(row, Finished):
                days.append(row.day)
        return days

    @property
    def alerts(self):
        return {position: notice.alert for position, day in enumerate(self.days) for notice in day.notices}

    @property
    def returns(self):
        return [day.log_return for day in self.days[1:]]
