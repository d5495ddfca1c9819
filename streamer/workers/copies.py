"""Finding a leg's past in a portfolio's journal of format 1."""

from collections.abc import Sequence

from streamer.engine.events import Adopted, Retired, Unread
from streamer.journal_event import Event
from streamer.market.messages import Message, already_checked
from streamer.series.upgrade import Copy, events_about


def copy_of(symbol: str, portfolio: str, journal: Sequence[Event], unread: Sequence[Message] = ()) -> Copy:
    """`unread` are the prices that were routed to the portfolio, and are not in its journal in any form."""
    kept = [already_checked(event.message) for event in journal if isinstance(event, Unread)]
    prices = [price for price in [*kept, *unread] if price.symbol == symbol]
    changes = [event for event in journal if isinstance(event, Adopted | Retired)]
    retired = bool(changes) and isinstance(changes[-1], Retired)
    return Copy(portfolio, events_about(symbol, journal), prices, retired)
