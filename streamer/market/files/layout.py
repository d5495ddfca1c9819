"""Where in a grid the header, the dates and the symbols are, and what each column holds."""

from streamer.errors import UserError
from streamer.market.files.dates import as_text, clock, padded_times, spelling
from streamer.market.files.formats import Cell, Grid
from streamer.market.files.names import (
    PRICE_ROLES,
    VOLUME_ROLES,
    key_of,
    role_of,
)
from streamer.market.files.numbers import is_missing, is_number, is_volume, number, truth
from streamer.settings import Settings

_SEARCHED_ROWS = 300
_FLAG_HEADINGS = ("adjusted", "isadjusted", "splitadjusted")


class NoPrices(UserError):
    """Nothing in the grid looks like dated numbers."""


def cell_at(row: list[Cell], column: int) -> Cell:
    return row[column] if column < len(row) else ""


class Layout:
    """Which rows of a grid hold data, and which columns its dates, symbols and numbers."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self.grid = grid
        self.settings = settings
        self.date, self.first, self.serial = self._find_dates()
        self.sample = [
            row for row in grid.rows[self.first : self.first + 3000] if self._dated(row, self.date, self.serial)
        ]
        self.sample = (
            self.sample[:: len(self.sample) // 100 + 1]
            + [row for row in grid.rows[-60:] if self._dated(row, self.date, self.serial)][-1:]
        )
        self.width = max(map(len, self.sample))
        self.header_row = self._find_header()
        self.headings = self.texts(self.header_row)
        self.roles = [self._role(column) for column in range(self.width)]
        self.time = next((c for c in range(self.width) if c != self.date and self._holds_times(c)), None)
        self.numeric = [c for c in range(self.width) if c not in (self.date, self.time) and self._holds_numbers(c)]
        self.numeric = [column for column in self.numeric if self.roles[column] != "is_adjusted"]
        self._free_tickers()
        self.symbol = self._find_symbols()
        self.numeric = [column for column in self.numeric if column != self.symbol]

    def texts(self, index: int | None) -> list[str]:
        return [as_text(cell_at(self.grid.rows[index], c)) if index is not None else "" for c in range(self.width)]

    @staticmethod
    def _dated(row: list[Cell], column: int, serial: bool) -> bool:
        return spelling(as_text(cell_at(row, column)), serial) is not None

    def _find_dates(self) -> tuple[int, int, bool]:
        """The date column, the first row of data, and whether a heading vouches for the column."""
        rows = self.grid.rows[:_SEARCHED_ROWS]
        for index, row in enumerate(rows):
            named = [c for c, cell in enumerate(row) if isinstance(cell, str) and role_of(cell) in ("date", "time")]
            for column in named:
                following = [
                    k for k in range(index + 1, min(index + 12, len(rows))) if self._dated(rows[k], column, True)
                ]
                if (
                    following
                    and any(map(is_number, row)) <= (len(row) > 2)
                    and not any(self._dated(row, c, False) for c in range(len(row)))
                ):
                    return column, following[0], True
        for column in range(min(max(map(len, rows), default=0), 12)):
            dated = [
                k
                for k, row in enumerate(rows)
                if self._dated(row, column, False) and any(map(is_number, row[:column] + row[column + 1 :]))
            ]
            if dated and len(dated) >= 0.5 * sum(any(row) for row in rows[dated[0] : dated[-1] + 1]):
                return column, dated[0], False
        if not any(any(row) for row in rows):
            raise NoPrices("it is empty")
        raise NoPrices("it has no rows with a date and a number; dates such as 2008-10-10 must run down the rows")

    def _find_header(self) -> int | None:
        def merit(index: int) -> tuple[bool, bool, int, int]:
            texts = self.texts(index)
            others = [text for column, text in enumerate(texts) if column != self.date and text]
            named = any(role_of(text) in PRICE_ROLES for text in others)
            return bool(others), named, role_of(texts[self.date]) in ("date", "time", "symbol"), len(others)

        best = max(range(self.first - 1, -1, -1), key=merit, default=None)
        return best if best is not None and merit(best)[0] else None

    def _role(self, column: int) -> str | None:
        """`Adjusted` is a price in quantmod's files, and true or false in others."""
        if key_of(self.headings[column]) in _FLAG_HEADINGS and self.width > 2:
            cells = {cell_at(row, column) for row in self.grid.rows[self.first :]}
            answers = {cell for cell in cells if truth(cell) is not None}
            if answers and not any(map(is_number, cells - answers)):
                return "is_adjusted"
        return role_of(self.headings[column])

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
        readings = []
        for mark in ".,":
            pairs = [[number(cell_at(row, c), mark) or 0.0 for c in (column, other)] for row in self.sample]
            readings.append([a / b for a, b in pairs if abs(a) > 0 and abs(b) > 0])
        return max(readings, key=len)

    def filled(self, column: int) -> list[Cell]:
        return [cell for row in self.sample if not is_missing(cell := cell_at(row, column))]

    def _holds_numbers(self, column: int) -> bool:
        cells = self.filled(column)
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
        return (
            bool(texts)
            and all((vouched or ":" in text) and clock(text) is not None for text in texts)
            and self.roles[column] != "split"
        )

    def holds_volumes(self, column: int) -> bool:
        """Such as 1.2M. Without a heading or a bar before it, 3M is a symbol."""
        if self.header_row is not None:
            return self.roles[column] in VOLUME_ROLES
        cells = self.filled(column)
        return sum(c < column for c in self.numeric) >= 4 and 2 * sum(map(is_volume, cells)) > len(cells)

    def _find_symbols(self) -> int | None:
        named = [c for c, role in enumerate(self.roles) if role == "symbol" and c != self.date]
        # A name or a currency identifies the rows only for want of a ticker.
        named.sort(key=lambda c: (key_of(self.headings[c]) in ("name", "nazwa", "isin", "code"), c))
        priced = any(role in PRICE_ROLES for role in self.roles)
        named = [c for c in named if (priced or c not in self.numeric) and self.filled(c)]
        texts = [c for c in range(self.width) if c not in (*self.numeric, self.date, self.time) and self.filled(c)]
        texts = [c for c in texts if self.roles[c] not in ("time", "is_adjusted") and not self.holds_volumes(c)]
        dates = [
            as_text(row[self.date])
            for row in self.grid.rows[self.first : self.first + 3000]
            if self._dated(row, self.date, self.serial)
        ]
        repeated = self.time is None and len(set(dates)) < 0.75 * len(dates)
        named = [c for c in named if key_of(self.headings[c]) != "currency" or repeated]
        return next(iter(named or (texts if repeated or self.header_row is None else ())), None)

    def bars_from(self, columns: list[int]) -> bool:
        """Whether the first four are open, high, low and close."""
        for mark in ".," if len(columns) >= 4 else "":
            bars = [
                bar for row in self.sample if all(bar := [number(cell_at(row, c), mark) or 0.0 for c in columns[:4]])
            ]
            if bars and sum(
                bar[2] <= bar[0] <= bar[1] and bar[2] <= bar[3] <= bar[1] < 1.5 * bar[2] for bar in bars
            ) > 0.95 * len(bars):
                return True
        return False
