"""Numbers as people write them. The decimal mark is settled from whole columns, never from one cell."""

import math
import re
from collections.abc import Iterable, Sequence

from streamer.currencies import checked_unit
from streamer.errors import UserError, shown
from streamer.market.files.containers.formats import Cell

_MISSING = {
    "",
    ".",
    "..",
    "...",
    "-",
    "--",
    "—",
    "–",
    "?",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "nd",
    "n/d",
    "null",
    "none",
    "nil",
    "\\n",
    "<na>",
    "missing",
    "b.d.",
    "н/д",
}
_UNIT = r"(?:[A-Z]{0,2}[$€£¥₽₹₩]|[A-Z]{3}|zł|zl|руб\.?|р\.|kr\.?|Kč|Ft|Fr\.?)"
_NUMBER = re.compile(
    rf"'?(\(?)([-+]?) ?{_UNIT}? ?([-+]?)(\d[\d.,'’ ]*+|[.,]\d+)([eE][-+]?\d{{1,3}})? ?(?:{_UNIT}|%)?\)?", re.ASCII
)
_PLAIN = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"(\d*|\d{{1,3}}([{other}'’ ]\d{{2,3}})*[{other}'’ ]\d{{3}})([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_MULTIPLES = {
    suffix: 1000.0**power
    for power, suffixes in enumerate(("k tsd tys к тыс", "m mn mm mio mln м млн", "b bn md mrd mld млрд", "t"), 1)
    for suffix in suffixes.split()
}
_SUFFIXED = re.compile(r"([\d.,'’ ]{1,40})([^\W\d_]{1,4})\.?")
_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "prawda", "истина"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "fałsz", "ложь"), False),
}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (cell.lower() in _MISSING or cell.startswith("#"))


def _match(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell.replace("−", "-")) if len(cell) < 60 else None


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or _match(cell) is not None


def _evidence(cells: Iterable[Cell]) -> dict[str, list[str]]:
    """Cells that prove the decimal mark to be "." or ",", and under "?." and "?," those that could go either way."""
    found: dict[str, list[str]] = {}
    for cell in (cell for cell in cells if isinstance(cell, str)):
        if (match := _match(cell)) and (marks := re.findall("[.,]", digits := match[4].strip())):
            if len(marks) > 1 and len(set(marks)) == 1:
                kind = "," if marks[0] == "." else "."
            else:
                kind = "?" * bool(_EITHER.fullmatch(digits) and not match[5]) + marks[-1]
            found.setdefault(kind, []).append(cell)
    return found


def proves_mark(cells: Iterable[Cell]) -> bool:
    """Whether some cell can be read with only one of the two decimal marks."""
    return bool(_evidence(dict.fromkeys(cells)).keys() & {".", ","})


def doubtful_point(cells: Iterable[Cell]) -> str | None:
    """The first cell such as 1.000, whose point could be for decimals or for thousands."""
    return next(iter(_evidence(dict.fromkeys(cells)).get("?.", ())), None)


def decimal_mark(column: Sequence[Cell], neighbours: Iterable[Cell], separator: str) -> str:
    """From the column itself, or else from the rest of its table."""
    own = _evidence(dict.fromkeys(column))
    if "." in own and "," in own:
        if min(len(own["."]), len(own[","])) * 20 > len(column):
            raise UserError(
                f"{shown(own['.'][0])} and {shown(own[','][0])} use different decimal marks; "
                "name the right one with --decimal"
            )
        return max(".,", key=lambda mark: len(own[mark]))
    if proven := own.keys() & {".", ","}:
        return proven.pop()
    if not own:
        return "."
    if len(proven := _evidence(neighbours).keys() & {".", ","}) == 1:
        return proven.pop()
    # Three decimals are ordinary. Only a European layout, or 998 beside 1.002, makes a point doubtful.
    whole_hundreds = any(isinstance(cell, str) and len(cell) == 3 and cell.isdecimal() for cell in column)
    if "?," not in own and separator != ";" and not whole_hundreds:
        return "."
    raise UserError(
        f"the mark in {shown(next(iter(own.values()))[0])} could be for decimals or for thousands; "
        "say which is decimal with --decimal point or --decimal comma"
    )


def number(cell: Cell, mark: str) -> float | None:
    """None for a missing value, NaN for a cell that is no number."""
    if not isinstance(cell, str):
        return cell
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if is_missing(cell):
        return None
    match = _match(cell)
    if match is None or not _GROUPED[mark].fullmatch(digits := match[4].strip()):
        return math.nan
    value = float(re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + (match[5] or ""))
    return -value if match[1] or "-" in (match[2], match[3]) else value


def _with_multiple(cell: Cell) -> tuple[Cell, float]:
    if isinstance(cell, str) and cell[-1:] not in "0123456789" and (match := _SUFFIXED.fullmatch(cell)):
        return match[1].strip(), _MULTIPLES.get(match[2].lower(), math.nan)
    return cell, 1.0


def is_volume(cell: Cell) -> bool:
    """A number, also as 1.2M or 35K."""
    digits, multiple = _with_multiple(cell)
    return is_number(digits) and not math.isnan(multiple)


def bar_numbers(column: Sequence[Cell], price_mark: str | None, volumes: bool) -> list[float | None]:
    """None for whatever is unusable. The decimal mark is the price's, unless the column proves another."""
    multiples = None
    if volumes and not all(isinstance(cell, float) or cell[-1:] in "0123456789" for cell in column):
        column, multiples = zip(*map(_with_multiple, column), strict=True)
    own = _evidence(column[:: len(column) // 500 + 1])
    if price_mark is None:  # whole prices show no mark, and a volume of 12.345 is then twelve thousand
        price_mark = "," if "?." in own and not multiples else "."
    mark = max((price_mark, ".", ","), key=lambda mark: len(own.get(mark, ())))
    values = [number(cell, mark) for cell in column]
    if multiples:
        # Rounded, or 8.2M would be 8199999.999999999.
        values = [value and float(f"{value * times:.15g}") for value, times in zip(values, multiples, strict=True)]
    return [value if value is not None and math.isfinite(value) else None for value in values]


def truth(cell: Cell) -> bool | None:
    """None for a cell that says neither yes nor no."""
    return _TRUTHS.get(str(cell).lower())


def price_unit(cell: Cell) -> str | None:
    """None for a cell that names no currency."""
    try:
        return None if is_missing(cell) else checked_unit(str(cell))
    except ValueError:
        return None


def ratio(cell: Cell, mark: str) -> float | None:
    """A split, also as 2:1, 2/1 or 2-for-1."""
    if isinstance(cell, str) and (match := re.fullmatch(r"(\d{1,9}) ?(?::|/|-?for-?) ?([1-9]\d{0,8})", cell, re.ASCII)):
        return int(match[1]) / int(match[2])
    return number(cell, mark)
