"""Worker processes, each keeping its own books from one job to the next."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections import Counter, defaultdict
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamer.settings import Settings
from streamer.workers.jobs import Job, Result

if TYPE_CHECKING:
    from streamer.workers.shelf import Shelf

_local = threading.local()


class WorkerDied(Exception):
    """Its books' uncommitted work is gone. It has been replaced, and the new one opens them from the journal."""


def _open_shelf(settings: Settings, folder: Path | None, compiled: Any) -> None:
    from numba.core import event

    from streamer.workers.shelf import Shelf

    class CountCompilations(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            compiled.value += 1

        def on_end(self, _: Any) -> None: ...

    event.register("numba:compile", CountCompilations())
    _local.shelf = Shelf(settings, folder)


def _start_process(settings: Settings, folder: Path | None, compiled: Any) -> None:
    # A signal to the whole process group is the parent's business: it needs its workers to shut down cleanly.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    _open_shelf(settings, folder, compiled)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


def _call(method: str, *arguments: Any) -> Any:
    shelf: Shelf = _local.shelf
    return getattr(shelf, method)(*arguments)


class Crew:
    def __init__(self, settings: Settings, folder: Path | None, size: int, in_process: bool = False) -> None:
        self._context = multiprocessing.get_context("spawn")
        self._compiled = self._context.RawValue("i", 0)
        self._arguments, self._in_process = (settings, folder, self._compiled), in_process
        self._executors = [self._hire() for _ in range(size)]
        self._places: dict[str, int] = {}
        self._loads: Counter[int] = Counter()
        self._portfolios = settings.portfolio

    def _hire(self) -> Executor:
        if self._in_process:
            return ThreadPoolExecutor(1, initializer=_open_shelf, initargs=self._arguments)
        executor = ProcessPoolExecutor(1, self._context, _start_process, self._arguments)
        executor.submit(int)  # start it now, while the caller is still connecting or reading
        return executor

    @property
    def compiled(self) -> int:
        """About how many functions have been compiled for want of a cache."""
        return int(self._compiled.value)

    def _cost(self, book: str) -> int:
        return 3 if book in self._portfolios else 1

    def _place(self, book: str) -> int:
        if book not in self._places:
            self._places[book] = min(range(len(self._executors)), key=self._loads.__getitem__)
            self._loads[self._places[book]] += self._cost(book)
        return self._places[book]

    async def _ask(self, worker: int, method: str, *arguments: Any) -> Any:
        executor = self._executors[worker]
        try:
            return await asyncio.wrap_future(executor.submit(_call, method, *arguments))
        except BrokenExecutor:
            if self._executors[worker] is executor:
                executor.shutdown(wait=False)
                self._executors[worker] = self._hire()
            raise WorkerDied("a worker process died") from None

    async def _spread(self, method: str, items: Sequence[Any], books: Sequence[str], *arguments: Any) -> list[Any]:
        shares = defaultdict(list)
        for item, book in zip(items, books, strict=True):
            shares[self._place(book)].append(item)
        return await asyncio.gather(*(self._ask(worker, method, share, *arguments) for worker, share in shares.items()))

    async def work(self, jobs: Sequence[Job]) -> list[Result]:
        """Results come in the order of the jobs, which must be for different books."""
        answers = await self._spread("work", jobs, [job.book for job in jobs])
        results = {result.book: result for answer in answers for result in answer}
        return [results[job.book] for job in jobs]

    async def maintain(self, books: Sequence[str]) -> None:
        await self._spread("maintain", books, books)

    async def save(self, books: Sequence[str], least_days: int = 1) -> None:
        await self._spread("save", books, books, least_days)

    def forget(self, books: Sequence[str]) -> None:
        """Drop books from memory. A worker does this before anything that it is asked later."""
        for book in self._places.keys() & books:
            worker = self._places.pop(book)
            self._loads[worker] -= self._cost(book)
            with suppress(BrokenExecutor):
                self._executors[worker].submit(_call, "forget", [book])

    def dismiss(self) -> None:
        for executor in self._executors:
            # They hold nothing that is not saved or cannot be rebuilt, and may be deep in a long computation.
            for process in list(getattr(executor, "_processes", {}).values()):
                process.kill()
            executor.shutdown(wait=not self._in_process, cancel_futures=True)
