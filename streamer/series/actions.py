"""The messages that give a series a fact and no day, and how those facts bear on its closes."""

import datetime as dt
from collections.abc import Iterator

from msgspec import structs

from streamer.currencies import currency_of, pair_in, worth_of
from streamer.market.messages import DailyPrice, Rejection
from streamer.series.events import Announced, Close, Converted, Denominated, Descended, Fact, Marked
from streamer.series.facts import SymbolFacts

_FAR_AHEAD_DAYS = 40
_IN_MONEY = ("close", "open", "high", "low", "dividend", "roll")


def of_announcement(symbol: str, message: DailyPrice, facts: SymbolFacts, known: Close | None) -> Iterator[Fact]:
    """None for a repeat. `known` is the close of its date. A successor is sent its forerunner's message too."""
    day = message.date.toordinal()
    if message.symbol != symbol:
        yield from [Descended(message.symbol)] * (message.symbol not in facts.forerunners)
    elif message.becomes:
        into = {} if message.becomes == {symbol: 1} else message.becomes  # which takes an earlier one back
        yield from [Converted(message.date, into)] * (into != facts.conversions.get(day, {}))
    else:
        told = facts.announced.get(day, Announced(message.date))
        split = told.split if message.split is None else message.split
        dividend = told.dividend if message.dividend is None else message.dividend
        if known and (_differ(message.split, known.split) or _differ(message.dividend, known.dividend)):
            raise Rejection(f"the close of {message.date} states otherwise; send a correction of that close")
        yield from [Announced(message.date, split, dividend)] * ((split, dividend) != (told.split, told.dividend))


def _differ(announced: float | None, stated: float | None) -> bool:
    return bool(stated) and announced not in (None, stated)


def is_about_a_mark(message: DailyPrice, facts: SymbolFacts) -> bool:
    return message.date.toordinal() in facts.marks if message.close is None else message.close <= 0


def of_mark(message: DailyPrice, facts: SymbolFacts, known: Close | None, latest: dt.date) -> Iterator[Fact]:
    """Of a close that is not positive, or of a verdict on one. One far ahead of the `latest` is a slip in every way."""
    reached = max([latest.toordinal(), *facts.marks])
    if latest > dt.date.min and message.date.toordinal() > reached + _FAR_AHEAD_DAYS:
        return
    told = facts.marks.get(message.date.toordinal())
    if message.close is None:
        assert told is not None
        mark = structs.replace(told, verdict=message.verdict)
    elif message.correction or message.verdict or not (known or told):
        mark = Marked(message.date, message.close, message.verdict, message.roll)
    else:
        return
    yield from [mark] * (mark != told)


def in_own_unit(message: DailyPrice, facts: SymbolFacts) -> DailyPrice:
    """A feed that goes from pence to pounds, and says so, has no leap. Raises Rejection for another currency."""
    if not (message.currency and facts.currency) or message.currency == facts.currency:
        return message
    if currency_of(message.currency) != currency_of(facts.currency):
        if message.correction:
            return message
        raise Rejection(f'its prices are in {facts.currency}; add "correction": true if all are in {message.currency}')
    factor = worth_of(message.currency) / worth_of(facts.currency)
    return message.model_copy(update=scaled_money(message, factor) | {"currency": facts.currency})


def scaled_money(price: DailyPrice | Close, factor: float) -> dict[str, float]:
    """Each of its fields that is in money, times the factor."""
    return {name: float(f"{factor * own:.15g}") for name in _IN_MONEY if (own := getattr(price, name))}


def beside_close(message: DailyPrice, facts: SymbolFacts) -> Iterator[Fact]:
    """What a close that has been taken says besides."""
    if message.currency not in (None, facts.currency) and not pair_in(message.symbol):
        yield Denominated(message.currency or "")
    if message.close and message.close > 0 and (mark := facts.marks.get(message.date.toordinal())):
        yield structs.replace(mark, verdict="bad_tick")


def with_actions(close: Close, since: dt.date, facts: SymbolFacts) -> Close:
    """With what was told apart for the days since the close before. What it states itself outranks that."""
    days = (since.toordinal(), close.date.toordinal())
    due = facts.entitlement(*days)
    return structs.replace(
        close,
        split=close.split if close.split not in (None, 1) or due.split == 1 else due.split,
        dividend=close.dividend or due.dividend or close.dividend,
        converted=facts.conversion_after(*days) is not None,
    )
