"""What is settled for one symbol at a time: whether it is read right, its bars, and its splits and dividends."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from filters.numerics.arrays import Array
from streamer.errors import UserError, shown
from streamer.market.files.prices import bars
from streamer.market.files.prices.bars import PRICES
from streamer.market.files.prices.choice import PriceColumn
from streamer.market.files.prices.databases import Columns
from streamer.market.files.prices.marks import IsFuture
from streamer.market.files.prices.returns import check_for_returns
from streamer.market.files.prices.traded import ROLES, Traded
from streamer.settings.reader import ReaderSettings
from streamer.text import some


def _as_array(values: Sequence[float | None], rows: Sequence[int]) -> Array:
    """NaN for an empty cell, and infinity for one that is no number."""
    return np.array([math.nan if (v := values[row]) is None else math.inf if math.isnan(v) else v for row in rows])


class Settler:
    """Works on a symbol's `rows` of a table's columns, oldest first, and gathers what there is to say."""

    def __init__(self, settings: ReaderSettings, is_future: IsFuture, guessed_code_page: bool) -> None:
        self.settings = settings
        self._is_future = is_future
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
        is_signed = self.settings.in_points(symbol) or self._is_future(symbol)
        is_checked = self.settings.keeps(symbol) and not is_signed and not self.settings.returns
        if is_checked and (warning := check_for_returns(symbol, prices, stamps)):
            self.warnings.append(warning)

    def settle_actions(
        self, series: PriceColumn, symbol: str, rows: Sequence[int], fields: Columns, days: Sequence[int]
    ) -> list[str]:
        """Rewrites one symbol's rows as they traded, and gives the flags that they get. `days` go with `rows`."""
        if not series.claim.has_splits:
            speaks_for_itself = "adjusted" in series.extras or "as_traded" in series.extras
            if speaks_for_itself or "split" not in fields or all(fields["split"][row] in (None, 0, 1) for row in rows):
                return []
        # Another symbol's derived actions may have made a column that the file lacks.
        stated = {"close", *PRICES, "volume", *series.extras, *["split"] * series.has_factors}
        own = {role: _as_array(fields[role], rows) for role in ROLES if role in fields and role in stated}
        with np.errstate(all="ignore"):  # an absurd number is rejected with its row
            numbered = np.unique(days, return_inverse=True)[1]
            traded = Traded(own, numbered, series.claim, partial(self.remark, symbol=symbol))
            changes = traded.changes()
        for role, values in changes.items():
            for index in np.flatnonzero(np.isfinite(values)).tolist():
                if role not in fields:
                    fields[role] = [None] * len(fields["close"])
                fields[role][rows[index]] = float(values[index])
        return ["adjusted"] * traded.adjusted + ["as_traded"] * traded.as_traded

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
