"""A book's contracts at any close: what each is worth, and the past of each factor as it then looked."""

import datetime as dt
from functools import partial
from typing import NamedTuple

import numpy as np

from streamer.coupons import PAR
from streamer.market.calendars import session_before
from streamer.series.rows.history import NEVER, PriceHistory
from streamer.settings.accounts import AccountSettings
from streamer.valuation.contracts.bonds import OWN_YIELD, BondDay, BondPricer, SpreadPast, curve_moved
from streamer.valuation.contracts.chain import Chain
from streamer.valuation.contracts.curve import YieldCurve
from streamer.valuation.contracts.derived import Folds
from streamer.valuation.contracts.directory import ContractDirectory
from streamer.valuation.contracts.options import OptionPricer
from streamer.valuation.contracts.surface import MARKED, Surface, Underlying, fresh_mark, unmarked
from streamer.valuation.contracts.volatility import VOLATILITY_OF, VolatilityFactor
from streamer.valuation.histories import Histories
from streamer.valuation.instruments import Bond, Contract, Option, OptionTerms, Pricer, StatedPrice
from streamer.valuation.ledger import Ledger
from streamer.valuation.past import moves_in_points
from streamer.valuation.terms import Instruments

_NEAR_PAR = 90.0  # a bond whose last price is lower may not have been repaid
_ODD_PRICES = (10.0, 300.0)  # beyond these, a yield far from the curve is more likely a mistake of unit
_MOST_PRICERS = 2000


class Valuation(NamedTuple):
    """One unit of a contract at a close. Its fields are as in a `Position`."""

    price: float
    worth: float  # with accrued interest
    quoted: int
    pricer: Pricer | None = None
    place: int = 0
    marked: int = NEVER
    flaw: str | None = None
    stated: StatedPrice | None = None


class KeptWork:
    """What it would be slow to work out again whenever a term changes."""

    def __init__(self) -> None:
        self.surfaces = Folds[Surface]()
        self.spreads = Folds[SpreadPast]()

    def note(self, symbol: str, day: int) -> None:
        """Its rows have changed from this day on."""
        self.surfaces.note(symbol, day)
        self.spreads.note(symbol, day)


class ContractMarket:
    """A `terms_day` says which contracts the book knew of, since one that it learns of later must change no figure."""

    def __init__(
        self,
        settings: AccountSettings,
        ledger: Ledger,
        instruments: Instruments,
        directory: ContractDirectory,
        histories: Histories,
        kept: KeptWork,
    ) -> None:
        self._settings = settings
        self._ledger = ledger
        self._instruments = instruments
        self._directory = directory
        self.histories = histories
        self._kept = kept
        self._curves: dict[str | None, YieldCurve] = {}
        self._chains: dict[tuple[str, int], Chain] = {}
        self._pricers: dict[tuple[str, int, int], OptionPricer | str] = {}

    def forget(self) -> None:
        """Some series has new rows."""
        self._curves.clear()
        self._chains.clear()
        self._pricers.clear()

    def curve(self, currency: str | None) -> YieldCurve:
        if currency not in self._curves:
            self._curves[currency] = YieldCurve(self._directory.tenors(currency), self.histories)
        return self._curves[currency]

    def value(
        self, contract: Contract, day: int, terms_day: int, stated: StatedPrice | None = None, by_marks: bool = True
    ) -> Valuation | None:
        """None if nothing gives it a price. After its last day, it is worth what it then paid."""
        if isinstance(contract, Option) and contract.terms and contract.underlying:
            terms_day = self._ledger.terms_day(terms_day)
            return self._option(contract.terms, contract.underlying, day, terms_day, stated, by_marks)
        assert contract.price is not None
        plain = self._at_its_mark(contract.price.symbol, min(day, contract.expiry), contract.flaw)
        return self._bond(contract, plain, day) if plain and isinstance(contract, Bond) else plain

    def _at_its_mark(self, symbol: str, day: int, flaw: str | None) -> Valuation | None:
        history = self.histories[symbol]
        if (index := history.index(day)) < 0:
            return None
        return Valuation(history.price(index), history.price(index), history.quoted[index], flaw=flaw)

    def _bond(self, bond: Bond, plain: Valuation, day: int) -> Valuation:
        if bond.coupons is None or bond.price is None or plain.price <= 0:
            return plain
        if day >= bond.expiry:
            return Valuation(PAR, PAR, bond.expiry) if plain.price >= _NEAR_PAR else _unpaid(plain, bond)
        symbol = bond.price.symbol
        curve = self.curve(bond.currency)
        close = BondDay(bond.coupons, day, plain.price, curve.on(day))
        if close.trades_on_price:
            is_odd = not _ODD_PRICES[0] < plain.price < _ODD_PRICES[1]
            flaw = f"its price of {plain.price:g} seems not to be for 100 of face value" if is_odd else plain.flaw
            return plain._replace(worth=close.worth, flaw=flaw)
        missed = curve_moved(close, curve, plain.quoted, day)
        pricer = BondPricer(symbol, bond.coupons, day, close, self.histories[symbol].index(day), missed)
        return plain._replace(worth=close.worth, pricer=pricer, flaw=plain.flaw or curve.flaw(day, pricer.years))

    def _option(
        self, terms: OptionTerms, underlying: str, day: int, terms_day: int, stated: StatedPrice | None, by_marks: bool
    ) -> Valuation | None:
        history = self.histories[underlying]
        if day >= terms.expiry and (index := history.index(terms.expiry)) >= 0:
            return self._at_expiry(terms, underlying, index)
        pricer = self.options_on(underlying, day, terms_day)
        if isinstance(pricer, str):
            return self._at_its_mark(terms.symbol, min(day, terms.expiry), pricer)
        place = pricer.places.get(terms.symbol, -1)
        if place < 0 or pricer.contracts[place] != terms or not (by_marks and pricer.marked[place]):
            pricer = self._alone(terms, pricer, self._underlying(underlying, terms_day), stated, by_marks)
            place = 0
        if pricer.misfits[place]:
            return self._at_its_mark(terms.symbol, day, "its prices do not fit its terms and its underlying")
        price = pricer.prices[place]
        marked = pricer.marked[place]
        if by_marks and pricer.day < day and (later := fresh_mark(self.histories[terms.symbol], day)) > 0:
            price = later
            marked = day
        leap = pricer.leaps[place]
        flaw = (
            f"its mark is {leap:.3g} times its price at its last volatility; correct it if it is false"
            if leap
            else None
        )
        quoted = history.quoted[history.index(day)]
        return Valuation(price, price, quoted, pricer, place, marked if marked < pricer.day else NEVER, flaw, stated)

    def _at_expiry(self, terms: OptionTerms, underlying: str, index: int) -> Valuation:
        history = self.histories[underlying]
        own = self.histories[terms.symbol]
        last = own.index(terms.expiry)
        split = history.units[index] / history.units_on(own.quoted[last]) if last >= 0 else 1.0
        payoff = max(terms.sign * (history.price(index) * split - terms.strike), 0.0)
        calendar = self._settings.calendar_of(underlying)
        quoted = history.quoted[index]
        is_final = quoted == terms.expiry or (
            quoted >= session_before(calendar, dt.date.fromordinal(terms.expiry + 1)).toordinal()
        )
        return Valuation(payoff, payoff, terms.expiry if is_final else quoted)

    def _underlying(self, symbol: str, terms_day: int) -> Underlying:
        instrument = self._instruments.of(symbol, terms_day)
        named = self._directory.volatility_of(symbol, terms_day)
        series = self.histories[named] if named and not self.histories[named].in_points else None
        is_future = self._instruments.terms(symbol, terms_day).is_future
        return Underlying(symbol, self.histories[symbol], self.curve(instrument.currency), is_future, series)

    def options_on(self, symbol: str, day: int, terms_day: int) -> OptionPricer | str:
        """Or why there is no pricing them."""
        key = (symbol, day, terms_day)
        if key not in self._pricers:
            if len(self._pricers) > _MOST_PRICERS:
                self._pricers.clear()
            self._pricers[key] = self._obstacle(symbol, day, terms_day) or self._pricer(symbol, day, terms_day)
        return self._pricers[key]

    def _obstacle(self, symbol: str, day: int, terms_day: int) -> str | None:
        history = self.histories[symbol]
        if (index := history.index(day)) < 0:
            return f"no price has come for its underlying, {symbol}"
        if symbol.lstrip("^$.") == "VIX":
            return "an option on the VIX goes by a future, so give that as its `underlying`"
        may_plunge = not self._instruments.of(symbol, terms_day).may_split
        if history.marks[index] <= 0 or history.in_points or (may_plunge and moves_in_points(history, day)):
            return f"its underlying, {symbol}, moves in differences"
        return None

    def _pricer(self, symbol: str, day: int, terms_day: int) -> OptionPricer:
        underlying = self._underlying(symbol, terms_day)
        surface = self._surface(underlying, terms_day)
        index = underlying.history.index(day)
        count = surface.reach(index, underlying, self.histories)
        named = self._directory.volatility_of(symbol, terms_day)
        factor = VolatilityFactor(underlying, named, surface, count, day, partial(self.past, symbol, day, terms_day))
        return OptionPricer(surface.on(count), underlying, index, factor)

    def _alone(
        self,
        terms: OptionTerms,
        others: OptionPricer,
        underlying: Underlying,
        stated: StatedPrice | None,
        by_marks: bool,
    ) -> OptionPricer:
        """For one that has had no mark, or whose terms have changed since."""
        index = underlying.history.index(others.day)
        surface = Surface([terms] * by_marks, ())
        close = surface.on(surface.reach(index, underlying, self.histories))
        if not np.isfinite(close.figures[MARKED]).any():
            close = unmarked(terms, underlying, index, stated)
        return OptionPricer(close, underlying, index, others.factor)

    def _surface(self, underlying: Underlying, terms_day: int) -> Surface:
        symbol = underlying.symbol
        named = self._directory.volatility_of(symbol, terms_day)
        others = (symbol, *filter(None, [named]), *underlying.curve.symbols)
        key = (others, underlying.is_future, tuple(self._ledger.splits.get(symbol, {}).items()))
        contracts = self._directory.options_on(symbol, terms_day)
        surfaces = self._kept.surfaces.current
        if key not in surfaces:
            surfaces[key] = Surface(contracts, others)
        elif surfaces[key].contracts != contracts:
            surfaces[key] = surfaces[key].with_contracts(contracts, self.histories)
        return surfaces[key]

    def past(self, name: str, day: int, terms_day: int) -> PriceHistory:
        """Of a factor. A name such as `spread:BOND` stands for one that is worked out."""
        own = self.histories[name]
        kind, _, symbol = name.partition(":")
        if not own.days and name.startswith(VOLATILITY_OF):
            pricer = self.options_on(symbol, day, terms_day)
            return own if isinstance(pricer, str) else pricer.factor.past
        if not own.days and kind in ("spread", OWN_YIELD):
            return self._spread(symbol, day, terms_day) or own
        if own.in_points and (currency := self._directory.curve_of(name)):
            return self.curve(currency).pasts.get(name, own)
        instrument = self._instruments.of(name, terms_day)
        if instrument.underlying is None or isinstance(instrument, Contract):
            return own
        key = (instrument.underlying, terms_day)
        if key not in self._chains:
            self._chains = {known: chain for known, chain in self._chains.items() if known[1] == terms_day}
            self._chains[key] = Chain(self._directory.futures_on(*key), self.histories)
        return self._chains[key].past_of(name, day) or own

    def _spread(self, symbol: str, day: int, terms_day: int) -> PriceHistory | None:
        bond = self._instruments.of(symbol, terms_day)
        if not (isinstance(bond, Bond) and bond.coupons):
            return None
        curve = self.curve(bond.currency)
        spreads = self._kept.spreads.current
        key = (symbol, bond.coupons, curve.symbols)
        if key not in spreads:
            spreads[key] = SpreadPast(*key)
        return spreads[key].through(day, self.histories[symbol], curve)


def _unpaid(last: Valuation, bond: Bond) -> Valuation:
    """It leaves at its last price, without the last coupon."""
    return last._replace(worth=last.price - bond.paid(bond.expiry - 1, bond.expiry), quoted=0)


class Pasts(dict[str, PriceHistory]):
    """By factor, the history from which its risk is learnt at one close."""

    def __init__(self, market: ContractMarket, day: int, terms_day: int) -> None:
        self._market = market
        self._day = day
        self.terms_day = terms_day

    def __missing__(self, name: str) -> PriceHistory:
        self[name] = self._market.past(name, self._day, self.terms_day)
        return self[name]
