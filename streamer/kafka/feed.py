"""`volstream feed`: publishes messages to the input topics."""

import asyncio
import datetime as dt
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from streamer.errors import UserError
from streamer.kafka.broker.clients import TRANSIENT
from streamer.kafka.broker.cluster import Cluster
from streamer.market.messages import DailyPrice, Message, announces_jump
from streamer.market.positions import Positions
from streamer.settings import Settings
from streamer.settings.kafka import Topics

_ATTEMPTS = 5
_BATCH = 2000


def _turn(message: Message | Positions) -> tuple[dt.date, float]:
    """A date's positions go after its session and before its closes, so that its record needs no revision."""
    if isinstance(message, Positions):
        times = [message.timestamp, *(trade.timestamp for trade in message.trades or ())]
        return message.date, min((time.timestamp() for time in times if time), default=math.inf)
    if isinstance(message, DailyPrice):
        return dt.date.min if announces_jump(
            message
        ) else message.date, -math.inf if message.is_announcement else math.inf
    return message.timestamp.date(), message.timestamp.timestamp()


def _in_turn(prices: Sequence[Message], positions: Sequence[Positions]) -> Iterator[Message | Positions]:
    waiting = deque(sorted(positions, key=_turn))
    for price in prices:
        while waiting and _turn(waiting[0]) <= _turn(price):
            yield waiting.popleft()
        yield price
    yield from waiting


def _place(message: Message | Positions, topics: Topics) -> tuple[str, str]:
    """Its topic and key."""
    if isinstance(message, Positions):
        return topics.positions, message.portfolio
    return topics.daily if isinstance(message, DailyPrice) else topics.intraday, message.symbol


async def feed(
    messages: Sequence[Message],
    settings: Settings,
    progress: Callable[[int], None],
    pause: float = 0.0,
    positions: Sequence[Positions] = (),
) -> None:
    """`pause` is the seconds to wait after each date's closes."""
    cluster = Cluster(settings)
    topics = cluster.topics
    await cluster.prepare([topics.daily, topics.intraday, *[topics.positions] * bool(positions)], _ATTEMPTS)
    merged = list(_in_turn(messages, positions))
    receipts: list[asyncio.Future[object]] = []
    try:
        async with cluster.producer() as producer:
            for message, following in zip(merged, [*merged[1:], None], strict=True):
                topic, key = _place(message, topics)
                receipts.append(await producer.send(topic, message.json_bytes(), key.encode()))
                day_ends = (
                    pause and isinstance(message, DailyPrice) and getattr(following, "date", None) != message.date
                )
                if day_ends or following is None or len(receipts) == _BATCH:
                    progress(len(await asyncio.wait_for(asyncio.gather(*receipts), 60)))
                    receipts = []
                    await asyncio.sleep(pause if day_ends else 0)
    except TRANSIENT as error:
        raise UserError(
            f"Kafka at {cluster.address} did not take every price ({error!r}); feeding again is safe"
        ) from None
