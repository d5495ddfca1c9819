"""A portfolio's day on the basis of value: the log return of its net value, with those of its legs."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from filters.valuation.holdings import portfolio_move
from streamer.engine.portfolio import notices
from streamer.engine.portfolio.money import day_in_money
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice, PortfolioWorthless
from streamer.settings.accounts import AccountSettings
from streamer.valuation.accounts import Accounts, BookExposure
from streamer.valuation.histories import NOT_POSITIVE
from streamer.valuation.marks import ValuedBook

_IN_DOUBT = "suspect_price"
_WORTHLESS = "portfolio_worthless"


def day_on_value(accounts: Accounts, earlier: Sequence[BookDay], ordinal: int, settings: AccountSettings) -> BookDay:
    """While some leg's price is held out, the gain is booked, but all the legs' moves wait for the next day."""
    previous = earlier[-1] if earlier else None
    day, before, _ = day_in_money(accounts, previous, ordinal, settings)
    now = accounts.valued(ordinal)
    # A leg that repeats its price has said so itself.
    if not all(accounts.marks.histories[symbol].has(ordinal) for symbol in accounts.series_on(ordinal)):
        day = replace(day, notices=(*day.notices, *notices.of_stale_legs(before, now)))
    gain = day.pnl / before.value if before and before.value > 0 and day.pnl is not None else None
    if gain is not None and (now.value <= 0 or gain <= -1):
        return _worthless(replace(day, ruin=-100 * gain), min(now.value, (1 + gain) * now.value), previous)
    if now.value <= 0:
        return _worthless(day, now.value, previous)
    day = _with_shares(accounts, day, now)
    if before and gain is not None and _is_taken_over(accounts, before, now):
        return replace(day, held="corporate_action", unscored_return=100 * math.log1p(gain))
    if _held_out(accounts, before.day if before else ordinal - 1, ordinal) & {_IN_DOUBT, NOT_POSITIVE}:
        return replace(day, held=_IN_DOUBT, unscored_return=None if gain is None else 100 * math.log1p(gain))
    last = next((own for own in reversed(earlier) if own.held != _IN_DOUBT), None)
    if last is None or (start := accounts.valued(last.date.toordinal())).value <= 0:
        return day
    return _with_return(accounts, day, start)


def _is_taken_over(accounts: Accounts, before: ValuedBook, now: ValuedBook) -> bool:
    """Whether a leg has gone, and left no heir to its past. Its last gain says nothing of the risk that remains."""
    lineage = accounts.marks.lineage
    gone = lineage.converting & (before.quantities.keys() - now.quantities.keys())
    return bool(gone - {parent.symbol for parent in lineage.parents.values() if parent.ratio})


def _held_out(accounts: Accounts, since: int, day: int) -> set[str | None]:
    """Why the models may not see some of the legs' moves between these closes."""
    histories = (accounts.marks.histories[symbol] for symbol in accounts.series_on(day))
    return {remark.held for history in histories for _, remark in history.remarks_between(since, day)}


def _with_shares(accounts: Accounts, day: BookDay, now: ValuedBook) -> BookDay:
    stakes = tuple(stake / now.value for stake in accounts.stakes(now.day))
    if not any(accounts.legs_in_points):
        return replace(day, leg_shares=stakes)
    worth = {position.symbol: position.worth for position in now.positions}
    return replace(
        day, leg_shares=tuple(worth.get(leg, 0.0) / now.value for leg in accounts.legs), leg_exposures=stakes
    )


def _with_return(accounts: Accounts, day: BookDay, before: ValuedBook) -> BookDay:
    """It follows from the legs' returns, so that every model scores the same number."""
    since = before.day
    ordinal = day.date.toordinal()
    if "long_gap" in _held_out(accounts, since, ordinal):
        return replace(day, held="long_gap")
    # One stale leg, or one of cash, must not hide the others' losses.
    stale = accounts.stale_series(ordinal)
    if len(stale) == len(accounts.series_on(ordinal)) and not day.pnl:
        return replace(day, held="stale_feed")
    moves = accounts.leg_moves(since, ordinal)
    shares = [stake / before.value for stake in accounts.stakes(since)]
    return replace(
        day,
        log_return=portfolio_move(shares, moves, accounts.legs_in_points),
        leg_returns=moves,
        stale_leg=bool(stale),
        completion=BookExposure(accounts, since).completion(ordinal),
    )


def _worthless(day: BookDay, value: float, last: BookDay | None) -> BookDay:
    text = f"The portfolio's value is down to {value:g}; until it is positive, its risk is in money only."
    told = () if last and last.held == _WORTHLESS else (Notice("", PortfolioWorthless(message=text)),)
    return replace(day, held=_WORTHLESS, notices=(*day.notices, *told))
