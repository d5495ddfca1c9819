"""Validates input messages and forwards each to its series, on an internal topic keyed by symbol.

Producers hash keys in different ways, so the input's partitions cannot decide who owns a symbol.
"""

from collections.abc import Sequence
from typing import Any

import msgspec

from streamer.kafka.stage import Outgoing, Stage
from streamer.market.messages import DailyPrice, IntradayPrice, Rejection, parse
from streamer.market.routing import is_wanted
from streamer.published.rejections import Origin, rejected


class Router(Stage):
    """The stage for one partition of an input topic."""

    _read = 0

    @property
    def _daily(self) -> bool:
        return bool(self.partition.topic == self.topics.daily)

    async def process(self, records: Sequence[Any]) -> list[Outgoing]:
        self._read = len(records)
        return [message for record in records if (message := self._route(record))]

    def _route(self, record: Any) -> Outgoing | None:
        origin = Origin(record.topic, record.partition, record.offset)
        try:
            price = parse(record.value, DailyPrice if self._daily else IntradayPrice, self.settings.in_points)
            if not is_wanted(price, self.settings):
                return None
        except Rejection as reason:
            key = record.key.decode(errors="replace")[:256] if record.key else None
            return Outgoing(self.topics.rejected, key, msgspec.json.encode(rejected(str(reason), record.value, origin)))
        return Outgoing(self.topics.books, price.symbol, price.json_bytes(), [("origin", msgspec.json.encode(origin))])

    async def committed(self, sent: Sequence[tuple[Outgoing, int]]) -> None:
        self.metrics.messages.labels("daily" if self._daily else "intraday").inc(self._read)
