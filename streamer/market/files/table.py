"""From a grid and its layout to input messages, saying what was understood and what was left out."""

import datetime as dt
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from statistics import correlation, fmean, median, pstdev
from typing import Any

from streamer.errors import UserError, shown
from streamer.market.files.dates import as_text, clock, padded_times, read_dates
from streamer.market.files.formats import Cell, Grid
from streamer.market.files.layout import Layout, Series, cell_at
from streamer.market.files.numbers import decimal_mark, is_missing, is_number, number, ratio
from streamer.market.messages import Message, Rejection, validate
from streamer.settings import Settings, time_zone


class Table:
    """A grid whose layout has been found, and whose rows can be read as prices."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self.grid, self.settings, self.layout = grid, settings, Layout(grid, settings.column)
        self.rejections: list[str] = []
        self.notes = self.layout.notes
        self._skipped: Counter[str] = Counter()
        self.lines: list[int] = []
        self.moments: list[dt.datetime] = []
        self._read_dates()
        self.rows = [grid.rows[line - 1] for line in self.lines]
        self._check_widths()
        self.symbols = self._symbols()
        self.stamps = self._timestamps() if self._is_intraday() else self._dates()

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
        return len(moments) > 1.2 * len(days) or (lone_tick and not hour_of_close)

    def _dates(self) -> list[dict[str, Any]]:
        zone = time_zone(self.settings.timezone) if self.settings.timezone else None
        dates = [(moment.astimezone(zone) if zone and moment.tzinfo else moment).date() for moment in self.moments]
        weekdays = Counter(date.weekday() for date in dates)
        if (
            not zone
            and all(m.utcoffset() == dt.timedelta() and m.hour >= 10 for m in self.moments)
            and weekdays[6] > 1 > weekdays[4]
        ):
            raise UserError(
                "its days run from Sunday to Thursday in UTC, "
                "as local midnights would; name the market's zone with --timezone"
            )
        return [{"date": date} for date in dates]

    def _zone_name(self) -> str | None:
        layout = self.layout
        heading = " ".join(layout.headings[c] for c in (layout.date, layout.time) if c is not None).upper()
        return self.settings.timezone or ("UTC" if "UTC" in heading or "GMT" in heading else None)

    def _timestamps(self) -> list[dict[str, Any]]:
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
        return [{"timestamp": moment} for moment in moments]

    def _column(self, column: int) -> list[Cell]:
        return [cell_at(row, column) for row in self.rows]

    def _numbers(self, column: int, split: bool = False) -> list[float | None]:
        cells, layout = self._column(column), self.layout
        neighbours = (cell_at(row, other) for row in layout.sample for other in layout.numeric)
        mark = {"point": ".", "comma": ","}.get(self.settings.decimal or "") or decimal_mark(
            cells, neighbours, self.grid.separator
        )
        if mark == "," and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        return [(ratio if split else number)(cell, mark) for cell in cells]

    def _messages(self, series: Series) -> Iterator[Message]:
        prices, symbols = (
            self._numbers(series.price),
            [series.symbol] * len(self.rows) if series.symbol else self.symbols,
        )
        if series.symbol and self.settings.name and len(self.layout.series) == 1:
            symbols = self.symbols
        daily = "date" in self.stamps[0]
        flags = {
            role: self._column(column) for role, column in series.extras.items() if role in ("correction", "verdict")
        }
        extras = {
            role: self._numbers(column, role == "split")
            for role, column in series.extras.items()
            if daily and role not in flags
        }
        positions = defaultdict(list)
        for index, (symbol, price) in enumerate(zip(symbols, prices, strict=True)):
            if price is not None and math.isfinite(price):
                positions[symbol].append(index)
        for symbol, indices in positions.items():
            indices.sort(key=lambda index: self.moments[index].replace(tzinfo=None))  # rows come in any order
            if (
                self.grid.format.startswith("cp")
                and not self.settings.encoding
                and not all(c.isascii() or c.isalpha() for c in symbol)
            ):
                raise UserError(
                    f"the symbol {shown(symbol)} looks misread; "
                    "name the file's encoding with --encoding, such as gbk or cp932"
                )
            if (
                daily
                and not flags
                and 4
                < 1.3 * len({self.stamps[i]["date"] for i in indices})
                < len({(self.stamps[i]["date"], prices[i]) for i in indices})
            ):
                raise UserError(
                    f"{symbol} has different prices for the same dates; is a column of symbols or times missing?"
                )
            if self.settings.books_of(symbol):
                _refuse_returns(symbol, [prices[index] or 0.0 for index in indices])
            distinct = {self.moments[i]: i for i in indices}.values()  # a repeated row would show no jump
            if "split" in extras and _already_split([(prices[i] or 0.0, extras["split"][i]) for i in distinct]):
                self.notes.append(f"the prices of {symbol} do not jump at its splits, so these are not applied again")
                for index in indices:
                    extras["split"][index] = None
        for index, (line, symbol, price) in enumerate(zip(self.lines, symbols, prices, strict=True)):
            fields = {role: value for role, values in extras.items() if (value := values[index]) is not None}
            if fields.get("split") in (0, 1):  # both mean "none" to some vendor
                del fields["split"]
            marks = {role: as_text(cells[index]) for role, cells in flags.items() if not is_missing(cells[index])}
            if price is None and not (fields.get("split") or fields.get("dividend") or "verdict" in marks):
                self._skipped["missing prices"] += 1
                continue
            try:
                for role, value in {"price": price or 0.0, **fields}.items():
                    if math.isnan(value):
                        raise Rejection(
                            f"{shown(cell_at(self.rows[index], series.extras.get(role, series.price)))} is not a number"
                        )
                yield validate(
                    {"symbol": symbol, **self.stamps[index], "close" if daily else "price": price, **fields, **marks}
                )
            except Rejection as reason:
                self.rejections.append(f"line {line}, {symbol} {next(iter(self.stamps[index].values()))}: {reason}")

    def messages(self) -> list[Message]:
        found = [message for series in self.layout.series for message in self._messages(series)]
        if self._skipped:
            self.notes.append("skipped " + " and ".join(f"{count:,} {kind}" for kind, count in self._skipped.items()))
        return found

    def columns(self) -> str:
        layout, first = self.layout, self.layout.series[0]
        used = {"date": layout.date, "time": layout.time, "symbol": layout.symbol, "price": first.price, **first.extras}
        text = ", ".join(
            f"{role} from {shown(layout.headings[c]) if layout.headings[c] else f'column {c + 1}'}"
            for role, c in used.items()
            if c is not None
        )
        return text + f" and {len(layout.series) - 1} more columns" * (len(layout.series) > 1)


def _refuse_returns(symbol: str, values: list[float]) -> None:
    negative = sum(value < 0 for value in values)
    signs_flip = sum((a < 0) != (b < 0) for a, b in pairwise(values))
    if negative >= 2 and signs_flip > max(0.25 * len(values), 2):
        raise UserError(
            f"{negative} of the {len(values)} values of {symbol} are negative: they look like returns, not prices"
        )
    # Gross returns scatter around 1 with no memory, which no price does.
    head = values[:5000]
    near_one = len(head) > 50 and max(head) < 5 and abs(fmean(head) - 1) < 0.01 and len(set(head[1:200])) > 10
    if near_one and 0.003 < pstdev(head) < 0.2 and correlation(head[:-1], head[1:]) < 0.3:
        raise UserError(f"the values of {symbol} scatter around 1: they look like gross returns, not prices")


def _already_split(days: list[tuple[float, float | None]]) -> bool:
    """Whether the prices move by less than half of what their splits imply."""
    jumps = [
        math.log(before / price) / math.log(split)
        for (before, _), (price, split) in pairwise(days)
        if split and min(before, price, split) > 1e-100 and max(before, price) < 1e100 and abs(math.log(split)) > 0.3
    ]
    return bool(jumps) and abs(median(jumps)) < 0.5
