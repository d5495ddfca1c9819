"""Checks input messages and forwards each to its books, on an internal topic keyed by book.

Producers hash keys in different ways, and a portfolio needs several symbols, so the input's partitions cannot decide
who owns a book.
"""

from collections.abc import Sequence
from typing import Any

import orjson

from streamer.kafka.stage import Outgoing, Stage, origin_of, rejection
from streamer.market.desk import books_for
from streamer.market.messages import DailyPrice, IntradayPrice, Rejection, parse


class Router(Stage):
    _read = 0

    async def process(self, records: Sequence[Any]) -> list[Outgoing]:
        self._read = len(records)
        return [message for record in records for message in self._route(record)]

    def _route(self, record: Any) -> list[Outgoing]:
        origin = origin_of(record)
        try:
            message = parse(record.value, DailyPrice if record.topic == self.topics.daily else IntradayPrice)
            books = books_for(message, self.settings)
        except Rejection as reason:
            key = record.key.decode(errors="replace")[:256] if record.key else None
            return [Outgoing(self.topics.rejected, key, rejection(str(reason), record.value, origin))]
        value, outgoing = orjson.dumps(message.fields()), list[Outgoing]()
        for book in books:
            # Only the first book is told the origin, and only it reports a rejection: one for each bad input.
            headers = () if outgoing else [("origin", orjson.dumps(origin))]
            outgoing.append(Outgoing(self.topics.books, book, value, headers))
        return outgoing

    async def committed(self, sent: Sequence[tuple[Outgoing, int]]) -> None:
        self.metrics.messages.labels("daily" if self.partition.topic == self.topics.daily else "intraday").inc(
            self._read
        )
