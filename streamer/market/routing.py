"""Which messages the config has a use for."""

from streamer.instruments import cash_currency
from streamer.market.messages import BlankClose, DailyPrice, Message, NotPositive, Rejection
from streamer.market.positions import Positions
from streamer.settings.accounts import AccountSettings


def is_wanted(price: Message, settings: AccountSettings) -> bool:
    """Raises Rejection for a price under a portfolio's name."""
    if settings.defines(price.symbol):
        raise Rejection(f"{price.symbol} is the name of a portfolio, whose value comes from its legs")
    if price.symbol in settings.group:
        raise Rejection(f"{price.symbol} is the name of a group of books")
    return bool(recipients(price, settings))


def ordinary(reason: Rejection, settings: AccountSettings) -> DailyPrice | None:
    """The price, if it is no fault after all: a future may pass through zero, and an option often has no bid."""
    if not isinstance(reason, NotPositive | BlankClose):
        return None
    price = reason.mark
    if settings.is_option(price.symbol):
        return price if price.close == 0 else None
    return price if isinstance(reason, NotPositive) and settings.any_terms(price.symbol).is_future else None


def recipients(price: Message, settings: AccountSettings) -> list[str]:
    """The series that take it: the symbol's own, and those of what it becomes."""
    if not (isinstance(price, DailyPrice) and price.becomes):
        return [price.symbol] if settings.keeps(price.symbol) else []
    unpriced = {*settings.defined_books, *settings.group}
    names = dict.fromkeys([price.symbol, *price.becomes])
    return [name for name in names if settings.keeps(name) and not (cash_currency(name) or name in unpriced)]


def check_portfolio(message: Positions, settings: AccountSettings) -> None:
    """Raises Rejection for positions under a name that the config has given another use."""
    name = message.portfolio
    if name in settings.portfolio:
        raise Rejection(f"{name} is a configured portfolio, whose legs are fixed; send positions under another name")
    if settings.is_parent(name):
        raise Rejection(f"{name} is a parent, which holds what its children hold; send positions under their names")
    if name in settings.group:
        raise Rejection(f"{name} is the name of a group of books; give the portfolio another")
    if len(settings.books_of(name)) > settings.has_book(name):
        raise Rejection(f"{name} is the name of a symbol; give the portfolio another")
