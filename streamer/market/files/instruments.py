"""A table of instruments: a column of symbols or globs, their terms, and their labels."""

from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import TypeVar

from streamer.errors import UserError, shown
from streamer.instruments import InstrumentTerms, cash_currency
from streamer.market.files.cells.dates import as_text, is_date
from streamer.market.files.cells.names import folded, key_of
from streamer.market.files.cells.numbers import is_number
from streamer.market.files.containers.formats import Cell, Grid, binary_grids, cell_at, text_of, width_of
from streamer.market.files.containers.sources import blaming, sources_in
from streamer.market.files.holdings.contract_cells import holds_term, meaning_of
from streamer.market.files.holdings.grids import grid_in, place_of
from streamer.market.files.holdings.headings import LABEL, TERMS, header_of, role_and_rank, symbol_place, term_places
from streamer.market.files.holdings.legs import checked
from streamer.market.files.holdings.terms import TYPES, TermColumns, contradiction, is_blank, updated
from streamer.market.messages import Rejection
from streamer.settings.reader import ReaderSettings
from streamer.text import some, some_lines

_EXPECTED = "instruments need a header such as symbol,type,currency,multiplier"
AnySettings = TypeVar("AnySettings", bound=ReaderSettings)


def _misspelling(word: str, known: tuple[str, ...]) -> str | None:
    """A longer word, such as underlying_price, means something else."""
    alike = get_close_matches(word, [name for name in known if abs(len(name) - len(word)) <= 2], n=1, cutoff=0.75)
    return alike[0] if alike else None


class _InstrumentTable:
    def __init__(self, grid: Grid, header_row: int, settings: ReaderSettings) -> None:
        self.grid = grid
        self.headings = [as_text(cell) for cell in grid.rows[header_row]]
        self.symbol = symbol_place(self.headings) or 0
        below = enumerate(grid.rows[header_row + 1 :], header_row + 2)
        self.rows = {line: row for line, row in below if any(row) and row != grid.rows[header_row]}
        self.places = {
            term: place
            for term, place in term_places(self.headings).items()
            if holds_term(term, [cell_at(row, place) for row in self.rows.values()])
        }
        others = [
            c for c, heading in enumerate(self.headings) if heading and c not in (self.symbol, *self.places.values())
        ]
        self._refuse_misspelt(others, header_row + 1)
        for column in filter(self._is_label, others):
            self.places.setdefault(LABEL + folded(self.headings[column]), column)
        self.unused = [self.headings[column] for column in others if column not in self.places.values()]
        if not self.places:
            raise UserError(f"it has no terms or labels among its headings; {_EXPECTED}")
        self.columns = TermColumns(self.places, list(self.rows.values()))
        self.warnings = self.columns.settle_mark(settings.decimal, (), grid.separator) + self._unknown_types()
        self.columns.settle_dates(settings.date_order)

    def _refuse_misspelt(self, columns: list[int], line: int) -> None:
        for heading in (self.headings[column] for column in columns):
            if role_and_rank(heading)[0] is None and (term := _misspelling(key_of(heading), TERMS)):
                raise UserError(
                    f"{place_of(self.grid, line)}: unknown column {shown(heading)}; did you mean {term!r}? "
                    f"If it is a label, head it {shown(LABEL + heading)}"
                )

    def _is_label(self, column: int) -> bool:
        """Text, which is the same in all of a symbol's rows."""
        rows = [row for row in self.rows.values() if not is_blank(cell_at(row, column))]
        pairs = {(cell_at(row, self.symbol), row[column]) for row in rows}
        cells = {cell for _, cell in pairs}
        is_text = 2 * sum(is_number(cell) or is_date(cell) for cell in cells) < len(cells)
        return is_text and len(pairs) == len(dict(pairs))

    def _unknown_types(self) -> list[str]:
        if "type" not in self.places:
            return []
        lines = {as_text(cell_at(row, self.places["type"])): line for line, row in reversed(self.rows.items())}
        words = (word for word in lines if not ("strike" in self.places and meaning_of("right", word)))
        unknown = sorted(word for word in words if not is_blank(word) and key_of(word) not in TYPES)
        for word in unknown:
            if kind := _misspelling(key_of(word), tuple(set(TYPES.values()))):
                raise UserError(
                    f"{place_of(self.grid, lines[word])}: unknown type {shown(word)}; did you mean {kind!r}?"
                )
        return [f"these types are not known, and are left out: {some(list(map(shown, unknown)))}"] if unknown else []

    def _instrument(self, row: list[Cell]) -> tuple[str, InstrumentTerms | None]:
        """Raises Rejection."""
        if self.grid.separator and width_of(row) > len(self.headings):
            raise Rejection(
                f"it has more cells than the {len(self.headings)} columns; a cell with a comma needs quotes"
            )
        terms, faults = self.columns.of(row)
        if faults:
            raise Rejection("; ".join(faults.values()))
        if terms is None:
            return "", None
        text = as_text(cell_at(row, self.symbol))
        symbol = checked(text) if text and not text.startswith("#") else ""
        if not symbol and sum(cell != "" for cell in row) > 1:
            raise Rejection("it has no symbol")
        return symbol, terms

    def add_to(self, found: dict[str, InstrumentTerms]) -> str:
        """Gives what was understood."""
        last: dict[str, InstrumentTerms] = {}
        for line, row in self.rows.items():
            try:
                symbol, terms = self._instrument(row)
                if terms is None or not symbol or cash_currency(symbol) or last.get(symbol) is terms:
                    continue
                if symbol in found and (clash := contradiction(found[symbol], terms)):
                    raise Rejection(f"{symbol} is given twice, with other terms: its {clash}")
            except Rejection as reason:
                raise UserError(f"{place_of(self.grid, line)}: {reason}") from None
            last[symbol] = terms
            found[symbol] = updated(found.get(symbol), terms)
        used = {"symbol": self.symbol} | self.places
        parts = [f"terms of {some(list(last)) or 'no symbol'}", self.grid.format]
        parts.append(", ".join(f"{name} from {shown(self.headings[column])}" for name, column in used.items()))
        parts += [f"not used: {some(list(map(shown, self.unused)), 12)}"] * bool(self.unused)
        return "; ".join(parts)


def read_instruments(path: Path, settings: ReaderSettings, tell: Callable[[str], None]) -> dict[str, InstrumentTerms]:
    """By symbol or glob, in the order of the file. Raises UserError."""
    found: dict[str, InstrumentTerms] = {}
    for source in sources_in(path):
        with blaming(source.name):
            decoded = text_of(source, settings.encoding)
            grids = [grid_in(source, *decoded)] if decoded else binary_grids(source)
            headed = [(grid, row) for grid in grids if (row := header_of(grid)) is not None]  # and no cover sheet
            if not headed:
                raise UserError(f"it has no column of symbols; {_EXPECTED}")
        for grid, header_row in headed:
            with blaming(grid.name):
                table = _InstrumentTable(grid, header_row, settings)
                tell(f"{grid.name}: {table.add_to(found)}")
            for warning in table.warnings:
                tell(f"{grid.name}: warning: {warning}")
    return found


def with_instruments(settings: AnySettings, tell: Callable[[str], None]) -> AnySettings:
    """With the terms of its `instruments` file. The config outranks them, and each contradiction is told."""
    listed = read_instruments(settings.instruments, settings, tell) if settings.instruments else {}
    disputes = [
        f"the {key} of {symbol} is {own[key]} by the config, which is used, and {value} here"
        for symbol, terms in listed.items()
        if (own := settings.instrument_of(symbol).given())
        for key, value in terms.given().items()
        if key != "labels" and own.get(key, value) != value
    ]
    for line in some_lines(disputes):
        tell(f"{settings.instruments}: warning: {line}")
    return settings.over(listed) if listed else settings
