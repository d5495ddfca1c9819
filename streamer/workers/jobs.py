"""What a worker is asked, and what it answers."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

from streamer.market.days import Event, Notice
from streamer.storage.entries import Entry


@dataclass(frozen=True)
class Past:
    """What a new portfolio's legs have been through: their journal events, then messages not yet journaled."""

    events: list[Event]
    messages: list[bytes] = field(default_factory=list)


@dataclass
class Job:
    """Done in the order of its fields."""

    book: str
    past: Past | None = None
    messages: list[bytes] = field(default_factory=list)  # valid input messages
    settle: bool = False
    pause: bool = False
    most_days: int = 0
    through: dt.date = dt.date.max
    notice: Notice | None = None


@dataclass
class Result:
    book: str
    entries: list[Entry] = field(default_factory=list)
    records: list[tuple[str, bytes]] = field(default_factory=list)  # with their dates
    alerts: list[dict[str, Any]] = field(default_factory=list)
    rejections: list[tuple[int, str]] = field(default_factory=list)  # position in the job's messages, and reason
    dropped: list[tuple[bytes, str]] = field(default_factory=list)  # earlier messages, refused after all
    repeats: int = 0
    next_date: dt.date | None = None  # of a day that is ready and was not reached
    settled: bool = False
    waiting: bool = False
    latest: bytes | None = None  # the book's last record, where that is news
    previous_var: float | None = None  # the day before that, at the lowest level
    step_seconds: list[float] = field(default_factory=list)
    rebuilt_days: int = 0
