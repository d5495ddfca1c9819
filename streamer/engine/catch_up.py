"""Bringing a book's models up to the days that it has published, from the latest snapshot that fits them."""

import hashlib
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec

from streamer.engine.fixed_settings import state_makers
from streamer.engine.forecaster import Forecaster
from streamer.engine.snapshot import Saved, Snapshot, SnapshotNotes, Store, spacings_at
from streamer.engine.timeline import Timeline

_PACE_TRUSTED = 0.9


class Checkpoints:
    """One book's snapshots."""

    def __init__(self, timeline: Timeline, store: Store | None) -> None:
        self._timeline = timeline
        self._store = store

    def _fingerprint(self, days: int) -> str:
        timeline = self._timeline
        digest = hashlib.sha256(msgspec.json.encode([state_makers(timeline.lineup, timeline.settings), days]))
        for part in timeline.days.encoded(days):
            digest.update(part)
        return digest.hexdigest()

    def fits(self, days: int, fingerprint: str) -> bool:
        return days <= len(self._timeline.days) and fingerprint == self._fingerprint(days)

    def usable(self) -> list[Saved]:
        """Those of these very days and settings, the latest first."""
        stored = self._store.saved(self._timeline.name) if self._store else []
        usable = (saved for saved in stored if self.fits(saved.days, saved.fingerprint))
        return sorted(usable, key=lambda saved: saved.days, reverse=True)

    def snapshot(self, forecaster: Forecaster, days: int) -> Snapshot:
        notes, arrays = forecaster.save()
        return Snapshot(SnapshotNotes(days, self._fingerprint(days), notes), arrays)

    def spacings_by_days(self, counts: Sequence[int]) -> dict[int, list[int]]:
        """After which of these counts of days a checkpoint is worth keeping."""
        in_sight = self.days_in_sight if self._store else 0
        return {days: spacings for days in counts if self._store and (spacings := spacings_at(days, in_sight))}

    def keep(self, forecaster: Forecaster, days: int, spacings: Sequence[int] | None) -> None:
        if self._store and spacings:
            self._store.checkpoint(self._timeline.name, self.snapshot(forecaster, days), spacings)

    @property
    def days_in_sight(self) -> int:
        """About how many the book will have, once it has stepped through all that are ready or sure to come."""
        return len(self._timeline.days) + max(self._timeline.days_left, self._silent_days_to_come)

    @property
    def _silent_days_to_come(self) -> int:
        """Before `publish_from`, at the pace so far, and erring low. While a history arrives, few of them are ready."""
        days = self._timeline.days
        start = self._timeline.settings.publish_from
        if len(days) < 2 or start is None or start <= days[-1].date:
            return 0
        return int(_PACE_TRUSTED * (len(days) - 1) * ((start - days[-1].date) / (days[-1].date - days[0].date)))


class CatchUp:
    """A forecaster for a timeline as it stands after a start or a revision, and how far it has got."""

    def __init__(self, timeline: Timeline, checkpoints: Checkpoints, new_forecaster: Callable[[], Forecaster]) -> None:
        self._timeline = timeline
        self._checkpoints = checkpoints
        self._made_for = (timeline.revision, timeline.lineup)
        self.forecaster, self.learnt = self._take_up(new_forecaster)
        self._to_checkpoint = checkpoints.spacings_by_days(range(self.learnt + 1, len(timeline.days) + 1))
        self._to_forecast = self._needed_forecasts()

    @property
    def is_outdated(self) -> bool:
        return self._made_for != (self._timeline.revision, self._timeline.lineup)

    def _take_up(self, new_forecaster: Callable[[], Forecaster]) -> tuple[Forecaster, int]:
        for snapshot in filter(None, (saved.load() for saved in self._checkpoints.usable())):
            notes = snapshot.notes
            forecaster = new_forecaster()
            # A user's model may change its state's layout.
            with suppress(ValueError, LookupError, TypeError, AttributeError):
                forecaster.load(self._timeline.days[: notes.days], notes.forecaster, snapshot.arrays)
                return forecaster, notes.days
        return new_forecaster(), 0

    def _needed_forecasts(self) -> set[int]:
        """Only the forecasts that are open at the end, or at a checkpoint, need making again."""
        days = self._timeline.days
        steps = [position for position, day in enumerate(days) if self.forecaster.observer.counts(day)]
        reach = max(self._timeline.settings.horizons) + 1
        positions: set[int] = set()
        for end in (*self._to_checkpoint, len(days)):
            count = bisect_left(steps, end)
            positions.update(range(steps[count - reach] if count >= reach else 0, end))
        return positions

    def relearn(self, most: int) -> int:
        """Take at most so many of the days that are left, and say how many it was."""
        timeline = self._timeline
        positions = range(self.learnt, min(len(timeline.days), self.learnt + most))
        for position in positions:
            published = timeline.published[position]
            is_needed = position in self._to_forecast and (timeline.lineup.on_gross or not published.silent)
            learn = self.forecaster.redo if is_needed else self.forecaster.skim
            timeline.published[position] = learn(timeline.days[position], published)
            self.learnt = position + 1
            self._checkpoints.keep(self.forecaster, self.learnt, self._to_checkpoint.get(self.learnt))
        return len(positions)
