"""The rule of `splits = "evidence"`: a move counts, unless it is impossible or the day's trading shows a split."""

import math
from dataclasses import dataclass
from typing import Literal

from streamer.series.cleaning.bars import BarEvidence
from streamer.series.cleaning.splits import after_split, clearly_likelier, is_change_of_unit, is_small, usual_split
from streamer.series.cleaning.usual import UsualMove

NOTABLE_SDS = 5.0
_IMPROBABLE_SDS = 8.0
# Shares do lose nine tenths in a day, but a sixfold rise is nearly always a reverse split.
_IMPOSSIBLE_RISE = 100 * math.log(5.5)
_IMPOSSIBLE_FALL = 100 * math.log(25)
_ALWAYS_IMPOSSIBLE = 100 * math.log(55)
_SPIKY = 100 * math.log(2.5)  # a series that has moved this far meets split ratios by chance
_TOO_WILD_FOR_UNITS = 10.0  # a usual move, beyond which a ratio is too rough to be exactly 100
_UNIT_FACTORS = (100, 1000, 10000, 0.01, 0.001, 0.0001)


@dataclass(frozen=True)
class Doubt:
    """Why a move is told, and what is done with it."""

    cause: Literal["impossible", "new_unit", "traded_as_split", "near_split", "wild"]
    held: bool
    split: float | None = None  # that would explain it
    may_be_tick: bool = False  # it counts, but is revised away if the price comes straight back


def is_notable(move: float, sd: float) -> bool:
    """Any other move is beyond doubt."""
    return abs(move) > min(NOTABLE_SDS * sd, _IMPOSSIBLE_RISE)


def doubt_in_ratios(
    move: float, sd: float, usual: UsualMove, bar: BarEvidence, adjusted: bool, resumed: bool
) -> Doubt | None:
    split = usual_split(move, sd)
    # Had the fall been a split, volume would have risen by as much.
    expected_volume = 1.0 if adjusted else max(math.exp(-move / 100), 1.0)
    if _is_impossible(move, sd, usual.record):
        if not adjusted and (shown := _split_shown(move, sd, bar)):
            return Doubt("traded_as_split", True, shown)
        is_held = not _proves_the_impossible(bar, move, expected_volume)
        # Until a move has confirmed it, the first price may be the false one.
        is_unit = is_held and is_change_of_unit(split) and sd < _TOO_WILD_FOR_UNITS and usual.record > 0
        return Doubt("new_unit" if is_unit else "impossible", is_held, split)
    if resumed or bar.travelled or bar.surged(expected_volume):  # over a suspension, a price may well halve
        return None
    if not adjusted and (shown := _split_shown(move, sd, bar)):
        return Doubt("traded_as_split", True, shown)
    wild = usual.is_wild(move, sd)
    may_be_tick = wild and not bar.surged()
    unusual = abs(move) > 1.5 * usual.record or (abs(move) > _IMPROBABLE_SDS * sd and usual.record < _SPIKY)
    if not adjusted and split and (wild or (unusual and not is_small(split))):
        return Doubt("near_split", False, split, may_be_tick)
    return Doubt("wild", False, None, may_be_tick) if wild else None


def _is_impossible(move: float, sd: float, record: float) -> bool:
    limit = max(_IMPOSSIBLE_RISE, 1.5 * min(record, _IMPOSSIBLE_RISE)) if move > 0 else _IMPOSSIBLE_FALL
    return abs(move) > max(limit, min(_IMPROBABLE_SDS * sd, _ALWAYS_IMPOSSIBLE))


def _proves_the_impossible(bar: BarEvidence, move: float, expected_volume: float) -> bool:
    """A false close often drags the high or the low with it, so a wide bar on an ordinary volume is not enough."""
    if bar.surged(3 * expected_volume):
        return True
    return bar.travelled and abs(move) < _ALWAYS_IMPOSSIBLE and (bar.volume is None or bar.surged())


def _split_shown(move: float, sd: float, bar: BarEvidence) -> float | None:
    """The split that the day traded as: at the new level from the open, calmly, on a volume scaled by the ratio."""
    if bar.volume is None or bar.calm is False:
        return None
    whole_bar = bar.calm and bar.gap is not None
    split = usual_split(bar.gap if bar.calm and bar.gap is not None else move, sd)
    if split is None or abs(after_split(move, split)) > max(3 * sd, 4.0):
        return None
    activity = bar.volume / split  # in money, against the usual
    if whole_bar and not is_small(split):
        return split if 0.55 <= activity <= 2.5 else None
    if abs(move) < _IMPROBABLE_SDS * sd or (is_small(split) and not whole_bar):
        return None
    nearer_than_no_split = max(activity, 1 / activity) < max(bar.volume, 1 / bar.volume) if activity else False
    return split if nearer_than_no_split and 0.4 <= activity <= 2.0 else None


def doubt_in_points(
    previous: float, close: float, move: float, sd: float, usual: UsualMove, bar: BarEvidence
) -> Doubt | None:
    if (factor := unit_factor(previous, close, sd)) and not bar.surged(3.0):
        return Doubt("new_unit", True, 1 / factor)
    return Doubt("wild", False, may_be_tick=True) if usual.is_wild(move, sd) and not bar.turmoil else None


def unit_factor(previous: float, close: float, sd: float) -> float | None:
    """Of a series in points that has gone on in another unit, as from percent to basis points."""
    if math.isinf(sd):
        sd = abs(previous) / 25
    # Near zero, a ratio of two levels means nothing.
    if abs(previous) <= 3 * sd or abs(close - previous) <= _IMPROBABLE_SDS * sd:
        return None
    tolerance = min(5 * sd, abs(previous) / 2)
    return next((factor for factor in _UNIT_FACTORS if abs(close / factor - previous) <= tolerance), None)


def believes_split(without: float, within: float, sd: float, bar: BarEvidence, adjusted: bool) -> bool:
    """Whether a stated split is in the prices, given the day's move without it and with it."""
    if adjusted:
        return clearly_likelier(within, without, sd)
    if within < 0:  # to set the split aside would take a loss away
        return bar.turmoil or not clearly_likelier(without, within, sd)
    # Adjusted prices may move a lot on the day too, but a small split cannot be told from part of a real rise.
    telling = without < 0 or not is_small(math.exp((within - without) / 100))
    leaves_a_leap = telling and within > max(_IMPROBABLE_SDS * sd, abs(without))
    return not (leaves_a_leap or clearly_likelier(without, within, sd))
