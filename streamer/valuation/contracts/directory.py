"""Which contracts a book knows on each underlying, and which further series their risk rests on."""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from itertools import islice

from streamer.instruments import terms_in_name
from streamer.settings.accounts import AccountSettings
from streamer.valuation.instruments import Contract, Instrument, Margined, Option, OptionTerms
from streamer.valuation.ledger import Ledger
from streamer.valuation.terms import Instruments


class ContractDirectory:
    """From the config, the statements, and the symbols of the series that the book reads."""

    def __init__(
        self, settings: AccountSettings, ledger: Ledger, instruments: Instruments, tracks: Collection[str]
    ) -> None:
        self._settings = settings
        self._ledger = ledger
        self._instruments = instruments
        self._tracks = tracks
        self._named: dict[str, set[str]] = {}  # by underlying, the tracks whose symbols make them options on it
        self._tracks_seen = 0

    def tenors(self, currency: str | None) -> Mapping[str, str]:
        """The symbols of its curve. Where nothing names any currency, a lone curve serves."""
        curves = self._settings.curve
        currency = currency or self._instruments.default_currency or self._instruments.base
        return next(iter(curves.values())) if currency is None and len(curves) == 1 else curves.get(currency or "", {})

    def curve_of(self, symbol: str) -> str | None:
        """The currency, if it is a tenor."""
        return next((currency for currency, own in self._settings.curve.items() if symbol in own.values()), None)

    def volatility_of(self, symbol: str, day: int) -> str | None:
        """A future may take that of its chain."""
        terms = self._instruments.terms(symbol, day)
        return terms.volatility or (
            self._instruments.terms(terms.underlying, day).volatility if terms.underlying else None
        )

    @cached_property
    def _described(self) -> dict[str, set[str]]:
        """By underlying, the symbols that any statement has put on it."""
        found: dict[str, set[str]] = {}
        for symbol in self._ledger.described:
            for day in self._ledger.terms_days(symbol):
                found.setdefault(self._instruments.terms(symbol, day).underlying or "", set()).add(symbol)
        return found

    def contracts_on(self, underlying: str, day: int) -> dict[str, Instrument]:
        """All that are known by this day, held or not, in order of symbol."""
        tracks = self._tracks
        for symbol in islice(tracks, self._tracks_seen, None):
            if terms_in_name(symbol):
                self._named.setdefault(self._instruments.terms(symbol, 0).underlying or "", set()).add(symbol)
        self._tracks_seen = len(tracks)
        sources = (self._settings.contracts, self._described, self._named)
        symbols = sorted({symbol for own in sources for symbol in own.get(underlying, ())})
        return {
            symbol: own for symbol in symbols if (own := self._instruments.of(symbol, day)).underlying == underlying
        }

    def options_on(self, underlying: str, day: int) -> list[OptionTerms]:
        contracts = self.contracts_on(underlying, day).values()
        return [own.terms for own in contracts if isinstance(own, Option) and own.terms]

    def futures_on(self, underlying: str, day: int) -> dict[str, int]:
        """With their expiries."""
        return {
            name: own.expiry for name, own in self.contracts_on(underlying, day).items() if isinstance(own, Margined)
        }

    def sources_of(self, symbols: Iterable[str], day: int) -> frozenset[str]:
        """The further series from which the risk of these is learnt: curves, volatilities and other contracts."""
        instruments = [self._instruments.of(symbol, day) for symbol in symbols]
        found = {own.underlying for own in instruments if isinstance(own, Option) and own.underlying}
        currencies = {own.currency for own in instruments if isinstance(own, Contract)}
        sources = {symbol for currency in currencies for symbol in self.tenors(currency).values()}
        for underlying in found:
            sources.update(own.symbol for own in self.options_on(underlying, day))
            sources.update(filter(None, [self.volatility_of(underlying, day)]))
            sources.update(self.tenors(self._instruments.of(underlying, day).currency).values())
        instruments += [self._instruments.of(underlying, day) for underlying in found]
        for chain in {own.underlying for own in instruments if isinstance(own, Margined) and own.underlying}:
            sources.update(self.futures_on(chain, day))
        return frozenset(sources)
