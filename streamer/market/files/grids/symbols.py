"""Which columns say whose price a row is."""

from collections import Counter
from collections.abc import Iterable, Sequence

from streamer.errors import shown
from streamer.market.files.cells.dates import as_text
from streamer.market.files.cells.names import (
    LASTING_IDS,
    PRICE_ROLES,
    SERIES_HEADINGS,
    SHARE_SERIES,
    WEAK_SYMBOLS,
    key_of,
)
from streamer.market.files.containers.formats import Cell, cell_at
from streamer.market.files.grids.layout import Layout

_REPEATED = 0.75  # distinct times for each row, below which a table holds several symbols


def symbol_columns(layout: Layout) -> list[int]:
    """Those that the user names, or one that a heading names, or one that tells the rows of each date apart."""
    if names := layout.settings.symbol_column:
        return [layout.column_named(name, "--symbol-column") for name in names]
    rows = [row for row in layout.grid.rows[layout.first :] if cell_at(row, layout.date) != ""]
    times = [(row[layout.date], "" if layout.time is None else cell_at(row, layout.time)) for row in rows]
    repeated = len(set(times)) < _REPEATED * len(times)
    found = _named(layout, repeated) or (_telling_apart(layout, rows, times) if repeated else [])
    return (found or (_texts(layout) if layout.header_row is None else []))[:1]


def _named(layout: Layout, repeated: bool) -> list[int]:
    priced = any(role in PRICE_ROLES for role in layout.roles)
    columns = []
    for column, role in enumerate(layout.roles):
        if role != "symbol" or column == layout.date or not (cells := layout.filled(column)):
            continue
        key = key_of(layout.headings[column])
        is_one_id = key == "name" and len(set(cells)) == 1 and as_text(cells[0]).isdecimal()
        if (priced or column not in layout.numeric) and (repeated or not (is_one_id or key == "currency")):
            columns.append(column)
    keys = {column: key_of(layout.headings[column]) for column in columns}
    return sorted(columns, key=lambda column: (keys[column] in WEAK_SYMBOLS, keys[column] == "currency"))


def _texts(layout: Layout) -> list[int]:
    taken = {*layout.numeric, layout.date, layout.time}
    columns = [c for c in range(layout.width) if c not in taken and layout.roles[c] not in ("time", "is_adjusted")]
    words = {column: {as_text(cell).lower() for cell in layout.filled(column)} for column in columns}
    return [column for column in columns if words[column] - {"true", "false"} and not layout.holds_volumes(column)]


def _telling_apart(layout: Layout, rows: Sequence[list[Cell]], times: Sequence[tuple[Cell, Cell]]) -> list[int]:
    """Text before numbers. A number is an id only if it is whole, and each comes back on date after date."""
    numbers = [
        column
        for column in layout.numeric
        if layout.roles[column] in (None, "id", "other", "symbol")
        and all(as_text(cell).isdecimal() for cell in layout.filled(column))
    ]
    for column in [*_texts(layout), *(numbers if len(layout.numeric) > 1 else ())]:
        cells = [cell_at(row, column) for row in rows]
        is_unique = len(set(zip(times, cells, strict=True))) >= 0.9 * len(rows)
        comes_back = column not in numbers or layout.roles[column] == "id" or 2 * len(set(cells)) <= len(cells)
        if is_unique and comes_back:
            return [column]
    return []


def id_column(layout: Layout, symbols: Sequence[int]) -> int | None:
    """One that tells securities apart more surely than the symbols do."""
    ids = (column for column, heading in enumerate(layout.headings) if key_of(heading) in LASTING_IDS)
    return next((column for column in ids if column not in symbols), None)


def shared_symbols(heading: str, symbols_and_ids: Iterable[tuple[str, str]]) -> list[str]:
    """A warning for each ticker that has passed from one security to another."""
    counts = Counter(symbol for symbol, security in set(symbols_and_ids) if symbol and security)
    return [
        f"{symbol} runs on through {count} securities, and a step between them counts as a move; "
        f"--symbol-column {shown(heading)} keeps them apart"
        for symbol, count in sorted(counts.items())
        if count > 1
    ]


def series_column(layout: Layout, symbols: Sequence[int]) -> int | None:
    """Where an exchange lists a company's shares and its bonds under one symbol, the column that parts them."""
    for column, heading in enumerate(layout.headings):
        if symbols and column not in symbols and key_of(heading) in SERIES_HEADINGS:
            cells = {as_text(cell_at(row, column)) for row in layout.grid.rows[layout.first :]}
            return column if cells & SHARE_SERIES else None
    return None
