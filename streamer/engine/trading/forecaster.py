"""A trading book's modelling side: one close in, one record out."""

import datetime as dt
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from msgspec import UNSET

from filters.model import Forecast, Score
from streamer.engine.events import Published
from streamer.engine.records import Forecasts, RecordWriter, ScoredDay
from streamer.engine.trading.appraisal import Appraisal, Appraiser
from streamer.engine.trading.days import some
from streamer.market.steps import step_of
from streamer.models.observer import BookDay
from streamer.models.scoreboard import Scoreboard, score_table
from streamer.models.wide_bank import WideBank
from streamer.published.alerts import ModelDegraded, Notice, StaleFeed
from streamer.published.numbers import finite, short
from streamer.published.records import DueScores, ModelForecast, Outcome, Record, WorstDay
from streamer.settings import Settings
from streamer.valuation.breakdown import gaps_of, limit_notices, limit_of
from streamer.valuation.marks import Marks, ValuedBook
from streamer.valuation.open_forecasts import Due
from streamer.valuation.risk import density_of

_DATES_OF_A_STEP = 13
_WORST_DAYS = 10


def is_full(day: BookDay) -> bool:
    """Whether forecasts count it as a day. One on which little of the book trades is only checked for a breach."""
    return not day.stale_leg


@dataclass(frozen=True)
class _Open:
    made: int  # after so many full days
    book: ValuedBook
    forecasts: Mapping[str, Forecast]


class TradingForecaster:
    """`step` for a new day, and `redo` or `skim` for one that has gone out. All its state follows from the journal."""

    def __init__(self, book: str, marks: Marks, settings: Settings) -> None:
        self._book = book
        self._marks = marks
        self._settings = settings
        self._bank = WideBank(book, settings.wide_bank, settings)
        self._scoreboard = Scoreboard(self._bank.names, settings)
        self.appraiser = Appraiser(self._bank, self._scoreboard.weights, settings)
        self.valued: ValuedBook | None = None  # at the last close
        self._writer = RecordWriter(book, settings, on_gross=True)
        self._open: list[_Open] = []
        self._full_days = 0
        self._last_date = dt.date.min
        self._last = Published(score_table([], {}), (math.nan,) * len(settings.levels))
        self._dates: deque[dt.date] = deque(maxlen=_DATES_OF_A_STEP)

    def step(self, day: BookDay, valued: ValuedBook) -> tuple[Record, Published]:
        lesson = self._learn(day, None)
        appraisal = self._look_ahead(valued, lesson)
        tomorrow = appraisal.risk.get("1")
        var = tuple(tomorrow.var.values()) if tomorrow else (math.nan,) * len(self._settings.levels)
        failed = tuple(appraisal.forecasts.failures)
        memories = {name: kept for name, kept in self._bank.memories.items() if kept and name not in failed}
        self._keep(Published(lesson.scores, var, self._scoreboard.preferred, failed, memories=memories))
        return self._record(day, valued, lesson, appraisal), self._last

    def redo(self, day: BookDay, valued: ValuedBook, published: Published) -> Record:
        """Make the day's forecasts again. The published scores and VaR stand."""
        lesson = self._learn(day, published)
        self._bank.memories = dict(published.memories)
        appraisal = self._look_ahead(valued, lesson)
        self._keep(published)
        return self._record(day, valued, lesson, appraisal)

    def skim(self, day: BookDay, published: Published) -> None:
        """Like `redo`, for a day whose forecasts have all fallen due."""
        self._learn(day, published)
        self._keep(published)

    def _keep(self, published: Published) -> None:
        self._last = published
        self._bank.memories = dict(published.memories)

    def _learn(self, day: BookDay, published: Published | None) -> ScoredDay:
        names = self._bank.names
        self._dates.extend([] if day.held else [day.date])
        lesson = ScoredDay(score_table(names, {}), list(day.notices), step_of(list(self._dates)))
        gain = day.log_return
        if is_full(day):
            self._full_days += 1
            scores = score_table(names, self._score(gain))
            lesson = replace(lesson, scores=published.scores if published else scores, due=self._settle(day))
            lesson.pool_score, shifts = self._scoreboard.update(day.date, lesson.scores)
            lesson.notices += shifts
            if published:
                self._scoreboard.prefer(published.preferred)
        elif gain is not None and -gain > self._last.var[0]:  # a report must find this breach too
            lesson.due = {1: Due(Outcome(self._last_date, gain), {})}
        if gain is not None and (is_full(day) or -gain > self._last.var[0]):
            lesson.notices += self._scoreboard.backtest(-gain, self._last.var)
        self._last_date = day.date
        return lesson

    def _score(self, gain: float | None) -> dict[str, Score]:
        if gain is None or not self._open or self._open[-1].made != self._full_days - 1:
            return {}
        tomorrow = {name: forecast.distributions[1] for name, forecast in self._open[-1].forecasts.items()}
        self._bank.learn(tomorrow, gain)
        return {name: Score(forecast.log_pdf(gain)) for name, forecast in tomorrow.items()}

    def _settle(self, day: BookDay) -> dict[int, Due]:
        horizons = self._settings.horizons
        ages = {self._full_days - item.made: item for item in reversed(self._open)}
        self._open = [item for item in self._open if self._full_days - item.made < horizons[-1]]
        return {age: self._scored(item, age, day) for age, item in ages.items() if age in horizons}

    def _scored(self, item: _Open, horizon: int, day: BookDay) -> Due:
        """The forecast was for the positions of its day, left alone."""
        gain = day.log_return if horizon == 1 else None
        if gain is None:
            gain = 100 * self._marks.gain(item.book, day.date.toordinal()) / item.book.gross
        scores = {}
        for name, forecast in item.forecasts.items():
            part = forecast.distributions[horizon]
            numbers = np.array([part.log_pdf(gain), min(max(part.cdf(gain), 0.0), 1.0), part.crps(gain)])
            scores[name] = DueScores(*map(finite, short(numbers)))
        return Due(Outcome(dt.date.fromordinal(item.book.day), gain), scores)

    def _look_ahead(self, valued: ValuedBook, lesson: ScoredDay) -> Appraisal:
        self.valued = valued
        appraisal = self.appraiser.appraise(self._marks, valued)
        self._open = [item for item in self._open if item.made < self._full_days]
        if appraisal.pool:
            self._open.append(_Open(self._full_days, valued, appraisal.forecasts.made | {"pool": appraisal.pool}))
        for name, failure in appraisal.forecasts.failures.items():
            if name not in self._last.restarted:
                text = f"{name} failed and was restarted: {failure}."
                lesson.notices.append(Notice(name, ModelDegraded(message=text, model=name, cause="restart")))
        return appraisal

    def _prospects(self, appraisal: Appraisal, gross: float) -> Forecasts:
        outlooks = {
            name: self._writer.model_outlook(forecast, round(appraisal.weights[name], 9), gross)
            for name, forecast in appraisal.forecasts.made.items()
        }
        if appraisal.risk:
            outlooks["pool"] = ModelForecast(forecast=appraisal.risk)
        if appraisal.pool:
            appraisal.risk["1"].density = density_of(appraisal.pool.distributions[1])
        return Forecasts(outlooks, dict.fromkeys(appraisal.forecasts.waiting, "its legs have too few days of returns"))

    def _record(self, day: BookDay, valued: ValuedBook, lesson: ScoredDay, appraisal: Appraisal) -> Record:
        limit = limit_of(self._book, appraisal.risk.get("1"), self._settings)
        lesson.notices += limit_notices(limit, self._settings.levels[0])
        if appraisal.unmeasured and appraisal.pool:
            text = f"The risk leaves out {some(appraisal.unmeasured)}: a series in differences needs a first move."
            lesson.notices.append(Notice("unmeasured", StaleFeed(message=text, legs=appraisal.unmeasured[:10])))
        record = self._writer.record(day, lesson, self._scoreboard, self._prospects(appraisal, valued.gross))
        record.legs = appraisal.shares
        record.gaps = gaps_of(valued, appraisal.unmeasured) or UNSET
        record.limit = limit or UNSET
        if appraisal.replayed:
            record.worst_days = [
                WorstDay(dt.date.fromordinal(ordinal), *short([gain * valued.gross / 100]))
                for ordinal, gain in appraisal.replayed.worst_days(_WORST_DAYS)
            ]
        return record
