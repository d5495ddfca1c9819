"""Where in a grid the header, the dates and each symbol's prices are."""

from dataclasses import dataclass, field

from streamer.errors import UserError, shown
from streamer.market.files.dates import as_text, clock, padded_times, spelling
from streamer.market.files.formats import Cell, Grid
from streamer.market.files.names import EXTRA_ROLES, PRICE_ROLES, key_of, role_of, symbol_and_role
from streamer.market.files.numbers import is_missing, is_number, number

_SEARCHED_ROWS = 300


class NoPrices(UserError):
    """Nothing in the grid looks like dated numbers."""


@dataclass
class Series:
    """One price column. `symbol` is None where a column or the file's name gives it."""

    symbol: str | None
    price: int
    extras: dict[str, int] = field(default_factory=dict)


def cell_at(row: list[Cell], column: int) -> Cell:
    return row[column] if column < len(row) else ""


class Layout:
    """Which rows of a grid hold data, and which columns its dates, symbols and prices."""

    def __init__(self, grid: Grid, wanted: str | None) -> None:
        self.grid, self.notes = grid, list[str]()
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
        self.headings = self._texts(self.header_row)
        self.roles = [role_of(heading) for heading in self.headings]
        self.time = next((c for c in range(self.width) if c != self.date and self._holds_times(c)), None)
        self.numeric = [c for c in range(self.width) if c not in (self.date, self.time) and self._holds_numbers(c)]
        self.symbol = self._find_symbols()
        self.numeric = [column for column in self.numeric if column != self.symbol]
        self.bar_end: int | None = None
        self.series = self._choose(wanted)

    def _texts(self, index: int | None) -> list[str]:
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
            texts = self._texts(index)
            others = [text for column, text in enumerate(texts) if column != self.date and text]
            named = any(role_of(text) in PRICE_ROLES for text in others)
            return bool(others), named, role_of(texts[self.date]) in ("date", "time", "symbol"), len(others)

        best = max(range(self.first - 1, -1, -1), key=merit, default=None)
        return best if best is not None and merit(best)[0] else None

    def _filled(self, column: int) -> list[Cell]:
        return [cell for row in self.sample if not is_missing(cell := cell_at(row, column))]

    def _holds_numbers(self, column: int) -> bool:
        cells = self._filled(column)
        # A column that is empty here may fill further down.
        return 2 * sum(map(is_number, cells)) >= len(cells) and bool(cells or self.headings[column])

    def _holds_times(self, column: int) -> bool:
        texts = [as_text(cell) for cell in self._filled(column)]
        if self.roles[column] == "time":  # a stray one, such as 24:00, costs only its row
            return sum(clock(text) is not None for text in padded_times(texts)) > 0.9 * len(texts)
        # Without a heading, 123000 is a time only after a bare date and before a bar's four prices.
        after_bare_date = column == self.date + 1 and len(as_text(self.sample[0][self.date])) <= 10
        before_bar = (
            self.header_row is None and after_bare_date and not self._bars_from(list(range(column, self.width)))
        )
        vouched = before_bar and self._bars_from(list(range(column + 1, self.width)))
        return (
            bool(texts)
            and all((vouched or ":" in text) and clock(text) is not None for text in texts)
            and self.roles[column] != "split"
        )

    def _find_symbols(self) -> int | None:
        named = [c for c, role in enumerate(self.roles) if role == "symbol" and c != self.date]
        # A name or a currency identifies the rows only for want of a ticker.
        named.sort(key=lambda c: (key_of(self.headings[c]) in ("name", "nazwa", "isin", "code"), c))
        priced = any(role in PRICE_ROLES for role in self.roles)
        named = [c for c in named if (priced or c not in self.numeric) and self._filled(c)]
        texts = [c for c in range(self.width) if c not in (*self.numeric, self.date, self.time) and self._filled(c)]
        texts = [c for c in texts if self.roles[c] != "time"]
        dates = [
            as_text(row[self.date])
            for row in self.grid.rows[self.first : self.first + 3000]
            if self._dated(row, self.date, self.serial)
        ]
        repeated = self.time is None and len(set(dates)) < 0.75 * len(dates)
        named = [c for c in named if key_of(self.headings[c]) != "currency" or repeated]
        return next(iter(named or (texts if repeated or self.header_row is None else ())), None)

    def _choose(self, wanted: str | None) -> list[Series]:
        if wanted is not None:
            matches = [
                c for c in range(self.width) if self.headings[c].casefold() == wanted.casefold() or str(c + 1) == wanted
            ]
            if not matches:
                raise UserError(f"it has no column {shown(wanted)}; its columns are {self._listed(range(self.width))}")
            return [self._with_extras(None, matches[0], {c: role for c in self.numeric if (role := self.roles[c])})]
        if not self.numeric:
            raise NoPrices("it has dates, but no column of numbers")
        if self.header_row is None:
            return [Series(None, self._unheaded())]
        if sum(
            role == "date" and self._filled(c) != self._filled(self.date)
            for c, role in enumerate(self.roles)
            if self.headings[c] == self.headings[self.date]
        ):
            raise UserError(
                "it has several date columns that differ; put each symbol's dates and prices in a file of its own"
            )
        if groups := self._groups():
            return [self._best(symbol, roles) for symbol, roles in groups.items()]
        known = {column: role for column in self.numeric if (role := self.roles[column])}
        # In a wide file, LOW or NAV is a ticker among many.
        if any(role in PRICE_ROLES for role in known.values()) and (
            2 * len(known) >= len(self.numeric)
            or {"adjusted", "close"} & set(known.values())
            or self.symbol is not None
        ):
            return [self._best(None, known)]
        return self._wide(known)

    def _listed(self, columns: "range | list[int]") -> str:
        return ", ".join(shown(self.headings[c]) if self.headings[c] else str(c + 1) for c in columns[:12])

    def _groups(self) -> dict[str, dict[int, str]]:
        """Roles by symbol, where a second header row or the headings themselves name the symbols."""
        groups: dict[str, dict[int, str]] = {}
        prices = [role for column in self.numeric if (role := self.roles[column]) in PRICE_ROLES]
        others = [self._texts(k) for k in range(max(self.first - 4, 0), self.first) if k != self.header_row]
        labelled = [
            row for row in others if role_of(row[self.date]) in ("symbol",) or row[self.date].lower() == "symbols"
        ]
        if prices and (
            rows := labelled or [row for row in others if len(set(prices)) < len(prices) and sum(map(bool, row)) > 1]
        ):
            symbol = ""
            for column, text in enumerate(rows[-1]):
                symbol = text if text and (column != self.date or not labelled) else symbol
                if symbol and column in self.numeric and (role := self.roles[column]):
                    groups.setdefault(symbol, {})[column] = role
        elif not prices:
            for column in self.numeric:
                if found := symbol_and_role(self.headings[column]):
                    groups.setdefault(found[0], {})[column] = found[1]
            if sum(map(len, groups.values())) < len(self.numeric):
                return {}
        return {symbol: roles for symbol, roles in groups.items() if set(roles.values()) & set(PRICE_ROLES)}

    def _best(self, symbol: str | None, roles: dict[int, str]) -> Series:
        present = [[c for c, role in roles.items() if role == wanted] for wanted in PRICE_ROLES]
        choices = next(
            (filled for columns in present if (filled := [c for c in columns if self._filled(c)])), None
        ) or next(filter(None, present))
        if len(choices) > 1 and any(self._filled(c) != self._filled(choices[0]) for c in choices):
            raise UserError(
                f"more than one column could be the price: {self._listed(choices)}; choose with --column NAME or NUMBER"
            )
        return self._with_extras(symbol, choices[0], roles)

    def _with_extras(self, symbol: str | None, price: int, roles: dict[int, str]) -> Series:
        extras = {role: column for column, role in roles.items() if role in EXTRA_ROLES}
        # Yahoo's history adjusts its plain Close too, and is known by this heading.
        yahoo = "split" in extras and key_of(self.headings[extras["split"]]).endswith("stocksplits")
        if (roles.get(price) == "adjusted" or yahoo) and (
            dropped := [extras.pop(r) for r in ("dividend", "split") if r in extras]
        ):
            self.notes.append(f"the prices are already adjusted, so {self._listed(dropped)} is not applied again")
        flags = {role: column for column, role in enumerate(self.roles) if role in ("correction", "verdict")}
        return Series(symbol, price, extras | flags)

    def _bars_from(self, columns: list[int]) -> bool:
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

    def _is_row_number(self, column: int) -> bool:
        cells = [as_text(cell_at(row, column)) for row in self.grid.rows[self.first : self.first + 3]]
        return not self.headings[column] and all(map(str.isdecimal, cells)) and column < self.date

    def _unheaded(self) -> int:
        columns = [column for column in self.numeric if not self._is_row_number(column)]
        if len(columns) == 1:
            return columns[0]
        if not self._bars_from(columns):
            raise UserError(
                "it has no header, and the price could be in column "
                f"{self._listed(columns)}; choose with --column NUMBER"
            )
        if len(columns) > 5 and all(
            len(as_text(cell)) > 9 and spelling(as_text(cell)) for cell in self._filled(columns[5])
        ):
            self.bar_end = columns[5]  # exchanges' candles give both ends
        return columns[3]

    def _wide(self, known: dict[int, str]) -> list[Series]:
        columns = [c for c in self.numeric if self.headings[c]]
        if len(known) * 2 >= len(columns) or self.symbol is not None:
            columns = [c for c in columns if c not in known]
        else:
            columns = [
                c
                for c in columns
                if known.get(c) not in ("other", "return") or (self.headings[c].isupper() and len(self.headings[c]) < 6)
            ]
        if not columns and "return" in known.values():
            raise UserError("it holds returns, not prices; give the prices that they came from")
        unnamed_bars = "range" in known.values() and len(known) * 2 >= len(self.numeric)
        if (
            not columns
            or unnamed_bars
            or (self.symbol is not None and len(columns) > 1)
            or (len(self.sample) > 15 and self._bars_from(columns))
        ):
            raise UserError(
                f"no heading names the closing price; choose one of {self._listed(self.numeric)} with --column NAME"
            )
        names = [self.headings[column] for column in columns]
        if len(set(names)) < len(names):
            raise UserError(f"two columns are headed {shown(next(name for name in names if names.count(name) > 1))}")
        if len(columns) == 1:
            return [self._with_extras(None if self.symbol is not None else names[0], columns[0], known)]
        return [Series(name, column) for name, column in zip(names, columns, strict=True)]
