"""Validates input messages and forwards each to its series or portfolio, on an internal topic keyed by that name.

Producers hash keys in different ways, so the input's partitions cannot decide who owns a symbol.
"""

from collections.abc import Sequence
from typing import Any

import msgspec

from streamer.kafka.stage import Outgoing, Stage
from streamer.market.messages import DailyPrice, IntradayPrice, Rejection, parse
from streamer.market.positions import parse_positions
from streamer.market.routing import check_portfolio, is_wanted
from streamer.published.rejections import Origin, rejected

POSITIONS = ("kind", b"positions")  # the header of a forwarded message that is no price


class Router(Stage):
    """The stage for one partition of an input topic."""

    _read = 0

    @property
    def _feed(self) -> str:
        topics = self.topics
        return {topics.daily: "daily", topics.intraday: "intraday", topics.positions: "positions"}[self.partition.topic]

    async def process(self, records: Sequence[Any]) -> list[Outgoing]:
        self._read = len(records)
        return [message for record in records if (message := self._route(record))]

    def _route(self, record: Any) -> Outgoing | None:
        origin = Origin(record.topic, record.partition, record.offset)
        headers = [("origin", msgspec.json.encode(origin))]
        try:
            if self._feed == "positions":
                message = parse_positions(record.value)
                check_portfolio(message, self.settings)
                return Outgoing(self.topics.books, message.portfolio, message.json_bytes(), [*headers, POSITIONS])
            price = parse(record.value, DailyPrice if self._feed == "daily" else IntradayPrice, self.settings.in_points)
            if not is_wanted(price, self.settings):
                return None
        except Rejection as reason:
            key = record.key.decode(errors="replace")[:256] if record.key else None
            return Outgoing(self.topics.rejected, key, msgspec.json.encode(rejected(str(reason), record.value, origin)))
        return Outgoing(self.topics.books, price.symbol, price.json_bytes(), headers)

    async def committed(self, sent: Sequence[tuple[Outgoing, int]]) -> None:
        self.metrics.messages.labels(self._feed).inc(self._read)
