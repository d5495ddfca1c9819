"""Sorts the records of one partition of the books topic into jobs."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec

from streamer.engine.events import Unread
from streamer.kafka.books.census import Census
from streamer.kafka.broker.outgoing import Outgoing
from streamer.kafka.stages.resume import Loss
from streamer.kafka.stages.routed import ASIDES, kind_of, origin_of, ticks_in
from streamer.market.messages import DailyPrice, Rejection, already_checked
from streamer.market.positions import positions_already_checked
from streamer.market.routing import recipients
from streamer.published.rejections import Origin, rejected
from streamer.settings import Settings
from streamer.storage.entries import JournalEntry, encode
from streamer.workers.jobs import Job, Refusal


@dataclass
class Sorted:
    """What a batch of records comes to."""

    jobs: dict[str, Job] = field(default_factory=dict)
    # For each of a job's messages: its record, and its offset in the input if that record holds several.
    sources: dict[str, list[tuple[Any, int | None]]] = field(default_factory=lambda: defaultdict(list))
    rejections: list[Outgoing] = field(default_factory=list)
    entries: list[JournalEntry] = field(default_factory=list)
    quotes: list[bytes] = field(default_factory=list)  # as they came, since few partitions may have a portfolio
    loss: Loss | None = None


class Inbox:
    """Knows which names the partition has, and decides whether a new one may join them."""

    def __init__(self, settings: Settings, census: Census) -> None:
        self.names: set[str] = set()
        self.removed: set[str] = set()  # portfolios that the journal has, and the config no longer
        self._settings = settings
        self._census = census

    def own(self, name: str) -> None:
        self.names.add(name)
        self._census.add(name)

    def sort(self, records: Sequence[Any]) -> Sorted:
        mail = Sorted()
        # In the order of a job's messages.
        for record in sorted(records, key=lambda record: kind_of(record) not in ("price", "ticks", "mark")):
            name = (record.key or b"").decode(errors="replace")
            try:
                self._take(name, record, mail)
            except Rejection as reason:
                mail.rejections.append(self._rejection(name, str(reason), record.value, origin_of(record)))
            except (ValueError, LookupError, TypeError, AttributeError):
                origin = Origin(record.topic, record.partition, record.offset)
                text = f"{record.topic} is for volstream's own use; send prices to the input topics"
                mail.rejections.append(self._rejection(name, text, record.value, origin))
        return mail

    def _take(self, name: str, record: Any, mail: Sorted) -> None:
        kind = kind_of(record)
        if kind == "loss":
            mail.loss = msgspec.json.decode(record.value, type=Loss)
        elif kind == "ticks":
            self._take_ticks(record, mail)
        elif kind == "quotes":
            mail.quotes.append(record.value)
        elif kind == "retire" or kind == "release":
            if name not in self.names:
                raise Rejection(f"there is no book {name} to {kind}")
            mail.jobs.setdefault(name, Job(name)).custody.command = kind
        elif kind in ASIDES and (
            name not in self.names or name in (*self._settings.defined_books, *self._settings.group)
        ):
            return
        elif kind in ("positions", "refused"):
            if self._settings.defines(name) or name in self.removed:
                raise Rejection(f"{name} is or was a configured portfolio; send positions under another name")
            if name in self._settings.group:
                raise Rejection(f"{name} is a group of books; send positions under another name")
            message = positions_already_checked(record.value)
            self._job_for(name, record, mail).positions.append(message)
        else:
            self._take_price(name, record, mail)

    def _take_price(self, name: str, record: Any, mail: Sorted) -> None:
        """Not if it was routed under an earlier config, or as a leg's price for a portfolio that has been removed."""
        price = already_checked(record.value)
        # One round of a history may span many expiries. No series has checked this date yet, so the clock must.
        if isinstance(price, DailyPrice) and price.close and price.date <= dt.datetime.now(dt.UTC).date():
            self._census.reach(price.date)
        if name in self._settings.portfolio:
            mail.entries += encode(name, [Unread(record.value.decode())])
        elif name in recipients(price, self._settings):
            self._job_for(name, record, mail).prices.append(price)

    def _take_ticks(self, record: Any, mail: Sorted) -> None:
        for tick in ticks_in(record):
            name = tick.symbol
            try:
                if name in self._settings.portfolio:
                    mail.entries += encode(name, [Unread(tick.json_bytes().decode())])
                elif name in mail.jobs or self._settings.keeps(name):
                    self._job_for(name, record, mail, tick.offset).prices.append(tick)
            except Rejection as reason:
                mail.rejections.append(
                    self._rejection(name, str(reason), tick.json_bytes(), origin_of(record, tick.offset))
                )

    def _job_for(self, name: str, record: Any, mail: Sorted, offset: int | None = None) -> Job:
        if name not in self.names:
            self._census.check_room(name)
            self.own(name)
        mail.sources[name].append((record, offset))
        if name not in mail.jobs:
            mail.jobs[name] = Job(name)
        return mail.jobs[name]

    def rejection_of(self, name: str, refusal: Refusal, mail: Sorted) -> Outgoing:
        origin = Origin() if refusal.position is None else origin_of(*mail.sources[name][refusal.position])
        return self._rejection(name, refusal.reason, refusal.message, origin)

    def _rejection(self, name: str, reason: str, message: bytes | None, origin: Origin) -> Outgoing:
        body = msgspec.json.encode(rejected(reason, message, origin))
        return Outgoing(self._settings.kafka.topics.rejected, name, body)
