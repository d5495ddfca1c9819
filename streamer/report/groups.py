"""A group in a few plain sentences: whom it rests on, what it says of the traits and the models, and its shifts."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from filters.traits import TRAITS
from streamer.published.alerts import PreferenceShift
from streamer.published.records import GroupRecord, TraitEntry
from streamer.report.wording import counted, joined, side_title


class GroupDigest(Struct):
    """What a group says now, and its shifts, oldest first."""

    summary: list[str]
    latest: GroupRecord
    shifts: list[PreferenceShift]


def _members(record: GroupRecord) -> str:
    text = f"On {record.date} this group weighs {counted(record.members, 'book')}"
    text += f", worth {record.worth:.1f} independent ones" * (record.members > 1)
    left_out = [f"{record.young:,} still warming up"] * bool(record.young)
    left_out += [f"{record.absent:,} with no score that day"] * bool(record.absent)
    return f"{text}, and leaves out {joined(left_out)}." if left_out else f"{text}."


def _chance(probability: float) -> str:
    """Rounding must not claim certainty."""
    if probability > 0.99:
        return "over 0.99"
    return "under 0.01" if probability < 0.01 else f"{probability:.2f}"


def _with_chance(name: str, entry: TraitEntry, side: str) -> str:
    probability = entry.probability if side == entry.of else 1 - entry.probability
    return f"{side_title(name, side)} (probability {_chance(probability)})"


def _traits(record: GroupRecord) -> Iterator[str]:
    settled = []
    still_open = []
    for name, entry in record.traits.items():
        if entry.settled:
            settled.append(_with_chance(name, entry, entry.settled))
        else:
            still_open.append(_with_chance(name, entry, entry.of))
    if settled:
        yield f"The data now prefers {joined(settled)}."
    if still_open:
        yield f"The evidence is open on {joined(still_open)}."
    if not record.traits:
        yield "It has no evidence on any trait yet."


def _models(record: GroupRecord) -> Iterator[str]:
    if record.leader and len(record.models) > 1:
        preferred = f"The preferred model is {record.preferred}." if record.preferred else "No model is preferred yet."
        yield f"Since {record.compared_since}, {record.leader} has forecast best. {preferred}"


def _shifts(shifts: list[PreferenceShift], first: str) -> str:
    span = f" since {first}" if first else ""
    if not shifts:
        return f"It has had no shift{span}."
    last = shifts[-1]
    side = side_title(last.scope, last.to) if last.scope in TRAITS else f"the model {last.to}"
    which = " the last" * (len(shifts) > 1)
    return f"It has had {counted(len(shifts), 'shift')}{span},{which} on {last.date}, to {side}."


def group_digest(latest: GroupRecord, days: Iterable[GroupRecord], first: str = "") -> GroupDigest:
    """`days` are as last revised, oldest first. Shifts count from the ISO date `first`."""
    alerts = (
        alert for day in days if day.date.isoformat() >= first and day.date <= latest.date for alert in day.alerts
    )
    shifts = [alert for alert in alerts if isinstance(alert, PreferenceShift)]
    summary = [_members(latest), *_traits(latest), *_models(latest), _shifts(shifts, first)]
    return GroupDigest(summary, latest, shifts)
