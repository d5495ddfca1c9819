"""Entries of the config that have nothing to apply to, as when a name is misspelt."""

from collections.abc import Collection, Iterator
from fnmatch import filter as matching

from streamer.errors import shown, suggestion
from streamer.instruments import cash_currency
from streamer.settings.accounts import AccountSettings
from streamer.settings.parts import is_glob, matches


def unmatched_books(settings: AccountSettings, books: Collection[str]) -> Iterator[str]:
    for name in settings.book:
        if name not in books:
            yield f"[book] has {shown(name)}, which matches no portfolio{suggestion(name, books)}"


def unmatched_children(settings: AccountSettings, books: Collection[str]) -> Iterator[str]:
    for name in settings.parents:
        for pattern in settings.book[name].children:
            if not any(matches(book, [pattern]) for book in books if book != name):
                yield f"the parent {name} has {shown(pattern)}, which matches no portfolio{suggestion(pattern, books)}"


def unmatched_members(settings: AccountSettings, books: Collection[str]) -> Iterator[str]:
    for name, group in settings.group.items():
        for pattern in group.members:
            if not any(matches(book, [pattern]) for book in books):
                yield f"the group {name} has {shown(pattern)}, which matches no book{suggestion(pattern, books)}"


def unmatched_symbols(settings: AccountSettings, symbols: Collection[str]) -> Iterator[str]:
    entries = {
        "[instrument]": settings.configured_instruments,
        "exchange_rates": settings.exchange_rates.values(),
        "[curve]": settings.curve_symbols,
        "differences": settings.differences,
        "index": dict.fromkeys(settings.index.values()),
        "calendars": settings.calendars,
    }
    for section, names in entries.items():
        for name in names:
            if name not in symbols and not cash_currency(name) and not (is_glob(name) and matching(symbols, name)):
                yield f"{section} has {shown(name)}, which matches no symbol{suggestion(name, symbols)}"
