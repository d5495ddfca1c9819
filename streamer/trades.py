"""When two lists of one date's trades speak of the same trade."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Protocol, TypeVar


class Identified(Protocol):
    """A trade, in a message or in the journal."""

    @property
    def identity(self) -> Hashable: ...

    @property
    def id(self) -> str | None: ...


AnyTrade = TypeVar("AnyTrade", bound=Identified)


def merged_trades(known: Sequence[AnyTrade], told: Sequence[AnyTrade]) -> list[AnyTrade]:
    """What is told again replaces what was known of it, and the rest stands. Equal trades without an id are counted."""
    groups: dict[Hashable, list[AnyTrade]] = defaultdict(list)
    again: dict[Hashable, list[AnyTrade]] = defaultdict(list)
    for trade in known:
        groups[trade.identity].append(trade)
    for trade in told:
        again[trade.identity].append(trade)
    for identity, own in again.items():
        unlisted = [trade for trade in groups[identity] if trade not in own]
        kept = 0 if own[0].id else max(len(groups[identity]) - len(own), 0)
        groups[identity] = own + (unlisted + groups[identity])[:kept]
    return [trade for group in groups.values() for trade in group]
