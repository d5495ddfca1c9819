"""How one book turns each symbol's price into its own currency."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from streamer.instruments import cash_currency
from streamer.settings import Settings


class RiskFactor(NamedTuple):
    """A series that a position is exposed to. An `inverted` exchange rate is quoted the other way round."""

    symbol: str
    inverted: bool = False


class Terms(NamedTuple):
    """A symbol's terms in one book. Cash has no `price`, and the book's own currency no `rate`."""

    price: RiskFactor | None
    rate: RiskFactor | None
    multiplier: float
    convertible: bool = True  # False for cash in a named currency, if the book has none of its own


class TermSheet:
    """The terms of any symbol, for one book."""

    def __init__(self, book: str, settings: Settings) -> None:
        self._settings = settings
        self._base = settings.currency_of(book)
        self.of = lru_cache(maxsize=None)(self._of)
        self.series_of = lru_cache(maxsize=32)(self._series_of)

    def _of(self, symbol: str) -> Terms:
        if currency := cash_currency(symbol):
            return Terms(None, self._rate(currency), 1.0, convertible=self._base is not None)
        instrument = self._settings.instrument_of(symbol)
        return Terms(RiskFactor(symbol), self._rate(instrument.currency), instrument.multiplier)

    def _rate(self, currency: str | None) -> RiskFactor | None:
        if currency is None or self._base is None or currency == self._base:
            return None
        named = self._settings.exchange_rates
        direct = currency + self._base
        inverse = self._base + currency
        if inverse in named and direct not in named:
            return RiskFactor(named[inverse], inverted=True)
        return RiskFactor(named.get(direct, direct))

    def _series_of(self, symbols: Iterable[str]) -> frozenset[str]:
        """All the series that it takes to value these."""
        terms = map(self.of, symbols)
        return frozenset(factor.symbol for term in terms for factor in (term.price, term.rate) if factor)
