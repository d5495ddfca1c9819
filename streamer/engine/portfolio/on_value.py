"""A portfolio's day on the basis of value: the log return of its net value, with those of its legs."""

import datetime as dt
from collections.abc import Sequence

from msgspec.structs import replace

from filters.valuation.holdings import portfolio_move
from streamer.engine.portfolio import notices
from streamer.models.observer import BookDay
from streamer.published.alerts import Notice, PortfolioWorthless
from streamer.valuation.accounts import Accounts
from streamer.valuation.marks import ValuedBook

_IN_DOUBT = "suspect_price"
_WORTHLESS = "portfolio_worthless"


def day_on_value(accounts: Accounts, earlier: Sequence[BookDay], ordinal: int) -> BookDay:
    """While some leg's price looks false, all the legs' moves wait for the next day."""
    now = accounts.valued(ordinal)
    unsettled = {} if now.statement.in_money else notices.unsettled_legs(accounts.marks, now)
    day = BookDay(
        dt.date.fromordinal(ordinal),
        now.value,
        notices=_notices(accounts, earlier[-1] if earlier else None, now),
        unsettled=unsettled or None,
        gross=now.gross,
        unpriced=len(now.unpriced),
    )
    if any(ordinal in track.suspects for track in accounts.tracks.values()):
        return replace(day, held=_IN_DOUBT)
    last = next((own for own in reversed(earlier) if own.held != _IN_DOUBT), None)
    if last is None:
        return _with_shares(accounts, day, now) if now.value > 0 else _worthless(day, now.value, None)
    before = accounts.valued(last.date.toordinal())
    pnl = accounts.marks.pnl(before, now)
    day = replace(day, pnl=pnl)
    if before.value <= 0:
        return _with_shares(accounts, day, now) if now.value > 0 else _worthless(day, now.value, last)
    gain = pnl / before.value
    if now.value <= 0 or gain <= -1:
        return _worthless(replace(day, ruin=-100 * gain), min(now.value, (1 + gain) * now.value), last)
    return _with_return(accounts, _with_shares(accounts, day, now), before)


def _with_shares(accounts: Accounts, day: BookDay, now: ValuedBook) -> BookDay:
    worth = {position.symbol: position.worth for position in now.positions}
    day = replace(day, leg_shares=tuple(worth.get(leg, 0.0) / now.value for leg in accounts.legs))
    if any(accounts.legs_in_points):
        return replace(day, leg_exposures=tuple(stake / now.value for stake in now.stakes(accounts.legs)))
    return day


def _with_return(accounts: Accounts, day: BookDay, before: ValuedBook) -> BookDay:
    """It follows from the legs' returns, so that every model scores the same number."""
    since = before.day
    ordinal = day.date.toordinal()
    if any(track.has_long_gap(since, ordinal) for track in accounts.tracks.values()):
        return replace(day, held="long_gap")
    # One stale leg, or one of cash, must not hide the others' losses.
    stale = accounts.stale_series(ordinal)
    if len(stale) == len(accounts.tracks) and not day.pnl:
        return replace(day, held="stale_feed")
    moves = accounts.leg_moves(since, ordinal)
    shares = [stake / before.value for stake in before.stakes(accounts.legs)]
    return replace(
        day,
        log_return=portfolio_move(shares, moves, accounts.legs_in_points),
        leg_returns=moves,
        stale_leg=bool(stale),
        completion=accounts.exposure(since).completion(ordinal),
    )


def _worthless(day: BookDay, value: float, last: BookDay | None) -> BookDay:
    text = f"The portfolio's value is down to {value:g}; until it is positive, its risk is in money only."
    told = () if last and last.held == _WORTHLESS else (Notice("", PortfolioWorthless(message=text)),)
    return replace(day, held=_WORTHLESS, notices=(*day.notices, *told))


def _notices(accounts: Accounts, last: BookDay | None, now: ValuedBook) -> tuple[Notice, ...]:
    """Also those of the dates that a leg had alone."""
    before = accounts.valued(last.date.toordinal()) if last else None
    tracks = accounts.tracks.values()
    dated = [
        (day, notice)
        for track in tracks
        for day in track.days[track.between(before.day if before else 0, now.day)]
        for notice in track.notices.get(day, ())
    ]
    told = [notice for _, notice in sorted(dated, key=lambda item: (item[0], item[1].subject))]
    told += notices.unpriced_notices(accounts.marks, before, now, last)
    if not all(track.has(now.day) for track in tracks):  # a leg that repeats its price has said so itself
        told += notices.stale_notices(before, now)
    return tuple(told)
