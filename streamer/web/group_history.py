"""A group's past, from the journal."""

from contextlib import closing
from pathlib import Path

from streamer.engine.events import GroupDay, Revision
from streamer.published.records import GroupRecord
from streamer.storage.journal import Journal


def group_days(folder: Path, group: str) -> list[GroupRecord]:
    """As last revised, oldest first. A withdrawn day is left out until it follows again, which it may never do."""
    days: list[GroupRecord] = []
    with closing(Journal(folder)) as journal:
        for event in journal.events(group, "group_day", "revision"):
            if isinstance(event, Revision):
                while days and days[-1].date >= event.first:
                    days.pop()
            elif isinstance(event, GroupDay) and event.record:
                days.append(event.record)
    return days
