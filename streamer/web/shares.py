"""One daemon's share of the books, and the overview that is put together from all of them."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
from aiohttp import ClientTimeout

from streamer.published.alerts import Alert
from streamer.published.listings import BookListing
from streamer.published.summaries import Daemons, DaemonStatus, GroupOverview, Overview
from streamer.web.calls import Calls, NoAnswer, require_success
from streamer.web.latest import Latest
from streamer.web.peers import Peer, Peers

# Another daemon's Overview stays the JSON that it came as.
Line = Overview | msgspec.Raw | GroupOverview | BookListing


class Named(msgspec.Struct):
    """Anything that is about one book."""

    book: str


class EncodedBooks(Daemons):
    """`Books`, with each overview left as JSON."""

    books: list[msgspec.Raw]
    stopped: list[BookListing]
    groups: list[GroupOverview] = msgspec.field(default_factory=list)
    unrecorded: list[str] = msgspec.field(default_factory=list)


class DaemonShare(NamedTuple):
    """How one daemon stands, and what it has, by name."""

    status: DaemonStatus
    lines: Mapping[str, Line]
    unrecorded: Sequence[str]


def name_in(content: bytes | msgspec.Raw) -> str:
    return msgspec.json.decode(content, type=Named).book


def status_of(peer: Peer, problem: str | None, alerts: tuple[Alert, ...] = ()) -> DaemonStatus:
    return DaemonStatus(peer.id, peer.address, peer.partitions, problem, alerts)


def checked(peer: Peer, reported: DaemonStatus) -> DaemonStatus:
    """A daemon that is ready with other partitions than this one expects of it does not have the expected books."""
    moving = None if reported.partitions == peer.partitions else "its partitions are moving"
    return status_of(peer, reported.problem or moving, reported.alerts)


def summed_up(statuses: list[DaemonStatus]) -> Daemons:
    return Daemons(not any(status.problem for status in statuses), statuses)


@dataclass(frozen=True)
class LocalBooks:
    """This daemon's books. The demo is `alone`: it is in no cluster, and has nothing to restore."""

    latest: Latest
    peers: Peers
    alone: bool

    def status(self) -> DaemonStatus:
        problem = None if self.alone else self.peers.unsettled() or self.latest.not_ready
        return status_of(self.peers.me, problem, self.latest.alerts.of_no_book())

    def line(self, name: str) -> Line | None:
        view = self.latest.books.get(name) or self.latest.groups.get(name)
        return self.latest.stopped.get(name) or (view.overview if view else None)

    def lines(self) -> dict[str, Line]:
        running: dict[str, Line] = {name: view.overview for name, view in self.latest.books.items()}
        groups = {name: view.overview for name, view in self.latest.groups.items()}
        return running | groups | self.latest.stopped


def listing_of(statuses: list[DaemonStatus], lines: Mapping[str, Line], unrecorded: Iterable[str]) -> EncodedBooks:
    ordered = [lines[name] for name in sorted(lines)]
    return EncodedBooks(
        complete=summed_up(statuses).complete,
        daemons=statuses,
        books=[msgspec.Raw(msgspec.json.encode(line)) for line in ordered if isinstance(line, Overview | msgspec.Raw)],
        groups=[line for line in ordered if isinstance(line, GroupOverview)],
        stopped=[line for line in ordered if isinstance(line, BookListing)],
        unrecorded=sorted(unrecorded),
    )


async def _share(peer: Peer, here: LocalBooks, calls: Calls) -> DaemonShare:
    if peer.id == here.peers.id:
        return DaemonShare(checked(peer, here.status()), here.lines(), [*here.latest.unrecorded])
    try:
        async with calls.ask(peer, "/api/books", {}, ClientTimeout(total=here.peers.patience)) as response:
            await require_success(response)
            listing = msgspec.json.decode(await response.read(), type=EncodedBooks)
            (reported,) = listing.daemons
            running: dict[str, Line] = {name_in(overview): overview for overview in listing.books}
    except NoAnswer as cause:
        return DaemonShare(status_of(peer, str(cause)), {}, [])
    running |= {line.book: line for line in listing.groups}
    stopped = {line.book: line for line in listing.stopped}
    return DaemonShare(checked(peer, reported), running | stopped, listing.unrecorded)


async def gathered(here: LocalBooks, calls: Calls) -> EncodedBooks:
    """Each book as its owner has it. A former owner's copy may be out of date, and is left out."""
    roster = here.peers.roster
    shares = await asyncio.gather(*(_share(peer, here, calls) for peer in here.peers.all))

    def owns(share: DaemonShare, name: str) -> bool:
        return roster is None or bool((owner := roster.owner(name)) and owner.id == share.status.id)

    lines = {name: line for share in shares for name, line in share.lines.items() if owns(share, name)}
    unrecorded = [name for share in shares for name in share.unrecorded if owns(share, name)]
    return listing_of([share.status for share in shares], lines, unrecorded)
