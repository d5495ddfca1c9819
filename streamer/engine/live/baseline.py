"""What a session starts from: the book at its last close, and the risk that was published then."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from filters.intraday import shortfall_in_sds
from filters.valuation.losses import loss_of, move_of
from streamer.engine.timeline import Newer, Timeline
from streamer.market.steps import DATES_OF_A_STEP, step_of
from streamer.models.lineup import Lineup
from streamer.published.records import Incomplete
from streamer.valuation.overnight import Overnight

Kind = Literal["asset", "points", "portfolio", "gross"]


@dataclass(frozen=True)
class Baseline:
    """`var` and `es` are the pool's by level, and empty if it gave none for one day."""

    date: dt.date
    kind: Kind
    overnight: Overnight
    value: float
    base: float  # what a loss is in percent of
    var: dict[float, float] = field(default_factory=dict)
    es: dict[float, float] = field(default_factory=dict)
    jump_today: float = 1.0  # by which an expected jump has widened them
    jump_tomorrow: float = 1.0
    positions_as_of: dt.date | None = None
    incomplete: Sequence[Incomplete] = ()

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


def baseline_before(book: Timeline, date: dt.date) -> Baseline | None:
    """From the book's last day before this date; None if that has no record."""
    if book.newer and book.newer.record.date < date and book.newer.exposure.book.statement.day <= date.toordinal():
        return _of_newer(book.newer, date)
    position = book.position(date) - 1
    if position < 0 or not book.went_out(position):
        return None
    day = book.days[position]
    if (held := book.held_on(day.date, date)) is None:
        return None
    baseline = _of_published(book, position, held)
    return replace(baseline, positions_as_of=book.positions_date(day.date), incomplete=day.incomplete or ())


def _of_newer(newer: Newer, date: dt.date) -> Baseline:
    exposure, record = newer
    held = Overnight.of(exposure.accounts.marks, exposure.book, date.toordinal())
    risk = None if record.step else record.pooled(1)
    return Baseline(
        record.date,
        "gross",
        held,
        held.value,
        held.gross,
        var={float(level): loss for level, loss in (risk.var if risk else {}).items()},
        es={float(level): loss for level, loss in ((risk and risk.es) or {}).items()},
        positions_as_of=record.positions_as_of or None,
        incomplete=record.incomplete or (),
    )


def _of_published(book: Timeline, position: int, held: Overnight) -> Baseline:
    day = book.days[position]
    published = book.published[position]
    recent = book.days[max(position + 1 - DATES_OF_A_STEP, 0) : position + 1]
    is_daily = step_of([earlier.date for earlier in recent]) == "day"
    kind = _kind_of(book.lineup)
    levels = book.settings.levels
    if kind == "portfolio" and held.value <= 0:  # it goes on in percent of its gross, with its one VaR in money
        var_money = published.var_money if is_daily and held.gross else None
        var = {} if var_money is None else {levels[0]: round(100 * var_money / held.gross, 6)}
        return Baseline(day.date, "gross", held, held.value, held.gross, var)
    risks = zip(levels, published.var, published.es, strict=True)
    known = [(level, var, es) for level, var, es in risks if is_daily and math.isfinite(var + es)]
    steps = {jump.steps for jump in day.jumps}
    return Baseline(
        day.date,
        kind,
        held,
        held.value,
        base={"points": 100.0, "gross": held.gross}.get(kind, held.value),
        var={level: var for level, var, _ in known},
        es={level: es for level, _, es in known},
        jump_today=published.jump_size if 1 in steps else 1.0,
        jump_tomorrow=published.jump_size if 2 in steps else 1.0,
    )


def _kind_of(lineup: Lineup) -> Kind:
    if lineup.is_portfolio:
        return "gross" if lineup.on_gross else "portfolio"
    return "points" if lineup.in_points else "asset"
