"""From a file's bytes to rows of cells, whatever its format."""

import csv
import datetime as dt
import io
import json
import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice
from typing import Any

from streamer.errors import UserError
from streamer.market.files.containers.sources import Allowance, Source
from streamer.text import decode, encoding_of

Cell = str | float  # a number where the format has typed it as one
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad\x1a\x00"))
_LONGEST_CELL = 2**24
_MOST_CELLS = 5 * 10**7  # of a table that JSON objects with unlike fields would fill
_SAMPLED = 20_000
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
PARQUET = b"PAR1"
_BINARY = (b"PK\x03\x04", PARQUET, _OLD_EXCEL)
# What cannot be read, by how it begins.
_UNSUPPORTED = {
    rb"%PDF": "a PDF document",
    rb"SQLite format": "an SQLite database",
    rb"ARROW1": "a Feather or Arrow file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"MATLAB": "a MATLAB file",
    rb"<stata_dta>": "a Stata file",
    rb"\x00{12}\xc2\xea": "a SAS file",
    rb"RD[AX]\d\n|X\n\x00\x00": "an R data file",
    rb"7z\xbc\xaf|Rar!": "a 7z or RAR archive",
}
# A header such as <TICKER>,<DATE> closes no tag.
_MARKUP = re.compile(r"\s*<(!doctype|html|\?xml|!--|[a-z_].*?(</[a-z_]|/>))", re.IGNORECASE | re.DOTALL)
_UNBROKEN_DIGITS = re.compile(r"\d{24}")
_LOOKS_DATED = re.compile(r"\d{1,4}[-/. ]+\w{1,9}\.?[-/., ]+\d{2,4}|\w{3,9}\.? \d{1,2},? \d{4}|\d{8,19}")


@dataclass
class Grid:
    """A file or sheet as rows of cells, before anything is known of their meaning."""

    name: str
    stem: str
    format: str
    rows: list[list[Cell]]
    separator: str = ""
    cut_short: bool = False  # the last line has no line end
    from_yahoo: bool = False  # a frame whose column levels are named as yfinance names them
    adjusted: bool = False  # the file says that splits are applied to its prices
    column: str | None = None  # the one that the user wants, by heading or by its number in this grid
    one_of_several: bool = False  # its stem is its symbol, whatever the user names the file's
    notes: list[str] = field(default_factory=list)


def cell_at(row: list[Cell], column: int) -> Cell:
    return row[column] if column < len(row) else ""


def width_of(row: Sequence[Cell]) -> int:
    """Up to its last cell that is not empty."""
    return max((column + 1 for column, cell in enumerate(row) if cell != ""), default=0)


def tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_INVISIBLE))
    text = text.strip(" \t\r\n\x1a\x00")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _cell(value: Any) -> Cell:
    if isinstance(value, bool) or value is None:
        return "" if value is None else str(value).lower()
    if isinstance(value, int) and abs(value) > 1e300:
        return "inf"
    if isinstance(value, int | float | Decimal):
        return "" if math.isnan(value) else float(value)
    return value.isoformat() if isinstance(value, dt.date | dt.time) else tidy(str(value))


def typed(rows: Iterable[Iterable[Any]]) -> list[list[Cell]]:
    return [[_cell(value) for value in row] for row in rows]


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(
        (line.strip() for line in lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )


def _separator(text: str) -> str:
    """The one that cuts the dated lines into equally many cells. A comma may be a decimal mark, so it comes late."""
    head = list(islice(io.StringIO(text[:2_000_000], newline=None), 400))
    head = [line[:_SAMPLED] for line in head]  # a longer one has cells enough to tell by
    lines = [line for line in head if _LOOKS_DATED.search(line[:2000])] or head
    steadiness = {}
    for separator in ("\t", ";", "|", ",", " "):
        counts = Counter(len(next(_split([line], separator), ())) for line in lines)
        steadiness[separator] = sum(count for width, count in counts.items() if width > 1)
        if steadiness[separator] > 0.6 * len(lines):
            return separator
    return max(steadiness, key=steadiness.__getitem__)


def _refuse_fixed_width(text: str) -> None:
    lines = text[:20_000].splitlines()[1:-1]
    is_even = len(set(map(len, lines))) == 1
    if is_even and all(map(_UNBROKEN_DIGITS.search, lines)) and not set(lines[0]) & set(",;|\t"):
        raise UserError(
            "it is fixed-width text, whose fields have no separators and cannot be told apart; convert it to CSV"
        )


def text_of(source: Source, encoding: str | None) -> tuple[str, str] | None:
    """The text and its encoding; None for a binary format."""
    if source.data.startswith(_BINARY):
        return None
    if kind := next((kind for start, kind in _UNSUPPORTED.items() if re.match(start, source.data)), None):
        raise UserError(f"it is {kind}, which cannot be read; save it as CSV or Parquet")
    try:
        text, encoding = decode(source.data, encoding or encoding_of(source.data))
    except (ValueError, LookupError) as error:
        raise UserError(f"it is not text in any usual encoding ({error}); name one with --encoding") from None
    if _MARKUP.match(text[:_SAMPLED]):
        raise UserError("it is a web page or XML, not a table; export it as CSV, or see whether the download failed")
    return text, encoding


def text_grid(source: Source, text: str, encoding: str, separator: str | None = None) -> Grid:
    _refuse_fixed_width(text)
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    try:
        declared = re.match(r'"?sep=(.)"?\s*?[\r\n]', text)
        separator = declared[1] if declared else separator or _separator(text)
        rows: list[list[Cell]] = [list(map(tidy, row)) for row in _split(io.StringIO(text, newline=None), separator)]
    except (csv.Error, ValueError) as error:
        raise UserError(f"it is not a table: {error}") from None
    kind = f"{encoding}, {_SEPARATORS.get(separator, repr(separator))}"
    return Grid(source.name, source.stem, kind, rows, separator, cut_short=not text.endswith(("\n", "\r")))


def json_objects(text: str) -> list[tuple[int, str]] | None:
    """Each object's line number and text, if this is JSON Lines or a JSON array."""
    if not re.match(r"\s*(\[\s*)?\{", text) and not re.match(r"[^\n]*\n\s*\{\s*\"", text):
        return None
    try:
        whole = json.loads(text)
    except (ValueError, RecursionError):
        return [(number, line) for number, line in enumerate(io.StringIO(text, newline=None), 1) if tidy(line)]
    return [(number, json.dumps(item)) for number, item in enumerate(whole if isinstance(whole, list) else [whole], 1)]


def json_rows(objects: list[dict[str, Any]]) -> list[list[Any]]:
    """With a row of headings."""
    names = list(dict.fromkeys(name for item in objects for name in item))
    if len(names) * len(objects) > max(_MOST_CELLS, 4 * sum(map(len, objects))):
        raise UserError(f"its {len(objects):,} objects have {len(names):,} different fields, and so make no table")
    return [names, *([item.get(name) for name in names] for item in objects)]


def json_grid(source: Source, objects: list[dict[str, Any]]) -> Grid:
    return Grid(source.name, source.stem, "JSON", typed(json_rows(objects)))


def frame_grid(prices: Any) -> Grid:
    """From a pandas frame or series. Each level of its columns becomes a header row."""
    frame = prices.to_frame("close" if prices.name is None else prices.name) if prices.ndim == 1 else prices
    if frame.index.nlevels > 1 or frame.index.dtype.kind != "i":
        frame = frame.reset_index()
    header = [list(frame.columns.get_level_values(level)) for level in range(frame.columns.nlevels)]
    for row, name in zip(header[1:], frame.columns.names[1:], strict=True):
        row[0] = row[0] or name
    rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    cells = typed([*([str(cell) for cell in row] for row in header), *rows])
    return Grid("the frame", "prices", "pandas", cells, from_yahoo=set(frame.columns.names) == {"Price", "Ticker"})


def _parquet(source: Source) -> Iterator[Grid]:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(source.data))
    about = file.metadata
    unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    Allowance(source.name, len(source.data)).spend(max(8 * about.num_rows * about.num_columns, unpacked))
    table = file.read()
    # Through its text, a float32 of 87.75 does not become 87.7500000001.
    columns = [c.cast("string").cast("float64") if c.type == "float" else c for c in table.columns]
    rows = zip(*(column.to_pylist() for column in columns), strict=True)
    yield Grid(source.name, source.stem, "Parquet", typed([table.column_names, *rows]))


def _workbook(source: Source) -> Iterator[Grid]:
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True).worksheets
    allowance = Allowance(source.name, len(source.data))
    for sheet in (sheet for sheet in sheets if sheet.sheet_state == "visible"):
        sheet.reset_dimensions()  # exporters often state them wrongly
        rows = []
        for row in sheet.iter_rows(values_only=True):
            allowance.spend(8 * len(row) + 8)
            rows.append(row)
        yield _sheet(source, sheet.title, len(sheets), "xlsx", rows)


def _sheet(source: Source, title: str, sheets: int, kind: str, rows: Iterable[Iterable[Any]]) -> Grid:
    unnamed = sheets == 1 or re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja|foglio|arkusz|лист|data|prices)\s*\d*", title)
    return Grid(f"{source.name}:{title}", source.stem if unnamed else title, kind, typed(rows))


def _old_workbook(source: Source) -> Iterator[Grid]:
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in source.data:
        raise UserError("it is an encrypted Excel file; save it without a password")
    book = xlrd.open_workbook(file_contents=source.data, logfile=io.StringIO(), ragged_rows=True)

    def value_of(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return {xlrd.XL_CELL_ERROR: "#N/A", xlrd.XL_CELL_BOOLEAN: bool(cell.value)}.get(cell.ctype, cell.value)

    for sheet in (sheet for sheet in book.sheets() if not sheet.visibility):
        yield _sheet(source, sheet.name, book.nsheets, "xls", (map(value_of, row) for row in sheet.get_rows()))


def binary_grids(source: Source) -> list[Grid]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return list({PARQUET: _parquet, _OLD_EXCEL: _old_workbook}.get(source.data[:4], _workbook)(source))
    except (UserError, MemoryError):
        raise
    except Exception as error:  # these libraries raise many kinds for a damaged file
        raise UserError(f"it is damaged: {error}") from None
