"""What is settled for one symbol at a time: whether it is read right, its bars, and its splits and dividends."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from filters.numerics.arrays import Array
from streamer.errors import UserError, shown
from streamer.market.files.prices import bars, databases, returns
from streamer.market.files.prices.choice import NAME_THE_ENCODING, PriceColumn
from streamer.market.files.prices.columns import UNSTATED, Fields
from streamer.market.files.prices.conflicts import PART_THEM
from streamer.market.files.prices.traded import ROLES, Traded
from streamer.settings.reader import ReaderSettings
from streamer.text import some

_CHECKED_ROWS = 100_000  # for being returns


def _flag(fields: Fields, name: str) -> None:
    """On each row that does not say otherwise."""
    stated = fields.get(name, np.full(len(fields["close"]), UNSTATED))
    fields[name] = (stated != 0).astype(np.int8)


class Settler:
    """Rewrites one symbol's `fields`, whose rows are oldest first, and gathers what there is to say."""

    def __init__(self, settings: ReaderSettings, guessed_code_page: bool) -> None:
        self.settings = settings
        self.warnings: list[str] = []
        self.starts: list[dict[str, object]] = []  # the prices that returns are compounded from
        self._guessed_code_page = guessed_code_page
        self._remarks: dict[str, list[str]] = defaultdict(list)

    def remark(self, note: str, symbol: str) -> None:
        """The note has a place for the symbols that it holds for."""
        self._remarks[note].append(symbol)

    @property
    def notes(self) -> list[str]:
        return [note.format(some(symbols)) for note, symbols in self._remarks.items()]

    def settle(
        self, series: PriceColumn, symbol: str, stamps: Array, fields: Fields, line_of: Callable[[int], int]
    ) -> None:
        if "price" in fields:
            if self.settings.returns:
                raise UserError(returns.NOT_FOR_THESE)
            self._check(symbol, stamps, fields["price"])
            return
        if series.has_factors and not self.settings.returns:
            databases.as_splits(fields)
        if "contents" in fields:
            databases.merge_events(fields, stamps)
        self._check(symbol, stamps, fields["close"])
        if self.settings.returns:
            self._compound(symbol, stamps.tolist(), fields, line_of)
            return
        if series.bar:
            self._fill_bar(series, symbol, fields)
        self._take_back(series, symbol, stamps, fields)

    def _check(self, symbol: str, stamps: Array, prices: Array) -> None:
        """Refuses a symbol that has plainly been misread."""
        if not len(priced := np.flatnonzero(np.isfinite(prices))[:_CHECKED_ROWS]):
            return
        if self._guessed_code_page and not symbol.isascii():
            if not all(c.isascii() or c.isalpha() for c in symbol):
                raise UserError(f"the symbol {shown(symbol)} looks misread; {NAME_THE_ENCODING}")
            self.warnings.append(f"the code page is a guess, so give --encoding if there is a wrong letter in {symbol}")
        is_signed = self.settings.in_points(symbol) or self.settings.any_terms(symbol).kind in ("future", "option")
        is_checked = self.settings.keeps(symbol) and not is_signed and not self.settings.returns
        if is_checked and (warning := returns.check_for_returns(symbol, prices[priced], stamps[priced])):
            self.warnings.append(warning)

    def _take_back(self, series: PriceColumn, symbol: str, days: Array, fields: Fields) -> None:
        """To the prices that traded."""
        if not series.claim.has_splits:
            speaks_for_itself = "adjusted" in series.extras or "as_traded" in series.extras
            if speaks_for_itself or np.isin(np.nan_to_num(fields.get("split", 0)), (0, 1)).all():
                return
        own = {role: fields[role] for role in ROLES if role in fields}
        numbered = np.unique(days, return_inverse=True)[1]
        traded = Traded(own, numbered, series.claim, partial(self.remark, symbol=symbol))
        for role, values in traded.changes().items():
            if (changed := np.isfinite(values)).any():
                fields[role] = np.where(changed, values, fields.get(role, np.nan))
        for name in ["adjusted"] * traded.adjusted + ["as_traded"] * traded.as_traded:
            _flag(fields, name)

    def _fill_bar(self, series: PriceColumn, symbol: str, fields: Fields) -> None:
        closes = fields["close"]
        columns = {role: np.where(np.isfinite(closes), fields.pop(role), np.nan) for role in series.bar}
        bar = bars.on_basis(closes, columns, series.adjusted_price)
        if in_points := self.settings.in_points(symbol):
            bar = bars.without_blanks(closes, bar)
        if strangers := bars.strangers(closes, bar, in_points):
            self.remark(f"the closes of {{}} do not fit the {', '.join(strangers)}: left out", symbol)
        fields |= {role: values for role, values in bar.items() if role not in strangers}

    def _compound(self, symbol: str, days: list[dt.date], fields: Fields, line_of: Callable[[int], int]) -> None:
        """Turns returns into prices, and notes the one that they start from."""
        if self.settings.in_points(symbol):
            raise UserError(returns.NOT_FOR_THESE)
        kind, values = self.settings.returns or "", fields["close"]
        priced = np.flatnonzero(np.isfinite(values))
        given = {(days[row], values[row]): row for row in priced[::-1] if values[row] not in returns.NO_RETURN}
        used = sorted(given.values(), key=days.__getitem__)
        dates = [days[row] for row in used]
        if twice := next((date for date, later in pairwise(dates) if date == later), None):
            raise UserError(f"{symbol} has two returns on {twice}; {PART_THEM}")
        factors = list(map(returns.GROWTH[kind], values[used].tolist()))
        values[priced] = np.nan
        if not used:
            return
        if warning := returns.check_kind(symbol, factors, dates, kind):
            self.warnings.append(warning)
        if ruinous := next((line_of(row) for row, factor in zip(used, factors, strict=True) if factor <= 0), None):
            raise UserError(f"line {ruinous}: as --returns {kind}, {symbol} loses all its value or more")
        values[used] = returns.BASE * np.cumprod(factors)
        _flag(fields, "adjusted")
        first = returns.day_before(dates)
        self.starts.append({"symbol": symbol, "date": first, "close": returns.BASE, "adjusted": True})
        self.remark(f"the returns of {{}} are compounded from {returns.BASE:g}, a step before the first", symbol)
