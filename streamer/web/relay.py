"""All the daemons' news as one, for this daemon's event streams."""

import asyncio
import time
from collections import deque
from contextlib import suppress

from streamer.published.summaries import Daemons, DaemonStatus
from streamer.web.calls import Calls
from streamer.web.follower import Follower
from streamer.web.latest import Listener
from streamer.web.peers import Peer, Roster
from streamer.web.shares import Line, LocalBooks, checked, summed_up

_TICK_SECONDS = 0.05
# A daemon drops its books a moment before it says that it is restoring them.
_GRACE_SECONDS = 1.0


class Relay:
    """Has each book as its owner has it. One that goes missing is unconfirmed until its owner is ready without it."""

    def __init__(self, here: LocalBooks, calls: Calls) -> None:
        self.listeners: set[Listener] = set()
        self.lines: dict[str, Line] = {}
        self.unconfirmed: dict[str, float] = {}  # by name: when there was last a reason for its absence
        self._here = here
        self._calls = calls
        self._changes = Listener(alerts=deque())  # emptied at every tick
        self._followers: dict[str, tuple[Follower, asyncio.Task[None]]] = {}
        self._roster: Roster | None = None
        self._statuses: list[DaemonStatus] = []
        self._primed = asyncio.Event()
        self._task = asyncio.create_task(self._run())

    async def primed(self) -> None:
        """Until every daemon has been tried, so that the books that there are do not go out as news."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._primed.wait(), self._here.peers.patience)

    def daemons(self) -> Daemons:
        if self._task.done():  # a stream that only seemed alive would leave old numbers on the page
            self._task.result()
        return summed_up(self._statuses)

    async def close(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def _run(self) -> None:
        self._here.latest.listeners.add(self._changes)
        self._changes.books.update(self._here.lines())
        try:
            async with asyncio.TaskGroup() as tasks:
                while True:
                    self._follow_roster(tasks)
                    self._merge()
                    if all(follower.tried for follower, _ in self._followers.values()):
                        self._primed.set()
                    await asyncio.sleep(_TICK_SECONDS)
        finally:
            self._here.latest.listeners.discard(self._changes)

    def _follow_roster(self, tasks: asyncio.TaskGroup) -> None:
        peers = self._here.peers
        others = {peer.id: peer for peer in peers.all if peer.id != peers.id}
        for gone in self._followers.keys() - others.keys():
            self._followers.pop(gone)[1].cancel()
        for new in others.keys() - self._followers.keys():
            follower = Follower(others[new], self._calls, peers.patience, self._changes)
            self._followers[new] = (follower, tasks.create_task(follower.run()))

    def _status(self, peer: Peer) -> DaemonStatus:
        following = self._followers.get(peer.id)
        return checked(peer, following[0].reported if following else self._here.status())

    def _owners_line(self, name: str) -> Line | None:
        following = self._followers.get(self._here.peers.owner(name).id)
        return following[0].lines.get(name) if following else self._here.line(name)

    def _reassigned(self) -> set[str]:
        """The names for which another daemon's word now counts."""
        if self._roster is self._here.peers.roster:
            return set()
        self._roster = self._here.peers.roster
        names = set(self.lines).union(self._here.lines(), *(follower.lines for follower, _ in self._followers.values()))
        return {name for name in names if self._owners_line(name) is not self.lines.get(name)}

    def _merge(self) -> None:
        self._statuses = [self._status(peer) for peer in self._here.peers.all]
        news = set()
        for name in self._changes.books | self._reassigned():
            if (line := self._owners_line(name)) is not None:
                self.lines[name] = line
                self.unconfirmed.pop(name, None)
                news.add(name)
            elif self.lines.pop(name, None) is not None:
                self.unconfirmed[name] = time.monotonic()
                news.add(name)
        news |= self._given_up()
        if news or self._changes.alerts:
            for listener in self.listeners:
                listener.books.update(news)
                listener.alerts.extend(self._changes.alerts)
                listener.news.set()
        self._changes.books.clear()
        self._changes.alerts.clear()

    def _given_up(self) -> set[str]:
        now = time.monotonic()
        troubled = {status.id for status in self._statuses if status.problem}
        gone = set()
        for name, since in list(self.unconfirmed.items()):
            if self._here.peers.owner(name).id in troubled:
                self.unconfirmed[name] = now
            elif now - since > _GRACE_SECONDS:
                del self.unconfirmed[name]
                gone.add(name)
        return gone
