"""The clock of the basis of value: a day on each date that all the legs have, apart from those that have stopped."""

import datetime as dt

from streamer.engine.portfolio.clock import LAGGING_DAYS, Clock, NextDay
from streamer.published.alerts import Notice, StaleFeed
from streamer.series.rows.history import NEVER
from streamer.text import some


class CommonDates(Clock):
    """Whether a leg has stopped follows from its own dates alone, so the days do not depend on any timing."""

    def next_day(self) -> NextDay:
        accounts = self._accounts
        histories = [self._histories[symbol] for symbol in accounts.held | accounts.rates]
        day = self.last_day
        while (day := min((history.day_after(day) for history in histories), default=NEVER)) < NEVER:
            lacking = [symbol for symbol in sorted(accounts.series_on(day)) if not self._does_without(symbol, day)]
            behind = [symbol for symbol in lacking if self._histories[symbol].reached < day]
            if behind or not lacking:
                return NextDay(day, behind, is_sure=not behind)
        return NextDay()

    def _does_without(self, symbol: str, day: int) -> bool:
        """Whether the day needs nothing more of this series."""
        history = self._histories[symbol]
        if history.has(day) or (history.days and self._has_expired(symbol, day)):
            return True
        if day < history.reached:
            return bool(self._days) and history.day_after(day) > history.deadline(day)
        # Until a silence, its prices may only be late.
        went_on = history.reached < self.last_day and not self._has_correction(symbol)
        return went_on or self._stopped_by(symbol, day) <= self._released

    def _has_correction(self, symbol: str) -> bool:
        return symbol in self._accounts.tracks and self._accounts.tracks[symbol].revision is not None

    def _stopped_by(self, symbol: str, day: int) -> int:
        """A book starts on a date that all its legs have, and takes a leg's correction before it gives the leg up."""
        may_stop = self._days and not self._has_correction(symbol)
        return max(self._histories[symbol].deadline(day), day) if may_stop else NEVER

    def first_touched(self, symbol: str, changed: int) -> int:
        """A late price may show that a leg had not stopped after all."""
        if symbol not in self._accounts.held and symbol not in self._accounts.rates:
            return NEVER
        history = self._histories[symbol]
        index = history.index(changed - 1)
        went_on = index >= 0 and history.days[index] < self.last_day
        return history.days[index] + 1 if went_on and changed <= history.deadline(changed - 1) else changed

    def hear(self, day: int = NEVER) -> None:
        """A leg that is catching up has not stopped."""
        super().hear(day)
        super().wait_again_from(day)

    def wait_again_from(self, day: int) -> None:
        """`hear` has seen to that. A correction that is taken in its turn is no sign of more to come."""

    def is_waiting(self, next_day: NextDay) -> bool:
        return any(self._stopped_by(symbol, next_day.day) < self.reached for symbol in next_day.awaited)

    def obstacle(self, next_day: NextDay) -> Notice | None:
        tracks = self._accounts.tracks
        histories = {symbol: self._histories[symbol] for symbol in sorted(self._accounts.series_on(self.last_day))}
        leader = max(histories.values(), key=lambda history: history.reached, default=None)
        are_open = all(tracks[leg].opened for leg in self._accounts.legs if leg in tracks)
        if leader is None or len(leader.days) < LAGGING_DAYS or not are_open:
            return None
        if absent := [symbol for symbol, history in histories.items() if not history.days]:
            text = f"The portfolio cannot start: no price has come for {some(absent, 10)}."
            return Notice(" ".join(absent), StaleFeed(message=text, legs=absent))
        latest = {symbol: max(own.reached, tracks[symbol].latest.toordinal()) for symbol, own in histories.items()}
        lagging = [symbol for symbol in histories if latest[symbol] < leader.days[-LAGGING_DAYS]]
        if not self._days:
            text = f"The portfolio cannot start: its legs {some(list(histories), 10)} have no date in common."
            return Notice("overlap", StaleFeed(message=text, legs=lagging))
        if not (stopped := [symbol for symbol in lagging if symbol in next_day.awaited]):
            return None
        deadline = dt.date.fromordinal(max(histories[symbol].deadline(next_day.day) for symbol in stopped))
        text = (
            f"The portfolio has not moved since {self._days[-1].date}: prices for {some(stopped, 10)} have stopped. "
            f"It goes on without them once another leg has a price after {deadline}."
        )
        return Notice(" ".join(stopped), StaleFeed(message=text, legs=stopped))
