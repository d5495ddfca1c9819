"""One book in one session: quotes in, updates and the alert out."""

import datetime as dt
import math
from collections.abc import Sequence
from statistics import median

from msgspec import UNSET, Struct, field

from filters.intraday import SLOTS, Point, Profile
from streamer.engine.live.baseline import Baseline
from streamer.engine.trading.days import some
from streamer.market.calendars import Hours
from streamer.published.alerts import Alert, Notice, VarBreachIntraday, only_just
from streamer.published.live import LiveRisk, LiveSession, LiveUpdate
from streamer.published.numbers import short
from streamer.series.ticks.quotes import Quote
from streamer.valuation.overnight import Revaluation

_NOTABLE_DOUBT = 0.5  # in sds of a day
_OPENING_SECONDS = 60.0  # in which a hedge may not have had its first price yet


class SessionState(Struct):
    """What a session has shown. The path's last move may yet prove false; `sure_move` is what bears it out."""

    date: dt.date = dt.date.min
    start: tuple[dt.date, float] = (dt.date.min, 0.0)  # the night's date and value
    began: float | None = None
    quotes: dict[str, Quote] = field(default_factory=dict)  # each symbol's latest
    may_be_split: list[str] = field(default_factory=list)  # by their first prices
    path: list[tuple[float, float]] = field(default_factory=list)  # times and moves
    sure_move: float = 0.0
    lesson: list[Point] = field(default_factory=list)  # the path, as the profile is to learn it
    teaches: bool = True  # not with an expected jump, nor if its first move is of several days
    alerted: bool = False
    latest: LiveUpdate | None = None


def _moment(time: float) -> dt.datetime:
    return dt.datetime.fromtimestamp(time, dt.UTC)


class OpenSession:
    """It is made again from its state whenever the night's record changes."""

    def __init__(self, book: str, night: Baseline, hours: Hours, profile: Profile, state: SessionState) -> None:
        self.night = night
        self._book = book
        self._hours = hours
        self._expectation = profile.expectation()
        self._state = state
        self._shown = Revaluation(night.overnight)
        self._sure = Revaluation(night.overnight)
        if state.start != (night.date, night.value):  # its moves were from another close
            state.start = (night.date, night.value)
            state.path = []
        for quote in list(state.quotes.values()):
            self._mark(quote)

    def _mark(self, quote: Quote) -> bool:
        """Says whether it is news for the book's value."""
        state = self._state
        before = state.quotes.get(quote.symbol)
        if before and quote.moment < before.moment:
            return False
        state.quotes[quote.symbol] = quote
        close = self.night.overnight.closes.get(quote.symbol)
        if close is None:
            return False
        if before is None and close.may_have_split(quote.price):
            state.may_be_split.append(quote.symbol)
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
        if not (on_grid or breaches or self._refutes_the_last()):
            return None, None
        state.latest = self._update(time)
        state.alerted |= breaches
        return state.latest, self._alert(state.latest) if breaches else None

    def _is_breached(self, seconds_open: float) -> bool:
        night = self.night
        if night.loss_of(self._sure.gain) <= night.threshold or night.loss_of(self._shown.gain) <= night.threshold:
            return False
        return self._shown.complete or seconds_open >= _OPENING_SECONDS

    def _refutes_the_last(self) -> bool:
        """A false price must not stay on show until the grid's next point."""
        state = self._state
        if not (state.path and state.latest and state.latest.unconfirmed):
            return False
        move = self.night.move_of(self._shown.gain)
        return abs(move - state.sure_move) < abs(move - state.path[-1][1]) / 4

    def _extend_path(self, time: float) -> None:
        state = self._state
        sure_move = self.night.move_of(self._sure.gain)
        if state.path:
            before, move = state.path.pop()
            state.path += [(before, median([state.sure_move, move, sure_move]))] * (before < time)
        state.path.append((time, self.night.move_of(self._shown.gain)))
        state.sure_move = sure_move

    def _update(self, time: float) -> LiveUpdate:
        night = self.night
        state = self._state
        self._extend_path(time)
        gain = self._shown.gain
        move = state.path[-1][1]
        update = LiveUpdate(
            book=self._book,
            timestamp=_moment(time),
            date=state.date,
            since=night.date,
            value=state.quotes[self._book].price if night.kind in ("asset", "points") else night.value + gain,
            log_return=short([move])[0],
            unit="points" if night.kind == "points" else UNSET,
            basis="gross" if night.kind == "gross" else UNSET,
            to_close=LiveRisk({}, {}),
            next_day=LiveRisk({}, {}),
        )
        if night.kind in ("portfolio", "gross"):
            update.pnl = gain
            update.gross = self._shown.gross
            update.stale_share = round(self._shown.stale_share, 6)
        if abs(move - state.sure_move) > _NOTABLE_DOUBT * night.sd:
            update.unconfirmed = True
        closes = night.overnight.closes
        splits = [name for name in state.may_be_split if name in closes]
        update.may_be_split = [
            name for name in splits if closes[name].may_have_split(state.quotes[name].price)
        ] or UNSET
        if night.sd:
            self._add_risk(update)
        return update

    def _add_risk(self, update: LiveUpdate) -> None:
        night = self.night
        state = self._state
        _, opens, closes = self._hours
        path = [(min(max((time - opens) / (closes - opens), 0.0), 1.0), move / night.sd) for time, move in state.path]
        state.lesson = path[:-1] if update.unconfirmed else path
        if not state.teaches or update.may_be_split:
            state.lesson = []
        share_left, surprise, tomorrow = self._expectation.outlook(path)
        variance = share_left * surprise
        # What has had no price today has its whole day's move to come. Twice its share, since it may be a hedge.
        stale = min(2 * self._shown.stale_share, 1.0)
        update.to_close = self._risk(update, math.sqrt(variance + stale * max(1 - variance, 0.0)))
        tomorrow += stale * max(1 - tomorrow, 0.0)
        if night.jump_today != 1:  # a jump that is smaller than feared says nothing of the day after
            tomorrow = max(tomorrow, 1.0)
        update.next_day = self._risk(update, math.sqrt(tomorrow) * night.jump_tomorrow / night.jump_today)
        update.share_left, update.surprise = short([share_left, surprise])
        if 0 < night.threshold < math.inf:
            update.var_used = round(night.loss_of(self._shown.gain) / night.threshold, 6) + 0.0

    def _risk(self, update: LiveUpdate, factor: float) -> LiveRisk:
        night = self.night
        levels = list(map(repr, night.var))
        losses = [night.scaled(night.var, factor), night.scaled(night.es, factor)]
        if night.kind == "gross":
            losses += [[loss * (self._shown.gross or night.base) / 100 for loss in own] for own in losses]
        elif night.kind == "portfolio" and update.value > 0:
            losses += [[loss * update.value / 100 for loss in own] for own in losses]
        return LiveRisk(*(dict(zip(levels, short(own), strict=True)) for own in losses))

    def _alert(self, update: LiveUpdate) -> Alert:
        night = self.night
        level = min(night.var)
        loss = round(night.loss_of(self._shown.gain), 6)
        unit = " points" if night.kind == "points" else "%"
        lost, limit = f"{loss:.3g}{unit}", f"{night.threshold:.3g}{unit}"
        text = (
            f"At {update.timestamp:%H:%M:%S} UTC, the loss of {lost} since {night.date} "
            f"has {only_just(lost, limit)}passed the {100 * level:g}% VaR of {limit}."
        )
        if update.may_be_split:
            text += f" It may come of a split of {some(update.may_be_split)}, which only the close can state."
        if update.stale_share:
            text += f" {update.stale_share:.0%} of the gross has had no price today."
        alert = VarBreachIntraday(message=text, timestamp=update.timestamp, level=level, loss=loss, var=night.threshold)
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
