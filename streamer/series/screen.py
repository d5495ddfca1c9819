"""One symbol's closes into returns: corporate actions applied, and suspect or stale prices held out."""

import datetime as dt
import math
from collections import deque

from msgspec.structs import replace

from streamer.published.alerts import Notice, StaleFeed, SuspectPrice
from streamer.series.days import SeriesDay
from streamer.series.events import Close

_SPLIT_RATIOS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10)
_ALWAYS_SUSPECT = 100 * math.log(5.5)  # beyond this every ratio is near some split or change of unit
_IMPROBABLE_SDS = 10.0
_BEYOND_RECORD = 1.5  # times the largest real move so far
_FIRST_SD = 2.0
_STALE_REPEATS = 5
_LONG_GAP_DAYS = 30


class Screen:
    """Takes a symbol's closes in order, and gives each one's day."""

    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.units = 1.0  # shares now, for each share held at the start
        self._previous: Close | None = None
        self._base = 0.0  # the price that the next return is measured from
        self._cash = 0.0  # dividends since then, a share
        self._suspect: Close | None = None
        self._variance, self._record, self._gap = _FIRST_SD**2, 0.0, 0.0
        self._repeats = 0
        self._dividends: deque[tuple[dt.date, float]] = deque()  # a share held at the start
        self._dividends_known_since: dt.date | None = None

    def step(self, close: Close) -> SeriesDay:
        previous, self._previous = self._previous, close
        if previous is None and close.verdict == "bad_tick":
            self._previous = None
            return self._held(close, "suspect_price", None)
        if previous is None:
            self._base = close.close
            return self._day(close)
        split = close.split or 1.0
        if self._suspect is not None:
            self._resolve(self._suspect, close, split)
        self._scale_units(split)
        self._base, self._cash = self._base / split, self._cash / split + (close.dividend or 0.0)
        move = 100 * (math.log(close.close + self._cash) - math.log(self._base))
        self._repeats = self._repeats + 1 if close.close == previous.close and move == 0 else 0
        gap = (close.date - previous.date).days
        usual_gap, self._gap = self._gap or gap, 0.9 * (self._gap or gap) + 0.1 * min(gap, 31)
        resumed = gap > max(_LONG_GAP_DAYS, 5 * usual_gap)
        if close.verdict in ("bad_tick", "new_level") or (close.verdict is None and self._looks_false(move, resumed)):
            self._suspect = close
            if close.dividend and not self._looks_false(100 * (math.log(close.close) - math.log(self._base)), resumed):
                # The price is fine, and the dividend is wrong.
                self._suspect, self._cash, close = None, self._cash - close.dividend, replace(close, dividend=None)
            return self._held(close, "suspect_price", self._suspicion(close, move))
        if self._repeats >= _STALE_REPEATS:
            text = (
                f"{self.symbol} has closed at {close.close:g} on {self._repeats + 1} days running; "
                "its forecast is held until it moves."
            )
            notice = Notice(self.symbol, StaleFeed(message=text, symbol=self.symbol, days=self._repeats + 1))
            return self._held(close, "stale_feed", notice if self._repeats == _STALE_REPEATS else None)
        self._base, self._cash = close.close, 0.0
        if resumed:
            text = (
                f"{self.symbol} had no price for {gap} days; "
                f"the move of {_percent(move)} over them is not scored as one day's."
            )
            return self._held(
                close, "long_gap", Notice(self.symbol, StaleFeed(message=text, symbol=self.symbol, days=gap))
            )
        self._variance = 0.9 * self._variance + 0.1 * move**2
        self._record = max(self._record, abs(move))
        return replace(self._day(close), log_return=move)

    def _scale_units(self, ratio: float) -> None:
        self.units = min(max(self.units * ratio, 1e-100), 1e100)  # the journal cannot hold an infinity

    def _looks_false(self, move: float, resumed: bool) -> bool:
        size, sd = abs(move), math.sqrt(self._variance)
        if size > max(_ALWAYS_SUSPECT, _BEYOND_RECORD * min(self._record, _ALWAYS_SUSPECT)):
            return True
        improbable = size > max(_IMPROBABLE_SDS * sd, _BEYOND_RECORD * self._record)
        # Over a suspension, a price may well halve.
        return improbable and not resumed and self._split_ratio(size) is not None

    def _split_ratio(self, size: float) -> float | None:
        """The usual ratio that an ordinary day's move would bring to this size."""
        ratio = min(_SPLIT_RATIOS, key=lambda ratio: abs(100 * math.log(ratio) - size))
        # Real crashes of a third are far more common than those of a half, so 3-for-2 must be met more closely.
        tolerance = min(max(3 * math.sqrt(self._variance), 4.0), (7.5 if ratio < 2 else 12) * math.log(ratio))
        return ratio if abs(100 * math.log(ratio) - size) <= tolerance else None

    def _suspicion(self, close: Close, move: float) -> Notice | None:
        if close.verdict is not None:
            return None
        text = (
            f"{self.symbol} went from {self._base:g} to {close.close:g}, which looks like a split or a change of unit; "
            "it is held out of the models until the next price."
        )
        alert = SuspectPrice(message=text, symbol=self.symbol, price=close.close, previous=self._base, log_return=move)
        return Notice(self.symbol, alert)

    def _resolve(self, suspect: Close, close: Close, split: float) -> None:
        """A bad tick is forgotten. A new level counts as an unannounced split, with an unknown return."""
        self._suspect = None
        level = math.log(close.close) + math.log(split)
        stayed = abs(level - math.log(suspect.close)) < abs(level - math.log(self._base))
        if suspect.verdict == "new_level" or (suspect.verdict is None and stayed):
            jump = self._base / suspect.close
            ratio = self._split_ratio(100 * abs(math.log(jump)))
            if self._record:  # until a move has confirmed it, the first price may be the false one
                self._scale_units(jump if ratio is None else ratio if jump > 1 else 1 / ratio)
            self._base, self._cash = suspect.close, 0.0

    def _held(self, close: Close, reason: str, notice: Notice | None) -> SeriesDay:
        return replace(self._day(close), held=reason, notices=(notice,) if notice else ())

    def _day(self, close: Close) -> SeriesDay:
        derived = self._trailing_yield(close)
        dividend_yield = derived if close.dividend_yield is None else close.dividend_yield
        return SeriesDay(
            close.date, close.close, None, close.realized_variance or None, dividend_yield, units=self.units
        )

    def _trailing_yield(self, close: Close) -> float | None:
        if close.dividend is not None and self._dividends_known_since is None:
            self._dividends_known_since = close.date
        if close.dividend:
            self._dividends.append((close.date, close.dividend * self.units))
            # Counted back from the latest payment: a plain 365 days would hold three or five quarters now and then.
            while (close.date - self._dividends[0][0]).days > 340:
                self._dividends.popleft()
        if self._dividends and (close.date - self._dividends[-1][0]).days > 400:
            self._dividends.clear()
        if self._dividends_known_since is None or (close.date - self._dividends_known_since).days < 365:
            return None
        return min(100 * sum(cash for _, cash in self._dividends) / self.units / close.close, 1e12)


def _percent(move: float) -> str:
    return f"{math.expm1(move / 100):+.1%}"
