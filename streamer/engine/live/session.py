"""One book in one session: quotes in, updates and the alert out."""

import datetime as dt
import math
from collections.abc import Sequence
from statistics import median

from msgspec import UNSET, Struct, field

from filters.intraday import SLOTS, Point, Profile
from streamer.engine.live.baseline import Baseline
from streamer.engine.live.dealing import Dealing, DealingState
from streamer.market.calendars import Hours
from streamer.published.alerts import Alert, Notice, VarBreachIntraday, only_just
from streamer.published.live import LiveRisk, LiveSession, LiveUpdate
from streamer.published.numbers import short
from streamer.series.ticks.quotes import Quote
from streamer.text import some
from streamer.valuation.overnight import Revaluation

_NOTABLE_DOUBT = 0.5  # in sds of a day
_OPENING_SECONDS = 60.0  # in which a hedge may not have had its first price yet


class SessionState(Struct):
    """What a session has shown. The path's last move may yet prove false; `sure_move` is what bears it out."""

    date: dt.date = dt.date.min
    start: tuple[dt.date, float] = (dt.date.min, 0.0)  # the night's date and value
    began: float | None = None
    quotes: dict[str, Quote] = {}  # each symbol's latest
    may_be_split: list[str] = []  # by their first prices
    path: list[tuple[float, float]] = []  # times and moves
    sure_move: float = 0.0
    lesson: list[Point] = []  # the path, as the profile is to learn it
    teaches: bool = True  # not with an expected jump, nor if its first move is of several days
    alerted: bool = False
    latest: LiveUpdate | None = None
    dealing: DealingState = field(default_factory=DealingState)
    base: float = 0.0  # what the moves are in percent of
    is_due: bool = False  # the positions have changed since the latest update


def _moment(time: float) -> dt.datetime:
    return dt.datetime.fromtimestamp(time, dt.UTC)


class OpenSession:
    """It is made again from its state whenever the night's record changes."""

    def __init__(self, book: str, baseline: Baseline, hours: Hours, profile: Profile, state: SessionState) -> None:
        self.baseline = baseline
        self._book = book
        self._hours = hours
        self._expectation = profile.expectation()
        self._state = state
        self._shown = Revaluation(baseline.overnight)
        self._sure = Revaluation(baseline.overnight)
        self._dealing = Dealing(state.dealing, baseline.lots, state.quotes, hours.open)
        if state.dealing.through is None and state.start != (baseline.date, baseline.value):
            state.start = (baseline.date, baseline.value)
            state.path = []  # its moves were from another close
        elif state.dealing.through is not None and baseline.base:
            state.path = [(time, move * state.base / baseline.base) for time, move in state.path]
            state.sure_move *= state.base / baseline.base
        state.base = baseline.base
        for symbol, price in self._dealing.prices.items():
            for revaluation in (self._shown, self._sure) if symbol in baseline.overnight.closes else ():
                revaluation.mark(symbol, price)
        for quote in list(state.quotes.values()):
            self._mark(quote)

    @property
    def _gain(self) -> float:
        return self._shown.gain - self._dealing.gain_before

    @property
    def _sure_gain(self) -> float:
        return self._sure.gain - self._dealing.gain_before

    def _mark(self, quote: Quote) -> bool:
        """Says whether it is news for the book's value."""
        state = self._state
        before = state.quotes.get(quote.symbol)
        if before and quote.moment < before.moment:
            return False
        state.quotes[quote.symbol] = quote
        close = self.baseline.overnight.closes.get(quote.symbol)
        if close is None:
            return False
        if before is None and close.may_have_split(quote.price):
            state.may_be_split.append(quote.symbol)
        self._dealing.hear(quote)
        self._shown.mark(quote.symbol, quote.price)
        self._sure.mark(quote.symbol, quote.supported(close.level_of(quote.price)))
        return True

    def take(self, quotes: Sequence[Quote]) -> tuple[LiveUpdate | None, Alert | None]:
        """Those of one moment."""
        state = self._state
        quotes = [quote for quote in quotes if self._mark(quote)]
        if not quotes:
            return None, None
        reached = state.path[-1][0] if state.path else -math.inf
        time = max(quotes[0].time, reached)  # a late price brings no update for a time that has had one
        state.began = time if state.began is None else state.began
        breaches = not state.alerted and self._is_breached(time - state.began)
        on_grid = time > reached and any(quote.on_grid for quote in quotes)
        if not (on_grid or breaches or state.is_due or self._refutes_the_last()):
            return None, None
        state.is_due = False
        state.latest = self._update(time)
        state.alerted |= breaches
        return state.latest, self._alert(state.latest) if breaches else None

    def _is_breached(self, seconds_open: float) -> bool:
        baseline = self.baseline
        if (
            baseline.loss_of(self._sure_gain) <= baseline.threshold
            or baseline.loss_of(self._gain) <= baseline.threshold
        ):
            return False
        return self._shown.complete or seconds_open >= _OPENING_SECONDS

    def _refutes_the_last(self) -> bool:
        """A false price must not stay on show until the grid's next point."""
        state = self._state
        if not (state.path and state.latest and state.latest.unconfirmed):
            return False
        move = self.baseline.move_of(self._gain)
        return abs(move - state.sure_move) < abs(move - state.path[-1][1]) / 4

    def _extend_path(self, time: float) -> None:
        state = self._state
        sure_move = self.baseline.move_of(self._sure_gain)
        if state.path:
            before, move = state.path.pop()
            state.path += [(before, median([state.sure_move, move, sure_move]))] * (before < time)
        state.path.append((time, self.baseline.move_of(self._gain)))
        state.sure_move = sure_move

    def _update(self, time: float) -> LiveUpdate:
        baseline = self.baseline
        state = self._state
        self._extend_path(time)
        move = state.path[-1][1]
        update = LiveUpdate(
            book=self._book,
            timestamp=_moment(time),
            date=state.date,
            since=baseline.date,
            value=state.quotes[self._book].price
            if baseline.kind in ("asset", "points")
            else baseline.value + self._shown.gain,
            log_return=short([move])[0],
            unit="points" if baseline.kind == "points" else UNSET,
            basis="gross" if baseline.kind == "gross" else UNSET,
            to_close=LiveRisk({}, {}),
            next_day=LiveRisk({}, {}),
        )
        if baseline.kind in ("portfolio", "gross"):
            update.pnl = self._gain
            update.limit = baseline.limit or UNSET
            update.gross = self._shown.gross
            update.stale_share = round(self._shown.stale_share, 6)
            update.positions_as_of = baseline.positions_as_of or UNSET
            update.incomplete = list(dict.fromkeys(entry.cause for entry in baseline.incomplete))
        if abs(move - state.sure_move) > _NOTABLE_DOUBT * baseline.sd:
            update.unconfirmed = True
        closes = baseline.overnight.closes
        splits = [name for name in state.may_be_split if name in closes]
        update.may_be_split = [
            name for name in splits if closes[name].may_have_split(state.quotes[name].price)
        ] or UNSET
        if baseline.sd or (baseline.var and state.dealing.risks):
            self._add_risk(update)
        return update

    def _add_risk(self, update: LiveUpdate) -> None:
        baseline = self.baseline
        state = self._state
        _, opens, closes = self._hours
        if state.dealing.risks:
            moves = self._dealing.standardized([(time, move * baseline.base / 100) for time, move in state.path])
        else:
            moves = [move / baseline.sd for _, move in state.path]
        times = (min(max((time - opens) / (closes - opens), 0.0), 1.0) for time, _ in state.path)
        path = list(zip(times, moves, strict=True))
        state.lesson = path[:-1] if update.unconfirmed else path
        if not state.teaches or update.may_be_split or state.dealing.risks:
            state.lesson = []
        share_left, surprise, tomorrow = self._expectation.outlook(path)
        variance = share_left * surprise
        # What has had no price today has its whole day's move to come. Twice its share, since it may be a hedge.
        stale = min(2 * self._shown.stale_share, 1.0)
        update.to_close = self._risk(update, math.sqrt(variance + stale * max(1 - variance, 0.0)))
        tomorrow += stale * max(1 - tomorrow, 0.0)
        if baseline.jump_today != 1:  # a jump that is smaller than feared says nothing of the day after
            tomorrow = max(tomorrow, 1.0)
        update.next_day = self._risk(update, math.sqrt(tomorrow) * baseline.jump_tomorrow / baseline.jump_today)
        update.share_left, update.surprise = short([share_left, surprise])
        if 0 < baseline.threshold < math.inf:
            update.var_used = round(baseline.loss_of(self._gain) / baseline.threshold, 6) + 0.0

    def _risk(self, update: LiveUpdate, factor: float) -> LiveRisk:
        baseline = self.baseline
        levels = list(map(repr, baseline.var))
        losses = [baseline.scaled(baseline.var, factor), baseline.scaled(baseline.es, factor)]
        if baseline.kind == "gross":
            losses += [[loss * (self._shown.gross or baseline.overnight.gross) / 100 for loss in own] for own in losses]
        elif baseline.kind == "portfolio" and update.value > 0:
            losses += [[loss * update.value / 100 for loss in own] for own in losses]
        return LiveRisk(*(dict(zip(levels, short(own), strict=True)) for own in losses))

    def _alert(self, update: LiveUpdate) -> Alert:
        baseline = self.baseline
        level = min(baseline.var)
        loss = round(baseline.loss_of(self._gain), 6)
        unit = " points" if baseline.kind == "points" else "%"
        lost, limit = f"{loss:.3g}{unit}", f"{baseline.threshold:.3g}{unit}"
        text = (
            f"At {update.timestamp:%H:%M:%S} UTC, the loss of {lost} since {baseline.date} "
            f"has {only_just(lost, limit)}passed the {100 * level:g}% VaR of {limit}."
        )
        if update.may_be_split:
            text += f" It may come of a split of {some(update.may_be_split, 10)}, which has not been announced."
        if update.stale_share:
            text += f" {update.stale_share:.0%} of the gross has had no price today."
        alert = VarBreachIntraday(
            message=text, timestamp=update.timestamp, level=level, loss=loss, var=baseline.threshold
        )
        return Notice("", alert).addressed(self._book, self._state.date)

    def so_far(self) -> LiveSession | None:
        state = self._state
        if state.latest is None or not state.path:
            return None
        _, opens, closes = self._hours
        times = [slot / SLOTS for slot in range(SLOTS + 1)]
        spread = [
            (opens + time * (closes - opens), math.sqrt(1 - self._expectation.share_left(time))) for time in times
        ]
        return LiveSession(state.latest, _stamped(state.path), _stamped(spread))


def _stamped(points: Sequence[tuple[float, float]]) -> list[tuple[dt.datetime, float]]:
    times, heights = zip(*points, strict=True)
    return list(zip(map(_moment, times), short(heights), strict=True))
