"""`volstream feed`: publishes messages to the input topics."""

import asyncio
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


def _in_turn(prices: Sequence[Message], positions: Sequence[Positions]) -> Iterator[Message | Positions]:
    """A date's positions go after its session and before its closes, so that its record needs no revision."""
    waiting = deque(positions)
    for price in prices:
        date = price.date if isinstance(price, DailyPrice) else price.timestamp.date()
        is_close = isinstance(price, DailyPrice) and not price.is_announcement
        while (
            waiting and (waiting[0].date < date or (waiting[0].date == date and is_close)) and not announces_jump(price)
        ):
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
