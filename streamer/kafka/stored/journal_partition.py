"""One partition of the journal, as its owner writes it, with the facts that go beside it in the state topic."""

from collections.abc import Iterable, Sequence

from aiokafka import TopicPartition

from streamer.errors import StateError
from streamer.kafka.broker.cluster import Cluster
from streamer.kafka.broker.outgoing import Outgoing
from streamer.kafka.stages.stage import Sent, StartAgain
from streamer.kafka.stored.mirror import Mirror
from streamer.kafka.stored.state import Bookmark, Claim, Facts, Place, StateTopic
from streamer.published.listings import BookListing
from streamer.storage.entries import REPLACEABLE, JournalEntry, entry_of


class JournalPartition:
    """Turns a round's entries into messages, and mirrors them once they are committed."""

    def __init__(self, cluster: Cluster, mirror: Mirror, inbox: TopicPartition) -> None:
        self._cluster = cluster
        self._mirror = mirror
        self._state = StateTopic(cluster)
        self._inbox = inbox
        self._index = inbox.partition
        self._partition = TopicPartition(cluster.topics.journal, inbox.partition)
        self._end = Place()
        self._next_offset = 0
        self._listings: dict[str, BookListing] = {}
        self._bookmark_mirrored = False
        self._uncommitted: list[JournalEntry] = []

    async def restore(self, claim: Claim) -> Facts:
        mirror = self._mirror
        self._next_offset = (await self._cluster.bounds([self._partition]))[self._partition][1]
        facts = await self._state.read(self._index)
        bookmark = self._state.bookmark_in(facts, self._inbox)
        if bookmark and bookmark.claim != claim.id:
            await self._state.confirm(claim)
        left_at = bookmark.journal if bookmark else None
        self._end, goes_on = await mirror.catch_up(self._index, left_at)
        # By its content, since a faithful copy of the topic has other offsets.
        if goes_on or (left_at and left_at.checksum != self._end.checksum):
            await self._refuse()
        self._bookmark_mirrored = bookmark is not None
        latest = [entry_of(name, body) for name, body in facts.entries()]
        await mirror.ask(mirror.journal.replace_latest, await mirror.names(self._index), latest)
        await mirror.append(self._index, [], self._end, bookmark)
        self._listings = facts.all("listing", BookListing)
        return facts

    async def _refuse(self) -> None:
        # A former owner that has started again meanwhile has fenced this one, and may be writing.
        if (await self._cluster.bounds([self._partition]))[self._partition][1] != self._next_offset:
            raise StartAgain("the journal moved on while it was being restored")
        raise StateError(
            f"{self._partition.topic} partition {self._index} does not end where this group left it: something else "
            "has written to it, or it is an older copy. Keep the state folders, and see `volstream restore`"
        )

    def messages(self, entries: Sequence[JournalEntry]) -> list[Outgoing]:
        self._uncommitted += entries
        return [
            self._state.set(REPLACEABLE[entry.kind], entry.book, entry.body)
            if entry.kind in REPLACEABLE
            else Outgoing(self._partition.topic, entry.book, entry.body)
            for entry in entries
        ]

    def enlist(self, listing: BookListing | None) -> Sequence[Outgoing]:
        if listing is None or self._listings.get(listing.book) == listing:
            return []
        self._listings[listing.book] = listing
        return [self._state.set("listing", listing.book, listing)]

    def unlist_all_but(self, names: Iterable[str]) -> Sequence[Outgoing]:
        gone = sorted(self._listings.keys() - set(names))
        for name in gone:
            del self._listings[name]
        return [self._state.set("listing", name, None) for name in gone]

    async def end_after(self, sent: Sent) -> Place:
        """Fencing holds only within a group, so the offsets must show that no one else has written here."""
        written = [(message, offset) for message, offset in sent if message.topic == self._partition.topic]
        if not written:
            return self._end
        first = written[0][1]
        last = Place.of(written[-1][1], written[-1][0].value)
        # Only a transaction's markers may lie before the first.
        intruded = first > self._next_offset and await self._cluster.first_record(
            self._partition, self._next_offset, first, committed=False
        )
        if intruded or first <= self._end.offset or last.offset - first + 1 != len(written):
            raise StartAgain(f"something else has written to {self._partition.topic}, or has replaced it")
        self._end = last
        self._next_offset = last.offset + 2
        return last

    async def committed(self, bookmark: Bookmark) -> None:
        if self._uncommitted or not self._bookmark_mirrored:
            await self._mirror.append(self._index, self._uncommitted, self._end, bookmark)
        self._uncommitted = []
        self._bookmark_mirrored = True
