"""Which prices the config has a use for."""

from streamer.market.messages import Message, Rejection
from streamer.settings import Settings


def is_wanted(price: Message, settings: Settings) -> bool:
    """Raises Rejection for a price under a portfolio's name."""
    if price.symbol in settings.portfolio:
        raise Rejection(f"{price.symbol} is the name of a portfolio, whose value comes from its legs")
    return bool(settings.books_of(price.symbol))
