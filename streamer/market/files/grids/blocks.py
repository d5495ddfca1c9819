"""Sheets with several columns of dates, each beside its own prices, as terminals write them."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import as_text, is_written_date, spelling
from streamer.market.files.cells.names import PRICE_ROLES, role_of, symbol_and_role
from streamer.market.files.cells.numbers import is_missing, is_number
from streamer.market.files.containers.formats import Cell, Grid, cell_at
from streamer.market.files.grids.counts import counts_days

_SEARCHED_ROWS = 60
_NUMBERED = re.compile(r"(\.\.\.|[._ ])?\d{1,4}$")  # as pandas and R tell repeated headings apart


def _role(heading: Cell) -> str | None:
    text = as_text(heading)
    joined = symbol_and_role(text, role_first=False)
    is_dates = any(role_of(word) == "date" for word in re.split(r"[._: ]", text[:200])[-1:])  # as in "IBM Date"
    return role_of(_unnumbered(text)) or (joined[1] if joined else "date" if is_dates else None)


class _Block(NamedTuple):
    date: int
    start: int
    end: int


class _Sheet:
    def __init__(self, grid: Grid) -> None:
        self.rows = grid.rows[:_SEARCHED_ROWS]
        self._of_records = grid.format.startswith("JSON")
        self.width = max(map(len, self.rows), default=0)
        self.dates = {c: first for c in range(self.width) if (first := self._first_date(c)) is not None}
        self.first = min(self.dates.values(), default=0)

    def _first_date(self, column: int) -> int | None:
        """A bare number is a date only under such a heading, as yyyymmdd on every row, or if it counts days."""
        cells = [(k, as_text(cell)) for k, row in enumerate(self.rows) if not is_missing(cell := cell_at(row, column))]
        headed = any(_role(text) in ("date", "time") for _, text in cells[:8] if not text[:1].isdecimal())
        headed = headed or counts_days([text for _, text in cells if text[:1].isdecimal()])
        dated = []
        for k, text in reversed(cells):
            if is_written_date(text) or ((headed or len(text) == 8) and spelling(text, headed)):
                dated.append(k)
            elif dated or (is_number(text) and not headed):
                break
        numbers = sum(is_number(text) for _, text in cells)
        return dated[-1] if dated and 2 * len(dated) > numbers else None

    def holds_numbers(self, column: int) -> bool:
        cells = [cell for row in self.rows[self.first :] if not is_missing(cell := cell_at(row, column))]
        return column not in self.dates and 2 * sum(map(is_number, cells)) > len(cells)

    def blocks(self) -> list[_Block]:
        """Each date column with the numbers that follow it; or with those before it, if the sheet ends in dates."""
        numeric = list(filter(self.holds_numbers, range(self.width)))
        dates = sorted(self.dates)
        if not numeric or not dates:
            return []
        if dates[-1] > numeric[-1] and dates[0] > numeric[0]:
            spans = zip(dates, pairwise([0, *(date + 1 for date in dates)]), strict=True)
            return [_Block(date, start, end) for date, (start, end) in spans if any(start <= c < end for c in numeric)]
        lasts = {
            date: max((c for c in numeric if date < c < end), default=0) for date, end in pairwise([*dates, self.width])
        }
        ends = {date: last + 1 for date, last in lasts.items() if last}
        return [_Block(date, start, end) for (date, end), start in zip(ends.items(), [0, *ends.values()], strict=False)]

    def headings(self, block: _Block) -> list[Cell]:
        return [cell for row in self.rows[: self.first] for cell in row[block.start : block.end] if cell != ""]

    def is_one_table(self, blocks: list[_Block]) -> bool:
        """With a further date among its columns, such as an expiry or the end of a bar."""
        priced = [block for block in blocks if any(_role(cell) in PRICE_ROLES for cell in self.headings(block))]
        if self.first:
            dated = [sum(_role(cell) in ("date", "time") for cell in self.headings(block)) for block in blocks]
            alike = all(dated) and len({block.end - block.date for block in blocks}) == 1
            return not alike and (len(priced) == 1 or (self._of_records and self._days_agree(blocks)))
        return len({sum(map(self.holds_numbers, range(block.start, block.end))) for block in blocks}) > 1

    def _days_agree(self, blocks: list[_Block]) -> bool:
        for row in self.rows[self.first :]:
            spellings = [spelling(as_text(cell_at(row, block.date)), serial=True) for block in blocks]
            if len({found and tuple(map(int, found.parts)) for found in spellings}) > 1:
                return False
        return True

    def labels(self, blocks: list[_Block]) -> list[str] | None:
        """From the nearest row above the data that names each block, or from beside its first date."""
        for row in [*reversed(self.rows[: self.first]), self.rows[self.first]]:
            names = [_label(row[block.start : block.end]) for block in blocks]
            if len({_NUMBERED.sub("", name) for name in names}) == 1:  # d1 and d2 may only number the dates
                over_prices = [_label(row[block.date + 1 : block.end]) for block in blocks]
                names = over_prices if _are_distinct(over_prices) else names
            if _are_distinct(names):
                return names
        return None


def _are_distinct(names: list[str]) -> bool:
    return all(names) and len(set(names)) == len(names)


def _label(cells: list[Cell]) -> str:
    cells = [cell for cell in cells if not role_of(_unnumbered(as_text(cell)))]  # such a heading names no symbol
    for text in map(as_text, cells):
        if (joined := symbol_and_role(text, role_first=False)) and joined[1] in PRICE_ROLES:
            return joined[0]
    names = (as_text(cell) for cell in cells if not is_missing(cell))
    return next((name for name in names if not spelling(name) and not re.fullmatch(r"[-+\d.,]+", name)), "")


def _cut(grid: Grid, sheet: _Sheet, block: _Block, label: str | None) -> Grid:
    """The block alone, under one row of headings at most. Its rows keep their lines."""
    rows = [row[block.start : block.end] for row in grid.rows]
    date = block.date - block.start
    numeric = [c - block.start for c in range(block.start, block.end) if sheet.holds_numbers(c)]
    above = [k for k in range(sheet.first) if any(cell_at(rows[k], c) != "" for c in numeric)]
    with_roles = [k for k in above if any(_role(cell_at(rows[k], c)) for c in numeric)]
    header = max(with_roles or (above if len(numeric) > 1 else []), default=None)
    headings: list[Cell] = ["price" if c in numeric else "" for c in range(block.end - block.start)]
    if header is not None:
        headings = [_unnumbered(as_text(cell_at(rows[header], c))) for c in range(len(headings))]
    headings[date] = "date"
    rows[: sheet.first] = [[] for _ in range(sheet.first)]
    if sheet.first and (header is not None or len(numeric) == 1):
        rows[sheet.first - 1] = headings
    rows[sheet.first] = ["" if cell == label and c < date else cell for c, cell in enumerate(rows[sheet.first])]
    if label and any(cell_at(row, c) == label for row in rows[sheet.first + 1 : sheet.first + 2] for c in range(date)):
        rows[sheet.first] = grid.rows[sheet.first][block.start : block.end]  # a whole column of symbols
    name = f"{grid.name}, columns {block.start + 1} to {block.end}"
    is_cut = grid.cut_short and block.end >= sheet.width
    return replace(grid, name=name, stem=label or grid.stem, rows=rows, cut_short=is_cut, notes=[*grid.notes])


def _unnumbered(heading: str) -> str:
    plain = _NUMBERED.sub("", heading)
    return plain if not role_of(heading) and role_of(plain) else heading


def side_by_side(grid: Grid) -> list[Grid]:
    """A grid for each block; or the grid itself, if it has only one."""
    sheet = _Sheet(grid)
    blocks = sheet.blocks() if len(sheet.dates) > 1 else []
    if len(blocks) < 2 or sheet.is_one_table(blocks):
        return [grid]
    labels = sheet.labels(blocks)
    parts = [_cut(grid, sheet, block, labels[k] if labels else None) for k, block in enumerate(blocks)]
    wanted = grid.column
    if wanted is not None and wanted.isdecimal():
        for block, part in zip(blocks, parts, strict=True):
            if block.start < int(wanted) <= block.end:
                return [replace(part, column=str(int(wanted) - block.start))]
        raise UserError(f"its column {shown(wanted)} holds no prices")
    if labels is None:
        raise UserError(
            "it has several date columns, and no name for each one's prices; "
            "read one at a time with --column NUMBER and --name SYMBOL"
        )
    if named := [replace(part, column=None) for part in parts if wanted and part.stem.casefold() == wanted.casefold()]:
        return named
    return [replace(part, one_of_several=True) for part in parts]
