"""Who gets which partition, so that few move and a daemon that comes back finds its own.

A daemon claims the partitions that it was last given. A claim's strength is the size of the largest group in which
the daemon has held that partition without a break. What it takes over while others are away is thus held more weakly
than they claim it, and goes back when they return, in whatever order they stop and start.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

import msgspec

Claims = dict[str, dict[int, int]]  # by topic and partition: the strength


class OwnedPartitions(msgspec.Struct, frozen=True):
    """The partitions that a daemon was last given. It keeps this in its state folder."""

    generation: int = 0  # counted here, since Kafka's starts again when an empty group expires
    claims: Claims = {}


class Applicant(msgspec.Struct, frozen=True):
    """What a member of the group tells the leader."""

    id: str
    address: str
    holding: OwnedPartitions
    running: bool  # its holding comes from its memory, not from a folder that may be a copy


def share_out(
    members: Mapping[str, Applicant], subscriptions: Mapping[str, Collection[str]], count_of: Callable[[str], int]
) -> dict[str, Claims]:
    """Each member's partitions, as its next claims. Every topic is balanced by itself, among those who read it."""
    shares: dict[str, Claims] = {name: {} for name in members}
    load: Counter[str] = Counter()
    for topic in sorted({topic for topics in subscriptions.values() for topic in topics}):
        count = count_of(topic)
        readers = {name: member for name, member in members.items() if topic in subscriptions[name]}
        owners = _claimed(topic, count, readers)
        held = Counter(owners.values())
        for partition in range(count):
            if partition not in owners:
                owners[partition] = min((held[name], load[name], name) for name in readers)[-1]
                held[owners[partition]] += 1
        load += held
        for partition, name in sorted(owners.items()):
            former = readers[name].holding.claims.get(topic, {}).get(partition, 0)
            shares[name].setdefault(topic, {})[partition] = max(former, len(readers))
    return shares


def _claimed(topic: str, count: int, readers: Mapping[str, Applicant]) -> dict[int, str]:
    """Grants claims, the best first, as far as an even share allows."""
    claims = [
        (name, partition, strength)
        for name, member in readers.items()
        for partition, strength in member.holding.claims.get(topic, {}).items()
        if 0 <= partition < count
    ]
    claimants = Counter(partition for _, partition, _ in claims)

    def precedence(claim: tuple[str, int, int]) -> tuple[int, int, bool, int, int, str]:
        name, partition, strength = claim
        member = readers[name]
        # One who must give some up keeps those that nobody else has on disk.
        return -strength, -member.holding.generation, not member.running, claimants[partition], partition, name

    even, spare = divmod(count, len(readers))
    owners: dict[int, str] = {}
    held: Counter[str] = Counter()
    for name, partition, _ in sorted(claims, key=precedence):
        if partition in owners or held[name] > even:
            continue
        if held[name] == even:
            if not spare:
                continue
            spare -= 1
        owners[partition] = name
        held[name] += 1
    return owners
