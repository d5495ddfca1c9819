"""What a daemon makes sure of before it joins the group: that the journal is there, and is this group's to write."""

import uuid
from collections.abc import Awaitable, Callable
from typing import TypeVar

import structlog

from streamer.errors import StateError, UserError
from streamer.kafka.broker.cluster import Cluster
from streamer.kafka.broker.outgoing import PERMANENT, send
from streamer.kafka.stored.state import Claim, StateTopic
from streamer.storage.journal import Journal

log = structlog.get_logger()
Answer = TypeVar("Answer")


async def preflight(cluster: Cluster, local: Journal) -> Claim:
    """Waits for Kafka, and prepares the topics. Raises UserError."""
    await cluster.look()
    await _patiently(cluster, lambda: _refuse_a_lost_journal(cluster, local))
    await cluster.prepare_all()
    claim = await _patiently(cluster, lambda: _claim(cluster))
    _follow_a_restore(local, claim)
    return claim


async def _patiently(cluster: Cluster, step: Callable[[], Awaitable[Answer]]) -> Answer:
    async def attempt(_: object) -> Answer:
        try:
            return await step()
        except PERMANENT as error:
            raise UserError(f"Kafka refuses an operation that volstream needs: {error}") from None

    return await cluster.when_reachable(attempt)


async def _refuse_a_lost_journal(cluster: Cluster, local: Journal) -> None:
    """An empty one in its place would look like a new deployment, and every book would begin again."""
    topics = cluster.topics
    folder = local.path.parent
    # The signs of a past first: another daemon may be starting a new journal at this moment.
    has_past = not local.empty or not await cluster.is_empty(topics.market)
    if not has_past and topics.journal not in cluster.partitions and cluster.partitions.get(topics.books):
        has_past = any((await cluster.committed(cluster.partitions_of(topics.books))).values())
    if not has_past:
        return
    await cluster.look()
    if await cluster.is_empty(topics.journal):
        copy = "the daemons' state folders" if local.empty else f"{folder} and any other daemon's state folder"
        raise StateError(
            f"the journal topic {topics.journal} is missing or empty, although this deployment has a past. "
            f"Keep {copy}, which may hold the last copy, and run `volstream restore` on them or on a backup. "
            "To begin again instead, delete the other internal topics and use a new state folder"
        )


async def _claim(cluster: Cluster) -> Claim:
    state = StateTopic(cluster)
    group = cluster.kafka.group
    claim = await state.claim()
    if claim and claim.restoring:
        raise StateError(
            f"`volstream restore` has not finished with {cluster.topics.journal}. If it was cut off, delete that "
            "topic and run it again"
        )
    if claim and claim.group == group:
        return claim
    if claim:
        await _refuse_a_live_group(cluster, claim.group)
        log.warning("taking the journal over from another consumer group, which has no members", group=claim.group)
    own = Claim(group, uuid.uuid4().hex[:12], claim.restored if claim else "")
    async with cluster.producer() as producer:
        await send(producer, cluster, [state.set_claim(own)])
    return own


async def _refuse_a_live_group(cluster: Cluster, group: str) -> None:
    running = await cluster.has_members(group)
    if running is not False:
        doing = "is running" if running else "may be running (allow Describe on it, to tell)"
        raise StateError(
            f"{cluster.topics.journal} belongs to the consumer group {group}, which {doing}. Two groups would "
            "corrupt it: use that kafka.group, or give this deployment topics of its own"
        )


def _follow_a_restore(local: Journal, claim: Claim) -> None:
    """A mirror of the journal before it is of no use now, but may hold later days than the backup did."""
    if claim.restored in ("", local.note("restored")):
        return
    if not local.empty:
        folder = local.path.parent / f"before-restore-{claim.restored}"
        folder.mkdir(exist_ok=True)
        local.set_aside(folder / local.path.name)
        log.warning("the journal has been restored, so its old mirror is set aside", folder=str(folder))
    local.append([], {"restored": claim.restored})
