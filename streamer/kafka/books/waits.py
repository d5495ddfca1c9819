"""What the clock decides for a partition's books: when to stop waiting, and when a feed is stale."""

import datetime as dt
import math
import time
from collections.abc import Iterable
from functools import partial

from aiokafka import TopicPartition

from streamer.kafka.books.silence import Silence, consumed, routed_end
from streamer.kafka.stages.stage import Surroundings
from streamer.kafka.stored.market import MarketMirror
from streamer.market.messages import DailyPrice
from streamer.market.steps import LONGEST_DAYS
from streamer.published.alerts import Notice, StaleFeed
from streamer.series.ticks.quotes import Moment
from streamer.workers.jobs import Job, Result

_HOURS_AFTER_A_HOLIDAY = 48  # from the midnight before the first session


def _brings_closes(job: Job) -> bool:
    return any(isinstance(price, DailyPrice) for price in job.prices)


class Waits:
    """Hears how each job came out, and adds the jobs that a silence calls for."""

    def __init__(self, partition: TopicPartition, around: Surroundings, market: MarketMirror) -> None:
        self._around = around
        self._market = market
        wait = around.settings.intraday_wait
        routed = partial(routed_end, around.cluster, partition)
        self._series = Silence(wait, routed)
        # A feed's own clock runs on while it is silent, so this also holds for one that is delayed or replayed.
        self._sessions = Silence(wait, routed)
        self._backlogs = Silence(wait, routed)  # of closes, however many intraday prices come
        self._due_at: dict[str, float] = {}  # by symbol: when a held close's date is over
        # Longer, since a leg's days may themselves be held back for one wait.
        self._portfolios = Silence(2 * wait + 1, self._legs_drained)
        self._indexes = Silence(2 * wait + 1, self._legs_drained)
        self._live = Silence(wait, partial(self._quotes_drained, partition))
        self._live_through: dict[str, Moment] = {}  # by book: the latest of its quotes when its wait began
        self._silences = (self._series, self._sessions, self._backlogs, self._portfolios, self._indexes, self._live)
        self._awaited: dict[str, dt.date] = {}  # by portfolio: the latest date of its series when its wait began
        self._reported_stale: set[str] = set()
        self._checked_at = time.monotonic()

    def cancel(self) -> None:
        for silence in self._silences:
            silence.cancel()

    def drop(self, names: Iterable[str]) -> None:
        """Series that wait for nothing."""
        for name in names:
            self._reported_stale.discard(name)
            for silence in self._silences:
                silence.drop(name)

    async def _legs_drained(self) -> int:
        """Wait until every price that has been sent has been through its series, and its rows have come here."""
        cluster = self._around.cluster
        await consumed(cluster, await cluster.input_partitions(*cluster.inputs))
        await consumed(cluster, cluster.partitions_of(cluster.topics.books))
        await self._market.catch_up(cluster.partitions_of(cluster.topics.market))
        return 0

    async def _quotes_drained(self, inbox: TopicPartition) -> int:
        """The quotes that those prices gave are then in the inbox."""
        await self._legs_drained()
        return (await self._around.cluster.bounds([inbox]))[inbox][1]

    def overdue(self, position: int) -> dict[str, bool]:
        """The names whose wait is over, given the stage's committed position; and whether each has been silent."""
        return self._series.overdue(position) | self._portfolios.overdue(position)

    def add_to(self, jobs: dict[str, Job], overdue: dict[str, bool], position: int) -> None:
        for name, silent in overdue.items():
            job = jobs.setdefault(name, Job(name))
            job.silences.settle = True
            job.silences.pause = silent and not self._brings_own_input(job)
            job.silences.release_before = self._awaited.pop(name, None)
        for name in self._sessions.overdue(position):
            job = jobs.setdefault(name, Job(name))
            job.silences.silent_seconds = 0.0 if job.prices else math.inf
        for name, silent in self._backlogs.overdue(position).items():
            job = jobs.setdefault(name, Job(name))
            job.silences.catch_up = silent and not _brings_closes(job)
        now = time.time()
        for name in [name for name, due in self._due_at.items() if due <= now]:
            jobs.setdefault(name, Job(name))
        for name in self._indexes.overdue(position):
            jobs.setdefault(name, Job(name)).silences.without_index = True
        for name in self._live.overdue(position):
            jobs.setdefault(name, Job(name)).silences.live_through = self._live_through.pop(name, None)
        for name, notice in self._stale_books().items():
            jobs.setdefault(name, Job(name, notice=notice))

    def note(self, job: Job, result: Result) -> None:
        name = job.name
        heard = self._brings_own_input(job)
        self._indexes.note(
            name, heard=bool(result.effort.step_seconds), waiting=result.status.awaits_index, settled=True
        )
        if result.portfolio or result.status.members:
            if result.status.reached and name not in self._portfolios.waiting_since:
                self._awaited[name] = result.status.reached
            self._portfolios.note(name, heard, result.status.waiting, result.status.settled)
        else:
            self._portfolios.drop(name)
            self._series.note(name, heard, result.status.waiting, result.status.settled)
            left = result.status.seconds_to_close
            self._sessions.note(name, heard, waiting=left is not None, settled=True, delay=left or 0.0)
            self._backlogs.note(name, _brings_closes(job), result.status.has_backlog, settled=True)
        self._due_at.pop(name, None)
        if result.status.due_at:
            self._due_at[name] = result.status.due_at
        if heard:
            self._reported_stale.discard(name)
        if result.status.held_up or name in self._live_through:
            self._note_live(result)

    def _note_live(self, result: Result) -> None:
        name = result.name
        if result.status.held_up is None:
            self._live.drop(name)
            del self._live_through[name]
        elif result.effort.step_seconds or name not in self._live.waiting_since:
            self._live_through[name] = result.status.held_up.through
            # A close may itself be held back for one wait.
            delay = self._live.seconds + 1 if result.status.held_up.cause == "close" else 0.0
            self._live.note(name, heard=True, waiting=True, settled=True, delay=delay)

    def _brings_own_input(self, job: Job) -> bool:
        """An index that goes on must not hide that a book's own prices have stopped."""
        settings = self._around.settings
        if job.prices or job.positions:
            return True
        if job.name in settings.portfolio:
            index = settings.index_of(job.name)
            return any(run.symbol != index or index in settings.legs_of(job.name) for run in job.runs)
        return bool(job.runs) and job.name not in self._series.heard_at

    def _stale_books(self) -> dict[str, Notice]:
        now = time.monotonic()
        hours = self._around.settings.stale_hours
        if now - self._checked_at < min(60.0, hours * 360):
            return {}
        self._checked_at = now
        heard_at = self._series.heard_at | self._portfolios.heard_at
        untold = self._reported_stale.union(self._around.settings.group)  # a group's members tell for themselves
        limits = {name: hours + self._hours_between_prices(name) for name in heard_at.keys() - untold}
        silent = (name for name, limit in limits.items() if now - heard_at[name] > limit * 3600)
        stale = {name: limits[name] for name in silent if not self._is_on_holiday(name)}
        self._reported_stale.update(stale)
        text = "No price for {} has come in {:g} hours; its last forecast is out of date."
        return {
            name: Notice("silence", StaleFeed(message=text.format(name, limit), hours=limit))
            for name, limit in stale.items()
        }

    def _hours_between_prices(self, name: str) -> int:
        """Of a book whose step is longer than a day. `stale_hours` already allows for daily prices."""
        view = self._around.latest.books.get(name)
        return 24 * LONGEST_DAYS[view.overview.step] if view and view.overview.step else 0

    def _is_on_holiday(self, name: str) -> bool:
        """Until its market has opened again, and that session's price has had time to come."""
        view = self._around.latest.books.get(name)
        if view is None or view.next_session is None:
            return False
        hours = min(self._around.settings.stale_hours, _HOURS_AFTER_A_HOLIDAY) + self._hours_between_prices(name)
        opened = dt.datetime.combine(view.next_session, dt.time(), dt.UTC).timestamp()
        return time.time() < opened + hours * 3600
