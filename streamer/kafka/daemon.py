"""`volstream run`: joins the consumer group, and runs a stage for each partition that it is given."""

import asyncio
import signal
import tempfile
from collections.abc import Callable, Collection
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path

import structlog
from aiokafka import TopicPartition

from streamer.kafka.books.book_stage import BookStage
from streamer.kafka.books.census import Census
from streamer.kafka.books.shared import Shared, risk, what_if
from streamer.kafka.broker.cluster import Cluster
from streamer.kafka.calendar_watch import watch_calendars
from streamer.kafka.group.membership import Membership
from streamer.kafka.group.preflight import preflight
from streamer.kafka.inbound import Inbound
from streamer.kafka.stages.router import Router
from streamer.kafka.stages.stage import Stage, Surroundings
from streamer.kafka.stored.market import MarketMirror
from streamer.kafka.stored.mirror import Mirror
from streamer.kafka.stored.sharing import SharedSnapshots
from streamer.kafka.stored.state import StateTopic
from streamer.kafka.tasks import cancel_all
from streamer.open_files import shortage_of_files
from streamer.series.rows.table import is_ledger, member_in
from streamer.settings import Settings
from streamer.settings.unmatched import unmatched_books, unmatched_children, unmatched_members, unmatched_symbols
from streamer.storage.folder import open_state
from streamer.web.latest import Latest
from streamer.web.metrics import Metrics
from streamer.web.peers import Peers
from streamer.web.server import serving
from streamer.workers.processes import Compilations, WorkerProcesses

log = structlog.get_logger()

_STOP_SECONDS = 20.0
_UNMATCHED_SECONDS = 30.0


class Stages:
    """The stages that are running, one for each partition that this daemon is assigned."""

    def __init__(self, build: Callable[[TopicPartition], Stage], membership: Membership, latest: Latest) -> None:
        self.build = build
        self.membership = membership
        self.latest = latest
        self.running: dict[TopicPartition, tuple[Stage, asyncio.Task[None]]] = {}

    async def follow(self) -> None:
        """Keep one stage for each assigned partition. Raises what a stage could not recover from."""
        membership = self.membership
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(membership.changed.wait(), 0.1)
            for _, task in self.running.values():
                if task.done():
                    task.result()
            if membership.changed.is_set():
                membership.changed.clear()
                await self._reassign(membership.assigned)
                membership.member.set()
            self.latest.not_ready = self._unreadiness()

    async def _reassign(self, assigned: set[TopicPartition]) -> None:
        self.latest.not_ready = "joining the consumer group"
        log.info("assigned", partitions=[f"{topic}:{index}" for topic, index in sorted(assigned)])
        await self.stop(self.running.keys() - assigned, grace=2.0)
        for partition in assigned - self.running.keys():
            stage = self.build(partition)
            self.running[partition] = (stage, asyncio.create_task(stage.run()))

    def _unreadiness(self) -> str | None:
        if not self.membership.member.is_set():
            return "joining the consumer group"
        if not self.membership.reachable:
            return shortage_of_files() or "cannot reach Kafka"
        for (topic, index), (stage, _) in self.running.items():
            if trouble := stage.progress.trouble:
                return f"{topic} partition {index} {trouble}"
        return None if all(stage.restored for stage, _ in self.running.values()) else "restoring books"

    async def stop(self, partitions: Collection[TopicPartition], grace: float) -> None:
        """Let each finish its round and save its snapshots. Cutting one short costs only time at the next start."""
        stopping = [self.running[partition] for partition in partitions]
        for stage, task in stopping:
            stage.stopping.set()
            if not stage.ready:
                task.cancel()
        if tasks := [task for _, task in stopping]:
            await asyncio.wait(tasks, timeout=grace)
            await cancel_all(tasks)
        for stage, _ in stopping:
            del self.running[stage.partition]


async def run(settings: Settings) -> None:
    """Until SIGTERM or SIGINT."""
    main = asyncio.create_task(_serve(settings))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, main.cancel)
    try:
        await main
    except asyncio.CancelledError:
        if not main.cancelling():  # no signal came, so this is a fault and must not look like a clean stop
            raise
    log.info("stopped")


async def _serve(settings: Settings) -> None:
    cluster = Cluster(settings)
    latest = Latest()
    peers = Peers()
    compilations = Compilations()
    metrics = Metrics(latest)
    inbound = Inbound(settings)
    async with AsyncExitStack() as stack:
        folder = settings.state or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="volstream-")))
        mirror = Mirror(cluster, stack.enter_context(open_state(folder, f"the topic {cluster.topics.journal}")))
        stack.push_async_callback(inbound.close)
        market = MarketMirror(cluster, folder)
        stack.callback(market.table.close)
        address = await stack.enter_async_context(serving(settings, folder, latest, metrics, peers))
        workers = WorkerProcesses(settings, folder, settings.workers, compilations, daemon=True)
        stack.callback(workers.close)
        latest.not_ready = "waiting for Kafka"
        claim = await preflight(cluster, mirror.journal)
        around = Surroundings(settings, cluster, claim, inbound, latest, metrics, asyncio.Event())
        log.info("started", listening=address, kafka=cluster.address, workers=settings.workers)
        shared = Shared(workers, mirror, market, SharedSnapshots(cluster, folder, workers), Census(settings))
        latest.what_if = partial(what_if, shared, settings)
        latest.risk = partial(risk, shared, settings)

        def build(partition: TopicPartition) -> Stage:
            if partition.topic == cluster.topics.books:
                return BookStage(partition, around, shared)
            return Router(partition, around)

        membership = Membership(cluster, around.member, folder, peers)
        stages = Stages(build, membership, latest)
        background = (
            membership.keep(),
            membership.probe(),
            StateTopic(cluster).guard(claim),
            market.follow(),
            shared.snapshots.keep_up(),
            _report(compilations),
            watch_calendars(settings, metrics),
            _name_unmatched(settings, cluster, shared, latest, stages),
        )
        duties = [asyncio.create_task(duty) for duty in (stages.follow(), *background)]
        try:
            for ended in (await asyncio.wait(duties, return_when=asyncio.FIRST_COMPLETED))[0]:
                ended.result()
        finally:
            await cancel_all(duties[:1])
            latest.not_ready = "stopping"
            await stages.stop(list(stages.running), _STOP_SECONDS)
            await cancel_all(duties)


async def _report(compilations: Compilations) -> None:
    reported = 0
    while True:
        await asyncio.sleep(5)
        if compilations.count > reported:
            reported = compilations.count
            log.info("compiling kernels; later starts reuse them", functions=reported)


async def _name_unmatched(settings: Settings, cluster: Cluster, shared: Shared, latest: Latest, stages: Stages) -> None:
    """Each once, when the names that it could match have stopped growing. A book is its partition's owner's to name."""
    told: set[str] = set()
    counted = 0
    while True:
        await asyncio.sleep(_UNMATCHED_SECONDS)
        symbols = shared.market.table.symbols
        if symbols and len(symbols) == counted and not latest.not_ready:
            own = {index for topic, index in stages.running if topic == cluster.topics.books}
            elsewhere = {name for name in settings.book if cluster.place_of(name) not in own}
            keys = shared.market.table.scores
            for line in (
                *unmatched_books(settings, shared.census.names | elsewhere),
                *unmatched_symbols(settings, symbols),
                *unmatched_members(settings, [member_in(key) for key in keys if not is_ledger(key)]),
                *unmatched_children(settings, [*settings.defined_books, *map(member_in, filter(is_ledger, keys))]),
            ):
                if line not in told:
                    log.warning(line)
                told.add(line)
        counted = len(symbols)
