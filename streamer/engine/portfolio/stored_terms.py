"""A portfolio keeps the terms that it has been configured with, so that a run without them changes nothing."""

from collections.abc import Iterator, Sequence
from typing import Any

from msgspec.structs import replace

from streamer.engine.events import Configured, Opened
from streamer.instruments import BookTerms, InstrumentTerms
from streamer.journal_event import Event
from streamer.settings import Settings

_INSTRUMENTS_AN_EVENT = 300  # keeps a journal entry below Kafka's usual limit of 1 MB


def _stored(journal: Sequence[Event]) -> Configured:
    stored = Configured()
    for event in journal:
        if isinstance(event, Configured):
            stored = Configured(
                event.currency or stored.currency,
                stored.exchange_rates | event.exchange_rates,
                stored.instruments | event.instruments,
                stored.book if event.book is None else event.book,
                stored.curves | event.curves,
            )
    return stored


def with_stored_terms(name: str, settings: Settings, journal: Sequence[Event]) -> tuple[Settings, list[Event]]:
    """The book's own settings, and the events that keep what is new in them."""
    stored = _stored(journal)
    base = next((event.settings.get("currency") for event in journal if isinstance(event, Opened)), None)
    book = settings.book[name].model_dump(mode="json", exclude_unset=True) if name in settings.book else stored.book
    if book and book.keys() == {"children"}:  # as from a flag or a file, which say nothing of its other terms
        book = (stored.book or {}) | book
    update: dict[str, Any] = {
        "currency": settings.currency or stored.currency,
        "curve": stored.curves | settings.curve,
        "exchange_rates": stored.exchange_rates | settings.exchange_rates,
    }
    own = BookTerms(**book or {})
    if not (own.currency or settings.currency):
        own = own.model_copy(update={"currency": base or (stored.book or {}).get("currency")})
    update["book"] = settings.book | {name: own}
    if own.var_limit or own.es_limit:
        update["levels"] = tuple(sorted({*settings.levels, own.limit_level}))
    settings = settings.model_copy(update=update)
    if stored.instruments:
        settings = settings.over({symbol: InstrumentTerms(**terms) for symbol, terms in stored.instruments.items()})
    return settings, list(_changes(stored, settings, book))


def _changes(stored: Configured, settings: Settings, book: dict[str, Any] | None) -> Iterator[Event]:
    current = Configured(settings.currency, settings.exchange_rates, book=book, curves=settings.curve)
    if current != replace(stored, instruments={}):
        yield current
    given = ((symbol, terms.given()) for symbol, terms in settings.instrument.items())
    new = [(symbol, terms) for symbol, terms in given if terms != stored.instruments.get(symbol)]
    for start in range(0, len(new), _INSTRUMENTS_AN_EVENT):
        yield Configured(instruments=dict(new[start : start + _INSTRUMENTS_AN_EVENT]))
