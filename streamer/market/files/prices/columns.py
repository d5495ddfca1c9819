"""Millions of prices as arrays, which become messages only as they are wanted."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, overload

import msgspec
import numpy as np

from filters.numerics.arrays import Array
from streamer.market.messages import DailyPrice, IntradayPrice, Message, from_checked

_AT_A_TIME = 20_000
_DATES_OF_A_STEP = 13
# In the order of a message's fields.
_NUMBERS = ("close", "dividend_yield", "realized_variance", "dividend", "split", "open", "high", "low", "volume")
_FLAGS = ("adjusted", "as_traded")
_Close = msgspec.defstruct(
    "_Close",
    [("symbol", str), ("date", dt.date), *((name, Any, None) for name in (*_NUMBERS, *_FLAGS, "roll", "currency"))],
    omit_defaults=True,
    gc=False,
)
_Tick = msgspec.defstruct("_Tick", [("symbol", str), ("timestamp", dt.datetime), ("price", float)], gc=False)


def with_blanks(values: Array) -> list[Any]:
    """None for NaN."""
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload,no-any-return]


@dataclass(frozen=True, eq=False)
class PriceColumns(Sequence[Message]):
    """A file's prices, all of them checked. `order` has the rows that count, oldest first."""

    symbols: Sequence[str]
    owners: Array  # each row's place in `symbols`
    stamps: Array  # days since 1970, or microseconds if they are not `daily`
    daily: bool
    numbers: dict[str, Array]  # by the message's field; NaN where a row has none
    flags: dict[str, Array]  # by the message's field, for each symbol
    currencies: Sequence[str | None]  # "currency" in `numbers` has each row's place in these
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
        return (from_checked(kind, fields) for fields in self.fields())

    def fields(self) -> Iterator[dict[str, Any]]:
        for rows in self.batches():
            for row in rows:
                yield {name: value for name, value in msgspec.structs.asdict(row).items() if value is not None}

    def _column(self, name: str, rows: Array) -> Iterable[Any]:
        if name in self.flags:
            return [flag or None for flag in self.flags[name][self.owners[rows]].tolist()]
        if name not in self.numbers:
            return repeat(None)
        if name == "currency":
            return [self.currencies[place] for place in self.numbers[name][rows].tolist()]
        return with_blanks(self.numbers[name][rows])

    def batches(self) -> Iterator[list[msgspec.Struct]]:
        names = np.array(self.symbols, object)
        for start in range(0, len(self), _AT_A_TIME):
            rows = self.order[start : start + _AT_A_TIME]
            symbols = names[self.owners[rows]].tolist()
            if not self.daily:
                times = [time.replace(tzinfo=dt.UTC) for time in self.stamps[rows].astype("datetime64[us]").tolist()]
                yield list(map(_Tick, symbols, times, self.numbers["price"][rows].tolist()))
                continue
            dates = self.stamps[rows].astype("datetime64[D]").tolist()
            others = (self._column(name, rows) for name in _Close.__struct_fields__[2:])
            yield list(map(_Close, symbols, dates, *others))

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
        return zip(symbols, self.stamps[rows].astype("datetime64[D]").tolist(), strict=True)


def json_lines(messages: Sequence[Message]) -> Iterator[bytes]:
    if isinstance(messages, PriceColumns):
        return map(msgspec.json.Encoder().encode_lines, messages.batches())
    return (message.json_bytes() + b"\n" for message in messages)
