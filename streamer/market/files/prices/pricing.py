"""From a table's columns to its prices, however the file was laid out and read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from filters.numerics.arrays import Array
from streamer.market.files.prices.bars import BAR, PRICES
from streamer.market.files.prices.choice import PriceColumn
from streamer.market.files.prices.columns import FIELDS, UNREADABLE, Fields, PriceColumns, blanks_like
from streamer.market.files.prices.marks import Checker
from streamer.market.files.prices.settling import Settler
from streamer.market.messages import AMENDMENTS, Rejection
from streamer.settings.reader import ReaderSettings
from streamer.text import checked_symbol

# What a message is sure to accept. Any other row is put to the message's own checks, which are slow.
_RANGES = dict.fromkeys(("dividend_yield", "realized_variance", "dividend"), (0.0, 1e12))
_RANGES |= {"split": (1e-9, 1e9), "roll": (-1e12, 1e12)}
_YEARS = np.array(["1700", "2201"], "datetime64[D]")
_MEANS_NONE = {"split": (0, 1), "roll": (0,)}  # to some vendor


def _is_symbol(text: str) -> bool:
    try:
        return bool(checked_symbol(text))
    except ValueError:
        return False


def _are_prices(values: Array, in_points: Array | bool) -> Array:
    return np.asarray((values >= np.where(in_points, -1e100, 1e-100)) & (values <= 1e100))


def _drop_empty_values(fields: Fields, in_points: bool) -> None:
    """A bar's numbers are only evidence, so a bad one does not cost the close."""
    for name in fields.keys() & PRICES:
        fields[name][~_are_prices(fields[name], in_points | (fields["close"] <= 0))] = np.nan
    if (volumes := fields.get("volume")) is not None:
        volumes[(volumes < 0) | np.isinf(volumes)] = np.nan
    for name in fields.keys() & _MEANS_NONE:
        fields[name][np.isin(fields[name], _MEANS_NONE[name])] = np.nan


def _judged(stamps: Array, fields: Fields, in_points: bool) -> tuple[Array, Array]:
    """The rows that are plainly prices, and those that say nothing."""
    prices = fields["close" if "close" in fields else "price"]
    plain = _are_prices(prices, in_points) & (stamps >= _YEARS[0]) & (stamps < _YEARS[1])
    empty = np.isnan(prices)
    for name in fields.keys() & _RANGES:
        plain &= ~((fields[name] < _RANGES[name][0]) | (fields[name] > _RANGES[name][1]))
    for name in fields.keys() & {"split", "dividend"}:
        empty &= ~(np.abs(fields[name]) > 0)
    for name in fields.keys() & AMENDMENTS:
        plain &= ~fields[name].astype(bool)
    for name in fields.keys() & {"verdict", "withdraw"}:
        empty &= ~fields[name].astype(bool)
    return plain, empty


class Pricing:
    """Of one table. `lines` has each row's line, and `quoted` names a row's cell in a column."""

    def __init__(
        self,
        settings: ReaderSettings,
        lines: Sequence[int],
        quoted: Callable[[int, int], str],
        guessed_code_page: bool = False,
    ) -> None:
        self.settler = Settler(settings, guessed_code_page)
        self.checker = Checker(settings)
        self.missing = 0
        self._lines = lines
        self._quoted = quoted

    def prices(self, columns: PriceColumns, series: PriceColumn, reject: Callable[[str], None]) -> PriceColumns:
        """Takes over `columns`, whose order is oldest first. The result keeps the usable rows in that order."""
        # Each settled field takes the place of the one that was read, to save memory.
        fields = {name: values for name, values in columns.fields.items() if name in FIELDS}
        for name in BAR:
            if (adjusted := columns.fields.get(f"adjusted_{name}")) is not None:
                fields.setdefault(name, adjusted)
        settled = replace(columns, fields=fields)
        usable = np.zeros(len(columns.owners), bool)
        doubtful = np.zeros(len(columns.owners), bool)
        for symbol, rows in columns.by_symbol():
            plain, empty = self._settle(columns, series, symbol, rows, fields)
            usable[rows] = plain & _is_symbol(symbol)
            doubtful[rows] = ~usable[rows] & ~empty
            self.missing += int(empty.sum())
        usable[list(self._checked(replace(settled, order=np.flatnonzero(doubtful)), series, reject))] = True
        symbols = [symbol.strip() for symbol in columns.symbols]
        return replace(settled, symbols=symbols, order=columns.order[usable[columns.order]])

    def _settle(
        self, columns: PriceColumns, series: PriceColumn, symbol: str, rows: Array, settled: Fields
    ) -> tuple[Array, Array]:
        own = {name: values[rows] for name, values in columns.fields.items()}
        stamps = columns.times(rows)
        in_points = self.settler.settings.in_points(symbol)
        with np.errstate(all="ignore"):  # an absurd number is rejected with its row
            self.settler.settle(series, symbol, stamps, own, lambda row: self._lines[rows[row]])
        _drop_empty_values(own, in_points)
        for name in own.keys() & FIELDS - settled.keys():  # derived
            settled[name] = blanks_like(own[name], len(columns.owners))
        for name, values in settled.items():
            values[rows] = own[name] if name in own else blanks_like(values, len(rows))
        return _judged(stamps, own, in_points)

    def _checked(self, columns: PriceColumns, series: PriceColumn, reject: Callable[[str], None]) -> Iterator[int]:
        """The rows that make a message all the same."""
        stamp, price = ("date", "close") if columns.daily else ("timestamp", "price")
        sources = {price: series.price} | series.extras
        for row, fields in zip(columns.order, columns.rows(), strict=True):
            try:
                self._require_numbers(int(row), fields, sources)
                message = self.checker.message(fields)
            except Rejection as reason:
                reject(f"line {self._lines[row]}, {fields['symbol']} {fields[stamp]}: {reason}")
                continue
            for name in fields.keys() & AMENDMENTS:
                columns.fields[name][row] = getattr(message, name) or None
            yield row

    def _require_numbers(self, row: int, fields: dict[str, Any], sources: dict[str, int]) -> None:
        for name, column in sources.items():
            if fields.get(name) == UNREADABLE:
                raise Rejection(f"{self._quoted(row, column)} is not a number")
