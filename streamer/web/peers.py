"""The other daemons of the group, as the server sees them."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Peer:
    """A daemon, where its server is, and its partitions of the `books` topic."""

    id: str
    address: str
    partitions: tuple[int, ...] = ()


class Roster:
    """The daemons of one assignment."""

    def __init__(self, daemons: Sequence[Peer], partition_of: Callable[[str], int]) -> None:
        self.daemons = sorted(daemons, key=lambda daemon: (daemon.address, daemon.id))
        self._partition_of = partition_of
        self._owners = {partition: daemon for daemon in daemons for partition in daemon.partitions}

    def owner(self, book: str) -> Peer | None:
        return self._owners.get(self._partition_of(book))


class Peers:
    """The server and the group's membership share one of these."""

    def __init__(self, patience: float = 5.0) -> None:
        self.id = secrets.token_hex(6)  # not kept in the state folder, which may be copied
        self.address = ""  # set by the server, once it listens
        self.patience = patience  # seconds that another daemon may take to answer
        self.roster: Roster | None = None
        # Why the roster cannot be relied on now. The membership sets it.
        self.unsettled: Callable[[], str | None] = lambda: None

    @property
    def all(self) -> list[Peer]:
        return self.roster.daemons if self.roster else [Peer(self.id, self.address)]

    @property
    def me(self) -> Peer:
        return next(daemon for daemon in self.all if daemon.id == self.id)

    def owner(self, book: str) -> Peer:
        """This daemon, where no other is known to be."""
        return (self.roster and self.roster.owner(book)) or self.me
