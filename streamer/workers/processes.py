"""Worker processes, each with a driver that keeps its own series and books from one job to the next."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamer import limits
from streamer.garbage import collect_less_often
from streamer.published.records import WhatIf
from streamer.published.risk import BookRisk, RiskQuestion
from streamer.series.rows.table import Run
from streamer.settings import Settings
from streamer.storage.snapshots import SnapshotFile
from streamer.workers.jobs import Job, Result

if TYPE_CHECKING:
    from streamer.workers.driver import Driver

SPAWN = multiprocessing.get_context("spawn")

_driver: "Driver"  # in a worker
_at_work: Any  # there, shared memory with the name that it is working on


class WorkerDied(Exception):
    """Its books' uncommitted work is gone. It has been replaced, and the new one opens them from the journal."""


class Compilations:
    """Counts the kernels that are compiled for want of a cache, in each process that calls `watch`."""

    def __init__(self) -> None:
        self._count = SPAWN.RawValue("i", 0)
        self._shared = SPAWN.RawValue("b", 0)

    @property
    def count(self) -> int:
        """Workers add to it without a lock, which a killed one could leave held."""
        return int(self._count.value)

    @property
    def are_shared(self) -> bool:
        """Whether any of them goes into a cache that other processes read."""
        return bool(self._shared.value)

    def watch(self) -> None:
        from numba.core import event

        from filters.numerics.jit import Kernel

        count, shared = self._count, self._shared

        class Listener(event.Listener):  # type: ignore[misc]
            def on_start(self, started: Any) -> None:
                if isinstance(compiled := started.data["dispatcher"], Kernel):
                    count.value += 1
                    shared.value |= compiled.is_cached

            def on_end(self, _: Any) -> None: ...

        event.register("numba:compile", Listener())


def settle_in(compilations: Compilations) -> None:
    """What every child process does first."""
    # A signal to the whole process group is the parent's business: it needs its workers to shut down cleanly.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    collect_less_often()
    compilations.watch()


def _start(settings: Settings, folder: Path | None, compilations: Compilations, daemon: bool, at_work: Any) -> None:
    if daemon:
        from streamer.logs import log_everything  # slow to import, and no other command logs

        log_everything()
    settle_in(compilations)
    from streamer.workers.custody import Custodian
    from streamer.workers.driver import Driver

    global _driver, _at_work
    _driver = Custodian(settings, folder) if daemon and folder else Driver(settings, folder)
    _at_work = at_work


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


def _call(method: str, *arguments: Any) -> Any:
    return getattr(_driver, method)(*arguments)


def _name_of(item: Job | str) -> str:
    return item.name if isinstance(item, Job) else item


def _each(method: str, items: Sequence[Job | str], *arguments: Any) -> list[Any]:
    """One name at a time, so that the parent can tell which of them a worker has died on."""
    answers: list[Any] = []
    for item in items:
        _at_work.value = _name_of(item).encode()
        try:
            answers += _call(method, [item], *arguments) or []
        finally:
            _at_work.value = b""
    return answers


class _Request:
    """A call that one worker has been sent."""

    def __init__(self, executor: ProcessPoolExecutor, replace: Callable[[], None], *call: Any) -> None:
        self._replace = replace
        with self._noticing_death():
            self._future: Future[Any] = executor.submit(*call)

    @contextmanager
    def _noticing_death(self) -> Iterator[None]:
        try:
            yield
        except BrokenExecutor:
            self._replace()
            raise WorkerDied("a worker process died") from None

    def wait(self) -> Any:
        with self._noticing_death():
            return self._future.result()

    async def answer(self) -> Any:
        with self._noticing_death():
            return await asyncio.wrap_future(self._future)


def _in_order(jobs: Sequence[Job], answers: Sequence[list[Result]]) -> list[Result]:
    results = {result.name: result for answer in answers for result in answer}
    return [results[job.name] for job in jobs]


class WorkerProcesses:
    """Spreads names over processes. The jobs of one call must be for different names, and are answered in order."""

    def __init__(
        self, settings: Settings, folder: Path | None, size: int, compilations: Compilations, daemon: bool = False
    ) -> None:
        """For the `daemon`, a book that fails is quarantined. Otherwise its exception is raised."""
        self.deaths: Counter[str] = Counter()  # by the name that the worker was working on
        self._settings = settings
        self._arguments = (settings, folder, compilations, daemon)
        name_bytes = 4 * limits.SYMBOL_LENGTH + 1
        self._at_work = [SPAWN.RawArray("c", name_bytes) for _ in range(size)]
        self._executors = [self._spawn(worker) for worker in range(size)]
        self._places: dict[str, int] = {}
        self._loads: Counter[int] = Counter()
        self._trading: set[str] = set()
        self._closed = False

    def _spawn(self, worker: int) -> ProcessPoolExecutor:
        arguments = (*self._arguments, self._at_work[worker])
        executor = ProcessPoolExecutor(1, SPAWN, _start, arguments)
        executor.submit(int)  # start it now, while the caller is still connecting or reading
        return executor

    def _cost(self, name: str) -> int:
        """A series alone costs little, but thousands of them must not all go to one worker."""
        held = self._settings.portfolio.get(name)
        if held and not held.on_gross:  # its multivariate models cost several times all the others
            return 400
        return 100 if name in self._trading or self._settings.has_book(name) else 1

    def _place(self, name: str) -> int:
        if name not in self._places:
            self._places[name] = min(range(len(self._executors)), key=self._loads.__getitem__)
            self._loads[self._places[name]] += self._cost(name)
        return self._places[name]

    def reserve(self, names: Sequence[str], portfolios: Collection[str] = ()) -> None:
        """Place these now, the costliest first, which spreads them more evenly than their order of arrival."""
        self._trading.update(portfolios)
        for name in sorted(names, key=self._cost, reverse=True):
            self._place(name)

    def _send(self, worker: int, *call: Any) -> _Request:
        executor = self._executors[worker]

        def replace() -> None:
            if self._executors[worker] is executor and not self._closed:
                executor.shutdown(wait=False)
                at_work: Any = self._at_work[worker]
                self.deaths[at_work.value.decode(errors="replace")] += 1
                at_work.value = b""
                self._executors[worker] = self._spawn(worker)

        return _Request(executor, replace, *call)

    def _spread(self, method: str, items: Sequence[Job | str], *arguments: Any) -> list[_Request]:
        shares = defaultdict(list)
        for item in items:
            shares[self._place(_name_of(item))].append(item)
        return [self._send(worker, _each, method, share, *arguments) for worker, share in shares.items()]

    def submit(self, jobs: Sequence[Job]) -> Callable[[], list[Result]]:
        """Start the jobs. What it returns waits for their results."""
        requests = self._spread("work", jobs)
        return lambda: _in_order(jobs, [request.wait() for request in requests])

    def save_now(self, names: Sequence[str]) -> None:
        for request in self._spread("save", names):
            request.wait()

    def keep_tracks(self, names: Sequence[str], journal_end: str) -> None:
        for request in self._spread("keep_tracks", names, journal_end):
            request.wait()

    def what_if(self, name: str, trade: Mapping[str, float], runs: Sequence[Run]) -> WhatIf:
        answer: WhatIf = self._send(self._place(name), _call, "what_if", name, trade, runs).wait()
        return answer

    async def try_trade(self, name: str, trade: Mapping[str, float], runs: Sequence[Run]) -> WhatIf:
        """`what_if`, for the event loop."""
        answer: WhatIf = await self._send(self._place(name), _call, "what_if", name, trade, runs).answer()
        return answer

    def risk(self, name: str, question: RiskQuestion, runs: Sequence[Run]) -> BookRisk:
        answer: BookRisk = self._send(self._place(name), _call, "risk", name, question, runs).wait()
        return answer

    async def ask_risk(self, name: str, question: RiskQuestion, runs: Sequence[Run]) -> BookRisk:
        """`risk`, for the event loop."""
        answer: BookRisk = await self._send(self._place(name), _call, "risk", name, question, runs).answer()
        return answer

    async def snapshot_to_share(self, name: str, days: int, fingerprint: str) -> SnapshotFile | None:
        if name not in self._places:
            return None
        request = self._send(self._places[name], _call, "snapshot_to_share", name, days, fingerprint)
        file: SnapshotFile | None = await request.answer()
        return file

    async def _ask(self, method: str, items: Sequence[Job | str], *arguments: Any) -> list[Any]:
        return await asyncio.gather(*(request.answer() for request in self._spread(method, items, *arguments)))

    async def work(self, jobs: Sequence[Job]) -> list[Result]:
        return _in_order(jobs, await self._ask("work", jobs))

    async def maintain(self, names: Sequence[str]) -> None:
        await self._ask("maintain", names)

    async def save(self, names: Sequence[str], least_days: int = 1) -> None:
        await self._ask("save", names, least_days)

    def forget(self, names: Sequence[str]) -> None:
        """Drop them from memory. A worker does this before anything that it is asked later."""
        for name in self._places.keys() & names:
            worker = self._places.pop(name)
            self._loads[worker] -= self._cost(name)
            with suppress(BrokenExecutor):
                self._executors[worker].submit(_call, "forget", [name])

    def close(self) -> None:
        self._closed = True
        for executor in self._executors:
            # They hold nothing that is not saved or cannot be rebuilt, and may be deep in a long computation.
            for process in list((executor._processes or {}).values()):
                process.kill()
            executor.shutdown(cancel_futures=True)
