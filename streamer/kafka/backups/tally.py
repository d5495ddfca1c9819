"""Checks and counts what goes into a backup, or comes out of one."""

from streamer.engine.events import DayPublished
from streamer.kafka.backups.file import Item, Journalled
from streamer.storage.entries import decode
from streamer.storage.order import Order


class JournalCheck:
    """Raises StateError for an entry that is foreign, of a newer format, or out of order."""

    def __init__(self) -> None:
        self.entries = 0
        self.latest_date: str | None = None
        self._orders: dict[str, Order] = {}

    def check(self, item: Item) -> None:
        if not isinstance(item, Journalled):
            return
        event = decode(bytes(item.entry))
        if item.name not in self._orders:
            self._orders[item.name] = Order(item.name)
        self._orders[item.name].check(event)
        self.entries += 1
        if isinstance(event, DayPublished):
            self.latest_date = max(self.latest_date or "", event.day.date.isoformat())

    def __str__(self) -> str:
        through = f", with records through {self.latest_date}" if self.latest_date else ""
        return f"{self.entries:,} journal entries of {len(self._orders):,} symbols and portfolios{through}"
