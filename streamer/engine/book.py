"""A book: one asset or portfolio, its market side and its models. Everything it does, it reports as journal events."""

import datetime as dt
import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import orjson

from filters.numerics.arrays import Array
from streamer.engine.analyst import Analyst, Published
from streamer.engine.history import day_event, read_day
from streamer.engine.records import Json, alert
from streamer.errors import UserError
from streamer.market.days import Day, Event, Notice
from streamer.market.desk import open_desk
from streamer.market.messages import Message
from streamer.settings import Settings

Snapshot = tuple[Json, Mapping[str, Array]]

# These decide what the published scores mean, so a book keeps them for life.
_FIXED = {"seed": True, "mean": True, "variance_floor": True, "priors": True, "sbekk": {"priors"}}
# These only shape the state, which a change makes the book recompute.
_SHAPING = {
    "particles",
    "paths",
    "horizons",
    "levels",
    "reference",
    "densities",
    "pool_half_life",
    "false_alarm_years",
    "miscalibration_level",
    "refit_days",
    "sbekk",
}


@dataclass
class Output:
    events: list[Event] = field(default_factory=list)
    records: list[Json] = field(default_factory=list)
    alerts: list[Json] = field(default_factory=list)


class Book:
    """Call `accept` for each message, `advance` to work through the days that are ready, and `collect` the output."""

    def __init__(
        self, name: str, settings: Settings, journal: Iterable[Event] = (), snapshot: Snapshot | None = None
    ) -> None:
        self.name, self.settings = name, settings
        self.desk, self.analyst = open_desk(name, settings), Analyst(name, settings)
        self.days: list[tuple[Day, Published]] = []
        self.latest: Json | None = None
        self.rebuilt_days = 0  # recomputed on opening, for want of a snapshot
        self._output, self._opened = Output(), False
        self._next: Day | None = None
        self._alerted: set[str] = set()
        self._published_through = self._silent_through = dt.date.min
        self._revision = 0
        for event in journal:
            self._redo(event)
        self._recompute(snapshot)
        if not self._opened:
            self._output.events.append({"kind": "opened", "settings": self._fixed_settings()})

    def _fixed_settings(self) -> Json:
        portfolio = self.settings.portfolio.get(self.name)
        definition = portfolio.model_dump() | {"legs": portfolio.legs} if portfolio else None
        return self.settings.model_dump(mode="json", include=_FIXED) | {"portfolio": definition}  # type: ignore[arg-type]

    def _redo(self, event: Event) -> None:
        kind = event["kind"]
        if kind == "opened":
            self._opened = True
            _require_same(self.name, event["settings"], self._fixed_settings(), "")
        elif kind == "day":
            self._note_day(*read_day(event, self.analyst.bank.names, self.settings.levels))
            self.desk.skip_through(self.days[-1][0].date)
            self._alerted.update(item["id"] for item in event["record"]["alerts"])
        elif kind == "alert":
            self._alerted.add(event["alert"]["id"])
        elif kind == "adopted":
            self._silent_through = dt.date.fromisoformat(event["through"])
        elif kind == "revision":
            self.desk.revise(dt.date.fromisoformat(event["after"]))
            self._go_back_to(dt.date.fromisoformat(event["from"]))
        elif kind != "retired":
            self.desk.apply(event)

    def _note_day(self, day: Day, published: Published) -> None:
        if self.days:  # the first has no record
            self._published_through = max(self._published_through, day.date)
        self.days.append((day, published))

    def _recompute(self, snapshot: Snapshot | None) -> None:
        """Bring the models up to `days`, from the snapshot if it is of these very days and settings."""
        self.analyst, self.latest, done = Analyst(self.name, self.settings), None, 0
        if snapshot is not None and snapshot[0]["fingerprint"] == self._fingerprint(snapshot[0]["days"]):
            done, self.latest = snapshot[0]["days"], snapshot[0]["latest"]
            self.analyst.load([day for day, _ in self.days[:done]], snapshot[0]["analyst"], snapshot[1])
        # Only the forecasts that are still open need making again.
        scored = [position for position, (day, _) in enumerate(self.days) if day.log_return is not None]
        reach = max(self.settings.horizons) + 1
        described_from = scored[-reach] if len(scored) >= reach else 0
        for position in range(done, len(self.days)):
            day, published = self.days[position]
            record, published = self.analyst.step(day, published, position >= described_from)
            self.days[position], self.latest = (day, published), record if position else None
        self.rebuilt_days = len(self.days) - done

    def _fingerprint(self, days: int) -> str:
        shaping = self.settings.model_dump(mode="json", include=_SHAPING)
        observed = [day.to_json() for day, _ in self.days[:days]]
        content = [self.name, self.analyst.bank.names, self._fixed_settings(), shaping, days, observed]
        return hashlib.sha256(orjson.dumps(content)).hexdigest()

    def snapshot(self) -> Snapshot:
        notes, arrays = self.analyst.save()
        return {
            "days": len(self.days),
            "fingerprint": self._fingerprint(len(self.days)),
            "latest": self.latest,
            "analyst": notes,
        }, arrays

    def accept(self, message: Message) -> list[Event]:
        """Returns the events that it caused, none for an exact repeat. Raises Rejection."""
        events = self.desk.accept(message)
        self._output.events += events
        return events

    def adopt(self, events: Iterable[Event]) -> None:
        """Give a new portfolio its legs' past, from their own books' journals. Those days will not be published."""
        for event in events:
            if self.desk.is_news(event):
                self.desk.apply(event)
                self._output.events.append(event)

    def keep_silent_about_the_past(self) -> None:
        self._silent_through = self.desk.known_through()
        self._output.events.append({"kind": "adopted", "through": self._silent_through.isoformat()})

    def settle(self) -> None:
        self._output.events += self.desk.settle()

    def pause(self) -> None:
        """Both feeds have gone quiet: stop waiting for them."""
        self._output.events += self.desk.settle() + self.desk.stop_waiting()
        if self.desk.revision_due(quiet=True):
            self._begin_revision()

    def advance(self, most: int, through: dt.date = dt.date.max) -> dt.date | None:
        """Step at most `most` days, none after `through`. Returns the date of the next one that is ready."""
        while True:
            if self._next is None and self.desk.revision_due(quiet=False):
                self._begin_revision()
            self._next = self._next or self.desk.next_day()
            if self._next is None or self._next.date > through or most == 0:
                return self._next.date if self._next else None
            day, self._next, most = self._next, None, most - 1
            self._step(day)

    def _begin_revision(self) -> None:
        after = self.days[-1][0].date if self.days else dt.date.min
        first = self.desk.revise(after)
        self._output.events.append({"kind": "revision", "after": after.isoformat(), "from": first.isoformat()})
        self._go_back_to(first)
        self._recompute(None)

    def _go_back_to(self, date: dt.date) -> None:
        self._revision, self._next = self._revision + 1, None
        self.days = [item for item in self.days if item[0].date < date]
        if self.days:
            self.desk.skip_through(self.days[-1][0].date)

    def _step(self, day: Day) -> None:
        record, published = self.analyst.step(day)
        if day.date <= self._published_through:
            record["revision"] = self._revision
        self._output.events.append(day_event(day, record, published, len(self.days)))
        # A record needs a return, so the first price has none; but what went wrong on it is still told.
        if self.days:
            self.latest = record
        if day.date > self._silent_through:
            self._output.records += [record] if self.days else []
            self._output.alerts += [item for item in record["alerts"] if item["id"] not in self._alerted]
        self._alerted.update(item["id"] for item in record["alerts"])
        self._note_day(day, published)

    def _unraised(self, notice: Notice | None) -> Json | None:
        item = (
            alert(self.name, self.days[-1][0].date if self.days else self.desk.latest_date(), notice)
            if notice
            else None
        )
        return item if item and item["id"] not in self._alerted else None

    @property
    def waiting(self) -> bool:
        """Whether a `pause` would change anything, or bring an obstacle to light."""
        return self.desk.waiting or (self._next is None and self._unraised(self.desk.obstacle()) is not None)

    def notify(self, notice: Notice | None) -> None:
        """Raise an alert that belongs to no record, once for each last day of the book."""
        if item := self._unraised(notice):
            self._alerted.add(item["id"])
            self._output.alerts.append(item)
            self._output.events.append({"kind": "alert", "alert": item})

    def collect(self) -> Output:
        output, self._output = self._output, Output()
        return output


def _require_same(book: str, stored: Any, current: Any, path: str) -> None:
    if isinstance(stored, dict) and isinstance(current, dict):
        for key in stored:  # a setting that a later release adds is not in older journals
            _require_same(book, stored[key], current.get(key), f"{path}.{key}" if path else key)
    elif stored != current:
        remedy = (
            "give the changed portfolio a new name"
            if path.startswith("portfolio")
            else "restore it, or start a new state"
        )
        raise UserError(
            f"{path} cannot change under existing state: {book} was opened with {stored!r}, not {current!r}; {remedy}"
        )
