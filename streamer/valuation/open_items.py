"""What one close leaves open for a later one: gains that are not yet known, and events that no message has stated."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from statistics import median

from streamer.market.calendars import hours_on
from streamer.models.observer import OpenItem
from streamer.published.alerts import Remedy
from streamer.settings.accounts import AccountSettings
from streamer.valuation.daybook import Trade
from streamer.valuation.instruments import Contract, Position
from streamer.valuation.marks import Marks, ValuedBook
from streamer.valuation.shown_splits import BOOKING_DAYS

KEPT_DAYS = 365  # by when the day has left the backtest
_MOST_ITEMS = 1000
_MOST_HEIRS = 3
_USUAL_MOVES = 20
_NEWLY_LISTED_DAYS = 31  # a spin-off may trade before its date, and reach the statements after it


def close_items(marks: Marks, items: Sequence[OpenItem], day: int) -> tuple[float, list[OpenItem]]:
    """The gain of those that this day settles, and the others."""
    total = 0.0
    left = []
    for item in items:
        if (gain := _late_gain(marks, item, day)) is not None:
            total += gain
        elif day - item.since.toordinal() < KEPT_DAYS:
            left.append(item)
    return total, left


def _late_gain(marks: Marks, item: OpenItem, day: int) -> float | None:
    position = marks.position(item.symbol, item.quantity, item.since.toordinal())
    if position is None or item.kind in ("spin_off", "expiry"):  # only a revision settles these
        return None
    converts = marks.conversion_of(position, day) is not None
    if item.kind == "conversion":
        return marks.conversion_gain(position, day) if converts else 0.0
    return marks.gain_of(position, day) if converts or _quoted(marks, item.symbol, day) > position.day else None


def _quoted(marks: Marks, symbol: str, day: int) -> int:
    history = marks.histories[symbol]
    return history.quoted[history.index(day)]


def _last_priced(marks: Marks, leg: Position) -> int:
    """An option goes by its underlying, and a bond that is repaid needs no price."""
    return leg.quoted if isinstance(leg.instrument, Contract) else _quoted(marks, leg.symbol, leg.day)


def new_items(
    marks: Marks, before: ValuedBook, now: ValuedBook, trades: Sequence[Trade], settings: AccountSettings
) -> list[OpenItem]:
    """A sale whose price is known leaves nothing open."""
    since = dt.date.fromordinal(before.day)
    items = [
        OpenItem("conversion", leg.symbol, since, leg.quantity)
        for leg in (before.positions if marks.lineage.converting else ())
        if marks.conversion_of(leg, now.day) and marks.conversion_gain(leg, now.day) is None
    ]
    items += [
        OpenItem("expiry", leg.symbol, dt.date.fromordinal(now.day), leg.quantity)
        for leg in now.expired
        if _last_priced(marks, leg) < leg.instrument.expiry and leg.symbol in before.quantities
    ]
    if before.statement is not now.statement or before.unpriced:
        priced = {trade.symbol for trade in trades if trade.price is not None}
        items += [own for own in _Trades(marks, before, now, settings).items() if own.symbol not in priced]
    return items[:_MOST_ITEMS]


class _Trades:
    """The differences between two statements that the prices do not explain."""

    def __init__(self, marks: Marks, before: ValuedBook, now: ValuedBook, settings: AccountSettings) -> None:
        self._marks = marks
        self._now = now
        self._settings = settings
        self._before = before
        self._date = dt.date.fromordinal(now.day)
        self._stale = [leg for leg in before.at_risk if leg.instrument.price and not self._is_priced(leg)]
        self._recent = min(before.statement.day, now.day - _NEWLY_LISTED_DAYS)
        known = {leg.symbol for leg in before.positions} | marks.lineage.parents.keys()
        self._listed = [
            leg
            for leg in now.at_risk
            if leg.symbol not in known and leg.instrument.may_split and self._first_day(leg.symbol) > self._recent
        ]

    def _is_priced(self, leg: Position) -> bool:
        """An option needs no mark of its own."""
        is_modelled = leg.pricer and leg.pricer.underlying
        return bool(is_modelled) or _quoted(self._marks, leg.symbol, self._now.day) == self._now.day

    def _first_day(self, symbol: str) -> int:
        return min(self._marks.histories[symbol].days[:1], default=0)

    def items(self) -> list[OpenItem]:
        if not self._stale and not self._listed:
            return []
        carried = self._marks.value(self._before.statement, self._now.day)
        sales = [item for leg in carried.at_risk if (item := self._sale(leg, carried))] if self._stale else []
        heirs = {heir for item in sales if item.remedy for heir in item.remedy.becomes or ()}
        return sales + [
            item for leg in self._listed if leg.symbol not in heirs for item in self._spin_off(leg, carried)
        ]

    def _sale(self, leg: Position, carried: ValuedBook) -> OpenItem | None:
        """What is sold on a day without a price is taken to be sold at the next."""
        kept = max(self._now.quantities.get(leg.symbol, 0.0) / leg.quantity, 0.0)
        if kept > 1 - 1e-9 or leg.instrument.price is None or self._is_priced(leg):
            return None
        was_open = len(self._stale) < sum(own.instrument.price is not None for own in self._before.at_risk)
        if not was_open and hours_on(self._settings.calendar_of(leg.symbol), self._date) is None:
            return None  # such as a statement of Saturday, for the close of Friday
        remedy = None if kept else self._conversion(leg, carried)
        return OpenItem("sale", leg.symbol, self._date, leg.quantity * (1 - kept), remedy)

    def _conversion(self, leg: Position, carried: ValuedBook) -> Remedy | None:
        """Into whatever the book has gained that is worth about as much."""
        changes = ((name, own - carried.quantities.get(name, 0.0)) for name, own in self._now.quantities.items())
        gained = {name: change for name, change in changes if change / leg.quantity > 1e-9}
        listed = [own.symbol for own in self._listed if own.symbol in gained]
        choices = [[name] for name in listed or gained] + [list(gained)] * (len(gained) <= _MOST_HEIRS)

        def misfit(names: list[str]) -> float:
            heirs = [self._marks.position(name, gained[name], self._now.day) for name in names]
            worth = sum(heir.worth if heir else leg.worth for heir in heirs)
            return abs(math.log(worth / leg.worth)) if worth * leg.worth > 0 else math.inf

        best = min(choices, key=misfit, default=[])
        if misfit(best) > math.log(2):
            return None
        day = min((self._first_day(name) for name in best if name in listed), default=self._now.day)
        day = max(day, leg.quoted + 1)
        return _remedy(leg.symbol, day, {name: gained[name] / leg.quantity for name in best})

    def _spin_off(self, child: Position, carried: ValuedBook) -> Iterator[OpenItem]:
        """From the leg whose quantity is as it was, and which lost about the child's worth around its listing."""
        since = self._first_day(child.symbol) - BOOKING_DAYS
        fits = []
        for leg in carried.at_risk:
            history = self._marks.histories[leg.symbol]
            is_kept = math.isclose(self._now.quantities.get(leg.symbol, 0.0), leg.quantity)
            days = history.days[history.between(since, self._now.day)] if is_kept else ()
            fits += [(fit, day, leg) for day in days if (fit := self._fit(leg, child, day)) is not None]
        if fits:
            _, day, parent = min(fits, key=lambda item: item[0])
            remedy = _remedy(parent.symbol, day, {parent.symbol: 1.0, child.symbol: child.quantity / parent.quantity})
            yield OpenItem("spin_off", parent.symbol, self._date, parent.quantity, remedy)

    def _fit(self, parent: Position, child: Position, day: int) -> float | None:
        """The parent's move with the child's worth added, in its usual moves; None unless that explains a fall."""
        history = self._marks.histories[parent.symbol]
        index = history.index(day)
        remark = history.remarks.get(day)
        if (
            index < 1
            or history.marks[index - 1] <= 0
            or (remark and (remark.ruled or remark.held == "corporate_action"))
        ):
            return None
        move = (history.total(index) - history.total(index - 1)) / history.marks[index - 1]
        moves = [abs(own) for own in history.moves[max(index - _USUAL_MOVES, 0) : index] if not math.isnan(own)]
        usual = max(1.5 * median(moves or [0.0]) / 100, 0.005)
        listed = self._first_day(child.symbol)
        if move > -(2 if day == listed else 4) * usual:  # among many days, some leg always falls a little
            return None
        spun_off = self._marks.position(child.symbol, child.quantity, max(day, listed))
        worth = parent.size * parent.rate * history.marks[index - 1]
        left = abs(move + spun_off.worth / worth) if spun_off and worth else math.inf
        return left / usual if left < min(-move * 2 / 3, max(4 * usual, -move / 3)) else None


def _remedy(symbol: str, day: int, into: dict[str, float]) -> Remedy:
    return Remedy(symbol, dt.date.fromordinal(day), {name: float(f"{ratio:.12g}") for name, ratio in into.items()})
