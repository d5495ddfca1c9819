"""Validates input messages and forwards each to its series or portfolio, on an internal topic keyed by that name.

Producers hash keys in different ways, so the input's partitions cannot decide who owns a symbol.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from aiokafka import TopicPartition

from streamer.kafka.broker.outgoing import Outgoing
from streamer.kafka.inbound import Feed
from streamer.kafka.inbound.debezium import Deletion
from streamer.kafka.inbound.plain import PlainTicks
from streamer.kafka.stages.key_order import KeyOrder
from streamer.kafka.stages.resume import Loss
from streamer.kafka.stages.routed import routed
from streamer.kafka.stages.stage import Sent, Stage, Surroundings
from streamer.market.messages import CheckedTick, IntradayPrice, NotPositive, Rejection
from streamer.market.positions import Positions, word_of
from streamer.market.routing import check_portfolio, is_wanted, ordinary, recipients
from streamer.published.rejections import Origin, rejected

_TICKS_A_MESSAGE = 100  # within the least size that a message may be limited to
_HELD_BACK_SECONDS = 0.3


class Router(Stage):
    """The stage for one partition of an input topic."""

    least_round_seconds = 0.08  # or its transactions alone would keep the broker busy

    def __init__(self, partition: TopicPartition, around: Surroundings) -> None:
        super().__init__(partition, around)
        self._read = 0
        self._plain = PlainTicks()
        self._order = KeyOrder(self.cluster, partition)
        self._warned_of_keys = False
        topics = self.topics
        feeds: dict[str, Feed] = {topics.daily: "daily", topics.intraday: "intraday", topics.positions: "positions"}
        self._feed = feeds[partition.topic]

    def forget(self) -> None:
        self._order = KeyOrder(self.cluster, self.partition)  # the topic may have been replaced

    async def round_length(self, records: Sequence[Any]) -> int:
        length = await self._order.free(records)
        if records and not length:
            await asyncio.sleep(_HELD_BACK_SECONDS)
        return length

    async def process(self, records: Sequence[Any]) -> list[Outgoing]:
        self._read = len(records)
        self._warn_of_missing_keys(records)
        outgoing = []
        ticks = defaultdict(list)
        for record in records:
            for message in [tick] if (tick := self._plain.read(record)) else await self._route(record):
                if isinstance(message, CheckedTick):
                    ticks[self.cluster.place_of(message.symbol)].append(message)
                else:
                    outgoing.append(message)
        return outgoing + [message for index, own in ticks.items() for message in self._together(own, index)]

    def _warn_of_missing_keys(self, records: Sequence[Any]) -> None:
        is_split = self.cluster.partitions[self.partition.topic] > 1
        if is_split and not self._warned_of_keys and any(record.key is None for record in records):
            self._warned_of_keys = True
            self.log.warning("input has no key, so Kafka does not keep its order; key it by symbol or portfolio")

    def _together(self, ticks: Sequence[CheckedTick], index: int) -> Iterator[Outgoing]:
        for start in range(0, len(ticks), _TICKS_A_MESSAGE):
            value = msgspec.json.encode(ticks[start : start + _TICKS_A_MESSAGE])
            yield routed(self.topics.books, None, "ticks", value, Origin(*self.partition))._replace(partition=index)

    async def lose(self, loss: Loss) -> list[Outgoing]:
        """Nothing says whose prices they were, so every owner is told, ahead of the prices that follow."""
        origin = Origin(loss.topic, loss.partition, self.bookmark.next - 1)
        word = routed(self.topics.books, None, "loss", msgspec.json.encode(loss), origin)
        return [word._replace(partition=index) for index in range(self.cluster.partitions[self.topics.books])]

    async def _route(self, record: Any) -> Sequence[Outgoing | CheckedTick]:
        origin = Origin(record.topic, record.partition, record.offset)
        try:
            message = await self.around.inbound.read(self._feed, record)
            if isinstance(message, Positions):
                check_portfolio(message, self.settings)
                return [routed(self.topics.books, message.portfolio, "positions", message.json_bytes(), origin)]
            if not is_wanted(message, self.settings):
                return []
        except Rejection as reason:
            return list(self._refuse(record, reason, origin))
        if isinstance(message, IntradayPrice):
            if self.around.inbound.takes_plain_ticks:
                self._plain.trust(message.symbol)
            return [CheckedTick(message.symbol, message.timestamp.timestamp(), message.price, record.offset)]
        names = recipients(message, self.settings)
        return [routed(self.topics.books, name, "price", message.json_bytes(), origin) for name in names]

    def _refuse(self, record: Any, reason: Rejection, origin: Origin) -> Iterator[Outgoing]:
        """A book that the input was meant for must hear of it."""
        books = self.topics.books
        if price := ordinary(reason, self.settings):
            yield routed(books, price.symbol, "price", price.json_bytes(), origin)
            return
        if isinstance(reason, NotPositive):
            yield routed(books, reason.mark.symbol, "mark", reason.mark.json_bytes(), origin)
        key = record.key.decode(errors="replace")[:256] if record.key else None
        yield Outgoing(self.topics.rejected, key, msgspec.json.encode(rejected(str(reason), record.value, origin)))
        if self._feed == "positions" and not isinstance(reason, Deletion) and (word := word_of(reason, key)):
            yield routed(books, word.portfolio, "refused", word.json_bytes(), origin)

    async def committed(self, sent: Sent) -> None:
        self.metrics.messages.labels(self._feed).inc(self._read)
        self._read = 0
