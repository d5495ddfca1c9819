"""What is settled for one symbol at a time: whether it is read right, its bars, and its splits and dividends."""

import datetime as dt
from collections import defaultdict
from collections.abc import Hashable, Sequence

from streamer.errors import UserError, shown
from streamer.market.files.prices import bars
from streamer.market.files.prices.choice import PriceColumn
from streamer.market.files.prices.databases import Columns
from streamer.market.files.prices.returns import check_for_returns
from streamer.market.files.prices.splits import Basis, basis_of
from streamer.settings.reader import ReaderSettings
from streamer.text import some


class Settler:
    """Works on a symbol's `rows` of a table's columns, oldest first, and gathers what there is to say."""

    def __init__(self, settings: ReaderSettings, guessed_code_page: bool) -> None:
        self.settings = settings
        self.warnings: list[str] = []
        self._guessed_code_page = guessed_code_page
        self._remarks: dict[str, list[str]] = defaultdict(list)

    def remark(self, note: str, symbol: str) -> None:
        """The note has a place for the symbols that it holds for."""
        self._remarks[note].append(symbol)

    @property
    def notes(self) -> list[str]:
        return [note.format(some(symbols)) for note, symbols in self._remarks.items()]

    def check(self, symbol: str, stamps: Sequence[dt.date], prices: Sequence[float]) -> None:
        """Refuses a symbol that has plainly been misread."""
        if self._guessed_code_page and not all(c.isascii() or c.isalpha() for c in symbol):
            raise UserError(
                f"the symbol {shown(symbol)} looks misread; "
                "name the file's encoding with --encoding, such as gbk or cp932"
            )
        is_checked = self.settings.keeps(symbol) and not self.settings.in_points(symbol) and not self.settings.returns
        if is_checked and (warning := check_for_returns(symbol, prices, stamps)):
            self.warnings.append(warning)

    def settle_actions(
        self, series: PriceColumn, symbol: str, rows: Sequence[int], fields: Columns, times: Sequence[Hashable]
    ) -> None:
        """Takes out of one symbol's rows the splits and dividends that are already in its prices."""
        if "adjusted" in series.extras and not series.has_splits:  # each row speaks for itself
            return
        distinct = {times[i]: i for i in rows}.values() if "split" in fields else ()  # a repeat shows no jump
        prices, splits, dividends = (
            [fields[role][i] if role in fields else None for i in distinct] for role in ("close", "split", "dividend")
        )
        claimed = Basis(series.has_splits, series.has_dividends)
        basis = basis_of(prices, splits, dividends, claimed)
        if series.adjusted_price:
            basis = basis._replace(has_dividends=True)
        applied = [role for role, done in zip(("split", "dividend"), basis, strict=True) if done and role in fields]
        if claimed.has_splits and not basis.has_splits:
            kept = "splits" if basis.has_dividends or "dividend" not in fields else "splits and dividends"
            note = f"the prices of {{}} seem to jump at its splits, despite the headings, so its {kept} are used"
            self._remarks[note].append(symbol)
        if basis.has_splits and not claimed.has_splits:
            self._remarks["the prices of {} do not jump at its splits, so these are not applied again"].append(symbol)
        elif applied:
            kinds = " and ".join(f"{role}s" for role in applied)
            self._remarks[f"the prices of {{}} are already adjusted, so {kinds} are not applied again"].append(symbol)
        for index in rows if applied or basis.has_splits else ():
            for role in applied:
                fields[role][index] = None
            if basis.has_splits and fields["adjusted"][index] is None:
                fields["adjusted"][index] = True

    def fill_bar(
        self, series: PriceColumn, symbol: str, rows: Sequence[int], columns: Columns, fields: Columns
    ) -> None:
        """Writes one symbol's bars into its rows of `fields`."""
        closes = [fields["close"][index] for index in rows]
        own: dict[str, bars.Column] = {role: [values[index] for index in rows] for role, values in columns.items()}
        bar = bars.on_basis(closes, own, series.adjusted_price)
        if in_points := self.settings.in_points(symbol):
            bar = bars.without_blanks(closes, bar)
        if strangers := bars.strangers(closes, bar, in_points):
            self._remarks[f"the closes of {{}} do not fit the {', '.join(strangers)}: left out"].append(symbol)
        for role in bar.keys() - strangers:
            if role not in fields:
                fields[role] = [None] * len(fields["close"])
            for index, value in zip(rows, bar[role], strict=True):
                fields[role][index] = value
