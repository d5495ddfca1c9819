"""Why a book's figures may not be those of the positions given. Each cause says what would settle it."""

import datetime as dt
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from msgspec import UNSET

from streamer.currencies import currency_of, pair_in, usual_unit
from streamer.models.observer import OpenItem
from streamer.published.alerts import Lack, Remedy, as_text
from streamer.published.records import Incomplete
from streamer.series.cleaning.splits import nearest_split
from streamer.series.rows.history import LONGEST_HOLIDAY, PriceHistory
from streamer.text import some
from streamer.valuation.accounts import BookExposure
from streamer.valuation.daybook import Trade
from streamer.valuation.doubts import MATTERS, PriceDoubt
from streamer.valuation.instruments import Bond, Position
from streamer.valuation.ledger import Statement
from streamer.valuation.marks import Marks, ValuedBook
from streamer.valuation.open_items import KEPT_DAYS
from streamer.valuation.reconciliation import misfits_of
from streamer.valuation.shown_splits import BOOKING_DAYS

_MOST_OF_A_CAUSE = 5
_LIKE_A_SPLIT = 35.0  # percent, in logarithms: near 3-for-2, or beyond


class Deficiency(NamedTuple):
    """One cause, with the money that is at stake. That is infinite where nothing says how large it is."""

    cause: Lack
    message: str
    symbol: str | None = None
    stake: float = math.inf
    remedy: Remedy | None = None


def listed(deficiencies: Iterable[Deficiency]) -> tuple[Incomplete, ...]:
    """The largest of each cause, and how many others there are."""
    by_cause: dict[Lack, list[Deficiency]] = {}
    for deficiency in sorted(deficiencies, key=lambda own: -own.stake):
        by_cause.setdefault(deficiency.cause, []).append(deficiency)
    entries = []
    for cause, own in by_cause.items():
        entries += [Incomplete(cause, item.message, item.symbol or UNSET) for item in own[:_MOST_OF_A_CAUSE]]
        if others := [item.symbol or "" for item in own[_MOST_OF_A_CAUSE:]]:
            entries.append(Incomplete(cause, f"The same goes for {some(others)}."))
    return tuple(entries)


def deficiencies_of(
    exposure: BookExposure, items: Sequence[OpenItem], doubts: Iterable[PriceDoubt]
) -> list[Deficiency]:
    marks = exposure.accounts.marks
    book = exposure.book
    found = [
        *_of_unpriced(marks, book),
        *_of_stopped(marks, book),
        *_of_currencies(marks, book),
        *_of_actions(marks, book),
        *_of_misfits(marks, book),
        *_of_contracts(marks, book),
        *(_of_item(marks, item) for item in items),
    ]
    found = [deficiency for deficiency in found if deficiency.remedy or deficiency.stake >= MATTERS * book.gross]
    found += [_of_doubt(marks.histories[doubt.symbol], doubt) for doubt in doubts]
    has_points = any(leg.per_point is not None or isinstance(leg.instrument, Bond) for leg in book.at_risk)
    for symbol in exposure.table.unmeasured if has_points and exposure.table else ():
        text = f"The risk leaves out {symbol}: a series in differences needs a first move."
        found.append(Deficiency("unpriced", text, symbol))
    if reason := exposure.accounts.ledger.rejection_at(book.day):
        found.insert(0, Deficiency("rejected_statement", reason))
    return found


def _date(day: int) -> dt.date:
    return dt.date.fromordinal(day)


def why_unpriced(marks: Marks, symbol: str, book: ValuedBook) -> str:
    instrument = marks.instruments.of(symbol, max(book.day, book.statement.day))
    absent = [factor for factor in instrument.factors if marks.histories[factor.symbol].index(book.day) < 0]
    if symbol in book.statement.figures.unsized and not (absent or instrument.obstacle):
        return f"it is given in money, and has no price for {_date(book.statement.day)}"
    if instrument.obstacle or not absent:
        return instrument.obstacle or "its price or its exchange rate is not a positive number"
    if instrument.price in absent:
        return f"no price has come for {symbol}"
    return f"no price has come for {absent[0].symbol}, nor for rates that would give it"


def _of_unpriced(marks: Marks, book: ValuedBook) -> Iterator[Deficiency]:
    for symbol in book.unpriced:
        what = "The risk and the gain leave" if symbol in book.stated_worth else "The figures leave"
        yield Deficiency("unpriced", f"{what} out {symbol}: {why_unpriced(marks, symbol, book)}.", symbol)
    for leg in book.expired:
        history = marks.histories[leg.symbol]
        expiry = leg.instrument.expiry
        last = history.index(expiry)
        has_traded_since = history.index(book.day) > last and (
            last < 0 or history.marks[history.index(book.day)] != history.marks[last]
        )
        if book.statement.day > expiry or has_traded_since:
            text = f"The figures leave out {leg.symbol}, which expired on {_date(expiry)} but is held or traded since."
            yield Deficiency("expired", text, leg.symbol, abs(leg.worth))
    for old in sorted(marks.lineage.unread(marks.series_of(book.statement, book.day))):
        yield Deficiency(
            "history", f"The risk lacks the past of {old}, whose prices are not kept; add it to `series`.", old
        )


def _stake_of(leg: Position) -> float:
    """A spread near zero is worth little, whatever its risk."""
    return abs(leg.worth) if leg.per_point is None else math.inf


def _of_stopped(marks: Marks, book: ValuedBook) -> Iterator[Deficiency]:
    stakes: dict[str, float] = {}
    for leg in book.at_risk:
        for factor in leg.series if book.day - leg.quoted > LONGEST_HOLIDAY else ():
            stakes[factor.symbol] = stakes.get(factor.symbol, 0.0) + _stake_of(leg)
    for symbol, stake in stakes.items():
        history = marks.histories[symbol]
        if book.day > history.deadline(book.day):
            last = _date(history.days[history.index(book.day)])
            text = f"{symbol} has had no price since {last}, and stands at it."
            text += " If it is gone, send what it `becomes`." * (pair_in(symbol) is None)
            yield Deficiency("stale_price", text, symbol, stake)


def _of_contracts(marks: Marks, book: ValuedBook) -> Iterator[Deficiency]:
    """An option's premium says little of what is at stake, so each one counts."""
    for leg in book.at_risk:
        if leg.flaw:
            how = "" if leg.pricer else " Its risk is only that of its own past prices."
            yield Deficiency("terms", f"{leg.symbol} is in doubt: {leg.flaw}.{how}", leg.symbol)
        elif not leg.marked:
            whose = f"that its price of {_date(leg.stated.day)} implies" if leg.stated else "of its underlying"
            text = f"No price has come for {leg.symbol}, so its value and its gain are at the volatility {whose}."
            yield Deficiency("unpriced", text, leg.symbol)
    terms_day = max(book.day, book.statement.day)
    for symbol in sorted({pricer.underlying.symbol for pricer in book.pricers if pricer.underlying}):
        if _has_split_under_options(marks, book, symbol):
            text = f"{symbol} has split since its options were stated. Send the positions again, with their new terms."
            yield Deficiency("corporate_action", text, symbol)
        named = marks.directory.volatility_of(symbol, terms_day)
        if named and (marks.histories[named].index(book.day) < 0 or marks.histories[named].in_points):
            text = f"The `volatility` of {symbol} is {named}, which has no prices or moves in differences."
            yield Deficiency("terms", f"{text} The options' own prices stand in for it.", named)


def _has_split_under_options(marks: Marks, book: ValuedBook, symbol: str) -> bool:
    """Since the last whole statement, and since the first price of one that is held."""
    history = marks.histories[symbol]
    stated_on = min(book.statement.stated_on, book.day)
    if history.units_on(stated_on) == history.units_on(book.day):
        return False
    options = (marks.histories[leg.symbol] for leg in book.at_risk if leg.instrument.underlying == symbol)
    listed = min(min(own.days[:1], default=0) for own in options)
    return history.units_on(max(stated_on, listed)) != history.units_on(book.day)


def of_unpriced_trades(marks: Marks, trades: Sequence[Trade], book: ValuedBook) -> Iterator[Deficiency]:
    """In what the book no longer holds at the close."""
    for symbol in sorted({trade.symbol for trade in trades if trade.price is not None} - book.quantities.keys()):
        if marks.position(symbol, 1.0, book.day) is None:
            text = f"The gain leaves out the trades in {symbol}: {why_unpriced(marks, symbol, book)}."
            yield Deficiency("unpriced", text, symbol)


def _of_misfits(marks: Marks, book: ValuedBook) -> Iterator[Deficiency]:
    """Each one counts, since the figure that is too small may be ours."""
    for symbol, text in misfits_of(marks, book.statement).items():
        yield Deficiency("mismatch", text, symbol)


def _of_actions(marks: Marks, book: ValuedBook) -> Iterator[Deficiency]:
    """Those that are stated, and that the prices or the positions do not yet bear out."""
    legs = {leg.symbol: leg for leg in book.at_risk}
    for old in sorted(marks.lineage.converting):
        for date, into in marks.lineage.facts(old).conversions.items():
            for symbol in sorted(into.keys() & legs.keys()) if date <= book.day else ():
                if text := _about_heir(marks, book, old, date, symbol):
                    yield Deficiency("corporate_action", text, symbol, _stake_of(legs[symbol]))
    for symbol, leg in legs.items():
        if marks.histories[symbol].remarks and (day := _unbooked_split(marks, book.statement, symbol)):
            split = marks.histories[symbol].remarks[day].split
            text = (
                f"{symbol} split {split:g} for 1 on {_date(day)}, but its quantity of {_date(book.statement.day)} is "
                "as before. It is taken as stated; send the positions again if they lack the split."
            )
            yield Deficiency("corporate_action", text, symbol, abs(leg.worth * (split - 1)))


def _about_heir(marks: Marks, book: ValuedBook, old: str, date: int, symbol: str) -> str | None:
    history = marks.histories[symbol]
    if not history.days:  # cash
        return None
    if history.days[history.index(book.day)] < date:
        return f"{symbol} has had no price since {old} turned into it on {_date(date)}, and stands at an earlier one."
    first = history.index(date - 1) + 1
    is_stated_since = book.statement.day >= date and book.day > history.days[first]
    ratio = parent.ratio if (parent := marks.lineage.parents.get(symbol)) and parent.day == date else None
    if not ratio or is_stated_since or book.day - date > KEPT_DAYS or not abs(history.moves[first]) > _LIKE_A_SPLIT:
        return None
    remedy = Remedy(old, _date(date), {symbol: ratio * nearest_split(history.moves[first])})
    return f"The first price of {symbol} is far from the last of {old}. If it was also split, send {as_text(remedy)}."


def _unbooked_split(marks: Marks, statement: Statement, symbol: str) -> int | None:
    """The day of a recent split that has left the stated quantity as it was."""
    history = marks.histories[symbol]
    if statement.is_carried or not (amount := statement.amount_of(symbol)):
        return None
    for day, remark in history.remarks_between(statement.day - BOOKING_DAYS - 1, statement.day):
        before = marks.ledger.at(day - 1) if remark.split != 1 else None
        if (
            before
            and before.amount_of(symbol) == amount
            and history.units_on(before.day) != history.units_on(statement.day)
        ):
            return day
    return None


def of_unknown_currency(marks: Marks, book: ValuedBook) -> list[Position]:
    """The legs that are taken to be in the default currency, although others are not."""
    currencies = {leg.instrument.currency for leg in book.positions} | {marks.instruments.base}
    return [leg for leg in book.at_risk if leg.instrument.currency is None] if len(currencies - {None}) > 1 else []


def _of_currencies(marks: Marks, book: ValuedBook) -> Iterator[Deficiency]:
    instruments = marks.instruments
    unknown = {leg.symbol: leg for leg in book.at_risk if leg.instrument.currency is None}
    usual = {symbol: unit for symbol in unknown if (unit := usual_unit(symbol))}
    by_prices = {marks.lineage.facts(leg.symbol).currency for leg in book.at_risk if leg.instrument.currency} - {None}
    if instruments.base is None:
        found = {leg.instrument.currency or "" for leg in book.at_risk} | set(map(currency_of, usual.values()))
        names = sorted(found - {""}) + ["another"] * bool((usual or by_prices) and len(usual) < len(unknown))
        if len(names) > 1 and not book.statement.in_money:
            text = (
                f"The figures add amounts in {' and '.join(names)}. Give the book a `currency`, and each leg its own."
            )
            yield Deficiency("currency", text)
        return
    default = instruments.default_currency or instruments.base
    # The setting `currency` speaks for the legs that name none, unless the prices name that of other legs.
    is_open = instruments.default_currency is None or bool(by_prices - {default})
    doubtful = {leg.symbol for leg in of_unknown_currency(marks, book)} if is_open else set()
    for symbol, leg in unknown.items():
        if symbol in doubtful or usual.get(symbol, default) != default:
            exchange = f", although its exchange quotes in {usual[symbol]}" if symbol in usual else ""
            text = f"{symbol} is taken to be in {default}{exchange}. Give its `currency` under [instrument]."
            yield Deficiency("currency", text, symbol, _stake_of(leg))


def _of_item(marks: Marks, item: OpenItem) -> Deficiency:
    position = marks.position(item.symbol, item.quantity, item.since.toordinal())
    stake = _stake_of(position) if position else math.inf
    symbol = item.symbol
    if item.kind == "expiry":
        return Deficiency(
            "expired", f"{symbol} had no price on its last day, so its last gain is missing.", symbol, stake
        )
    if item.kind == "conversion":
        text = f"The gain on {symbol} waits for a first price of all that it has become."
    elif item.kind == "spin_off" and item.remedy:
        text = (
            f"{symbol} fell by about the worth of a new position, which counts as a loss. If that was a spin-off, send "
            f'{as_text(item.remedy)}. If not, give that day the verdict "real".'
        )
    else:
        text = f"{symbol} was sold on {item.since} without a price, so its last gain waits for its next one."
        remedy = item.remedy or Remedy(symbol, item.since, {f"cash:{marks.instruments.base or 'USD'}": 0.0})
        text += (
            f" If it has {'turned into something else' if item.remedy else 'become worthless'}, send {as_text(remedy)}."
        )
    cause: Lack = "stale_price" if item.kind == "sale" and not item.remedy else "corporate_action"
    return Deficiency(cause, text, symbol, stake, item.remedy)


def _of_doubt(history: PriceHistory, doubt: PriceDoubt) -> Deficiency:
    remark = history.remarks[doubt.day]
    if remark.refused is None:
        assert remark.doubt is not None
        return Deficiency("suspect_price", f"On {_date(doubt.day)}, {remark.doubt.message}", doubt.symbol, doubt.stake)
    first = history.day_after(history.quoted[history.index(doubt.day)])
    remedy = Remedy(doubt.symbol, _date(first), verdict="real")
    text = (
        f"{doubt.symbol} has closed at {remark.refused:g} since {remedy.date}, and stands at its price before that. "
        f"If the close is true, the position loses {doubt.stake:,.2f}; send {as_text(remedy)}."
    )
    return Deficiency("suspect_price", text, doubt.symbol, doubt.stake, remedy)
