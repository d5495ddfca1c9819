"""What a daemon's book stages share, and the questions that its server puts to them."""

from collections.abc import Awaitable, Collection, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from streamer.engine.portfolio.book_risk import series_for
from streamer.errors import UserError
from streamer.kafka.books.census import Census
from streamer.kafka.stored.market import MarketMirror
from streamer.kafka.stored.mirror import Mirror
from streamer.kafka.stored.sharing import SharedSnapshots
from streamer.published.records import WhatIf
from streamer.published.risk import BookRisk, RiskQuestion
from streamer.series.rows.table import Run, Subscription, forerunners_in
from streamer.settings import Settings
from streamer.workers.processes import WorkerDied, WorkerProcesses

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Shared:
    """What the book stages of one daemon have in common."""

    workers: WorkerProcesses
    mirror: Mirror
    market: MarketMirror
    snapshots: SharedSnapshots
    census: Census
    subscriptions: dict[str, Subscription] = field(default_factory=dict)  # of all its portfolios


async def what_if(shared: Shared, settings: Settings, book: str, trade: Mapping[str, float]) -> WhatIf:
    runs = await _further_runs(shared, settings, book, trade)
    return await _from_worker(book, shared.workers.try_trade(book, trade, runs))


async def risk(shared: Shared, settings: Settings, book: str, question: RiskQuestion) -> BookRisk:
    runs = await _further_runs(shared, settings, book, series_for(question, settings))
    return await _from_worker(book, shared.workers.ask_risk(book, question, runs))


async def _further_runs(shared: Shared, settings: Settings, book: str, symbols: Collection[str]) -> list[Run]:
    """All the rows that it takes to value these symbols, of the series that the book does not follow yet."""
    followed = shared.subscriptions[book].positions.keys() if book in shared.subscriptions else set()
    runs: list[Run] = []
    table = shared.market.table
    wanted = {*symbols, *table.rates, *settings.exchange_rates.values()} if symbols else set()
    wanted |= settings.series_behind(symbols, table.options)
    while further := wanted - followed - {run.symbol for run in runs}:
        runs += await shared.market.whole(further)
        wanted = forerunners_in(runs)
    return runs


async def _from_worker(book: str, answer: Awaitable[_Answer]) -> _Answer:
    try:
        return await answer
    except WorkerDied:
        raise UserError(f"{book} is being restored; try again") from None
