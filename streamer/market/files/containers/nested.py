"""The tables inside a JSON document: rows under some key, keyed by date, as arrays, or as a list for each column."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from streamer import limits
from streamer.errors import UserError, shown
from streamer.market.files.cells.dates import spelling
from streamer.market.files.cells.names import is_ticker, key_of, role_of
from streamer.market.files.containers.formats import Grid, json_rows, typed
from streamer.market.files.containers.sources import Source

Rows = list[list[Any]]
Object = dict[str, Any]
_COLUMNS = ("columns", "column_names", "fields", "headers")  # the key beside `data` that names its columns
_OF_PRICES = {"prices", "candles", "bars", "history", "historical", "quotes", "results", "data", "values"}
_SYMBOLS = ("symbol", "ticker", "instrument", "datasetcode")


@dataclass(frozen=True)
class _Table:
    path: tuple[str, ...]
    rows: Rows
    symbol: str | None  # as the objects around it say
    adjusted: bool


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_row(value: Any) -> bool:
    return isinstance(value, list) and all(map(_is_plain, value))


def _is_date(value: Any) -> bool:
    return isinstance(value, str | int) and spelling(str(value)) is not None


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    """An object within a row gives its fields, under their own names where those are free and it is no ticker's."""
    flat = {name: value for name, value in row.items() if _is_plain(value)}
    for name, inner in row.items():
        for field, value in inner.items() if isinstance(inner, dict) else ():
            heading = f"{name} {field}" if field in flat or is_ticker(name) else field
            flat[name if is_ticker(name) and len(inner) == 1 else heading] = value if _is_plain(value) else None
    return flat


def _objects(node: list[Any]) -> Rows | None:
    if not all(isinstance(item, dict) for item in node):
        return None
    holds_tables = any(isinstance(value, list) and value and not _is_plain(value[0]) for value in node[0].values())
    first = _flat(node[0])
    is_dated = any(_is_date(value) or role_of(name) in ("date", "time") for name, value in first.items())
    return json_rows(list(map(_flat, node))) if is_dated and not holds_tables and not _by_column(node[0]) else None


def _arrays(node: list[Any]) -> Rows | None:
    return node if all(map(_is_row, node)) else None


def _lines(node: list[Any]) -> Rows | None:
    """Each row is one string, with commas in it."""
    return [line.split(",") for line in node] if all(isinstance(line, str) and "," in line for line in node) else None


def _with_named_columns(node: Object) -> Rows | None:
    names = next((node[key] for key in _COLUMNS if isinstance(node.get(key), list)), None)
    if names is None or not isinstance(rows := node.get("data"), list) or not _arrays(rows):
        return None
    names = [name.get("name") if isinstance(name, dict) else name for name in names]
    if isinstance(index := node.get("index"), list) and len(index) == len(rows):
        return [["", *names], *([label, *row] for label, row in zip(index, rows, strict=True))]
    return [names, *rows]


def _by_date(node: Object) -> Rows | None:
    if not all(map(_is_date, node)):
        return None
    if all(map(_is_row, node.values())):
        return [[date, *values] for date, values in node.items()]
    rows = [(date, row) for date, own in node.items() for row in (own if isinstance(own, list) else [own])]
    return json_rows([{"date": date} | (_flat(row) if isinstance(row, dict) else {"price": row}) for date, row in rows])


def _by_column_and_row(node: Object) -> Rows | None:
    """As pandas writes a frame. The rows' labels are dates, or else mere numbers."""
    if not all(isinstance(own, dict) and own for own in node.values()):
        return None
    labels = list(dict.fromkeys(label for own in node.values() for label in own))
    is_dated = all(map(_is_date, labels))
    if not (is_dated or all(map(str.isdecimal, labels))):
        return None
    if not all(_is_plain(value) for own in node.values() for value in own.values()):
        return None
    rows = [["date", *node], *([label, *(own.get(label) for own in node.values())] for label in labels)]
    return rows if is_dated else [row[1:] for row in rows]


def _lists_in(node: Any, depth: int = 0) -> Iterator[tuple[str, list[Any]]]:
    for name, value in node.items() if isinstance(node, dict) and depth < limits.JSON_DEPTH else ():
        if _is_row(value):
            yield name, value
        else:
            for inner in value if isinstance(value, list) else [value]:
                yield from _lists_in(inner, depth + 1)


def _by_column(node: Object) -> Rows | None:
    own = (value for value in node.values() if isinstance(value, list) and value)
    dates = next((values for values in own if _is_date(values[0])), None)
    if dates is None:
        return None
    names, columns = zip(*((name, own) for name, own in _lists_in(node) if len(own) == len(dates)), strict=True)
    return [list(names), *map(list, zip(*columns, strict=True))]


# Each gives a node's rows if it has that shape. The first that fits counts.
_SHAPES: dict[type, tuple[Callable[[Any], Rows | None], ...]] = {
    dict: (_with_named_columns, _by_date, _by_column_and_row, _by_column),
    list: (_arrays, _lines, _objects),
}


def _tables(node: Any, around: _Table) -> Iterator[_Table]:
    if _is_plain(node) or not node or len(around.path) > limits.JSON_DEPTH:
        return
    about = {key_of(name): value for name, value in _flat(node).items()} if isinstance(node, dict) else {}
    symbol = next((about[key] for key in _SYMBOLS if isinstance(about.get(key), str)), around.symbol)
    adjusted = around.adjusted or about.get("adjusted") is True
    if rows := next(filter(None, (shape(node) for shape in _SHAPES[type(node)])), None):
        yield _Table(around.path, rows, symbol, adjusted)
        return
    for name, inner in node.items() if isinstance(node, dict) else (("", item) for item in node):
        own = name if is_ticker(name) else symbol
        yield from _tables(inner, _Table((*around.path, name), [], own, adjusted))


def _name(table: _Table) -> str:
    return next((name for name in reversed(table.path) if name), "")


def _chosen(tables: list[_Table], wanted: str | None) -> list[_Table]:
    """One for each symbol."""
    choices = [
        [table for table in tables if _name(table) == wanted],
        tables,
        [table for table in tables if key_of(_name(table)) in _OF_PRICES],
    ]
    for choice in choices:
        if choice and len({table.symbol for table in choice}) == len(choice):
            return choice
    names = ", ".join(map(shown, list(dict.fromkeys(map(_name, tables)))[:12]))
    raise UserError(f"it holds several tables; choose one of {names} with --column NAME")


def nested_grids(source: Source, document: Any, wanted: str | None) -> list[Grid]:
    """`wanted` may name one of the tables."""
    tables = [
        table
        for table in _tables(document, _Table((), [], None, False))
        if any(_is_date(cell) or role_of(str(cell)) in ("date", "time") for row in table.rows[:2] for cell in row)
    ]
    if not tables:
        raise UserError("it is JSON with no table of dates and prices in it; perhaps the download failed")
    grids = []
    for table in _chosen(tables, wanted):
        name = _name(table)
        grid = Grid(source.name, table.symbol or source.stem, "JSON", typed(table.rows))
        grid.notes += [f"rows from {shown(name)}"] * bool(name)
        grid.adjusted = table.adjusted
        grid.column = None if wanted == name else wanted
        grids.append(grid)
    return grids
