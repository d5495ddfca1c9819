"""Returns in place of prices: refused if they come unannounced, and otherwise compounded."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import correlation, fmean, median, median_low, pstdev, quantiles

import numpy as np

from filters.numerics.arrays import Array
from streamer.errors import UserError

RETURNS_FLAG = "--returns simple, percent, log, log-percent or gross"
NOT_FOR_THESE = "--returns is for daily or slower returns, and not for intraday ones or --differences"
BASE = 100.0
# What a price is multiplied by, for each kind of return.
GROWTH: dict[str, Callable[[float], float]] = {
    "simple": lambda value: 1 + value,
    "percent": lambda value: 1 + value / 100,
    "log": lambda value: math.exp(min(value, 100)),
    "log-percent": lambda value: math.exp(min(value / 100, 100)),
    "gross": lambda value: value,
}
NO_RETURN = (-99.99, -999.0, -99.0, -88.0, -77.0, -66.0)  # Kenneth French's and CRSP's codes
_LARGEST_USUAL = 0.2  # a day's move, in logarithms
_LEAST_USUAL = 2e-4
# How far a price that is pegged at 1 may scatter. Coins' own returns are far larger than those of shares.
_PEG_SD = 0.007
_COIN_PEG_SD = 0.015


def check_for_returns(symbol: str, values: Array, stamps: Array) -> str | None:
    """Refuses what can only be returns, and gives a warning for what may be."""
    negative = np.count_nonzero(values < 0)
    signs_flip = np.count_nonzero(np.diff(values < 0))
    if negative >= 2 and signs_flip > max(0.25 * len(values), 2):
        raise UserError(
            f"{negative} of the {len(values)} values of {symbol} are negative: they look like returns, not prices; "
            f"if so, give {RETURNS_FLAG}; if it is a yield, a spread or the like, name it in --differences"
        )
    head = values[:5000].tolist()
    if not _scatters_around_one(head):
        return None
    # From a quantile, so that a few days off the peg do not count.
    sd = quantiles((abs(value - 1) for value in head), n=5)[-1] / 1.28
    trades_all_week = np.is_busday(stamps.astype("datetime64[D]")).mean() < 0.75
    if sd > (_COIN_PEG_SD if trades_all_week else _PEG_SD):
        raise UserError(
            f"the values of {symbol} scatter around 1: they look like gross returns, not prices; "
            "if so, give --returns gross"
        )
    return (
        f"the values of {symbol} scatter around 1, and are read as the prices of a peg or a stablecoin; "
        "if they are gross returns, its risk will be wrong, so give --returns gross"
    )


def _scatters_around_one(values: Sequence[float]) -> bool:
    """With no memory, as gross returns do, and no price but a pegged one."""
    near_one = len(values) > 50 and max(map(abs, values)) < 5 and abs(fmean(values) - 1) < 0.01
    if not near_one or len(set(values[1:-1][:200])) <= 10:
        return False
    return pstdev(values) < 0.2 and correlation(values[:-1], values[1:]) < 0.3


def check_kind(symbol: str, factors: Sequence[float], dates: Sequence[dt.date], kind: str) -> str | None:
    """Refuses values that cannot be returns of this kind, and gives a warning for those that may not be."""
    days = median_low([(b - a).days for a, b in pairwise(dates)] or [1])
    usual = median(abs(math.log(factor)) if factor > 0 else math.inf for factor in factors) / max(days, 1) ** 0.25
    if usual > _LARGEST_USUAL:
        raise UserError(f"the values of {symbol} are too large for --returns {kind}; are they in percent, or prices?")
    if kind.endswith("percent") and len(factors) > 10 and usual < _LEAST_USUAL and min(factors) < 1:
        return f"the returns of {symbol} are very small for --returns {kind}; if 0.01 is 1%, its risk is far too low"
    return None


def day_before(dates: Sequence[dt.date]) -> dt.date:
    """That of the price which the first return starts from."""
    step = max(median_low([(b - a).days for a, b in pairwise(dates)] or [1]), 1)
    before = dates[0] - dt.timedelta(step)
    while before.weekday() >= 5 and all(date.weekday() < 5 for date in dates[:20]):
        before -= dt.timedelta(1)
    return before
