"""A large tidy CSV file, read by columns with pyarrow. It gives what reading cell by cell would, or declines.

The layout is found from the first rows, in the usual way. Each symbol is then settled by the usual rules.
"""

import datetime as dt
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from filters.numerics.arrays import Array
from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import read_dates
from streamer.market.files.cells.names import SIGNED_PRICES, VOLUME_ROLES, are_fields, key_of
from streamer.market.files.cells.numbers import bar_numbers, number, price_unit, ratio
from streamer.market.files.containers.formats import text_grid, text_of, tidy
from streamer.market.files.containers.sources import Source
from streamer.market.files.grids.blocks import side_by_side
from streamer.market.files.grids.repairs import repaired
from streamer.market.files.grids.symbols import id_column, series_column, shared_symbols
from streamer.market.files.prices.bars import Column
from streamer.market.files.prices.columns import PriceColumns, with_blanks
from streamer.market.files.prices.databases import FACTORS
from streamer.market.files.prices.marks import Checker, IsFuture
from streamer.market.files.prices.reading import Reading
from streamer.market.files.prices.settling import Settler
from streamer.market.files.prices.table import FLAGS, PriceTable
from streamer.market.messages import Rejection
from streamer.settings.reader import ReaderSettings
from streamer.text import checked_symbol

_HEAD_BYTES = 2**18
_BLOCK_BYTES = 2**20
_CHECKED_ROWS = 100_000  # of a symbol, for being returns
_MOST_FAULTS = 10_000
_EPOCH = dt.date(1970, 1, 1)
_NO_STAMP = -(2**31)
_UNREADABLE = math.inf  # for a cell that is no number; NaN is for an empty one
_RANGES = dict.fromkeys(("dividend_yield", "realized_variance", "dividend"), (0.0, 1e12))
_RANGES |= {"split": (1e-9, 1e9), "roll": (-1e12, 1e12)}
_MEANS_NONE = {"split": (0, 1), "roll": (0,)}


class Untidy(Exception):
    """Why a file must be read cell by cell."""


def _head(source: Source, settings: ReaderSettings, is_future: IsFuture) -> PriceTable:
    head = source._replace(data=source.data[:_HEAD_BYTES].rpartition(b"\n")[0] + b"\n")
    try:
        decoded = text_of(head, settings.encoding)
        if decoded is None or decoded[1] != "utf-8" or decoded[0].lstrip().startswith(("{", "[")):
            raise Untidy("this is not CSV in UTF-8")
        grid = replace(text_grid(head, *decoded), column=settings.column)
        if grid.separator == " " or side_by_side(repaired(grid, settings))[0] is not grid:
            raise Untidy("this is not one plain table")
        return PriceTable(grid, settings.model_copy(update={"name": None}), is_future)
    except UserError as error:
        raise Untidy(f"in its first rows, {error}") from None


def _require_tidy(table: PriceTable) -> None:
    layout, settings = table.layout, table.settings
    series = layout.series[0]
    obstacles = {
        "its first line is not its only header": (layout.header_row, layout.first) != (0, 1),
        "it has a column for each symbol": len(layout.series) > 1 or series.symbol is not None,
        "its times are in a column of their own": layout.time is not None,
        "--returns, --where, --bar-times start and joined symbols need each cell": bool(
            settings.returns or settings.where or settings.bar_times == "start" or len(layout.symbols) > 1
        ),
        "it has columns of flags or factors": not series.extras.keys().isdisjoint((*FLAGS, *FACTORS)),
        "its prices have signs or series": key_of(layout.headings[series.price]) in SIGNED_PRICES
        or series_column(layout, layout.symbols) is not None,
    }
    if reason := next((reason for reason, holds in obstacles.items() if holds), None):
        raise Untidy(reason)


class _Texts:
    """A column with few different cells, as each row's place among them."""

    def __init__(self) -> None:
        self.places: dict[str, int] = {}

    def encode(self, cells: Any) -> Array:
        encoded = cells.dictionary_encode()
        places = [self.places.setdefault(tidy(text), len(self.places)) for text in encoded.dictionary.to_pylist()]
        return np.array(places, np.int32)[_as_array(encoded.indices, np.int32)]


def _as_array(values: Any, kind: type) -> Array:
    """`to_numpy` would import pandas. There must be no null."""
    return np.frombuffer(values.buffers()[1], kind)[values.offset : values.offset + len(values)].copy()


def _numbers(by_cells: Callable[[list[str], str], Column], mark: str, cells: Any) -> Array:
    import pyarrow

    with suppress(pyarrow.ArrowInvalid):
        if mark == "." and np.isfinite(values := _as_array(cells.cast(pyarrow.float64()), np.float64)).all():
            return values
    encoded = cells.dictionary_encode()
    read = by_cells(list(map(tidy, encoded.dictionary.to_pylist())), mark)
    distinct = [math.nan if value is None else _UNREADABLE if math.isnan(value) else value for value in read]
    return np.array(distinct)[_as_array(encoded.indices, np.int32)]


def _each(read: Callable[[str, str], float | None]) -> Callable[[list[str], str], Column]:
    return lambda cells, mark: [read(cell, mark) for cell in cells]


def _microseconds(cells: Any, zone: str | None) -> Array:
    import pyarrow
    import pyarrow.compute

    try:
        return _as_array(cells.cast(pyarrow.timestamp("us", "UTC")), np.int64)
    except pyarrow.ArrowInvalid:
        if zone is None:
            raise
        return _as_array(pyarrow.compute.assume_timezone(cells.cast(pyarrow.timestamp("us")), zone), np.int64)


class _Large:
    def __init__(self, source: Source, head: PriceTable, settings: ReaderSettings, is_future: IsFuture) -> None:
        self.settings = settings
        self.head = head
        self.series = head.layout.series[0]
        self.settler = Settler(settings, is_future, guessed_code_page=False)
        self.checker = Checker(settings, is_future)
        self.rejections: list[str] = []
        self.skipped = 0
        self.price = "close" if head.daily else "price"
        self._dates = _Texts()
        self._symbols = _Texts()
        self._ids = _Texts()
        self._currencies = _Texts()
        self.numbers = self._read(source)
        self.owners = self.numbers.pop("symbol")
        self.stamps = self._as_days(self.numbers.pop("stamp")) if head.daily else self.numbers.pop("stamp")
        self.bars = {name.removeprefix("bar "): self.numbers.pop(name) for name in list(self.numbers) if " " in name}
        self.symbols = self._names(source)
        self.adjusted_closes = self.numbers.pop("adjusted_close", None)
        self.flags = {flag: np.zeros(len(self.symbols), bool) for flag in ("adjusted", "as_traded")}
        if (column := id_column(head.layout, head.layout.symbols)) is not None:
            self.settler.warnings += shared_symbols(head.layout.headings[column], self._securities())

    def _securities(self) -> list[tuple[str, str]]:
        ids = list(self._ids.places)
        pairs = np.unique(self.owners.astype(np.int64) * len(ids) + self.numbers.pop("id"))
        return [(self.symbols[pair // len(ids)], ids[pair % len(ids)]) for pair in pairs.tolist()]

    def _readers(self) -> Iterator[tuple[str, int, Callable[[Any], Array]]]:
        """For each column that is used: a name, its place, and how to read a batch of it."""
        head, layout, series = self.head, self.head.layout, self.series
        mark = head.mark(series.price)
        stamps = self._dates.encode if head.daily else partial(_microseconds, zone=head.timing.zone_name())
        yield "stamp", layout.date, stamps
        if layout.symbol is None:
            yield "symbol", 0, lambda cells: np.zeros(len(cells), np.int32)
        else:
            yield "symbol", layout.symbol, self._symbols.encode
        if (ids := id_column(layout, layout.symbols)) is not None:
            yield "id", ids, self._ids.encode
        if layout.currency is not None and head.daily:
            yield "currency", layout.currency, self._currencies.encode
        yield self.price, series.price, partial(_numbers, _each(number), mark)
        for role, column in series.extras.items() if head.daily else ():
            read = _each(ratio if role == "split" else number)
            yield role, column, partial(_numbers, read, head.mark_of_extra(column, series))
        for role, column in series.bar.items() if head.daily else ():
            yield f"bar {role}", column, partial(_numbers, partial(bar_numbers, volumes=role in VOLUME_ROLES), mark)

    def _read(self, source: Source) -> dict[str, Array]:
        import pyarrow
        from pyarrow import csv

        readers = list(self._readers())
        names = [str(column) for column in range(len(self.head.grid.rows[0]))]
        wanted = sorted({str(column) for _, column, _ in readers})
        rows = source.data.count(b"\n") + 1
        columns: dict[str, Array] = {}
        count = 0
        try:
            batches = csv.open_csv(
                pyarrow.BufferReader(source.data),
                csv.ReadOptions(use_threads=False, block_size=_BLOCK_BYTES, skip_rows=1, column_names=names),
                csv.ParseOptions(delimiter=self.head.grid.separator, ignore_empty_lines=False),
                csv.ConvertOptions(column_types=dict.fromkeys(wanted, pyarrow.string()), include_columns=wanted),
                memory_pool=pyarrow.system_memory_pool(),
            )
            for batch in batches:
                for name, column, read in readers:
                    values = read(batch.column(str(column)))
                    if name not in columns:
                        columns[name] = np.empty(rows, values.dtype)
                    columns[name][count : count + len(values)] = values
                count += len(batch)
        except (ValueError, LookupError) as error:
            raise Untidy(f"a row is not like the first ones ({shown(str(error))})") from None
        return {name: values[:count] for name, values in columns.items()}

    def _as_days(self, places: Array) -> Array:
        texts = list(self._dates.places)
        found = read_dates(texts, self.head.layout.serial, self.settings.date_order)
        for text, item in zip(texts, found, strict=True):
            if text and not (item and item[1] in (None, dt.time()) and 1700 <= item[0].year <= 2200):
                raise Untidy(f"{shown(text)} is no plain date")
        days = np.array([(item[0] - _EPOCH).days if item else _NO_STAMP for item in found], np.int32)[places]
        if not np.isnan(self.numbers[self.price][days == _NO_STAMP]).all():
            raise Untidy("a price has no date")
        return np.asarray(days)

    def _names(self, source: Source) -> list[str]:
        names = list(self._symbols.places) or [source.stem]
        if are_fields(names):
            raise Untidy("it has a row for each field of a day")
        if self.settings.name and len(set(names) - {""}) > 1:
            self.settler.warnings.append("--name is not used, since the file has several symbols")
        elif self.settings.name:
            self.owners[:] = 0
            return [self.settings.name]
        return names

    def _rows_by_symbol(self, rows: Array) -> Iterator[tuple[int, Array]]:
        owners = self.owners[rows]
        ends = np.bincount(owners, minlength=len(self.symbols)).cumsum()
        rows = rows[np.argsort(owners, kind="stable")]
        for place, own in enumerate(np.split(rows, ends[:-1])):
            if len(own):
                yield place, own

    def columns(self) -> PriceColumns:
        rows = np.flatnonzero(self.stamps != _NO_STAMP).astype(np.int32)
        if self.stamps[rows[0]] > self.stamps[rows[-1]]:
            rows = rows[::-1]
        rows = rows[np.argsort(self.stamps[rows], kind="stable")]
        currencies = list(map(price_unit, self._currencies.places))
        columns = PriceColumns(
            self.symbols, self.owners, self.stamps, self.head.daily, self.numbers, self.flags, currencies, rows
        )
        usable = np.zeros(len(self.stamps), bool)
        for place, own in self._rows_by_symbol(rows):
            self._settle(place, own)
            usable[own] = self._usable(place, own, columns)
        self.rejections.sort(key=lambda text: int(text.split()[1].rstrip(",")))
        rows = rows[usable[rows]]
        if (announces := np.isnan(self.numbers[self.price])[rows]).any():
            rows = rows[np.lexsort((~announces, self.stamps[rows]))]
        return replace(columns, order=rows)

    def _times(self, rows: Array) -> list[Any]:
        return list(self.stamps[rows].astype("datetime64[D]" if self.head.daily else "datetime64[us]").tolist())

    def _settle(self, place: int, rows: Array) -> None:
        symbol = self.symbols[place]
        prices = self.numbers[self.price]
        priced = rows[np.isfinite(prices[rows])]
        if len(priced):
            self.settler.check(symbol, self._times(priced[:_CHECKED_ROWS]), prices[priced[:_CHECKED_ROWS]].tolist())
        if not self.head.daily:
            if not -8.5e15 < self.stamps[rows[0]] <= self.stamps[rows[-1]] < 7.2e15:
                raise Untidy("a year in it is not between 1700 and 2200")
            return
        repeats = self.stamps[priced[1:]] == self.stamps[priced[:-1]]
        if len(clashes := priced[1:][repeats & (prices[priced[1:]] != prices[priced[:-1]])]):
            raise Untidy(
                f"{symbol} has two closes on {self._times(clashes[:1])[0]}, one of them in line {clashes[0] + 2}"
            )
        if not (self.bars or self.series.extras or self.series.claim.has_splits):
            return
        numbers = self.numbers | ({} if self.adjusted_closes is None else {"adjusted_close": self.adjusted_closes})
        fields = {name: with_blanks(numbers[name][rows]) for name in ("close", *self.series.extras)}
        if self.bars:
            columns = {role: with_blanks(values[rows]) for role, values in self.bars.items()}
            self.settler.fill_bar(
                self.series, symbol, np.flatnonzero(np.isfinite(prices[rows])).tolist(), columns, fields
            )
        days = self.stamps[rows].tolist()
        for flag in self.settler.settle_actions(self.series, symbol, range(len(rows)), fields, days):
            self.flags[flag][place] = True
        self._keep(symbol, rows, fields)

    def _are_prices(self, symbol: str, values: Array) -> Array:
        return (values >= (-1e100 if self.settings.in_points(symbol) else 1e-100)) & (values <= 1e100)

    def _keep(self, symbol: str, rows: Array, fields: dict[str, list[Any]]) -> None:
        """Writes a symbol's settled numbers back. A bar's take the place of those that were read."""
        for name in ("open", "high", "low", "volume"):
            if (store := self.bars.get(name, self.bars.get(f"adjusted_{name}"))) is not None:
                values = np.array(fields.get(name, [None] * len(rows)), np.float64)
                fits = (values >= 0) & (values < math.inf) if name == "volume" else self._are_prices(symbol, values)
                if name != "volume":  # beside a close that is not positive, a bar need not be either
                    fits |= (self.numbers["close"][rows] <= 0) & (np.abs(values) <= 1e100)
                store[rows] = np.where(fits, values, math.nan)
                self.numbers[name] = store
        for name in fields.keys() & {"close", *_RANGES}:
            if name not in self.numbers:  # an action that is derived
                self.numbers[name] = np.full(len(self.stamps), math.nan)
            values = np.array(fields[name], np.float64)
            self.numbers[name][rows] = np.where(np.isin(values, _MEANS_NONE.get(name, ())), math.nan, values)

    def _usable(self, place: int, rows: Array, columns: PriceColumns) -> Array:
        """Any row that is not plainly a price goes through the checks on a message."""
        symbol = self.symbols[place]
        prices = self.numbers[self.price][rows]
        usable = self._are_prices(symbol, prices) & _is_symbol(symbol)
        missing = np.isnan(prices)
        for name in self.numbers.keys() & _RANGES:
            values = self.numbers[name][rows]
            usable &= ~((values < _RANGES[name][0]) | (values > _RANGES[name][1]))
            missing &= np.isnan(values) | (values == 0) | (name not in ("split", "dividend"))
        self.skipped += int(missing.sum())
        unusual = np.flatnonzero(~usable & ~missing)
        if len(unusual):
            every = zip(rows[unusual].tolist(), replace(columns, order=rows[unusual]).fields(), strict=True)
            usable[unusual] = [self._passes(row, fields) for row, fields in every]
        return np.asarray(usable)

    def _passes(self, row: int, fields: dict[str, Any]) -> bool:
        try:
            if unreadable := [name for name, value in fields.items() if value == _UNREADABLE]:
                raise Rejection(f"its {unreadable[0]} is not a number")
            self.checker.message(fields)
        except Rejection as reason:
            if len(self.rejections) == _MOST_FAULTS:
                raise Untidy(f"over {_MOST_FAULTS:,} of its rows are unusable, such as line {row + 2}") from None
            time = fields["date"] if self.head.daily else fields["timestamp"].replace(tzinfo=None)
            self.rejections.append(f"line {row + 2}, {fields['symbol']} {time}: {reason}")
            return False
        return True


def _is_symbol(text: str) -> bool:
    try:
        return checked_symbol(text) == text
    except ValueError:
        return False


def read_large(source: Source, settings: ReaderSettings, is_future: IsFuture) -> Reading:
    """Raises Untidy, or UserError."""
    head = _head(source, settings, is_future)
    _require_tidy(head)
    try:
        large = _Large(source, head, settings, is_future)
    except UserError as error:
        raise Untidy(str(error)) from None
    prices = large.columns()
    notes = [*head.notes, *large.settler.notes, *head.unused_actions(anywhere=True)]
    notes += [f"skipped {large.skipped:,} missing prices"] * bool(large.skipped)
    understood = [head.grid.format, head.columns(), *notes]
    return Reading(source.name, prices, understood, large.rejections, large.settler.warnings, large.checker.marks)
