"""Made-up sessions, and what the engine publishes during them."""

import datetime as dt
import tempfile
from pathlib import Path

import numpy as np

import volstream
from streamer.market.calendars import hours_on
from tests.support import closes, strict_json, valid, weekdays

DAYS = [day for day in weekdays(60) if hours_on("XNYS", dt.date.fromisoformat(day))]
NIGHT, TODAY = DAYS[29:31]
PLAIN = {"models": "ewma", "horizons": "1"}


def history(symbol, last=100.0, seed=0, days=30):
    """Closes of 1% a day, which end at `last`."""
    messages = closes(symbol, np.random.default_rng(seed).standard_normal(days - 1))
    factor = last / messages[-1]["close"]
    return [
        own | {"date": day, "close": round(own["close"] * factor, 8)} for own, day in zip(messages, DAYS, strict=False)
    ]


def stamp(seconds, day=TODAY):
    opens = hours_on("XNYS", dt.date.fromisoformat(day)).open
    return dt.datetime.fromtimestamp(opens + seconds, dt.UTC).isoformat().replace("+00:00", "Z")


def ticks(symbol, prices, every=60, first=0, day=TODAY):
    return [
        {"symbol": symbol, "timestamp": stamp(first + every * k, day), "price": float(price)}
        for k, price in enumerate(prices)
    ]


def walk(count, seed, start=100.0, sd=0.03):
    return (start * np.exp(np.cumsum(sd * np.random.default_rng(seed).standard_normal(count)) / 100)).round(4)


def in_order(*parts):
    def when(message):
        return message["date"] + "U" if "date" in message else message["timestamp"].removesuffix("Z")

    return sorted((message for part in parts for message in part), key=when)


def read_updates(path):
    return [valid("live", strict_json(line)) for line in Path(path).read_text().splitlines()]


class Watched:
    """Pushes each batch into a new engine on one state folder."""

    def __init__(self, *batches, **settings):
        self.records, self.alerts = [], []
        with tempfile.TemporaryDirectory() as folder:
            live = Path(folder) / "live.jsonl"
            state = {"state": folder} if len(batches) > 1 else {}
            for batch in batches:
                with volstream.Engine(live=live, **state, **PLAIN | settings) as engine:
                    self.records += [record for message in batch for record in engine.push(**message)]
                    self.records += engine.flush() if batch is batches[-1] else []
                    self.alerts += [
                        valid("alert", a) for a in engine.take_alerts() if a["type"] == "var_breach_intraday"
                    ]
            self.updates = read_updates(live)

    def of(self, book):
        return [update for update in self.updates if update["book"] == book]

    def night(self, book):
        record = [record for record in self.records if (record["book"], record["date"]) == (book, NIGHT)][-1]
        return record["models"]["pool"]["forecast"]["1"]
