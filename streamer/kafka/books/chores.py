"""A partition's work that can wait: refreshes ahead of the next price, and snapshots."""

import time
from collections.abc import Sequence
from itertools import islice

from streamer.kafka.stored.sharing import SharedSnapshots
from streamer.workers.jobs import Result
from streamer.workers.processes import WorkerProcesses

_SNAPSHOT_DAYS = 500  # of a book that is catching up
_LOADING_SNAPSHOT_DAYS = 1000  # days without forecasts are quick to learn again
_TIDY_AFTER_SECONDS = 0.15
_SAVE_AFTER_SECONDS = 30.0
_BUSY_SAVE_SECONDS = 2.0  # between two, while intraday prices flow and their alerts would wait


class Chores:
    """Does a few at a time, so that a new price is not kept waiting. Intraday prices do not put them off."""

    def __init__(self, workers: WorkerProcesses, snapshots: SharedSnapshots) -> None:
        self._workers = workers
        self._snapshots = snapshots
        self._unmaintained: dict[str, None] = {}
        self._unsaved: dict[str, float] = {}  # since when, oldest first
        self._stepped_at = self._saved_at = time.monotonic()

    async def after_round(self, results: Sequence[Result], catching_up: bool) -> None:
        now = time.monotonic()
        moved = [result.name for result in results if _has_moved(result)]
        for name in moved:
            self._unmaintained[name] = None
            self._unsaved.setdefault(name, now)
        if moved:
            self._stepped_at = now
        if moved and catching_up:
            loading = all(result.status.loading for result in results)
            await self._workers.save(moved, _LOADING_SNAPSHOT_DAYS if loading else _SNAPSHOT_DAYS)
        elif self._unmaintained and now - self._stepped_at > _TIDY_AFTER_SECONDS:
            await self._workers.maintain(_take(self._unmaintained, 8))
        elif not catching_up and now - next(iter(self._unsaved.values()), now) > _SAVE_AFTER_SECONDS:
            await self._save_one(now, busy=bool(results))
        # While a history is loaded, each snapshot would be outdated by the time that it was shared.
        self._snapshots.offer([result.name for result in results if _has_moved(result) and not result.status.loading])

    async def _save_one(self, now: float, busy: bool) -> None:
        if not busy or now - self._saved_at >= _BUSY_SAVE_SECONDS:
            self._saved_at = now
            await self._workers.save(_take(self._unsaved, 1))

    async def finish(self) -> None:
        await self._workers.save(list(self._unsaved))


def _has_moved(result: Result) -> bool:
    return bool(result.effort.step_seconds or result.effort.rebuilt_days)


def _take(names: dict[str, None] | dict[str, float], count: int) -> list[str]:
    taken = list(islice(names, count))
    for name in taken:
        del names[name]
    return taken
