"""From a grid and its layout to input messages, saying what was understood and what was left out."""

import datetime as dt
import math
import operator
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import accumulate, compress, pairwise

from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import as_text, clock, padded_times, read_dates
from streamer.market.files.cells.names import (
    PRICE_ROLES,
    SHARE_SERIES,
    SIGNED_PRICES,
    VOLUME_ROLES,
    key_of,
    looks_like_an_action,
)
from streamer.market.files.cells.numbers import (
    bar_numbers,
    decimal_mark,
    is_missing,
    is_number,
    number,
    price_unit,
    ratio,
    truth,
)
from streamer.market.files.containers.formats import Cell, Grid, cell_at, width_of
from streamer.market.files.grids.symbols import id_column, series_column, shared_symbols
from streamer.market.files.prices import databases, returns
from streamer.market.files.prices.choice import Choice, PriceColumn
from streamer.market.files.prices.conflicts import Conflict, conflicts_in, frequent
from streamer.market.files.prices.databases import Columns
from streamer.market.files.prices.marks import Checker, IsFuture
from streamer.market.files.prices.settling import Settler
from streamer.market.files.prices.timing import Timing
from streamer.market.messages import Message, Rejection, validate
from streamer.settings.reader import ReaderSettings
from streamer.text import some

_PART_THEM = "name the column of symbols with --symbol-column, or keep some rows with --where COLUMN=VALUE"
FLAGS = ("correction", "verdict", "adjusted", "as_traded")


class NoRows(UserError):
    """The user's filter has left none."""


class PriceTable:
    """A grid whose layout has been found, and whose rows can be read as prices."""

    def __init__(self, grid: Grid, settings: ReaderSettings, is_future: IsFuture) -> None:
        self.grid, self.settings, self.layout = grid, settings, Choice(grid, settings)
        self.rejections: list[str] = []
        self.notes = [*grid.notes, *self.layout.notes]
        self.settler = Settler(settings, is_future, grid.format.startswith("cp125") and not settings.encoding)
        self.warnings = self.settler.warnings
        self.checker = Checker(settings, is_future)
        self._skipped: Counter[str] = Counter()
        self._starts: list[dict[str, object]] = []  # the prices that returns are compounded from
        self.lines: list[int] = []
        self.moments: list[dt.datetime] = []
        self._read_dates()
        self.rows = [grid.rows[line - 1] for line in self.lines]
        self._check_widths()
        self._filter()
        self.symbols = self._symbols()
        if (ids := id_column(self.layout, self.layout.symbols)) is not None:
            securities = zip(self.symbols, map(as_text, self._column(ids)), strict=True)
            self.warnings += shared_symbols(self.layout.headings[ids], securities)
        self.timing = Timing(self.layout, self.rows, self.symbols, self.moments, self.settler)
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
        self.name = None if self.grid.one_of_several else self.settings.name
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
        if self.name and len(layout.series) == 1 and len(set(symbols) - {""}) == 1:
            return [self.name] * len(self.rows)
        if self.settings.name and (layout.symbol is not None or len(layout.series) > 1 or not self.name):
            self.warnings.append("--name is not used, since the file has several symbols")
        return symbols

    def _column(self, column: int) -> list[Cell]:
        return [cell_at(row, column) for row in self.rows]

    def mark(self, column: int) -> str:
        layout = self.layout
        neighbours = (cell_at(row, other) for row in layout.sample for other in layout.numeric)
        mark = {"point": ".", "comma": ","}.get(self.settings.decimal or "") or decimal_mark(
            self._column(column), neighbours, self.grid.separator
        )
        if mark == "," and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        return mark

    def mark_of_extra(self, column: int, series: PriceColumn) -> str:
        """A vendor that adjusts its prices writes all its numbers alike."""
        try:
            return self.mark(column)
        except UserError:
            if not series.claim.has_splits:
                raise
            return self.mark(series.price)

    def _extras(self, series: PriceColumn) -> Columns:
        extras: Columns = {}
        for role, column in series.extras.items():
            cells = self._column(column)
            if role in ("adjusted", "as_traded"):
                extras[role] = [truth(cell) for cell in cells]
            elif role in FLAGS:
                extras[role] = [None if is_missing(cell) else as_text(cell) for cell in cells]
            elif self.daily:
                mark = self.mark_of_extra(column, series)
                extras[role] = [(ratio if role == "split" else number)(cell, mark) for cell in cells]
        return extras

    def _fields(self, series: PriceColumn, symbols: list[str]) -> Columns:
        """Each row's fields, settled for one symbol at a time."""
        mark = self.mark(series.price)
        prices = [number(cell, mark) for cell in self._column(series.price)]
        is_signed = key_of(self.layout.headings[series.price]) in SIGNED_PRICES
        if is_signed and any(price and price < 0 for price in prices):
            self.notes.append("a negative price is the midpoint of a bid and an ask, and is taken without its sign")
        prices = databases.without_signs(prices) if is_signed else prices
        stamps = list(self.timing.stamps)
        fields: Columns = {"date": stamps, "close": prices} if self.daily else {"timestamp": stamps, "price": prices}
        fields |= {} if self.settings.returns else self._extras(series)
        has_factors = series.has_factors and self.daily and not self.settings.returns
        if has_factors:
            fields["split"] = [None] * len(self.rows)
        columns: Columns = {}
        if self.daily:
            for flag in ("adjusted", "as_traded"):
                fields.setdefault(flag, [None] * len(self.rows))
            if self.layout.currency is not None:
                fields["currency"] = list(map(cache(price_unit), self._column(self.layout.currency)))
            whole = not any(isinstance(cell, str) and mark in cell for cell in self._column(series.price))
            for role, column in () if self.settings.returns else series.bar.items():
                volumes = role in VOLUME_ROLES
                shown_mark = None if volumes and whole and not self.settings.decimal else mark
                columns[role] = bar_numbers(self._column(column), shown_mark, volumes)
                if is_signed and not volumes:
                    columns[role] = databases.without_signs(columns[role])
        positions = defaultdict(list)
        for index, symbol in enumerate(symbols):
            positions[symbol].append(index)
        for symbol, rows in positions.items():
            rows.sort(key=self.timing.wall_clock.__getitem__)  # rows come in any order
            if has_factors:
                databases.as_splits(fields, rows)
            if is_signed and self.daily:
                databases.merge_events(fields, rows, stamps, self.rows)
            priced = {i: price for i in rows if (price := prices[i]) is not None and math.isfinite(price)}
            for index, date in self.timing.local_dates(symbol, rows, list(priced)).items():
                stamps[index] = date
            if priced:
                self.settler.check(symbol, [stamps[index] for index in priced], list(priced.values()))
            if columns:
                self.settler.fill_bar(series, symbol, list(priced), columns, fields)
            if self.settings.returns:
                self._compound(series, symbol, list(priced), fields)
            elif self.daily:
                self._settle_actions(series, symbol, rows, fields)
        return {name: values for name, values in fields.items() if name not in (*databases.FACTORS, "adjusted_close")}

    def _settle_actions(self, series: PriceColumn, symbol: str, rows: list[int], fields: Columns) -> None:
        days = [fields["date"][row].toordinal() for row in rows]
        for flag in self.settler.settle_actions(series, symbol, rows, fields, days):
            for row in rows:
                if fields[flag][row] is None:
                    fields[flag][row] = True

    def _compound(self, series: PriceColumn, symbol: str, rows: list[int], fields: Columns) -> None:
        """Turns one symbol's returns into prices, and notes the one that they start from."""
        kind = self.settings.returns or ""
        if not self.daily or self.settings.in_points(symbol):
            raise UserError("--returns is for daily or slower returns, and not for intraday ones or --differences")
        values, dates = fields["close"], fields["date"]
        if not kind.endswith("percent") and any("%" in as_text(cell_at(self.rows[i], series.price)) for i in rows):
            raise UserError(f"the returns of {symbol} are written with %; give --returns percent")
        given = {
            (dates[index], values[index]): index for index in reversed(rows) if values[index] not in returns.NO_RETURN
        }
        used = sorted(given.values(), key=dates.__getitem__)
        if twice := next((dates[a] for a, b in pairwise(used) if dates[a] == dates[b]), None):
            raise UserError(f"{symbol} has two returns on {twice}; {_PART_THEM}")
        factors = [returns.GROWTH[kind](values[index]) for index in used]
        for index in rows:
            values[index] = None
        if not used:
            return
        if warning := returns.check_kind(symbol, factors, [dates[index] for index in used], kind):
            self.warnings.append(warning)
        if ruinous := next((self.lines[i] for i, factor in zip(used, factors, strict=True) if factor <= 0), None):
            raise UserError(f"line {ruinous}: as --returns {kind}, {symbol} loses all its value or more")
        for index, growth in zip(used, accumulate(factors, operator.mul), strict=True):
            values[index] = returns.BASE * growth
            fields["adjusted"][index] = True
        first = returns.day_before([dates[index] for index in used])
        self._starts.append({"symbol": symbol, "date": first, "close": returns.BASE, "adjusted": True})
        self.settler.remark(
            f"the returns of {{}} are compounded from {returns.BASE:g}, a step before the first", symbol
        )

    def _messages(self, series: PriceColumn) -> Iterator[tuple[int, Message]]:
        """Each with the index of its row."""
        renamed = self.name and len(self.layout.series) == 1
        symbols = [series.symbol] * len(self.rows) if series.symbol and not renamed else self.symbols
        columns = self._fields(series, symbols)
        stamp, price = ("date", "close") if self.daily else ("timestamp", "price")
        sources = {price: series.price} | {
            role: c for role, c in series.extras.items() if role in columns and role not in FLAGS
        }
        for index, values in enumerate(zip(*columns.values(), strict=True)):
            fields = {role: value for role, value in zip(columns, values, strict=True) if value is not None}
            if fields.get("split") in (0, 1):  # both mean "none" to some vendor
                del fields["split"]
            if fields.get("roll") == 0:
                del fields["roll"]
            if price not in fields and not (fields.get("split") or fields.get("dividend") or "verdict" in fields):
                self._skipped["missing prices"] += 1
                continue
            fields["symbol"] = symbols[index]
            try:
                for role, column in sources.items():
                    if math.isnan(fields.get(role, 0)):
                        raise Rejection(f"{shown(cell_at(self.rows[index], column))} is not a number")
                yield index, self.checker.message(fields)
            except Rejection as reason:
                self.rejections.append(f"line {self.lines[index]}, {symbols[index]} {fields[stamp]}: {reason}")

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
                    f"Is a column of symbols or times missing? If not, {_PART_THEM}"
                )

    def unused_actions(self, anywhere: bool = False) -> list[str]:
        """A note, if there are such columns; with `anywhere`, even if these rows have nothing in them."""
        layout = self.layout
        used = {c for own in layout.series for c in (own.price, *own.extras.values(), *own.bar.values())}
        used |= {*layout.symbols, *(c for c, role in enumerate(layout.roles) if role == "is_adjusted")}
        columns = [c for c, heading in enumerate(layout.headings) if c not in used and looks_like_an_action(heading)]
        idle = {"", "0", "0.0", "1", "1.0", 0.0, 1.0}
        columns = [c for c in columns if anywhere or not idle.issuperset(self._column(c))]
        return [f"not used, although it may hold corporate actions: {layout.listed(columns)}"] if columns else []

    def messages(self) -> list[Message]:
        numbered = [item for series in self.layout.series for item in self._messages(series)]
        rows = [row for row, _ in numbered]
        found = [message for _, message in numbered]
        if conflicts := conflicts_in(found):
            self._refuse_merged(conflicts, found, rows)
            for conflict in conflicts:
                first, later = self.lines[rows[conflict.first]], self.lines[rows[conflict.later]]
                self.rejections.append(f"line {later}: {conflict.words}; that of line {first} stands")
            dropped = {conflict.later for conflict in conflicts}
            found = [message for position, message in enumerate(found) if position not in dropped]
        try:
            found = [*map(validate, self._starts), *found]
        except Rejection as reason:
            raise UserError(str(reason)) from None
        self.notes += self.settler.notes
        self.notes += [] if self.settings.returns else self.unused_actions()
        if self._skipped:
            self.notes.append("skipped " + " and ".join(f"{count:,} {kind}" for kind, count in self._skipped.items()))
        return found

    def columns(self) -> str:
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
