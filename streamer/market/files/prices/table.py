"""From a grid and its layout to columns, and so to prices, saying what was understood and what was left out."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import as_text, clock, padded_times, read_dates
from streamer.market.files.cells.names import (
    PRICE_ROLES,
    RANGE_ROLES,
    SHARE_SERIES,
    SIGNED_PRICES,
    key_of,
    looks_like_an_action,
)
from streamer.market.files.cells.numbers import is_number
from streamer.market.files.containers.formats import Cell, Grid, cell_at, width_of
from streamer.market.files.grids.symbols import id_column, series_column, shared_symbols
from streamer.market.files.prices.choice import Choice, PriceColumn
from streamer.market.files.prices.columns import Fields, PriceColumns, places_in
from streamer.market.files.prices.conflicts import PART_THEM, Conflict, conflicts_in, frequent
from streamer.market.files.prices.databases import without_signs
from streamer.market.files.prices.fields import Field, fields_of
from streamer.market.files.prices.pricing import Pricing
from streamer.market.files.prices.reading import Reading
from streamer.market.files.prices.timing import Timing
from streamer.market.messages import Message, Rejection, validate
from streamer.settings.reader import ReaderSettings
from streamer.text import some


class NoRows(UserError):
    """The user's filter has left none."""


class PriceTable:
    """A grid whose layout has been found, and whose rows can be read as prices."""

    def __init__(self, grid: Grid, settings: ReaderSettings) -> None:
        self.grid, self.settings, self.layout = grid, settings, Choice(grid, settings)
        self.rejections: list[str] = []
        self.notes = [*grid.notes, *self.layout.notes]
        self._skipped: Counter[str] = Counter()
        self.lines: list[int] = []
        self.moments: list[dt.datetime] = []
        self._read_dates()
        self.rows = [grid.rows[line - 1] for line in self.lines]
        self._check_widths()
        self._filter()
        self.pricing = Pricing(settings, self.lines, self._quoted, self.layout.guessed_code_page)
        warnings = self.pricing.settler.warnings
        self.name = None if grid.one_of_several else settings.name
        self.symbols = self.renamed(self._symbols(), warnings)
        if (ids := id_column(self.layout, self.layout.symbols)) is not None:
            securities = zip(self.symbols, map(as_text, self._column(ids)), strict=True)
            warnings += shared_symbols(self.layout.headings[ids], securities)
        self.timing = Timing(self.layout, self.rows, self.symbols, self.moments, self.pricing.settler)
        self.daily = self.timing.daily
        self.notes += self.timing.notes

    def _read_dates(self) -> None:
        layout, rows = self.layout, self.grid.rows[self.layout.first :]
        texts = [as_text(cell_at(row, layout.date)) for row in rows]
        found = read_dates(texts, layout.serial, self.settings.date_order)
        last = max((index for index, item in enumerate(found) if item), default=-1)
        if layout.time is not None:
            cells = [as_text(cell_at(row, layout.time)) if item else "" for row, item in zip(rows, found, strict=True)]
            times = map(clock, padded_times(cells))
            found = [(item[0], time) if item and time else None for item, time in zip(found, times, strict=True)]
        for index, (row, item) in enumerate(zip(rows, found, strict=True)):
            line = layout.first + index + 1
            if item:
                self.lines.append(line)
                self.moments.append(dt.datetime.combine(item[0], item[1] or dt.time()))
            elif (index < last or texts[index][:1].isdecimal()) and is_number(cell_at(row, layout.series[0].price)):
                self.rejections.append(f"line {line}: {shown(texts[index])} is not a valid date and time")
            elif any(row):
                self._skipped["rows of text"] += 1
        if not self.lines:
            raise UserError(f"none of its dates is valid, such as {shown(texts[0])}")
        if self.moments[0].replace(tzinfo=None) > self.moments[-1].replace(tzinfo=None):
            self.lines, self.moments = self.lines[::-1], self.moments[::-1]

    def _check_widths(self) -> None:
        """An unquoted decimal comma shifts every later cell, and a download cut short ends in half a number."""
        layout, grid = self.layout, self.grid
        if layout.header_row is not None:
            width = width_of(grid.rows[layout.header_row])
        else:
            width = Counter(map(len, self.rows)).most_common(1)[0][0]
        for line, row in zip(self.lines, self.rows, strict=True) if grid.separator else ():
            if any(cell != "" and is_number(cell) for cell in row[width:]):
                raise UserError(
                    f"line {line} has more cells than the {width} columns; a number with a comma in it needs quotes"
                )
        if grid.cut_short and len(grid.rows[-1]) < width and len(grid.rows) in self.lines:
            self.rejections.append(f"line {len(grid.rows)}: it is cut short")
            self.rows[self.lines.index(len(grid.rows))] = []

    def _filter(self) -> None:
        """Several values for one column are alternatives."""
        wanted = defaultdict(set)
        for name, _, value in (condition.partition("=") for condition in self.settings.where):
            wanted[self.layout.column_named(name.strip(), "--where")].add(value.strip().casefold())
        if not wanted:
            return
        passes = [all(as_text(cell_at(row, c)).casefold() in own for c, own in wanted.items()) for row in self.rows]
        if not any(passes):
            raise NoRows(f"no row has {' and '.join(self.settings.where)}")
        self._skipped += Counter({"rows by --where": passes.count(False)})
        self.rows = list(compress(self.rows, passes))
        self.lines = list(compress(self.lines, passes))
        self.moments = list(compress(self.moments, passes))

    def _symbols(self) -> list[str]:
        layout = self.layout
        if layout.symbol is None:
            symbols = [self.name or self.grid.stem] * len(self.rows)
        else:
            symbols = [".".join(as_text(cell_at(row, c)) for c in layout.symbols) for row in self.rows]
        if (column := series_column(layout, layout.symbols)) is not None:
            kinds = [as_text(cell_at(row, column)) for row in self.rows]
            listed = [
                own if not kind or kind in SHARE_SERIES else f"{own}.{kind}"
                for own, kind in zip(symbols, kinds, strict=True)
            ]
            if others := sorted(set(listed) - set(symbols)):
                self.notes.append(
                    f"by {shown(layout.headings[column])}, {some(others)} are not shares, and have symbols of their own"
                )
            symbols = listed
        return symbols

    def renamed(self, symbols: list[str], warnings: list[str]) -> list[str]:
        """As --name says."""
        layout = self.layout
        if self.name and len(layout.series) == 1 and len(set(symbols) - {""}) == 1:
            return [self.name] * len(symbols)
        if self.settings.name and (layout.symbol is not None or len(layout.series) > 1 or not self.name):
            warnings.append("--name is not used, since the file has several symbols")
        return symbols

    def _column(self, column: int) -> list[Cell]:
        return [cell_at(row, column) for row in self.rows]

    def _quoted(self, row: int, column: int) -> str:
        return shown(cell_at(self.rows[row], column))

    def fields(self, series: PriceColumn) -> list[Field]:
        fields = list(fields_of(self.layout, series, self.daily, self._column))
        if any(field.mark == "," for field in fields) and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        return fields

    def is_signed(self, series: PriceColumn) -> bool:
        return key_of(self.layout.headings[series.price]) in SIGNED_PRICES

    def _arrays(self, series: PriceColumn) -> Fields:
        fields = {field.name: field.read(self._column(field.column)) for field in self.fields(series)}
        if self.is_signed(series):
            price = "close" if self.daily else "price"
            if (fields[price] < 0).any():
                self.notes.append("a negative price is the midpoint of a bid and an ask, and is taken without its sign")
            fields |= {name: without_signs(fields[name]) for name in fields.keys() & {price, *RANGE_ROLES}}
            if self.daily:  # to tell a further distribution from a repeated row
                fields["contents"] = places_in({}, map(tuple, self.rows))
        return fields

    def _require_percent(self, series: PriceColumn, symbols: list[str]) -> None:
        for symbol, cell in zip(symbols, self._column(series.price), strict=True):
            if "%" in as_text(cell) and is_number(cell):
                raise UserError(f"the returns of {symbol} are written with %; give --returns percent")

    def _prices(self, series: PriceColumn) -> PriceColumns:
        """In the order of the file's rows."""
        renamed = self.name and len(self.layout.series) == 1
        symbols = [series.symbol] * len(self.rows) if series.symbol and not renamed else self.symbols
        if self.settings.returns and not self.settings.returns.endswith("percent"):
            self._require_percent(series, symbols)
        names: dict[str, int] = {}
        owners = places_in(names, symbols)
        timing = self.timing
        columns = PriceColumns(list(names), owners, timing.stamps, self.daily, self._arrays(series), timing.order)
        prices = self.pricing.prices(timing.with_local_dates(columns), series, self.rejections.append)
        return replace(prices, order=np.sort(prices.order))

    def _refuse_merged(self, conflicts: list[Conflict], messages: Sequence[Message], rows: Sequence[int]) -> None:
        """Two series under one name show in many conflicts, or in a column whose text differs between the rows."""
        layout = self.layout
        taken = (*layout.numeric, layout.date, layout.time)
        labels = [c for c, role in enumerate(layout.roles) if role in ("id", "symbol") or not (role or c in taken)]
        common = frequent(conflicts, messages)
        for conflict in [common] if common else conflicts:
            pair = (rows[conflict.first], rows[conflict.later])
            first, later = (self.rows[row] for row in pair)
            cause = f"{conflict.words} (lines {' and '.join(str(self.lines[row]) for row in pair)})"
            parting = (c for c in labels if cell_at(first, c) != cell_at(later, c))
            if (column := next(parting, None)) is not None:
                name = layout.headings[column] or column + 1
                kind = f"{name}={as_text(cell_at(first, column))}"
                both = ",".join(str(layout.headings[c] or c + 1) for c in (*layout.symbols, column))
                raise UserError(
                    f"{cause}, which differ in {shown(name)}; keep one kind with --where {shown(kind)}, "
                    f"or give each its own symbol with --symbol-column {shown(both)}"
                )
            if common:
                raise UserError(
                    f"{cause}, and often different prices for the same dates. "
                    f"Is a column of symbols or times missing? If not, {PART_THEM}"
                )

    def _unused_actions(self, anywhere: bool) -> list[str]:
        """A note, if there are such columns; with `anywhere`, even if these rows have nothing in them."""
        layout = self.layout
        used = {c for own in layout.series for c in (own.price, *own.extras.values(), *own.bar.values())}
        used |= {*layout.symbols, *(c for c, role in enumerate(layout.roles) if role == "is_adjusted")}
        columns = [c for c, heading in enumerate(layout.headings) if c not in used and looks_like_an_action(heading)]
        idle = {"", "0", "0.0", "1", "1.0", 0.0, 1.0}
        columns = [c for c in columns if anywhere or not idle.issuperset(self._column(c))]
        return [f"not used, although it may hold corporate actions: {layout.listed(columns)}"] if columns else []

    def _messages(self) -> list[Message]:
        parts = list(map(self._prices, self.layout.series))
        rows = [row for part in parts for row in part.order.tolist()]
        found = [message for part in parts for message in part]
        if conflicts := conflicts_in(found):
            self._refuse_merged(conflicts, found, rows)
            for conflict in conflicts:
                first, later = self.lines[rows[conflict.first]], self.lines[rows[conflict.later]]
                self.rejections.append(f"line {later}: {conflict.words}; that of line {first} stands")
            dropped = {conflict.later for conflict in conflicts}
            found = [message for position, message in enumerate(found) if position not in dropped]
        try:
            return [*map(validate, self.pricing.settler.starts), *found]
        except Rejection as reason:
            raise UserError(str(reason)) from None

    def read(self) -> Reading:
        return self.reading(self._messages(), self.pricing, self.rejections, self._skipped)

    def reading(
        self, prices: Sequence[Message], pricing: Pricing, rejections: list[str], skipped: Counter[str]
    ) -> Reading:
        """With another's `pricing`, this table is only the first rows of the file."""
        understood = [self.grid.format, self._columns(), *self.notes, *pricing.settler.notes]
        understood += [] if self.settings.returns else self._unused_actions(anywhere=pricing is not self.pricing)
        if skipped := skipped + Counter({"missing prices": pricing.missing}):
            understood.append("skipped " + " and ".join(f"{count:,} {kind}" for kind, count in skipped.items()))
        return Reading(self.grid.name, prices, understood, rejections, pricing.settler.warnings, pricing.checker.marks)

    def _columns(self) -> str:
        layout, first = self.layout, self.layout.series[0]

        def named(column: int) -> str:
            # Over the dates, yfinance writes the label of its row of headings.
            mislabelled = column == layout.date and layout.roles[column] in PRICE_ROLES
            heading = "" if mislabelled else layout.headings[column]
            return shown(heading) if heading else f"column {column + 1}"

        used = {"date": layout.date, "time": layout.time, "symbol": layout.symbol, "price": first.price, **first.extras}
        used["currency"] = layout.currency if self.daily else None
        parts = [
            f"{role.replace('adjusted_', 'adjusted ')} from {named(column)}"
            for role, column in used.items()
            if column is not None
        ]
        if first.bar and self.daily:
            parts.append("bars from " + " ".join(map(named, sorted(first.bar.values()))))
        return ", ".join(parts) + f" and {len(layout.series) - 1} more columns" * (len(layout.series) > 1)
