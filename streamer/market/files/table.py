"""From a grid and its layout to input messages, saying what was understood and what was left out."""

import datetime as dt
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

from streamer.errors import UserError, shown
from streamer.market.files import bars
from streamer.market.files.choice import Choice, Series
from streamer.market.files.dates import as_text, clock, padded_times, read_dates
from streamer.market.files.formats import Cell, Grid
from streamer.market.files.layout import cell_at
from streamer.market.files.midnights import dating_of
from streamer.market.files.names import VOLUME_ROLES
from streamer.market.files.numbers import bar_numbers, decimal_mark, is_missing, is_number, number, ratio, truth
from streamer.market.files.returns import check_for_returns
from streamer.market.files.splits import Basis, Day, basis_of
from streamer.market.messages import Message, Rejection, validate
from streamer.settings import Settings, time_zone

_FLAGS = ("correction", "verdict", "adjusted")
Columns = dict[str, list[Any]]  # by the message's field, a value or None for each row


def some(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)


def _in_utc(moments: Sequence[dt.datetime]) -> list[dt.datetime]:
    """Those that are, or may be, written in UTC."""
    return [m.replace(tzinfo=dt.UTC) for m in moments if not m.utcoffset() and 1700 <= m.year <= 2200]


class Table:
    """A grid whose layout has been found, and whose rows can be read as prices."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self.grid, self.settings, self.layout = grid, settings, Choice(grid, settings)
        self.rejections: list[str] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._remarks: dict[str, list[str]] = defaultdict(list)  # a note with a place for symbols, and those symbols
        self._skipped: Counter[str] = Counter()
        self.lines: list[int] = []
        self.moments: list[dt.datetime] = []
        self._read_dates()
        self.rows = [grid.rows[line - 1] for line in self.lines]
        self._check_widths()
        self.symbols = self._symbols()
        self.daily = not self._is_intraday()
        self.stamps: Sequence[dt.date] = [m.date() for m in self.moments] if self.daily else self._timestamps()
        self._written = [moment.replace(tzinfo=None) if moment.tzinfo else moment for moment in self.moments]
        self._timed = self.daily and any(moment.tzinfo or moment.time() != dt.time() for moment in self.moments)
        self._in_points = cache(settings.in_points)  # asked for every number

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
            width = max((c + 1 for c, cell in enumerate(grid.rows[layout.header_row]) if cell != ""), default=0)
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

    def _symbols(self) -> list[str]:
        if self.layout.symbol is None:
            return [self.settings.name or self.grid.stem] * len(self.rows)
        return [as_text(cell_at(row, self.layout.symbol)) for row in self.rows]

    def _is_intraday(self) -> bool:
        moments = {
            (symbol, moment.date(), moment.time()) for symbol, moment in zip(self.symbols, self.moments, strict=True)
        }
        days = {item[:2] for item in moments}
        lone_tick = len({day for _, day in days}) == 1 and any(item[2] != dt.time() for item in moments)
        # Tomorrow's file of closes may give their hour in a column of its own.
        hour_of_close = self.layout.time is not None and not (self._zone_name() or self.moments[0].tzinfo)
        return (len(moments) > 1.2 * len(days) and self._prices_share_days()) or (lone_tick and not hour_of_close)

    def _prices_share_days(self) -> bool:
        """A wide file of markets in two zones has two rows a day, and yet one price a day for each."""
        if len(self.layout.series) == 1:
            return True
        for series in self.layout.series:
            cells = zip(self.moments, self._column(series.price), strict=True)
            moments = {moment for moment, cell in cells if not is_missing(cell)}
            if len(moments) > 1.2 * len({moment.date() for moment in moments}):
                return True
        return False

    def _zone_of_dates(self, symbol: str, moments: list[dt.datetime]) -> dt.tzinfo | None:
        """The zone whose dates these closes get; None for the dates as written."""
        named = time_zone(self.settings.timezone) if self.settings.timezone else None
        stated = self._heading_says_utc() or any(moment.tzinfo for moment in moments)
        if any(moment.utcoffset() for moment in moments):
            return named
        stamps = _in_utc(moments)
        dating = dating_of(stamps, self._all_in_utc)
        if not stated and not dating.clocks_change:  # nothing shows that the times are in UTC
            return None
        if named and stated:
            if dating.zone and any(s.astimezone(named).date() != s.astimezone(dating.zone).date() for s in stamps):
                self.warnings.append(
                    f"the closes of {symbol} are dated in {self.settings.timezone}, as --timezone says, but look like "
                    "another zone's midnights and may now be a day early; without that flag each symbol gets its own"
                )
            return named
        if dating.unclear and self.settings.keeps(symbol):
            raise UserError(
                f"the closes of {symbol} {dating.note}; "
                "name the market's zone with --timezone, or keep the dates as written with --timezone UTC"
            )
        if dating.note:
            self._remarks["the closes of {} " + dating.note].append(symbol)
        return dating.zone

    @cached_property
    def _all_in_utc(self) -> list[dt.datetime]:
        return sorted(set(_in_utc(self.moments)))

    def _date(self, index: int, zone: dt.tzinfo) -> dt.date:
        moment = self.moments[index]
        is_bare_date = moment.tzinfo is None and moment.time() == dt.time()
        if is_bare_date or not 1700 <= moment.year <= 2200:
            return moment.date()
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=dt.UTC)
        return moment.astimezone(zone).date()

    def _heading_says_utc(self) -> bool:
        layout = self.layout
        heading = " ".join(layout.headings[c] for c in (layout.date, layout.time) if c is not None).upper()
        return "UTC" in heading or "GMT" in heading

    def _zone_name(self) -> str | None:
        return self.settings.timezone or ("UTC" if self._heading_says_utc() else None)

    def _timestamps(self) -> list[dt.datetime]:
        layout, moments, name = self.layout, self.moments, self._zone_name()
        if any(moment.tzinfo is None for moment in moments):
            if name is None:
                raise UserError(
                    f"its times, such as {moments[0]}, have no time zone; "
                    "name it with --timezone, as in --timezone America/New_York or UTC"
                )
            zone, latest, moments = time_zone(name), dict[str, dt.datetime](), []
            for symbol, moment in zip(self.symbols, self.moments, strict=True):
                if moment.tzinfo is None:  # when the clocks go back, the hour that comes round again is the later one
                    repeated, latest[symbol] = (
                        moment < latest.get(symbol, moment),
                        max(latest.get(symbol, moment), moment),
                    )
                    moment = moment.replace(tzinfo=zone, fold=repeated)
                moments.append(moment)
        if any(not 1700 <= moment.year <= 2200 for moment in moments):
            raise UserError("a year in it is not between 1700 and 2200")
        moments = [moment.astimezone(dt.UTC) for moment in moments]
        if self.settings.bar_times == "start" or layout.bar_end is not None:
            length = min(b - a for a, b in pairwise(sorted({*moments, max(moments) + dt.timedelta(1)})))
            self.notes.append(f"each price is stamped at the end of its bar, {length} after the time in the file")
            moments = [moment + length for moment in moments]
        return moments

    def _column(self, column: int) -> list[Cell]:
        return [cell_at(row, column) for row in self.rows]

    def _mark(self, column: int) -> str:
        layout = self.layout
        neighbours = (cell_at(row, other) for row in layout.sample for other in layout.numeric)
        mark = {"point": ".", "comma": ","}.get(self.settings.decimal or "") or decimal_mark(
            self._column(column), neighbours, self.grid.separator
        )
        if mark == "," and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        return mark

    def _extras(self, series: Series, price_mark: str) -> Columns:
        extras: Columns = {}
        applied = {"split": series.has_splits, "dividend": series.has_dividends}
        for role, column in series.extras.items():
            cells = self._column(column)
            if role == "adjusted":
                extras[role] = [truth(cell) for cell in cells]
            elif role in _FLAGS:
                extras[role] = [None if is_missing(cell) else as_text(cell) for cell in cells]
            elif self.daily:
                try:
                    mark = self._mark(column)
                except UserError:
                    if not applied.get(role):  # otherwise it will hardly be used, and is no reason to stop
                        raise
                    mark = price_mark
                extras[role] = [(ratio if role == "split" else number)(cell, mark) for cell in cells]
        return extras

    def _check(self, symbol: str, stamps: list[dt.date], prices: list[float], revised: bool) -> None:
        """Refuses a symbol that has plainly been misread."""
        if (
            self.grid.format.startswith("cp")
            and not self.settings.encoding
            and not all(c.isascii() or c.isalpha() for c in symbol)
        ):
            raise UserError(
                f"the symbol {shown(symbol)} looks misread; "
                "name the file's encoding with --encoding, such as gbk or cp932"
            )
        if self.daily and not revised and 4 < 1.3 * len(set(stamps)) < len(set(zip(stamps, prices, strict=True))):
            raise UserError(
                f"{symbol} has different prices for the same dates; is a column of symbols or times missing?"
            )
        is_checked = self.settings.keeps(symbol) and not self.settings.in_points(symbol)
        if is_checked and (warning := check_for_returns(symbol, prices, stamps)):
            self.warnings.append(warning)

    def _settle_actions(self, series: Series, symbol: str, rows: list[int], fields: Columns) -> None:
        """Takes out of one symbol's rows the splits and dividends that are already in its prices."""
        if "adjusted" in series.extras and not series.has_splits:  # each row speaks for itself
            return
        blank = [None] * len(self.rows)
        prices, splits, dividends = (fields.get(role, blank) for role in ("close", "split", "dividend"))
        distinct = {self.moments[i]: i for i in rows}.values() if "split" in fields else ()  # a repeat shows no jump
        claimed = Basis(series.has_splits, series.has_dividends)
        basis = basis_of([Day(prices[i], splits[i], dividends[i]) for i in distinct], claimed)
        if series.adjusted_price:
            basis = basis._replace(has_dividends=True)
        applied = [role for role, done in zip(("split", "dividend"), basis, strict=True) if done and role in fields]
        if claimed.has_splits and not basis.has_splits:
            kept = "splits" if basis.has_dividends or "dividend" not in fields else "splits and dividends"
            note = f"the prices of {{}} seem to jump at its splits, despite the headings, so its {kept} are used"
            self._remarks[note].append(symbol)
        if basis.has_splits and not claimed.has_splits:
            self._remarks["the prices of {} do not jump at its splits, so these are not applied again"].append(symbol)
        elif applied:
            kinds = " and ".join(f"{role}s" for role in applied)
            self._remarks[f"the prices of {{}} are already adjusted, so {kinds} are not applied again"].append(symbol)
        for index in rows:
            for role in applied:
                fields[role][index] = None
            if basis.has_splits and fields["adjusted"][index] is None:
                fields["adjusted"][index] = True

    def _fill_bar(self, series: Series, symbol: str, rows: list[int], columns: Columns, fields: Columns) -> None:
        """Writes one symbol's bars into its rows of `fields`."""
        closes = [fields["close"][index] for index in rows]
        own: dict[str, bars.Column] = {role: [values[index] for index in rows] for role, values in columns.items()}
        bar = bars.on_basis(closes, own, series.adjusted_price)
        if in_points := self.settings.in_points(symbol):
            bar = bars.without_blanks(closes, bar)
        if strangers := bars.strangers(closes, bar, in_points):
            self._remarks[f"the closes of {{}} do not fit the {', '.join(strangers)}: left out"].append(symbol)
        for role in bar.keys() - strangers:
            if role not in fields:
                fields[role] = [None] * len(self.rows)
            for index, value in zip(rows, bar[role], strict=True):
                fields[role][index] = value

    def _fields(self, series: Series, symbols: list[str]) -> Columns:
        """Each row's fields, settled for one symbol at a time."""
        mark = self._mark(series.price)
        prices = [number(cell, mark) for cell in self._column(series.price)]
        stamps = list(self.stamps)
        fields: Columns = {"date": stamps, "close": prices} if self.daily else {"timestamp": stamps, "price": prices}
        fields |= self._extras(series, mark)
        columns: Columns = {}
        if self.daily:
            fields.setdefault("adjusted", [None] * len(self.rows))
            whole = not any(isinstance(cell, str) and mark in cell for cell in self._column(series.price))
            for role, column in series.bar.items():
                volumes = role in VOLUME_ROLES
                shown_mark = None if volumes and whole and not self.settings.decimal else mark
                columns[role] = bar_numbers(self._column(column), shown_mark, volumes)
        if columns and "split" in fields:
            columns["split"] = list(fields["split"])
        positions = defaultdict(list)
        for index, symbol in enumerate(symbols):
            positions[symbol].append(index)
        for symbol, rows in positions.items():
            rows.sort(key=self._written.__getitem__)  # rows come in any order
            priced = {i: price for i in rows if (price := prices[i]) is not None and math.isfinite(price)}
            if self._timed and (zone := self._zone_of_dates(symbol, [self.moments[i] for i in priced])):
                for index in rows:
                    stamps[index] = self._date(index, zone)
            if priced:
                revised = "correction" in fields or "verdict" in fields
                self._check(symbol, [stamps[index] for index in priced], list(priced.values()), revised)
            if columns:
                self._fill_bar(series, symbol, list(priced), columns, fields)
            if self.daily:
                self._settle_actions(series, symbol, rows, fields)
        return fields

    def _messages(self, series: Series) -> Iterator[Message]:
        renamed = self.settings.name and len(self.layout.series) == 1
        symbols = [series.symbol] * len(self.rows) if series.symbol and not renamed else self.symbols
        columns = self._fields(series, symbols)
        stamp, price = ("date", "close") if self.daily else ("timestamp", "price")
        sources = {price: series.price} | {role: c for role, c in series.extras.items() if role not in _FLAGS}
        for index, values in enumerate(zip(*columns.values(), strict=True)):
            fields = {role: value for role, value in zip(columns, values, strict=True) if value is not None}
            if fields.get("split") in (0, 1):  # both mean "none" to some vendor
                del fields["split"]
            if price not in fields and not (fields.get("split") or fields.get("dividend") or "verdict" in fields):
                self._skipped["missing prices"] += 1
                continue
            fields["symbol"] = symbols[index]
            try:
                for role, column in sources.items():
                    if math.isnan(fields.get(role, 0)):
                        raise Rejection(f"{shown(cell_at(self.rows[index], column))} is not a number")
                yield validate(fields, in_points=self._in_points)
            except Rejection as reason:
                self.rejections.append(f"line {self.lines[index]}, {symbols[index]} {fields[stamp]}: {reason}")

    def messages(self) -> list[Message]:
        found = [message for series in self.layout.series for message in self._messages(series)]
        self.notes += [note.format(some(symbols)) for note, symbols in self._remarks.items()]
        if self._skipped:
            self.notes.append("skipped " + " and ".join(f"{count:,} {kind}" for kind, count in self._skipped.items()))
        return found

    def columns(self) -> str:
        layout, first = self.layout, self.layout.series[0]

        def named(column: int) -> str:
            return shown(layout.headings[column]) if layout.headings[column] else f"column {column + 1}"

        used = {"date": layout.date, "time": layout.time, "symbol": layout.symbol, "price": first.price, **first.extras}
        parts = [f"{role} from {named(column)}" for role, column in used.items() if column is not None]
        if first.bar and self.daily:
            parts.append("bars from " + " ".join(map(named, sorted(first.bar.values()))))
        return ", ".join(parts) + f" and {len(layout.series) - 1} more columns" * (len(layout.series) > 1)
