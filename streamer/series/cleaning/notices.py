"""The wording of a series' alerts. Each doubt gives its readings, and the message that settles it for each."""

import datetime as dt
import json
import math
from dataclasses import dataclass

import msgspec
from msgspec import UNSET, UnsetType

from streamer.market.messages import Verdict
from streamer.published.alerts import Notice, Ruling, StaleFeed, SuspectPrice
from streamer.series.cleaning.evidence import Doubt
from streamer.series.cleaning.splits import after_split

_CAUSES = {
    "impossible": "which looks like a split or a bad tick",
    "new_unit": "which looks like a change of unit",
    "traded_as_split": "and traded as on the day of a split",
    "near_split": "which is near a split ratio",
    "wild": "which is far beyond its usual moves",
}


@dataclass(frozen=True)
class Move:
    """A close against the price before it. `size` is a log return in percent, or a difference in points."""

    symbol: str
    date: dt.date
    previous: float
    price: float
    size: float
    in_points: bool

    def shown(self, split: float = 1.0) -> str:
        if self.in_points:
            return f"{self.size:+g} points"
        return f"{math.expm1(min(after_split(self.size, split) / 100, 700)):+.1%}"

    def ruled(self, verdict: Verdict, split: float | UnsetType = UNSET) -> Ruling:
        return Ruling(self.symbol, self.date, verdict, split)

    @property
    def told(self) -> str:
        return f"{self.symbol} went from {self.previous:g} to {self.price:g}"


def stale(symbol: str, price: float, days: int) -> Notice:
    text = f"{symbol} has closed at {price:g} on {days} days running; its forecast is held until it moves."
    return Notice(symbol, StaleFeed(message=text, symbol=symbol, days=days))


def long_gap(move: Move, days: int) -> Notice:
    text = (
        f"{move.symbol} had no price for {days} days; the move of {move.shown()} over them is not scored as one day's."
    )
    return Notice(move.symbol, StaleFeed(message=text, symbol=move.symbol, days=days))


def inferred(move: Move) -> Notice:
    text = (
        f"{move.told}, which looks like a split or a change of unit; it is held out of the models until the next price."
    )
    return Notice(move.symbol, _alert(move, text))


def doubted(move: Move, doubt: Doubt, adjusted: bool) -> Notice:
    outcome = "The move counts."
    if doubt.held:
        taken_for = {"new_unit": "a new unit", "traded_as_split": "a split"}.get(doubt.cause, "a gain or a loss")
        outcome = f"It is held out of the models, and a portfolio takes it for {taken_for} until you settle it."
    if doubt.may_be_tick:
        outcome = "The move counts, and the models drop it if the next price comes straight back."
    if doubt.held and move.in_points:
        outcome += " Forecasts are in the old unit until the models have learnt the new one."
    level = None
    if doubt.held or not adjusted:
        level = move.ruled("new_level", UNSET if doubt.cause == "new_unit" or move.in_points else doubt.split or UNSET)
    text = f"{move.told}, {_CAUSES[doubt.cause]}. {outcome}"
    return Notice(
        move.symbol, _with_readings(move, text, not doubt.held, move.ruled("real"), level, move.ruled("bad_tick"))
    )


def came_back(move: Move) -> Notice:
    text = f"{move.told} and came straight back, so the models take it for a bad tick. In money it counts."
    return Notice(
        f"{move.symbol} came back", _with_readings(move, text, False, move.ruled("real"), None, move.ruled("bad_tick"))
    )


def wrong_dividend(move: Move, dividend: float) -> Notice:
    text = f"{move.told}, which its dividend of {dividend:g} does not fit. It is not paid, and no model sees the day."
    return Notice(move.symbol, _with_readings(move, text, False, move.ruled("real"), None, None))


def split_in_doubt(move: Move, split: float, applied: bool) -> Notice:
    """`move` is before the split."""
    if applied:
        text = f"{move.told}, which its stated split of {split:g} for 1 fits badly. The split is applied."
    else:
        text = (
            f"{move.told}, which does not show its stated split of {split:g} for 1: the prices may be adjusted "
            "already. The split is not applied, to the return or to holdings."
        )
    no_split = move.ruled("real", 1.0)
    alert = _with_readings(move, text, True, no_split, move.ruled("new_level", split), None)
    return Notice(f"{move.symbol} stated split", alert)


def split_inverted(move: Move, split: float) -> Notice:
    """`move` is before the split."""
    text = f"{move.told}, which fits its stated split of {split:g} for 1 only upside down. The split is not applied."
    alert = _with_readings(move, text, True, move.ruled("real", 1.0), move.ruled("new_level", 1 / split), None)
    return Notice(f"{move.symbol} stated split", alert)


def split_moved(move: Move, split: float, stated_on: dt.date) -> Notice:
    """`move` is before the split."""
    text = f"{move.told}, which fits the split of {split:g} for 1 that is stated on {stated_on}. It is applied here."
    alert = _with_readings(move, text, True, move.ruled("real"), move.ruled("new_level", split), None)
    return Notice(f"{move.symbol} moved split", alert)


def _send(ruling: Ruling) -> str:
    return f"send {json.dumps(msgspec.to_builtins(ruling), ensure_ascii=False)}"


def _alert(move: Move, text: str) -> SuspectPrice:
    return SuspectPrice(
        message=text, symbol=move.symbol, price=move.price, previous=move.previous, log_return=move.size
    )


def _with_readings(
    move: Move, text: str, counted: bool, real: Ruling, level: Ruling | None, tick: Ruling | None
) -> SuspectPrice:
    readings = [f"If it was a real move of {move.shown()}, {_send(real)}."]
    if level and level.split:
        split = level.split
        readings += [f"If it was a split of {split:g} for 1 and a move of {move.shown(split)}, {_send(level)}."]
    elif level:
        kind = "a new level or unit" if move.in_points else "a split or a new unit"
        readings += [f"If it was {kind}, {_send(level)}."]
    if tick:
        readings += [f"If it was a bad tick, {_send(tick)}."]
    alert = _alert(move, " ".join([text, *readings]))
    return msgspec.structs.replace(
        alert, counted=counted, if_real=real, if_split=level or UNSET, if_bad_tick=tick or UNSET
    )
