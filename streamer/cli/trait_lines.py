"""What the books and the groups say of the traits, on the terminal."""

from collections.abc import Sequence

from filters.traits import TRAITS
from streamer.cli.tables import print_table
from streamer.published.records import AnyRecord, GroupRecord, TraitEntry
from streamer.report.wording import TRAITS_NOW, counted, step_name

_MOST_BOOKS = 10


def _cell(entry: TraitEntry | None) -> str:
    if entry is None:
        return ""
    mark = {entry.of: "yes", entry.against: "no", None: "open"}[entry.settled]
    return f"{entry.probability:.2f} {mark:>4}"


def print_traits(records: Sequence[AnyRecord]) -> None:
    """From the last records. Many books are left to their groups."""
    groups = [record for record in records if isinstance(record, GroupRecord)]
    for group in groups:
        _print_group(group)
    shown = [record for record in (records if len(records) - len(groups) <= _MOST_BOOKS else groups) if record.traits]
    traits = [trait for name, trait in TRAITS.items() if any(name in (record.traits or ()) for record in shown)]
    rows = [[record.book, *(_cell((record.traits or {}).get(trait.name)) for trait in traits)] for record in shown]
    if rows:
        steps = {"day" if isinstance(record, GroupRecord) else step_name(record) for record in shown}
        step = steps.pop() if len(steps) == 1 else "step"
        titles = [trait.titles[1].replace("days", f"{step}s") for trait in traits]
        print_table("The probability that each trait holds now", ["book", *titles], rows)
        print(TRAITS_NOW)


def _print_group(group: GroupRecord) -> None:
    title = f"The group {group.book} on {group.date}: {counted(group.members, 'book')}"
    title += f", worth {group.worth:.1f} independent ones" * (group.members > 1)
    title += f"; {group.young} still warming up" * bool(group.young) + f"; {group.absent} absent" * bool(group.absent)
    rows = [
        [name + " +" * (name == group.leader) + " *" * (name == group.preferred), own.log_bayes_factor, own.probability]
        for name, own in sorted(group.models.items(), key=lambda item: -item[1].log_bayes_factor)
    ]
    if rows:
        print_table(
            title, ["model (+ leader, * preferred)", f"log Bayes factor to {group.reference}", "probability"], rows
        )
    else:
        print(f"\n{title}")
