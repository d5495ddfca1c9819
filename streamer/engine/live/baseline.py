"""What a session starts from: the book at its last close, and the risk that was published then."""

import datetime as dt
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from filters.intraday import shortfall_in_sds
from filters.valuation.losses import loss_of, move_of
from streamer.series.rows.track import Track
from streamer.valuation.marks import Marks, ValuedBook
from streamer.valuation.overnight import Holding, LastClose, Overnight, Revaluation


@dataclass(frozen=True)
class Baseline:
    """`var` and `es` are the pool's by level, and empty if it gave none for one day."""

    date: dt.date
    kind: Literal["asset", "points", "portfolio", "gross"]
    overnight: Overnight
    value: float
    base: float  # what a loss is in percent of
    var: dict[float, float] = field(default_factory=dict)
    es: dict[float, float] = field(default_factory=dict)
    jump_today: float = 1.0  # by which an expected jump has widened them
    jump_tomorrow: float = 1.0

    @property
    def linear(self) -> bool:
        return self.kind in ("points", "gross")

    def loss_of(self, gain: float) -> float:
        return -100 * gain / self.base if self.base > 0 else 0.0

    def move_of(self, gain: float) -> float:
        return move_of(self.loss_of(gain), self.linear) + 0.0  # never -0.0

    @cached_property
    def sd(self) -> float:
        """Roughly; 0 if it is not known. From the shortfall, since a thin market's VaR may be zero."""
        level = max(self.es, default=None)
        return 0.0 if level is None else max(-move_of(self.es[level], self.linear) / shortfall_in_sds(level), 0.0)

    @cached_property
    def threshold(self) -> float:
        """The loss that raises an alert."""
        return max(self.var[min(self.var)], 0.0) if self.var else math.inf

    def scaled(self, losses: dict[float, float], factor: float) -> list[float]:
        return [loss_of(factor * move_of(loss, self.linear), self.linear) for loss in losses.values()]


def night_of_asset(symbol: str, track: Track, date: dt.date) -> Baseline:
    close = LastClose.of(track, date.toordinal())
    overnight = Overnight([Holding(symbol, 1.0)], {symbol: close})
    if close.in_points:
        return Baseline(date, "points", overnight, close.price, base=100.0)
    return Baseline(date, "asset", overnight, close.price, base=close.price)


def night_of_portfolio(marks: Marks, book: ValuedBook, on_gross: bool) -> Baseline:
    date = dt.date.fromordinal(book.day)
    if on_gross:
        return Baseline(date, "gross", Overnight.of(marks, book), book.value, base=book.gross)
    return Baseline(date, "portfolio", Overnight.of(marks, book), book.value, base=book.value)


def without_value(night: Baseline, level: float, var_money: float | None) -> Baseline:
    """A portfolio that is worth nothing goes on in percent of its gross, with the one VaR that it has in money."""
    gross = Revaluation(night.overnight).gross
    var = {level: round(100 * var_money / gross, 6)} if var_money is not None and gross else {}
    return replace(night, kind="gross", base=gross, var=var)
