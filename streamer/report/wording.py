"""Words and numbers that depend on a book's unit and step. The page is given its phrases from here."""

import math

from streamer.market.steps import LONGEST_DAYS
from streamer.published.attention import HELD_DAYS
from streamer.published.records import Record

LEADER_AND_PREFERRED = (
    "The leader has the highest Bayes factor over the whole history, and a model's probability is its posterior from "
    "equal priors. The preferred model is the last to have kept a clear lead, or else the warm-up's best. That may be "
    "long ago, so it may trail the leader by a lot."
)
TOO_HIGH = "VaR far too high"
UNSETTLED = "{leg} changed level on {date}, which counts as neither a gain nor a loss until a verdict comes."
_SMALLEST_WITHOUT_EXPONENT = 1e-6


def step_name(record: Record) -> str:
    return record.step or "day"


def in_unit(record: Record) -> str:
    if record.basis:
        return f"in {record.currency or 'money'} and in percent of the gross"
    return "as falls in points" if record.unit == "points" else "in percent of the value"


def next_step(step: str) -> str:
    return "tomorrow" if step == "day" else f"next {step}"


def phrases() -> dict[str, object]:
    """Those that the page shares with the terminal."""
    return {
        "leaderAndPreferred": LEADER_AND_PREFERRED,
        "tooHigh": TOO_HIGH,
        "unsettled": UNSETTLED,
        "held": {cause: concern.text for cause, concern in HELD_DAYS.items()},
        "nextStep": {step: next_step(step) for step in LONGEST_DAYS},
    }


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def light_in_words(light: str, too_high: bool) -> str:
    """The Basel light counts only breaches, so it is green for a VaR of any height."""
    return f"{light}, but {TOO_HIGH}" if too_high else light


def amount(value: float, decimals: int = 2, significant: int = 2) -> str:
    """A figure in a book's unit, with more decimals where it is so small that it needs them."""
    if value and math.isfinite(value):
        if abs(value) < _SMALLEST_WITHOUT_EXPONENT:
            return f"{value:.{significant - 1}e}"
        decimals = max(decimals, significant - 1 - math.floor(math.log10(abs(value))))
    return f"{value:.{decimals}f}"


def money(value: float) -> str:
    """Whole units from a thousand up."""
    return f"{value:,.0f}" if abs(value) >= 1000 else amount(value + 0.0)  # adding zero clears a negative zero
