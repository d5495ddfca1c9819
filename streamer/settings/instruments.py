"""The settings that say what each symbol is."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, ClassVar, Self

from streamer.instruments import (
    InstrumentTerms,
    terms_in_name,
)
from streamer.settings.parts import is_glob, merged
from streamer.settings.series import SeriesSettings

_MOST_REMEMBERED = 2**16  # symbols' terms; a daemon meets new contracts for as long as it runs


def _make_room(remembered: dict[str, InstrumentTerms]) -> None:
    if len(remembered) >= _MOST_REMEMBERED:
        remembered.clear()


class InstrumentSettings(SeriesSettings):
    """The terms of the config, with those in a symbol's own name and those that positions have stated."""

    _WORKED_OUT: ClassVar[tuple[str, ...]] = ("_instruments", "_instrument_globs", "_any_terms", "contracts")

    instrument: dict[str, InstrumentTerms] = {}

    def instrument_of(self, symbol: str) -> InstrumentTerms:
        """Its own entry, over those of the globs that match it, the first of them on top."""
        if symbol not in self._instruments:
            _make_room(self._instruments)
            globs = [name for name in self._instrument_globs if name != symbol and fnmatchcase(symbol, name)]
            terms: dict[str, Any] = {}
            for name in [*globs[::-1], *[symbol] * (symbol in self.instrument)]:
                terms = merged(terms, self.instrument[name].given())
            self._instruments[symbol] = InstrumentTerms(**terms)
        return self._instruments[symbol]

    def known_terms(self, symbol: str) -> InstrumentTerms:
        """All that the config and the symbol's own name say. No book's positions are needed for these."""
        own = self.instrument_of(symbol)
        named = terms_in_name(symbol)
        if named is None or not own.model_fields_set:
            return named or own
        return InstrumentTerms(**merged(named.given(), own.given()))

    @cached_property
    def contracts(self) -> dict[str, list[str]]:
        """By underlying: the options and futures that have entries of their own."""
        found: dict[str, list[str]] = {}
        for symbol in self.instrument:
            if not is_glob(symbol) and (terms := self.known_terms(symbol)).underlying and terms.is_contract:
                found.setdefault(terms.underlying, []).append(symbol)
        return found

    def over(self, others: Mapping[str, InstrumentTerms]) -> Self:
        """With these instruments too. Each term that it gives a symbol itself outranks theirs."""
        table = dict(self.instrument)
        for name, terms in others.items():
            own = self.instrument.get(name, InstrumentTerms()) if is_glob(name) else self.instrument_of(name)
            table[name] = InstrumentTerms(**merged(terms.given(), own.given()))
        twin = self.model_copy(update={"instrument": table})
        vars(twin)["configured_instruments"] = self.configured_instruments
        return twin

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        twin = super().model_copy(update=update, deep=deep)
        for cached in self._WORKED_OUT:
            vars(twin).pop(cached, None)
        vars(twin)["_stated"] = dict(self._stated)
        return twin

    def learn_terms(self, stated: Mapping[str, InstrumentTerms]) -> None:
        """Those that came with some book's positions. No other book is valued by them."""
        for symbol, terms in stated.items():
            earlier = self._stated.get(symbol)
            self._stated[symbol] = InstrumentTerms(**merged(earlier.given(), terms.given())) if earlier else terms
            self._any_terms.pop(symbol, None)

    def any_terms(self, symbol: str) -> InstrumentTerms:
        """The known ones, over those that it has learnt. They decide what becomes of the symbol's prices."""
        if symbol not in self._any_terms:
            _make_room(self._any_terms)
            terms = self.known_terms(symbol)
            if stated := self._stated.get(symbol):
                terms = InstrumentTerms(**merged(stated.given(), terms.given()))
            self._any_terms[symbol] = terms
        return self._any_terms[symbol]

    def is_option(self, symbol: str) -> bool:
        return self.any_terms(symbol).kind == "option"

    def has_expired(self, symbol: str, reached: dt.date) -> bool:
        """Whether it is a contract whose last day is before the date that the prices have reached."""
        return (self.any_terms(symbol).last_day or dt.date.max) < reached

    def series_behind(self, symbols: Iterable[str], options: Mapping[str, Collection[str]] | None = None) -> set[str]:
        """For each contract among these: its underlying, that one's volatility and other contracts, and the curves.

        `options` has those with OCC symbols, by underlying, which no config lists.
        """
        contracts = [terms for terms in map(self.any_terms, symbols) if terms.is_contract]
        behind = set(self.curve_symbols) if contracts else set()
        underlyings: set[str] = set()
        while further := {terms.underlying for terms in contracts if terms.underlying} - underlyings:
            underlyings |= further
            contracts = list(map(self.any_terms, further))  # an option's may be a future in a chain
            behind.update(terms.volatility for terms in contracts if terms.volatility)
        for underlying in underlyings:
            behind.update(self.contracts.get(underlying, ()), (options or {}).get(underlying, ()))
        behind.update(symbol for symbol, terms in self._stated.items() if terms.underlying in underlyings)
        return behind | underlyings

    @cached_property
    def _stated(self) -> dict[str, InstrumentTerms]:
        return {}

    @cached_property
    def _any_terms(self) -> dict[str, InstrumentTerms]:
        return {}

    @cached_property
    def configured_instruments(self) -> list[str]:
        """The names under `[instrument]` itself. A file of instruments may well list what no one holds."""
        return list(self.instrument)

    @cached_property
    def _instrument_globs(self) -> list[str]:
        return [name for name in self.instrument if is_glob(name)]

    @cached_property
    def _instruments(self) -> dict[str, InstrumentTerms]:
        return {}
