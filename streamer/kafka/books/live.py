"""Live updates on their way out, and quotes on their way from the symbols' owners to every portfolio's."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress

import msgspec

from streamer.kafka.broker.cluster import Cluster
from streamer.kafka.broker.outgoing import Outgoing
from streamer.kafka.stages.routed import routed
from streamer.published.live import LiveUpdate
from streamer.series.rows.table import Subscription
from streamer.series.ticks.quotes import Quotes
from streamer.settings import Settings
from streamer.workers.jobs import Job, Result

_QUOTES_A_MESSAGE = 400  # some 25 kB
_QUOTES = msgspec.msgpack.Decoder(list[Quotes])


def _parts(news: Quotes) -> Iterator[Quotes]:
    quotes = news.quotes
    while len(quotes) > _QUOTES_A_MESSAGE:
        part = quotes[:_QUOTES_A_MESSAGE]
        quotes = quotes[_QUOTES_A_MESSAGE:]
        yield Quotes(news.symbol, part, part[-1].moment, None)
    yield news if quotes is news.quotes else Quotes(news.symbol, quotes, news.heard, news.provisional)


def _batches(results: Sequence[Result]) -> Iterator[bytes]:
    batch: list[Quotes] = []
    size = 0
    for part in (part for result in results for news in result.outbox.quotes for part in _parts(news)):
        batch.append(part)
        size += len(part.quotes) + 2
        if size >= _QUOTES_A_MESSAGE:
            yield msgspec.msgpack.encode(batch)
            batch = []
            size = 0
    if batch:
        yield msgspec.msgpack.encode(batch)


def _wanted(updates: list[LiveUpdate], skip_seconds: float | None) -> list[LiveUpdate]:
    """A book's latest goes out however old it is, so that a reader has something to go by."""
    if skip_seconds is None:
        return updates
    oldest = time.time() - skip_seconds
    return [update for update in updates[:-1] if update.timestamp.timestamp() >= oldest] + updates[-1:]


def messages(results: Sequence[Result], cluster: Cluster, settings: Settings) -> list[Outgoing]:
    """No owner of a symbol knows who holds it, so its quotes go to every partition."""
    topics = cluster.topics
    outgoing = [
        routed(topics.books, None, "quotes", batch)._replace(partition=index)
        for batch in _batches(results)
        for index in range(cluster.partitions[topics.books])
    ]
    for result in results:
        result.outbox.updates = (
            _wanted(result.outbox.updates, settings.live_skip) if topics.live in cluster.partitions else []
        )
        outgoing += [
            Outgoing(topics.live, result.name, msgspec.json.encode(update)) for update in result.outbox.updates
        ]
    return outgoing


def deal(
    batches: Sequence[bytes], portfolios: Collection[str], followed: Mapping[str, Subscription], jobs: dict[str, Job]
) -> None:
    """A portfolio gets them all while it is not known what it follows: before it is open, and with new positions."""
    restated = {name for name, job in jobs.items() if job.positions}
    if not portfolios and not restated:
        return
    quotes: list[Quotes] = []
    for batch in batches:
        with suppress(ValueError):  # not volstream's own
            quotes += _QUOTES.decode(batch)
    for name in sorted(restated.union(portfolios)):
        is_known = name in followed and name not in restated
        if own := [news for news in quotes if not is_known or news.symbol in followed[name].positions]:
            jobs.setdefault(name, Job(name)).quotes = own
