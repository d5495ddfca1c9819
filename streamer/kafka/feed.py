"""`volstream feed`: publishes messages to the input topics."""

import asyncio
from collections.abc import Callable, Sequence

from streamer.errors import UserError
from streamer.kafka.cluster import TRANSIENT, Cluster
from streamer.market.messages import DailyPrice, Message
from streamer.settings import Settings

_ATTEMPTS = 5
_BATCH = 2000


async def feed(
    messages: Sequence[Message], settings: Settings, progress: Callable[[int], None], pause: float = 0.0
) -> None:
    """`pause` is the seconds to wait after each date's closes."""
    cluster = Cluster(settings)
    topics = cluster.topics
    await cluster.prepare([topics.daily, topics.intraday], _ATTEMPTS)
    receipts: list[asyncio.Future[object]] = []
    try:
        async with cluster.producer() as producer:
            for message, following in zip(messages, [*messages[1:], None], strict=True):
                topic = topics.daily if isinstance(message, DailyPrice) else topics.intraday
                receipts.append(await producer.send(topic, message.json_bytes(), message.symbol.encode()))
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
