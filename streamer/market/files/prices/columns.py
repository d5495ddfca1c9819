"""A table's prices as arrays, which become messages only as they are wanted."""

import datetime as dt
import math
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, overload

import msgspec
import numpy as np

from filters.numerics.arrays import Array
from streamer.market.messages import DailyPrice, IntradayPrice, Message, from_checked

Fields = dict[str, Array]  # by name: numbers, with NaN for none; flags, as 1, 0 or UNSTATED; or words, with None
UNREADABLE = math.inf  # for a cell that is no number
UNSTATED = -1
_AT_A_TIME = 20_000
_DATES_OF_A_STEP = 13
_OF_A_CLOSE = [name for name in DailyPrice.model_fields if name not in ("symbol", "date")]
FIELDS = {*_OF_A_CLOSE, "price"}
_Close = msgspec.defstruct(
    "_Close",
    [("symbol", str), ("date", dt.date), *((name, Any, None) for name in _OF_A_CLOSE)],
    omit_defaults=True,
    gc=False,
)
_Tick = msgspec.defstruct("_Tick", [("symbol", str), ("timestamp", dt.datetime), ("price", float)], gc=False)


def blanks_like(values: Array, count: int | None = None) -> Array:
    blank = {"f": math.nan, "i": UNSTATED, "O": None}[values.dtype.kind]
    return np.full(len(values) if count is None else count, blank, values.dtype)


def places_in(known: dict[Any, int], values: Iterable[Any]) -> Array:
    """Each value's place among those that are known, which a new one joins."""
    return np.array([known.setdefault(value, len(known)) for value in values], np.int32)


@dataclass(frozen=True, eq=False)
class PriceColumns(Sequence[Message]):
    """`order` has the rows that count. They make messages once `Pricing` has checked them."""

    symbols: Sequence[str]
    owners: Array  # each row's place in `symbols`
    stamps: Array  # days since 1970, or microseconds if they are not `daily`
    daily: bool
    fields: Fields
    order: Array

    def __len__(self) -> int:
        return len(self.order)

    @overload
    def __getitem__(self, index: int) -> Message: ...
    @overload
    def __getitem__(self, index: slice) -> list[Message]: ...
    def __getitem__(self, index: int | slice) -> Message | list[Message]:
        messages = list(replace(self, order=np.atleast_1d(self.order[index])))
        return messages if isinstance(index, slice) else messages[0]

    def __iter__(self) -> Iterator[Message]:
        kind = DailyPrice if self.daily else IntradayPrice
        return (from_checked(kind, fields) for fields in self.rows())

    def rows(self) -> Iterator[dict[str, Any]]:
        for batch in self.batches():
            for row in batch:
                yield {name: value for name, value in msgspec.structs.asdict(row).items() if value is not None}

    def times(self, rows: Array) -> Array:
        return self.stamps[rows].astype("datetime64[D]" if self.daily else "datetime64[us]")

    def _column(self, name: str, rows: Array) -> Iterable[Any]:
        if name not in self.fields:
            return repeat(None)
        values = self.fields[name][rows]
        if values.dtype.kind == "i":
            return [flag == 1 or None for flag in values.tolist()]
        cells = values.astype(object)
        cells[values != values] = None
        return list(cells.tolist())

    def batches(self) -> Iterator[list[msgspec.Struct]]:
        names = np.array(self.symbols, object)
        for start in range(0, len(self), _AT_A_TIME):
            rows = self.order[start : start + _AT_A_TIME]
            symbols = names[self.owners[rows]].tolist()
            times = self.times(rows).tolist()
            if self.daily:
                yield list(map(_Close, symbols, times, *(self._column(name, rows) for name in _OF_A_CLOSE)))
            else:
                times = [time.replace(tzinfo=dt.UTC) for time in times]
                yield list(map(_Tick, symbols, times, self.fields["price"][rows].tolist()))

    def by_symbol(self) -> Iterator[tuple[str, Array]]:
        """Each that has rows, with those in their order."""
        owners = self.owners[self.order]
        ends = np.bincount(owners, minlength=len(self.symbols)).cumsum()
        parts = np.split(self.order[np.argsort(owners, kind="stable")], ends[:-1])
        return ((symbol, rows) for symbol, rows in zip(self.symbols, parts, strict=True) if len(rows))

    def present_symbols(self) -> list[str]:
        present = np.zeros(len(self.symbols), bool)
        present[self.owners[self.order]] = True
        return [self.symbols[place] for place in np.flatnonzero(present).tolist()]

    def only(self, wanted: Set[str]) -> "PriceColumns":
        kept = np.array([symbol in wanted for symbol in self.symbols])
        return self if kept.all() else replace(self, order=self.order[kept[self.owners[self.order]]])

    def last_dates(self) -> Iterator[tuple[str, dt.date]]:
        """The symbol and date of each of the last rows."""
        rows = self.order[-_DATES_OF_A_STEP * len(self.symbols) :] if self.daily else self.order[:0]
        symbols = (self.symbols[owner] for owner in self.owners[rows].tolist())
        return zip(symbols, self.times(rows).tolist(), strict=True)


def json_lines(messages: Sequence[Message]) -> Iterator[bytes]:
    if isinstance(messages, PriceColumns):
        return map(msgspec.json.Encoder().encode_lines, messages.batches())
    return (message.json_bytes() + b"\n" for message in messages)
