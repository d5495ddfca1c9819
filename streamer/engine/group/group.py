"""A group's days: when each is ready, which have gone out, and which a member's news withdraws."""

import datetime as dt
import math
from bisect import bisect_left, insort
from collections.abc import Iterable, Sequence

from streamer.engine.events import GroupDay, Opened, Revision, RowsRead
from streamer.engine.fixed_settings import OF_A_GROUP
from streamer.engine.group.evidence import GroupEvidence
from streamer.engine.group.member import Member
from streamer.engine.timeline import Output
from streamer.journal_event import Event
from streamer.published.alerts import PreferenceShift
from streamer.published.records import GroupRecord
from streamer.series.rows.table import Run, member_in
from streamer.settings import Settings

_CHECKPOINT_DAYS = 50


class Group:
    """Give it its members' rows with `read`. Then `relearn`, and while `next_date` names a day, `step`.

    Its records as last revised depend on those rows alone. The waiting only spares revisions.
    """

    def __init__(self, name: str, settings: Settings, journal: Sequence[Event]) -> None:
        self.name = name
        self.latest: GroupRecord | None = None
        self._evidence = GroupEvidence(name, settings)
        self._checkpoints = [self._evidence.save()]
        self._learnt = 0  # of its days
        self._members: dict[str, Member] = {}  # by key in the market table
        self._in_order: list[Member] = []
        self._days: list[int] = []  # ordinals
        self._rests_on: dict[str, int] = {}  # how many rows of each key those days have taken account of
        self._revision = 0
        self._published_through = dt.date.min
        self._told: list[PreferenceShift] = []
        self._is_settled = False  # after a start or a revision, more news is likely to be on its way
        self._released_before = 0
        self._output = Output()
        for event in journal:
            self._apply(event)
        if not journal:
            self._write(Opened(OF_A_GROUP))
        if gone := [
            key for key, rows in self._rests_on.items() if rows and name not in settings.groups_of(member_in(key))
        ]:
            self._withdraw(dt.date.min)
            self._write(RowsRead(dict.fromkeys(gone, 0)))

    def _apply(self, event: Event) -> None:
        match event:
            case GroupDay(date, record):
                self._days.append(date.toordinal())
                if record:
                    self.latest = record
                    self._published_through = max(self._published_through, date)
                    self._told += self._news_in(record)
            case Revision():
                self._revision += self.latest is not None
                del self._days[bisect_left(self._days, event.first.toordinal()) :]
            case RowsRead():
                self._rests_on |= event.rows

    def _write(self, event: Event) -> None:
        self._apply(event)
        self._output.events.append(event)

    def _news_in(self, record: GroupRecord) -> list[PreferenceShift]:
        """A revision may move a shift by some days, which does not make it another."""
        shifts = [alert for alert in record.alerts if isinstance(alert, PreferenceShift)]
        return [shift for shift in shifts if not any(_is_same(shift, told) for told in self._told)]

    @property
    def rows_read(self) -> dict[str, int]:
        return {key: member.position for key, member in self._members.items()}

    def read(self, runs: Iterable[Run]) -> None:
        changed = [date for run in runs for date in self._changes_in(run)]
        self._withdraw(min(changed, default=dt.date.max))
        if news := {key: rows for key, rows in self.rows_read.items() if rows > self._rests_on.get(key, 0)}:
            self._write(RowsRead(news))

    def _changes_in(self, run: Run) -> list[dt.date]:
        if run.symbol not in self._members:
            self._members[run.symbol] = Member(member_in(run.symbol), self.name, self._evidence.preferences)
            insort(self._in_order, self._members[run.symbol], key=lambda member: member.book)
        member = self._members[run.symbol]
        known = self._rests_on.get(run.symbol, 0)
        rows = run.since(member.position) if run.first <= member.position else ()
        return [date for row in rows if (date := member.add(row)) and member.position > known]

    def _withdraw(self, first: dt.date) -> None:
        if not self._days or first.toordinal() > self._days[-1]:
            return
        self._write(Revision(first))
        self._is_settled = False
        if self._learnt > len(self._days):
            del self._checkpoints[len(self._days) // _CHECKPOINT_DAYS + 1 :]
            self._evidence.load(self._checkpoints[-1])
            self._learnt = _CHECKPOINT_DAYS * (len(self._checkpoints) - 1)

    @property
    def _lacking(self) -> dict[str, int]:
        """After a start, the market table may be behind the journal. By key, how many rows it has had."""
        read = self.rows_read
        return {key: read.get(key, 0) for key, rows in self._rests_on.items() if read.get(key, 0) < rows}

    def stop_waiting(self, before: dt.date | None, quiet: bool) -> None:
        """For the members that have been silent since it last stopped, on the days `before`; if `quiet`, for all."""
        if before is None and not quiet:
            return
        if quiet and (lacking := self._lacking):
            self._withdraw(dt.date.min)
            self._write(RowsRead(lacking))
        self._is_settled = True
        self._released_before = before.toordinal() if before and not quiet else self._reached + 1
        for member in self._in_order:
            member.is_moving = member.is_heard and not quiet
            member.is_heard = False

    @property
    def _reached(self) -> int:
        return max((member.last for member in self._in_order), default=0)

    @property
    def _last(self) -> int:
        return self._days[-1] if self._days else 0

    @property
    def reached(self) -> dt.date | None:
        return dt.date.fromordinal(self._reached) if self._reached else None

    @property
    def last_date(self) -> dt.date | None:
        return dt.date.fromordinal(self._last) if self._days else None

    @property
    def is_waiting(self) -> bool:
        return bool(self._lacking) or (self._reached > self._last and self.next_date() is None)

    @property
    def behind(self) -> bool:
        return self._learnt < len(self._days) and not self._lacking

    def relearn(self, most: int) -> int:
        """Take at most so many of the days that have gone out, and say how many it was."""
        days = self._days[self._learnt :][:most] if self.behind else []
        for day in days:
            self._learn(day, with_record=False)
        return len(days)

    def _learn(self, day: int, with_record: bool) -> GroupRecord | None:
        record = self._evidence.step(day, self._in_order, with_record)
        self._learnt += 1
        if not self._learnt % _CHECKPOINT_DAYS:
            self._checkpoints.append(self._evidence.save())
        return record

    def next_date(self) -> dt.date | None:
        last = self._last
        day = min((member.day_after(last) for member in self._in_order), default=math.inf)
        if day == math.inf or not self._is_settled or self._lacking:
            return None
        is_released = day < self._released_before
        behind = (member for member in self._in_order if member.last < day)
        if any(member.is_moving or (member.last >= last and not is_released) for member in behind):
            return None
        return dt.date.fromordinal(int(day))

    def step(self, date: dt.date) -> None:
        """Work through the day that `next_date` has named. It must not be `behind`."""
        record = self._learn(date.toordinal(), with_record=True)
        if record:
            if date <= self._published_through:
                record.revision = self._revision
            self._output.records.append(record)
            self._output.alerts += self._news_in(record)
        self._write(GroupDay(date, record))

    def collect(self) -> Output:
        output = self._output
        self._output = Output()
        return output


def _is_same(shift: PreferenceShift, told: PreferenceShift) -> bool:
    is_overlapping = shift.since <= told.date and told.since <= shift.date
    return is_overlapping and (shift.scope, shift.to) == (told.scope, told.to)
