"""Grids that need mending before their layout can be found. Each repair leaves any other grid as it is."""

import datetime as dt
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from statistics import median

from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import as_text, is_date, is_written_date, read_dates
from streamer.market.files.cells.names import BAR_ROLES, PRICE_ROLES, role_of, symbol_and_role
from streamer.market.files.cells.numbers import is_number
from streamer.market.files.containers.formats import Grid, cell_at, width_of
from streamer.market.files.grids.reshaping import with_fields_across, with_joined_dates
from streamer.settings.reader import ReaderSettings

_SEARCHED_ROWS = 40
_LEADING = 3  # cells, among which a row's date may follow its name and its symbol
_DAY = 86400
_WEEKDAYS = set(range(5))
_SPREADSHEETS_ORIGIN = dt.date(1899, 12, 30)
_OTHER_ORIGINS = {"R": dt.date(1970, 1, 1), "SAS or Stata": dt.date(1960, 1, 1)}
_CLEAR_SERIALS = 30000  # a spreadsheet's 1982, and beyond 2040 from the other origins
_UNITS = (1, 10**3, 10**6, 10**9)  # to a second
_CLEAR_EPOCHS = 2.2e8  # seconds; from 1977 on, the number of digits tells the unit
_EPOCH = dt.datetime.fromtimestamp(0, dt.UTC)
_IN_A_NAME = re.compile(
    r"(?<!\d)(\d{4}[-_.]\d\d[-_.]\d\d|\d\d[-_.]\d\d[-_.]\d{4}|\d\d-?[A-Za-z]{3}-?\d{4}|\d{8}|\d{6})(?!\d)"
)


def _role(heading: str) -> str | None:
    """Also of one such as AAPL.Close."""
    _, joined = symbol_and_role(heading, role_first=False) or ("", "")
    return role_of(heading) or (joined if joined in (*PRICE_ROLES, *BAR_ROLES) else None)


def _short_header(grid: Grid, _: ReaderSettings) -> Grid:
    """R and others write no heading over the rows' names."""
    head = grid.rows[:_SEARCHED_ROWS]
    dated = {k: row for k, row in enumerate(head) if any(map(is_date, row[:_LEADING]))}
    first = next((k for k, row in dated.items() if any(map(is_number, row[1:]))), 0)
    if not first or not grid.separator:
        return grid
    header, data = head[first - 1], [row for k, row in dated.items() if k >= first]
    if (
        not header
        or "" in header[:-1]
        or any(re.fullmatch(r"[-+\d.,]+", as_text(cell)) for cell in header)
        or max(map(width_of, data)) != width_of(header) + 1
    ):
        return grid
    roles = [_role(as_text(cell)) for cell in header]
    if is_date(data[0][0]):
        # Otherwise the first heading may be a word for a date, and the further cell half of a number.
        split_number = grid.separator == "," and all(
            re.fullmatch(r"\d+", as_text(row[width_of(row) - 1])) for row in data
        )
        is_short = roles[0] not in ("date", "time") and (bool(roles[0]) or not (any(roles) or split_number))
    else:
        date = next(column for column, cell in enumerate(data[0]) if is_date(cell))
        is_short = roles[date - 1] in ("date", "time")
    if not is_short:
        return grid
    rows = [*grid.rows[: first - 1], ["", *header], *grid.rows[first:]]
    return replace(grid, rows=rows, notes=[*grid.notes, "the header has no cell over the first column"])


def _counted_dates(grid: Grid) -> Iterator[tuple[int, list[str]]]:
    """Each column that is headed as dates and holds whole numbers, with the distinct ones."""
    for index, row in enumerate(grid.rows[:_SEARCHED_ROWS]):
        for column in (c for c, cell in enumerate(row) if role_of(as_text(cell)) in ("date", "time") or cell == "t"):
            if re.fullmatch(r"-?\d+", as_text(cell_at(grid.rows[min(index + 1, len(grid.rows) - 1)], column))):
                texts = {as_text(cell_at(own, column)) for own in grid.rows[index + 1 :]}
                yield column, [text for text in texts if re.fullmatch(r"-?\d{1,19}", text, re.ASCII)]


def _rewritten(grid: Grid, column: int, dates: dict[str, str], *notes: str) -> Grid:
    rows = [
        [dates.get(as_text(cell), cell) if c == column else cell for c, cell in enumerate(own)] for own in grid.rows
    ]
    return replace(grid, rows=rows, notes=[*grid.notes, *notes])


def _early_epochs(grid: Grid, _: ReaderSettings) -> Grid:
    """Only a whole column tells a count of seconds near 1970 from a spreadsheet's day or from 19700101."""
    for column, texts in _counted_dates(grid):
        counts = sorted(map(int, texts))
        step = median(later - earlier for earlier, later in pairwise(counts)) if len(counts) > 1 else 0
        unit = next((unit for unit in _UNITS if 0.9 * _DAY <= step / unit <= 400 * _DAY), None)
        if unit and -8e9 < counts[0] / unit < _CLEAR_EPOCHS and counts[-1] / unit < 7e9:
            times = {str(count): (_EPOCH + dt.timedelta(seconds=count / unit)).isoformat() for count in counts}
            return _rewritten(grid, column, times)
    return grid


def _days_of_other_programs(grid: Grid, _: ReaderSettings) -> Grid:
    """R, SAS and Stata count from other days than a spreadsheet does. Only the right origin avoids the weekends."""
    for column, texts in _counted_dates(grid):
        if not texts or not all(0 < int(text) < _CLEAR_SERIALS for text in texts) or max(map(len, texts)) != 5:
            continue
        as_in_a_sheet = [_SPREADSHEETS_ORIGIN + dt.timedelta(int(text)) for text in texts]
        if {date.weekday() for date in as_in_a_sheet} == _WEEKDAYS:
            break
        for program, origin in _OTHER_ORIGINS.items():
            dates = {text: origin + dt.timedelta(int(text)) for text in texts}
            if {date.weekday() for date in dates.values()} == _WEEKDAYS:
                note = f"its day numbers count from {origin}, as in {program}, since only then are they weekdays"
                return _rewritten(grid, column, {text: str(date) for text, date in dates.items()}, note)
        note = (
            f"its day numbers are taken for a spreadsheet's, and so start on {min(as_in_a_sheet)}; "
            "if R, SAS or Stata wrote them, export the dates as text"
        )
        return replace(grid, notes=[*grid.notes, note])
    return grid


def _six_digit_dates(grid: Grid, settings: ReaderSettings) -> Grid:
    """240307 could also be a month, or a time, so it needs the user's word."""
    for column, texts in _counted_dates(grid) if settings.date_order else ():
        if texts and all(len(text) == 6 and text.isdecimal() for text in texts):
            return _rewritten(grid, column, {text: f"{text[:2]}-{text[2:4]}-{text[4:]}" for text in texts})
    return grid


def _date_in(name: str, order: str | None) -> dt.date | None:
    if len(found := _IN_A_NAME.findall(name)) != 1:
        return None
    text = re.sub("[_.]", "-", found[0])
    if text.isdecimal() and order:
        year = len(text) - 4
        cuts = (year, year + 2) if order == "ymd" else (2, 4)
        text = "-".join((text[: cuts[0]], text[cuts[0] : cuts[1]], text[cuts[1] :]))
    try:
        (date,) = read_dates([text], serial=False, order=order)
    except UserError:
        return None
    return date[0] if date else None


def _dated_by_name(grid: Grid, settings: ReaderSettings) -> Grid:
    """An exchange's file of one day's closes."""
    head = grid.rows[:_SEARCHED_ROWS]
    for index, row in enumerate(head[:-1]):
        roles = {role_of(as_text(cell)) for cell in row}
        if roles.isdisjoint(PRICE_ROLES) or roles.isdisjoint(("symbol", "id")):
            continue
        # Under no such heading, a number as large as a turnover is no date.
        below = [own for own in head[index + 1 :] if own]
        if "date" in roles or "time" in roles or any(is_written_date(as_text(cell)) for own in below for cell in own):
            break
        columns = ([as_text(cell_at(own, column)) for own in below] for column in range(len(row)))
        if any(all(len(text) == 8 and is_date(text) for text in texts) for texts in columns):
            break
        if date := _date_in(grid.stem, settings.date_order):
            dated = ([str(date), *own] if any(own) else own for own in grid.rows[index + 1 :])
            rows = [*grid.rows[:index], ["date", *row], *dated]
            column = str(int(grid.column) + 1) if grid.column and grid.column.isdecimal() else grid.column
            return replace(grid, rows=rows, column=column, notes=[*grid.notes, "the date is from the file's name"])
        if _IN_A_NAME.search(grid.stem):
            raise UserError(
                f"it has no date column, and the date is only in its name, {shown(grid.stem)}; "
                "to take it from there, say how it is written with --date-order dmy, mdy or ymd"
            )
        break
    return grid


_REPAIRS: tuple[Callable[[Grid, ReaderSettings], Grid], ...] = (
    with_joined_dates,
    _short_header,
    with_fields_across,
    _early_epochs,
    _days_of_other_programs,
    _six_digit_dates,
    _dated_by_name,
)


def repaired(grid: Grid, settings: ReaderSettings) -> Grid:
    for repair in _REPAIRS:
        grid = repair(grid, settings)
    return grid
