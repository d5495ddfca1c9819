"""Returns that were given in place of prices."""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise
from statistics import correlation, fmean, pstdev, quantiles

from streamer.errors import UserError

# How far a price that is pegged at 1 may scatter. Coins' own returns are far larger than those of shares.
_PEG_SD = 0.007
_COIN_PEG_SD = 0.015


def check_for_returns(symbol: str, values: Sequence[float], dates: Sequence[dt.date]) -> str | None:
    """Refuses what can only be returns, and gives a warning for what may be."""
    negative = sum(value < 0 for value in values)
    signs_flip = sum((a < 0) != (b < 0) for a, b in pairwise(values))
    if negative >= 2 and signs_flip > max(0.25 * len(values), 2):
        raise UserError(
            f"{negative} of the {len(values)} values of {symbol} are negative: they look like returns, not prices; "
            "if it is a yield, a spread or the like, name it in --differences"
        )
    head = values[:5000]
    if not _scatters_around_one(head):
        return None
    # From a quantile, so that a few days off the peg do not count.
    sd = quantiles((abs(value - 1) for value in head), n=5)[-1] / 1.28
    trades_all_week = sum(date.weekday() >= 5 for date in dates) > 0.25 * len(dates)
    if sd > (_COIN_PEG_SD if trades_all_week else _PEG_SD):
        raise UserError(f"the values of {symbol} scatter around 1: they look like gross returns, not prices")
    return (
        f"the values of {symbol} scatter around 1, and are read as the prices of a peg or a stablecoin; "
        "if they are gross returns, its risk will be wrong, so give the prices that they came from"
    )


def _scatters_around_one(values: Sequence[float]) -> bool:
    """With no memory, as gross returns do, and no price but a pegged one."""
    near_one = len(values) > 50 and max(map(abs, values)) < 5 and abs(fmean(values) - 1) < 0.01
    if not near_one or len(set(values[1:-1][:200])) <= 10:
        return False
    return pstdev(values) < 0.2 and correlation(values[:-1], values[1:]) < 0.3
