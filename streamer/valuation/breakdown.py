"""What a record says of a book's parts: shares, contributions, labels and stale prices."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from msgspec import UNSET
from msgspec.structs import asdict

from filters.numerics.arrays import Array
from streamer.published.records import Gaps, HorizonForecast, PositionEntry, Sensitivities, StaleLeg
from streamer.series.rows.history import NEVER
from streamer.valuation.accounts import BookExposure
from streamer.valuation.contracts.options import OptionPricer
from streamer.valuation.incomplete import of_unknown_currency
from streamer.valuation.instruments import Contract, Option, Position
from streamer.valuation.marks import ValuedBook

OTHERS = "(others)"
UNLABELLED = "(none)"
_LISTED_GAPS = 100
# Of a record's megabyte.
_BYTES_FOR_LEGS = 550_000
_BYTES_FOR_LABELS = 100_000
_BYTES_A_NUMBER = 24
_COPIES_A_POSITION = 4  # of a name and a number, which its entry is no longer than
_COPIES_OF_SENSITIVITIES = 10


def _longest_list(names: Sequence[str], sizes: Array, copies: int, budget: int) -> Array:
    """The places of the largest, in their own order, as many as fit in the budget when listed so many times."""
    order = np.argsort(-sizes, kind="stable")
    # A quotation mark or a backslash takes two bytes in JSON.
    lengths = np.array([len(name.encode()) + name.count('"') + name.count("\\") for name in names], int)
    costs = copies * (lengths + _BYTES_A_NUMBER)
    return np.sort(order[np.cumsum(costs[order]) <= budget])


def _listed(names: Sequence[str], values: Array, places: Array) -> dict[str, float]:
    shown = dict(zip([names[place] for place in places.tolist()], values[places].round(9).tolist(), strict=True))
    if len(places) < len(names):
        shown[OTHERS] = round(shown.get(OTHERS, 0.0) + float(np.delete(values, places).sum()), 9)
    return shown


def _tidy(number: float) -> float:
    """Without the last digits, which the splits of its past have blurred."""
    return float(f"{number:.14g}")


def priced_entry(leg: Position) -> PositionEntry:
    further = asdict(leg.pricer.sensitivities(leg.place, leg.scale)) if leg.pricer else {}
    return PositionEntry(leg.symbol, _tidy(leg.quantity), _tidy(leg.price), _tidy(leg.worth), **further)


def sensitivities_of(book: ValuedBook) -> Sensitivities | None:
    """None without options or bonds. The delta includes that of stocks and futures, which hedge the options."""
    legs = [
        (book.at_risk[rows[0]], pricer.sensitivities(places, amounts)) for pricer, rows, places, amounts in book.priced
    ]
    if not legs:
        return None
    total = Sensitivities()
    for name in ("delta", "gamma", "vega", "theta", "accrued"):
        if parts := [part for _, own in legs if (part := getattr(own, name)) is not UNSET]:
            setattr(total, name, round(math.fsum(parts), 6))
    if total.delta is not UNSET:
        plain = (leg for leg in book.at_risk if leg.instrument.price and not isinstance(leg.instrument, Contract))
        total.delta = round(total.delta + math.fsum(leg.worth for leg in plain if leg.per_point is None), 6)
    by_tenor: dict[str, float] = defaultdict(float)
    for leg, own in legs:
        for tenor, money in (own.dv01 or {}).items():
            by_tenor[f"{leg.instrument.currency} {tenor}" if leg.instrument.rates else tenor] += money
    total.dv01 = {tenor: round(money, 6) for tenor, money in by_tenor.items()} or UNSET
    return total


def unpriced_entries(book: ValuedBook) -> Iterator[PositionEntry]:
    figures = book.statement.figures
    for symbol, amount in book.unpriced.items():
        quantity = None if book.statement.in_money or symbol in figures.unsized else amount
        yield PositionEntry(symbol, quantity, figures.prices.get(symbol), book.stated_worth.get(symbol))


class PositionList:
    """A book's positions as a record lists them. Those that do not fit are summed under one name."""

    def __init__(self, book: ValuedBook, shortfall_shares: Array, copies: int) -> None:
        """`shortfall_shares` is (levels, positions) for one day. Such shares will be listed `copies` times in all."""
        self._book = book
        self._symbols = [position.symbol for position in book.positions]
        self._shares = np.array([position.worth for position in book.positions]) / (book.gross or math.inf)
        self._shortfall_shares = shortfall_shares
        sizes = np.abs(self._shares) + np.abs(shortfall_shares).max(axis=0)
        copies += 1 + _COPIES_A_POSITION + _COPIES_OF_SENSITIVITIES * bool(book.pricers)
        self._places = _longest_list(self._symbols, sizes, copies, _BYTES_FOR_LEGS)

    def shares(self) -> dict[str, float]:
        return _listed(self._symbols, self._shares, self._places)

    def entries(self) -> list[PositionEntry]:
        book = self._book
        legs = [book.positions[place] for place in self._places.tolist()]
        entries = [*map(priced_entry, legs), *islice(unpriced_entries(book), _LISTED_GAPS)]
        if len(legs) < len(book.positions):
            entries.append(
                PositionEntry(OTHERS, None, None, book.value - math.fsum(own.value or 0.0 for own in entries))
            )
        return entries

    def _split(self, forecast: HorizonForecast, shares: Array) -> dict[str, Array]:
        totals = (forecast.es or {}).items()
        return {level: total * row for (level, total), row in zip(totals, shares, strict=True)}

    def contribute(self, forecast: HorizonForecast, shares: Array) -> None:
        split = self._split(forecast, shares).items()
        forecast.es_contributions = {level: dict(_listed(self._symbols, row, self._places)) for level, row in split}

    def label(self, forecast: HorizonForecast) -> None:
        """Sum the contributions over each value of each label."""
        contributions = self._split(forecast, self._shortfall_shares)
        labels = [position.instrument.labels for position in self._book.positions]
        kinds = sorted({kind for own in labels for kind in own})
        sums: dict[str, dict[str, dict[str, float]]] = defaultdict(dict)
        for kind in kinds:
            found, groups = np.unique([own.get(kind, UNLABELLED) for own in labels], return_inverse=True)
            for level, row in contributions.items():
                totals = np.bincount(groups, row)
                copies = len(kinds) * len(contributions)
                places = _longest_list(found.tolist(), np.abs(totals), copies, _BYTES_FOR_LABELS)
                sums[level][kind] = _listed(found.tolist(), totals, places)
        if sums:
            forecast.es_by_label = dict(sums)


def gaps_of(exposure: BookExposure) -> Gaps | None:
    book = exposure.book
    unmeasured = exposure.table.unmeasured if exposure.table else []
    assumed = [leg.symbol for leg in of_unknown_currency(exposure.accounts.marks, book)]
    stale = sorted((leg for leg in book.at_risk if leg.quoted < book.day), key=lambda leg: -abs(leg.worth))
    proxied = exposure.table.proxied if exposure.table else {}
    pegged = exposure.table.expected.pegged if exposure.table else []
    modelled = sorted((leg for leg in book.at_risk if leg.marked < NEVER), key=lambda leg: -abs(leg.worth))
    options = (own for own in book.pricers if isinstance(own, OptionPricer) and own.factor.is_default)
    by_default = sorted({own.underlying.symbol for own in options if own.underlying})
    bare = [
        leg.symbol for leg in book.at_risk if isinstance(leg.instrument, Option) and not leg.instrument.has_multiplier
    ]
    if not (stale or book.unpriced or unmeasured or assumed or proxied or pegged or modelled or by_default or bare):
        return None
    return Gaps(
        stale={
            leg.symbol: StaleLeg(dt.date.fromordinal(leg.quoted), round(abs(leg.worth) / book.gross, 9))
            for leg in stale[:_LISTED_GAPS]
        },
        stale_share=round(math.fsum(abs(leg.worth) / book.gross for leg in stale), 9),
        unpriced=dict(list(book.unpriced.items())[:_LISTED_GAPS]),
        unpriced_count=len(book.unpriced),
        unmeasured=unmeasured[:_LISTED_GAPS] or UNSET,
        proxied=dict(islice(proxied.items(), _LISTED_GAPS)) or UNSET,
        pegged=pegged[:_LISTED_GAPS] or UNSET,
        modelled={
            leg.symbol: dt.date.fromordinal(leg.marked) if leg.marked else None for leg in modelled[:_LISTED_GAPS]
        }
        or UNSET,
        default_volatility=by_default[:_LISTED_GAPS] or UNSET,
        multiplier_assumed=bare[:_LISTED_GAPS] or UNSET,
        currency_assumed=assumed[:_LISTED_GAPS] or UNSET,
        default_currency=(exposure.accounts.marks.instruments.default_currency or UNSET) if assumed else UNSET,
    )
