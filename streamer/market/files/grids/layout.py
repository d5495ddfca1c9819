"""Where in a grid the header and the dates are, and what each column holds."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, product

import numpy as np

from filters.numerics.arrays import Array
from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import (
    as_text,
    clock,
    is_date,
    is_written_date,
    padded_times,
    read_dates,
    spelling,
)
from streamer.market.files.cells.names import (
    LETTERS,
    PRICE_ROLES,
    VOLUME_ROLES,
    dialect_of,
    is_ticker,
    key_of,
    label_rank,
    role_of,
)
from streamer.market.files.cells.numbers import is_missing, is_number, is_volume, number, truth
from streamer.market.files.containers.formats import Cell, Grid, cell_at
from streamer.settings.reader import ReaderSettings

_SEARCHED_ROWS = 300
_AVERAGED_ROWS = 400
_CODE = re.compile(r"[A-Z]{3}\d{0,6}|\d{1,6}[A-Z]{3}")  # such as EUR1, which could also be one euro
_FLAG_HEADINGS = ("adjusted", "isadjusted", "splitadjusted")


class NoPrices(UserError):
    """Nothing in the grid looks like dated numbers."""


def is_table_of_contents(grid: Grid, sheets: Sequence[Grid]) -> bool:
    """Each of its dated rows names another sheet, and no heading names a price."""
    titles = {sheet.name.rpartition(":")[2] for sheet in sheets if sheet is not grid}
    rows = grid.rows[:_SEARCHED_ROWS] if titles else []
    named = [titles.intersection(row) for row in rows if any(map(is_written_date, row))]
    is_listed_once = all(named) and 0 < len(named) <= len(set().union(*named))
    return is_listed_once and not any(role_of(as_text(cell)) in PRICE_ROLES for row in rows for cell in row)


def _under_a_date_heading(rows: list[list[Cell]]) -> str | None:
    """A cell that should be a date, and cannot be read as one."""
    for row, below in pairwise(rows):
        for column in (c for c, cell in enumerate(row) if role_of(as_text(cell)) == "date"):
            if (text := as_text(cell_at(below, column))) and not spelling(text, serial=True):
                return text
    return None


def _readings(rows: list[list[Cell]], columns: list[int]) -> Iterator[list[list[float]]]:
    """These columns' numbers under each decimal mark in turn, with 0 for an empty cell."""
    return ([[number(cell_at(row, c), mark) or 0.0 for c in columns] for row in rows] for mark in ".,")


class Layout:
    """Which rows of a grid hold data, and which columns its dates and numbers."""

    def __init__(self, grid: Grid, settings: ReaderSettings) -> None:
        self.grid = grid
        self.settings = settings
        self.guessed_code_page = grid.format.startswith(("cp", "gb")) and not settings.encoding
        self.date, self.first, self.serial = self._find_dates()
        leading = self._dated(grid.rows[self.first : self.first + 3000])
        self.sample = leading[:: len(leading) // 100 + 1] + self._dated(grid.rows[-60:])[-1:]
        self.width = max(map(len, self.sample))
        self.header_row = self._find_header()
        self.headings = self.texts(self.header_row)
        self._dialect = dialect_of(self.headings)
        self.roles = [self._role(column) for column in range(self.width)]
        self.time = next((c for c in range(self.width) if c != self.date and self._holds_times(c)), None)
        others = (c for c, role in enumerate(self.roles) if c not in (self.date, self.time) and role != "is_adjusted")
        self.numeric = list(filter(self._holds_numbers, others))
        self._free_tickers()
        self._read_letters()
        if settings.returns:
            self._prefer_returns()

    def listed(self, columns: "range | list[int]") -> str:
        return ", ".join(shown(self.headings[c]) if self.headings[c] else str(c + 1) for c in columns[:12])

    def column_named(self, name: str, flag: str) -> int:
        """By its heading, or else by its number."""
        folded = [heading.casefold() for heading in self.headings]
        if folded.count(name.casefold()) > 1:
            raise UserError(f"several columns are headed {shown(name)}; give {flag} the number of one")
        if name.casefold() in folded:
            return folded.index(name.casefold())
        if name.isdecimal() and len(name) < 9 and 0 < int(name) <= self.width:
            return int(name) - 1
        raise UserError(f"it has no column {shown(name)} for {flag}; its columns are {self.listed(range(self.width))}")

    def _read_letters(self) -> None:
        """C, H, L and O are tickers too, so capitals count only if their numbers make a bar."""
        columns = {self.headings[c].lower(): c for c in self.numeric if self.headings[c].lower() in LETTERS}
        if "c" not in columns or any(role in PRICE_ROLES for role in self.roles):
            return
        is_bar = columns.keys() >= set("ohlc") and self.bars_from([columns[letter] for letter in "ohlc"])
        terse = [self.headings[c] in (*LETTERS, "n", "vw") for c in self.numeric]
        is_terse = self.headings[columns["c"]] == "c" and (
            all(terse) or self.headings[self.date] in LETTERS or columns.keys() >= set("hl")
        )
        for letter, column in columns.items() if is_bar or is_terse else ():
            self.roles[column] = LETTERS[letter]

    def _prefer_returns(self) -> None:
        """The first column of returns stands for the price. It already has the dividends and splits in it."""
        returns = [c for c in self.numeric if self.roles[c] == "return"]
        best = min(returns, key=lambda column: "ret" not in key_of(self.headings[column]), default=None)
        for column in self.numeric if best is not None else ():
            if self.roles[column] not in ("symbol", "id"):
                self.roles[column] = "close" if column == best else "other"

    def texts(self, index: int | None) -> list[str]:
        return [as_text(cell_at(self.grid.rows[index], c)) if index is not None else "" for c in range(self.width)]

    def _dated(self, rows: list[list[Cell]]) -> list[list[Cell]]:
        return [row for row in rows if is_date(cell_at(row, self.date), self.serial)]

    def _find_dates(self) -> tuple[int, int, bool]:
        """The date column, the first row of data, and whether a heading vouches for the column."""
        rows = self.grid.rows[:_SEARCHED_ROWS]
        for index, row in enumerate(rows):
            named = [c for c, cell in enumerate(row) if isinstance(cell, str) and role_of(cell) in ("date", "time")]
            if not named or any(map(is_date, row)) or (len(row) <= 2 and any(map(is_number, row))):
                continue
            for column, below in product(named, range(index + 1, min(index + 12, len(rows)))):
                if is_date(cell_at(rows[below], column), serial=True):
                    return column, below, True
        # A bare number, which may be a volume, is the date only where no column has written ones.
        columns = range(min(max(map(len, rows), default=0), 12))
        for column in sorted(
            columns, key=lambda c: not any(map(is_written_date, (cell_at(row, c) for row in rows[-9:])))
        ):
            dated = [
                k
                for k, row in enumerate(rows)
                if is_date(cell_at(row, column)) and any(map(is_number, row[:column] + row[column + 1 :]))
            ]
            if dated and len(dated) >= 0.5 * sum(any(row) for row in rows[dated[0] : dated[-1] + 1]):
                first = dated[0]
                while first and is_written_date(cell_at(rows[first - 1], column)):  # days with no value
                    first -= 1
                return column, first, False
        if not any(any(row) for row in rows):
            raise NoPrices("it is empty")
        if any(sum(map(is_written_date, row)) > 2 for row in rows):
            raise NoPrices("its dates run across the columns, and must run down the rows; transpose it")
        if example := _under_a_date_heading(rows):
            advice = "write them as 2008-10-10"
            if len(example) == 6 and example.isdecimal():
                advice = "if they are days, say how they are written with --date-order ymd, dmy or mdy"
            raise NoPrices(f"it has no rows with a date and a number: its dates are like {shown(example)}; {advice}")
        raise NoPrices("it has no rows with a date and a number; dates such as 2008-10-10 must run down the rows")

    def _find_header(self) -> int | None:
        def merit(index: int) -> tuple[bool, bool, int, bool, int, bool]:
            texts = self.texts(index)
            others = [text for column, text in enumerate(texts) if column != self.date and text]
            named = any(role_of(text) in PRICE_ROLES for text in others)
            labelled = label_rank(texts[self.date])
            # Among rows about the series, such as its unit or its decimals, the one with its code.
            is_about = bool(texts[self.date]) and all(map(str.isdecimal, others))
            return bool(others), named, labelled, not is_about, len(others), all(map(is_ticker, others))

        best = max(range(self.first - 1, -1, -1), key=merit, default=None)
        return best if best is not None and merit(best)[0] else None

    def _role(self, column: int) -> str | None:
        """`Adjusted` is a price in quantmod's files, and true or false in others."""
        if key_of(self.headings[column]) in _FLAG_HEADINGS and self.width > 2:
            cells = {cell_at(row, column) for row in self.grid.rows[self.first :]}
            answers = {cell for cell in cells if truth(cell) is not None}
            if answers and not any(map(is_number, cells - answers)):
                return "is_adjusted"
        return self._dialect.get(key_of(self.headings[column])) or role_of(self.headings[column])

    def _free_tickers(self) -> None:
        """Where no heading names a price, LOW beside unrelated numbers is a ticker, and a spread can be a series."""
        if any(role in PRICE_ROLES for role in self.roles):
            return
        has_tickers = any(self.roles[c] is None and self.headings[c].isupper() for c in self.numeric)
        for column in self.numeric:
            heading = self.headings[column]
            is_ticker = has_tickers and heading in ("OPEN", "HIGH", "LOW") and not self._moves_with_another(column)
            if is_ticker or (key_of(heading) == "spread" and self.settings.in_points(heading)):
                self.roles[column] = None

    def _moves_with_another(self, column: int) -> bool:
        for other in set(self.numeric) - {column}:
            ratios = self.ratios(column, other)
            if 2 * sum(0.9 < ratio < 1.1 for ratio in ratios) > len(ratios):
                return True
        return False

    def ratios(self, column: int, other: int) -> list[float]:
        """Of two columns in the sample, by whichever decimal mark reads more of them."""
        tables = _readings(self.sample, [column, other])
        return max(([a / b for a, b in pairs if abs(a) > 0 and abs(b) > 0] for pairs in tables), key=len)

    def filled(self, column: int) -> list[Cell]:
        return [cell for row in self.sample if not is_missing(cell := cell_at(row, column))]

    def _holds_numbers(self, column: int) -> bool:
        cells = self.filled(column)
        if cells and self.roles[column] not in PRICE_ROLES and all(_CODE.fullmatch(as_text(cell)) for cell in cells):
            return False
        # A column that is empty here may fill further down.
        return 2 * sum(map(is_number, cells)) >= len(cells) and bool(cells or self.headings[column])

    def _holds_times(self, column: int) -> bool:
        texts = [as_text(cell) for cell in self.filled(column)]
        if self.roles[column] == "time":  # a stray one, such as 24:00, costs only its row
            return sum(clock(text) is not None for text in padded_times(texts)) > 0.9 * len(texts)
        # Without a heading, 123000 is a time only after a bare date and before a bar's four prices.
        after_bare_date = column == self.date + 1 and len(as_text(self.sample[0][self.date])) <= 10
        before_bar = self.header_row is None and after_bare_date and not self.bars_from(list(range(column, self.width)))
        vouched = before_bar and self.bars_from(list(range(column + 1, self.width)))
        are_times = all((vouched or ":" in text) and clock(text) is not None for text in texts)
        return bool(texts) and are_times and self.roles[column] != "split"

    def holds_volumes(self, column: int) -> bool:
        """Such as 1.2M. Without a heading or a bar before it, 3M is a symbol."""
        if self.header_row is not None:
            return self.roles[column] in VOLUME_ROLES
        cells = self.filled(column)
        return sum(c < column for c in self.numeric) >= 4 and 2 * sum(map(is_volume, cells)) > len(cells)

    def _first_rows(self, count: int) -> list[list[Cell]]:
        """Oldest first."""
        rows = self._dated(self.grid.rows[self.first : self.first + count])
        with suppress(UserError):  # an order of day and month that is in doubt is told of later
            dates = read_dates([as_text(row[self.date]) for row in rows], self.serial, self.settings.date_order)
            moments = [f"{date} {time}" for date, time in filter(None, dates)]
            rows = rows[::-1] if moments and moments[0] > moments[-1] else rows
        return rows

    def leading_columns(self, columns: list[int]) -> dict[int, Array]:
        """Over enough rows for a long moving average, oldest first, with 0 for an empty cell."""
        rows = self._first_rows(_AVERAGED_ROWS) if columns else []
        tables = (np.nan_to_num(np.array(own), posinf=0.0).T for own in _readings(rows, columns))
        return dict(zip(columns, max(tables, key=np.count_nonzero), strict=False))

    def first_numbers(self, columns: list[int]) -> dict[int, list[float]]:
        """Of the first rows, oldest first, that are positive in all of these columns."""
        rows = self._first_rows(200)
        table = max(([row for row in own if all(v > 0 for v in row)] for own in _readings(rows, columns)), key=len)
        return dict(zip(columns, map(list, zip(*table, strict=True)), strict=False))

    def bars_from(self, columns: list[int], in_points: bool = False) -> bool:
        """Whether the first four are open, high, low and close.

        A yield's bar may cross zero, so only the order of its four numbers shows it.
        """
        for table in _readings(self.sample, columns[:4]) if len(columns) >= 4 else ():
            bars = table if in_points else list(filter(all, table))
            ordered = [(high, low) for first, high, low, last in bars if low <= first <= high and low <= last <= high]
            if sum(in_points or high < 1.5 * low for high, low in ordered) > 0.95 * len(bars):
                return True
        return False
