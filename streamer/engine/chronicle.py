"""What every kind of book shares: its published days, their revisions, and its alerts."""

import datetime as dt
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from streamer.engine.events import AlertRaised, DayPublished, Revision
from streamer.engine.live.baseline import Baseline, without_value
from streamer.engine.published_days import PublishedDays
from streamer.journal_event import Event
from streamer.market.steps import step_of
from streamer.models.observer import BookDay
from streamer.packed import Packed
from streamer.published.alerts import Alert, Notice
from streamer.published.numbers import finite
from streamer.published.records import Record
from streamer.series.rows.table import Run
from streamer.settings import Settings

_DATES_OF_A_STEP = 12


@dataclass
class Output:
    """What a book has to journal and to publish."""

    events: list[Event] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)


class Chronicle(ABC):
    """Give it rows with `read`. While `next_date` names a day, `relearn` and `step`. Then `collect` the output."""

    def __init__(self, name: str, settings: Settings, models: Sequence[str]) -> None:
        self.name = name
        self.settings = settings
        self.days = Packed[BookDay](BookDay)  # as published, without their notices
        self.latest: Record | None = None
        self._published = PublishedDays(models, settings.levels)  # one for each of `days`
        self._output = Output()
        self._alerted: set[str] = set()
        self._published_from = dt.date.max
        self._published_through = dt.date.min
        self._revision = 0

    @abstractmethod
    def read(self, run: Run) -> None:
        """Take the next rows of one of the book's symbols."""

    @property
    @abstractmethod
    def rows_read(self) -> dict[str, int]:
        """For each symbol that the book follows."""

    @abstractmethod
    def next_date(self) -> dt.date | None:
        """Of the next day that is ready. Takes any revision that comes before it."""

    @property
    def behind(self) -> bool:
        """Whether the models have published days to learn again, after a start or a revision."""
        return False

    def relearn(self, most: int) -> int:
        """Take at most so many of those days, and say how many it was."""
        return 0

    @abstractmethod
    def step(self) -> None:
        """Work through the day that `next_date` has named."""

    @abstractmethod
    def obstacle(self) -> Notice | None:
        """Why the book has stopped although days come in."""

    @property
    @abstractmethod
    def latest_date(self) -> dt.date:
        """That any of its symbols has reached."""

    @property
    @abstractmethod
    def upcoming(self) -> dt.date | None:
        """The next day that it knows of, ready or not, since `next_date` was asked."""

    def is_whole_before(self, date: dt.date) -> bool:
        """Whether it has published all the earlier days that it knows of."""
        return (self.upcoming or date) >= date

    @property
    def has_hindsight(self) -> bool:
        """Whether `next_date` will revise the last days, in the light of a later close."""
        return False

    def place_before(self, date: dt.date) -> tuple[int, int]:
        """Changes whenever `night_before` may."""
        return self._position(date), self._revision

    def night_before(self, date: dt.date) -> Baseline | None:
        """From its last day before this date; None if that has no record."""
        position = self._position(date) - 1
        if position < 0 or (day := self.days[position]).date < self._published_from or self._published[position].silent:
            return None
        if (night := self._held_on(day.date)) is None:
            return None
        published = self._published[position]
        is_daily = (
            step_of([earlier.date for earlier in self.days[max(position - _DATES_OF_A_STEP, 0) : position + 1]])
            == "day"
        )
        levels = zip(self.settings.levels, published.var, published.es, strict=True)
        known = [(level, var, es) for level, var, es in levels if is_daily and math.isfinite(var + es)]
        if night.kind == "portfolio" and night.value <= 0:
            return without_value(night, self.settings.levels[0], published.var_money if is_daily else None)
        steps = {jump.steps for jump in day.jumps}
        return replace(
            night,
            var={level: var for level, var, _ in known},
            es={level: es for level, _, es in known},
            jump_today=published.jump_size if 1 in steps else 1.0,
            jump_tomorrow=published.jump_size if 2 in steps else 1.0,
        )

    @abstractmethod
    def _held_on(self, date: dt.date) -> Baseline | None:
        """Without its risk."""

    def _apply(self, event: Event) -> None:
        match event:
            case DayPublished():
                if (self.days or event.record.basis) and not event.silent:  # otherwise it has no record
                    self._published_from = min(self._published_from, event.day.date)
                    self._published_through = max(self._published_through, event.day.date)
                self.days.append(event.day)
                self._published.add(event)
                self._alerted.update(alert.id for alert in event.record.alerts)
            case AlertRaised():
                self._alerted.add(event.alert.id)
            case Revision():
                kept = self._position(event.first)
                self._revision += kept < len(self.days)
                self.days.replace_from(kept)
                self._published.drop_from(kept)

    def _write(self, event: Event) -> None:
        self._apply(event)
        self._output.events.append(event)

    def _is_silent_on(self, date: dt.date) -> bool:
        """A day that has gone out is revised in the open, whatever `publish_from` has become since."""
        too_early = date < (self.settings.publish_from or dt.date.min)
        return too_early and not self._published_from <= date <= self._published_through

    def _position(self, date: dt.date) -> int:
        return self.days.count_below(date, key=lambda day: day.date)

    @property
    def previous_var(self) -> float | None:
        """The pool's at the lowest level, on the day before the last."""
        return finite(self._published[-2].var[0]) if len(self._published) > 1 else None

    def unraised(self, notice: Notice | None) -> Alert | None:
        """The alert that `notify` would raise."""
        if notice is None:
            return None
        date = self.days[-1].date if self.days else max(self.latest_date, notice.alert.date)
        alert = notice.addressed(self.name, date)
        return None if alert.id in self._alerted else alert

    def notify(self, notice: Notice | None) -> None:
        """Raise an alert that belongs to no record, once for each last day of the book."""
        if alert := self.unraised(notice):
            self._output.alerts.append(alert)
            self._write(AlertRaised(alert))

    def collect(self) -> Output:
        output = self._output
        self._output = Output()
        return output
