"""A symbol's instrument in one book, from all that gives it terms."""

from functools import cached_property, reduce
from typing import Any

from streamer.coupons import PAR, Coupons
from streamer.currencies import Pair, currency_of, pair_in, worth_of
from streamer.instruments import OWN_CURRENCY, InstrumentTerms, RiskFactor, cash_currency, terms_in_name
from streamer.series.rows.history import NEVER
from streamer.settings.accounts import AccountSettings
from streamer.settings.parts import merged
from streamer.valuation.instruments import Bond, Instrument, Margined, Option, OptionTerms
from streamer.valuation.ledger import Ledger, StatedTerms
from streamer.valuation.lineage import Lineage
from streamer.valuation.rates import PIVOTS, ExchangeRates, Route

_SYMBOL = "its symbol"
_DISPUTED = ("type", "multiplier", "currency", "underlying", "expiry", "strike", "right", "coupon", "maturity")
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
        self._terms: dict[tuple[str, int], InstrumentTerms] = {}

    def of(self, symbol: str, day: int) -> Instrument:
        """By the terms that hold on this day."""
        _, since = self._key(symbol, day)
        made = self._as_of(symbol, since)
        if made.underlying and made.underlying in self._ledger.described:  # whose terms an option takes
            return self._as_of(symbol, max(since, self._ledger.terms_day(day, made.underlying)))
        return made

    def _as_of(self, symbol: str, day: int) -> Instrument:
        if (symbol, day) not in self._made:
            self._made[symbol, day] = self._make(symbol, day)
        return self._made[symbol, day]

    def _key(self, symbol: str, day: int) -> tuple[str, int]:
        return symbol, day if symbol in self._lineage.parents else self._ledger.terms_day(day, symbol)

    def terms(self, symbol: str, day: int) -> InstrumentTerms:
        key = self._key(symbol, day)
        if key not in self._terms and self._has_one_source(symbol):
            self._terms[key] = self._settings.known_terms(symbol)
        elif key not in self._terms:
            given: StatedTerms = reduce(merged, reversed(self._sources(symbol, day).values()), {})
            self._terms[key] = InstrumentTerms(**given) if given else _PLAIN
        return self._terms[key]

    def _has_one_source(self, symbol: str) -> bool:
        """Most have only the config or their own name, and a book may have thousands."""
        lineage = self._lineage
        is_told = symbol in self._ledger.described or symbol in lineage.parents or lineage.facts(symbol).currency
        is_both = terms_in_name(symbol) and self._settings.instrument_of(symbol).model_fields_set
        return not (is_told or is_both or self.pair_of(symbol))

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
            _SYMBOL: named.given() if (named := terms_in_name(symbol)) else {},
            "": {},
        }
        if pair and all(terms.get("type", "fx") == "fx" for terms in sources.values()):
            sources = {"the config": own, "its name": {"currency": pair.quote}} | sources
        if parent := self._lineage.parents.get(symbol):
            sources[""] = self.terms(parent.symbol, day).model_dump(exclude_unset=True, exclude={"expiry"})
        return sources

    def _dispute(self, symbol: str, day: int) -> str | None:
        sources = [(name, terms) for name, terms in self._sources(symbol, day).items() if name and terms]
        for key in _DISPUTED if len(sources) > 1 else ():
            is_usual = key in ("multiplier", "underlying")  # a symbol only suggests these
            stated = [(name, own[key]) for name, own in sources if key in own and not (is_usual and name == _SYMBOL)]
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
        if terms.kind == "option" and terms.underlying and terms.underlying != symbol:
            terms = _like_its_underlying(terms, self.terms(terms.underlying, day))
        is_rate = terms.type == "fx" or (terms.type is None and self.pair_of(symbol) is not None)
        currency = currency_of(terms.currency) if terms.currency else self._ledger.assumed.get(symbol)
        common: dict[str, Any] = {
            "price": RiskFactor(symbol),
            "rates": self.route(currency or self.default_currency),
            "multiplier": terms.multiplier * worth_of(terms.currency or "") / (PAR if terms.kind == "bond" else 1),
            "currency": currency,
            "expiry": terms.last_day.toordinal() if terms.last_day else NEVER,
            "labels": terms.labels,
            "dispute": None if self._has_one_source(symbol) else self._dispute(symbol, day),
            "underlying": terms.underlying if terms.is_contract and terms.kind != "bond" else None,
        }
        if terms.kind == "option":
            flaw = _lacking(terms, "underlying", "expiry", "strike", "right")
            flaw = "it is its own underlying" if terms.underlying == symbol else flaw
            return Option(
                **common,
                flaw=flaw,
                terms=None if flaw else _option_terms(symbol, terms),
                has_multiplier="multiplier" in terms.model_fields_set,
            )
        if terms.kind == "bond":
            flaw = _lacking(terms, "coupon", "last_day")
            return Bond(**common, flaw=flaw, coupons=_coupons(terms) if terms.last_day else None)
        kind = Margined if terms.is_future or is_rate or self._settings.in_points(symbol) else Instrument
        return kind(**common, is_rate=is_rate)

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


def _like_its_underlying(terms: InstrumentTerms, underlying: InstrumentTerms) -> InstrumentTerms:
    """An option has its underlying's currency and labels, and a future's multiplier, until told otherwise."""
    update: dict[str, Any] = {}
    if underlying.currency or underlying.labels:
        update = {"currency": terms.currency or underlying.currency, "labels": underlying.labels | terms.labels}
    if underlying.is_future and "multiplier" not in terms.model_fields_set:
        update["multiplier"] = underlying.multiplier
    return terms.model_copy(update=update) if update else terms


def _lacking(terms: InstrumentTerms, *keys: str) -> str | None:
    missing = [key.replace("last_day", "maturity") for key in keys if getattr(terms, key) is None]
    return f"its terms lack `{'` and `'.join(missing)}`" if missing else None


def _option_terms(symbol: str, terms: InstrumentTerms) -> OptionTerms:
    assert terms.strike and terms.expiry
    return OptionTerms(
        symbol, 1.0 if terms.right == "call" else -1.0, terms.strike, terms.expiry.toordinal(), terms.exercise
    )


def _coupons(terms: InstrumentTerms) -> Coupons:
    assert terms.last_day
    return Coupons(terms.coupon or 0.0, terms.last_day, terms.frequency or 2, terms.day_count or "actual/actual")
