"""The clock of the basis of value: a day on each date that all the legs have, apart from those that have stopped."""

import datetime as dt

from streamer.engine.portfolio.clock import LAGGING_DAYS, Clock, NextDay
from streamer.published.alerts import Notice, StaleFeed
from streamer.series.rows.track import NEVER, Track
from streamer.text import some


class CommonDates(Clock):
    """Whether a leg has stopped follows from its own dates alone, so the days do not depend on any timing."""

    def next_day(self) -> NextDay:
        tracks = self._tracks
        day = self.last_day
        while (day := min((track.day_after(day) for track in tracks.values()), default=NEVER)) < NEVER:
            lacking = [symbol for symbol, track in tracks.items() if not self._does_without(track, day)]
            behind = [symbol for symbol in lacking if tracks[symbol].reached < day]
            if behind or not lacking:
                return NextDay(day, behind, is_sure=not behind)
        return NextDay()

    def _does_without(self, track: Track, day: int) -> bool:
        """Whether the day needs nothing more of this series."""
        if track.has(day):
            return True
        if day < track.reached:
            return bool(self._days) and track.day_after(day) > track.deadline(day)
        # Until a silence, its prices may only be late.
        return self._stopped_by(track, day) <= self._released or (track.reached < self.last_day and not track.revision)

    def _stopped_by(self, track: Track, day: int) -> int:
        """A book starts on a date that all its legs have, and takes a leg's correction before it gives the leg up."""
        return max(track.deadline(day), day) if self._days and not track.revision else NEVER

    def first_touched(self, symbol: str, changed: int) -> int:
        """A late price may show that a leg had not stopped after all."""
        track = self._tracks[symbol]
        index = track.index(changed - 1)
        went_on = index >= 0 and track.days[index] < self.last_day
        return track.days[index] + 1 if went_on and changed <= track.deadline(changed - 1) else changed

    def hear(self, day: int = NEVER) -> None:
        """A leg that is catching up has not stopped."""
        super().hear(day)
        super().wait_again_from(day)

    def wait_again_from(self, day: int) -> None:
        """`hear` has seen to that. A correction that is taken in its turn is no sign of more to come."""

    def is_waiting(self, next_day: NextDay) -> bool:
        return any(self._stopped_by(self._tracks[symbol], next_day.day) < self.reached for symbol in next_day.awaited)

    def obstacle(self, next_day: NextDay) -> Notice | None:
        tracks = self._tracks
        leader = max(tracks.values(), key=lambda track: track.reached, default=None)
        if leader is None or len(leader.days) < LAGGING_DAYS or not all(track.opened for track in tracks.values()):
            return None
        if absent := [symbol for symbol, track in tracks.items() if not track.days]:
            text = f"The portfolio cannot start: no price has come for {some(absent, 10)}."
            return Notice(" ".join(absent), StaleFeed(message=text, legs=absent))
        lagging = [symbol for symbol, track in tracks.items() if track.latest.toordinal() < leader.days[-LAGGING_DAYS]]
        if not self._days:
            text = f"The portfolio cannot start: its legs {some(list(tracks), 10)} have no date in common."
            return Notice("overlap", StaleFeed(message=text, legs=lagging))
        if not (stopped := [symbol for symbol in lagging if symbol in next_day.awaited]):
            return None
        deadline = dt.date.fromordinal(max(tracks[symbol].deadline(next_day.day) for symbol in stopped))
        text = (
            f"The portfolio has not moved since {self._days[-1].date}: prices for {some(stopped, 10)} have stopped. "
            f"It goes on without them once another leg has a price after {deadline}."
        )
        return Notice(" ".join(stopped), StaleFeed(message=text, legs=stopped))
