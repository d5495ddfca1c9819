"""What a parent's record says of its children: their parts of its risk, and what their figures lack."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from streamer.published.records import ByLevel, ChildEntry
from streamer.series.rows.history import NEVER
from streamer.valuation.accounts import BookExposure
from streamer.valuation.incomplete import Deficiency
from streamer.valuation.instruments import Bond, Instrument, Margined, Option, Position
from streamer.valuation.ledger import UNKNOWN
from streamer.valuation.marks import Marks, ValuedBook
from streamer.valuation.parent import ParentAccounts


def children_of(parent: ParentAccounts, book: ValuedBook, es_money: ByLevel) -> dict[str, ChildEntry]:
    """`book` is the parent's, and `es_money` its shortfall for one day."""
    legs: list[tuple[str, Position]] = []
    values: dict[str, float] = defaultdict(float)
    dates: dict[str, list[int]] = defaultdict(list)
    for name, own in parent.valued_by_desk(book.day).items():
        child = parent.child_of(name)
        stated = own.statement
        legs += [(child, leg) for leg in own.at_risk]
        values[child] += own.value
        dates[child].append(0 if stated is UNKNOWN else stated.day or book.day)
    parts = _shortfall_parts(parent, book, legs, es_money)
    return {
        child: ChildEntry(
            {level: parts.get((child, level), 0.0) for level in es_money},
            values[child],
            dt.date.fromordinal(min(dates[child])) if min(dates[child]) else None,
            parent.rate_of(child, book.day),
        )
        for child in sorted(values)
    }


def _shortfall_parts(
    parent: ParentAccounts, book: ValuedBook, legs: list[tuple[str, Position]], es_money: ByLevel
) -> dict[tuple[str, str], float]:
    """From the table of the positions before netting, since two desks' that cancel each have a part."""
    if not es_money or not any(book.exposures.values()):
        return {}
    legs.sort(key=lambda own: own[1].symbol)  # as in the parent's own table, whose scenarios then serve
    apart = ValuedBook(book.day, book.statement, [leg for _, leg in legs], {})
    shares = parent.table(apart).shortfall_shares([float(level) for level in es_money], 1)
    children, places = np.unique([child for child, _ in legs], return_inverse=True)
    return {
        (child, level): round(es_money[level] * share, 6)
        for level, row in zip(es_money, shares, strict=True)
        for child, share in zip(children.tolist(), np.bincount(places, row).tolist(), strict=True)
    }


def with_those_of_desks(
    parent: ParentAccounts, day: int, own: Sequence[Deficiency], by_desk: Mapping[str, Sequence[Deficiency]]
) -> list[Deficiency]:
    """Each of a desk's counts, however small it is beside the parent."""
    found = [lack._replace(message=f"{name}: {lack.message}") for name, lacks in by_desk.items() for lack in lacks]
    told = {(lack.cause, lack.symbol) for lack in found}
    found += [lack for lack in own if (lack.cause, lack.symbol) not in told]
    found += [
        Deficiency("child", f"The figures leave out {name}, which has no positions.") for name in parent.absent_on(day)
    ]
    currencies = sorted({desk.currency for desk in parent.desks.values() if desk.currency})
    if parent.marks.instruments.base is None and len(currencies) > 1:
        text = f"The figures add desks in {' and '.join(currencies)}. Give the parent a `currency`."
        found.append(Deficiency("currency", text))
    return found + [lack for name, desk in parent.desks_on(day).items() for lack in _misfits(parent.marks, name, desk)]


def _misfits(marks: Marks, name: str, desk: BookExposure) -> Iterator[Deficiency]:
    """The parent has one instrument for each symbol."""
    for leg in desk.book.at_risk:
        ours = _terms(marks, marks.instruments.of(leg.symbol, max(desk.day, desk.book.statement.day)))
        for term, theirs in _terms(desk.accounts.marks, leg.instrument).items():
            if theirs is not None and theirs != ours.get(term):
                text = (
                    f"The {term} of {leg.symbol} is {theirs} in {name}, and {ours.get(term) or 'none'} in its parent."
                )
                yield Deficiency("mismatch", f"{text} Give its terms under [instrument].", leg.symbol)
                break


def _terms(marks: Marks, instrument: Instrument) -> dict[str, object]:
    return {
        "multiplier": f"{instrument.multiplier:.12g}",
        "currency": instrument.currency or marks.instruments.default_currency or marks.instruments.base,
        "settlement": "on margin" if isinstance(instrument, Margined) else "in full",
        "expiry": dt.date.fromordinal(instrument.expiry) if instrument.expiry < NEVER else "none",
        "strike and right": instrument.terms[1:3] if isinstance(instrument, Option) and instrument.terms else None,
        "coupon": instrument.coupons if isinstance(instrument, Bond) else None,
        **{f"label {kind}": value for kind, value in instrument.labels.items()},
    }
