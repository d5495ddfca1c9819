"""A symbol's instrument in one book, from all that gives it terms."""

from functools import cached_property, reduce

from streamer.currencies import Pair, currency_of, pair_in, worth_of
from streamer.instruments import OWN_CURRENCY, InstrumentTerms, RiskFactor, cash_currency, terms_in_name
from streamer.series.rows.history import NEVER
from streamer.settings.accounts import AccountSettings
from streamer.settings.parts import merged
from streamer.valuation.instruments import Instrument, Margined
from streamer.valuation.ledger import Ledger, StatedTerms
from streamer.valuation.lineage import Lineage
from streamer.valuation.rates import PIVOTS, ExchangeRates, Route

_NO_BASE = "the book has no base currency, which the setting `currency` gives"


class Instruments:
    """The config outranks a price's own currency, and that a statement's terms. Make a new one when any changes."""

    def __init__(self, book: str, settings: AccountSettings, ledger: Ledger, lineage: Lineage) -> None:
        self.base = settings.currency_of(book)
        self.default_currency = settings.currency  # of an instrument that names none
        self._settings = settings
        self._ledger = ledger
        self._lineage = lineage
        self._pairs = {symbol: pair for pair, symbol in settings.exchange_rates.items()}
        self._made: dict[tuple[str, int], Instrument] = {}

    def of(self, symbol: str, day: int) -> Instrument:
        """By the terms that hold on this day."""
        key = (symbol, day if symbol in self._lineage.parents else self._ledger.terms_day(day, symbol))
        if key not in self._made:
            self._made[key] = self._make(symbol, day)
        return self._made[key]

    def terms(self, symbol: str, day: int) -> InstrumentTerms:
        given: StatedTerms = reduce(merged, reversed(self._sources(symbol, day).values()), {})
        return InstrumentTerms(**given) if given else _PLAIN

    def _sources(self, symbol: str, day: int) -> dict[str, StatedTerms]:
        """The first outranks the others. A new ticker or a spin-off is like its forerunner, until told otherwise."""
        currency = self._lineage.facts(symbol).currency
        pair = self.pair_of(symbol)
        own = self._settings.instrument_of(symbol).given()
        if pair and symbol not in self._settings.instrument:  # no glob knows better than its name
            own.pop("currency", None)
        sources = {
            "the config": own,
            "its prices": {"currency": currency} if currency else {},
            "the positions": self._ledger.terms_of(symbol, day),
            "its symbol": named.given() if (named := terms_in_name(symbol)) else {},
            "": {},
        }
        if pair and all(terms.get("type", "fx") == "fx" for terms in sources.values()):
            sources = {"the config": own, "its name": {"currency": pair.quote}} | sources
        if parent := self._lineage.parents.get(symbol):
            sources[""] = self.terms(parent.symbol, day).model_dump(exclude_unset=True, exclude={"expiry"})
        return sources

    def _dispute(self, symbol: str, day: int) -> str | None:
        sources = [(name, terms) for name, terms in self._sources(symbol, day).items() if name and terms]
        for key in ("type", "multiplier", "currency", "expiry") if len(sources) > 1 else ():
            stated = [(name, terms[key]) for name, terms in sources if key in terms]
            for name, value in stated[1:]:
                if value != stated[0][1]:
                    return f"the {key} of {symbol} is {stated[0][1]} by {stated[0][0]}, and {value} by {name}"
        return None

    def _make(self, symbol: str, day: int) -> Instrument:
        if currency := cash_currency(symbol):
            labels = self._settings.instrument_of(symbol).labels
            if currency == OWN_CURRENCY:
                return Instrument(None, labels=labels)
            obstacle = None if self.base else _NO_BASE
            return Instrument(None, self.route(currency), currency=currency, labels=labels, obstacle=obstacle)
        terms = self.terms(symbol, day)
        is_rate = terms.type == "fx" or (terms.type is None and self.pair_of(symbol) is not None)
        kind = Margined if terms.is_future or is_rate or self._settings.in_points(symbol) else Instrument
        currency = currency_of(terms.currency) if terms.currency else self._ledger.assumed.get(symbol)
        return kind(
            RiskFactor(symbol),
            self.route(currency or self.default_currency),
            terms.multiplier * worth_of(terms.currency or ""),
            currency,
            terms.expiry.toordinal() if terms.expiry and (terms.is_future or terms.type == "option") else NEVER,
            terms.labels,
            obstacle=f"volstream cannot yet value the type {terms.type}" if terms.type in ("option", "bond") else None,
            dispute=self._dispute(symbol, day),
            is_rate=is_rate,
        )

    def pair_of(self, symbol: str) -> Pair | None:
        """If it is an exchange rate, by its name or by the config."""
        return pair_in(self._pairs.get(symbol, symbol))

    def route(self, currency: str | None) -> Route:
        """To the book's currency."""
        return self._rates.route(currency, self.base) if currency and self.base and currency != self.base else ()

    @cached_property
    def counter_currency(self) -> str | None:
        """Against which the book's own moves, if it holds no other: the first usual one that has a rate."""
        for currency in (self.default_currency, *PIVOTS):
            route = self.route(currency)
            if route and all(self._lineage.has_prices(rate.symbol) for rate in route):
                return currency
        return None

    @cached_property
    def _rates(self) -> ExchangeRates:
        histories = ((symbol, track.history) for symbol, track in self._lineage.tracks.items() if pair_in(symbol))
        starts = {symbol: history.days[0] for symbol, history in histories if history.days and not history.in_points}
        return ExchangeRates(self._settings.exchange_rates, starts, self._ledger.day_after(-1))


_PLAIN = InstrumentTerms()
