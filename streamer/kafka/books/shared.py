"""What a daemon's book stages share, and the one question that its server puts to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from streamer.errors import UserError
from streamer.kafka.stored.market import MarketMirror
from streamer.kafka.stored.mirror import Mirror
from streamer.kafka.stored.sharing import SharedSnapshots
from streamer.published.records import WhatIf
from streamer.series.rows.table import Run, Subscription, forerunners_in
from streamer.settings import Settings
from streamer.workers.processes import WorkerDied, WorkerProcesses


@dataclass(frozen=True)
class Shared:
    """What the book stages of one daemon have in common."""

    workers: WorkerProcesses
    mirror: Mirror
    market: MarketMirror
    snapshots: SharedSnapshots
    books: set[str] = field(default_factory=set)  # of all its partitions, for `max_books`
    subscriptions: dict[str, Subscription] = field(default_factory=dict)  # of all its portfolios


async def what_if(shared: Shared, settings: Settings, book: str, trade: Mapping[str, float]) -> WhatIf:
    """Asks the worker that holds the book, with the rows of any series that it does not follow yet."""
    followed = shared.subscriptions[book].positions.keys() if book in shared.subscriptions else set()
    runs: list[Run] = []
    wanted = {*trade, *shared.market.table.rates, *settings.exchange_rates.values()}
    while further := wanted - followed - {run.symbol for run in runs}:
        runs += await shared.market.whole(further)
        wanted = forerunners_in(runs)
    try:
        return await shared.workers.try_trade(book, trade, runs)
    except WorkerDied:
        raise UserError(f"{book} is being restored; try again") from None
