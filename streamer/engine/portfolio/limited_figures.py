"""The figures that a limit can bound: how each is measured for any positions, and which of them it comes from."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from streamer.engine.portfolio.gauge import RiskGauge
from streamer.errors import UserError
from streamer.published.limit_uses import ES, GROSS, STRESS, VAR
from streamer.stresses import Shock, Window
from streamer.valuation.accounts import BookExposure
from streamer.valuation.gains import GainsTable
from streamer.valuation.limit_checks import loss_in
from streamer.valuation.marks import ValuedBook
from streamer.valuation.stress.entries import entry_of, run_stress, stress_entry


@dataclass(frozen=True)
class MeasuredBook:
    """A figure in `money`, and the positions that have it. The `book` may be only some of the exposure's."""

    exposure: BookExposure
    book: ValuedBook
    money: float

    @cached_property
    def table(self) -> GainsTable | None:
        """None if nothing is at risk. It is costly, and the exposure mostly has it already."""
        if self.book is self.exposure.book:
            return self.exposure.table
        return self.exposure.accounts.table(self.book) if any(self.book.exposures.values()) else None

    @property
    def sd(self) -> float:
        """In money."""
        return self.table.backcast.usual_sd * self.book.gross / 100 if self.table else 0.0


class LimitedFigure(ABC):
    """Its parts are in money, by symbol. They need not quite sum to the figure, or to its change."""

    @abstractmethod
    def of(self, exposure: BookExposure) -> float | None:
        """At today's close; None if it is not known."""

    @abstractmethod
    def share_in(self, whole: MeasuredBook, some: ValuedBook) -> float:
        """How much of the figure some of the positions would have by themselves."""

    @abstractmethod
    def by_factor(self, measured: MeasuredBook) -> dict[str, float]: ...

    @abstractmethod
    def by_trade(self, before: MeasuredBook, after: MeasuredBook) -> dict[str, float]:
        """Of the change between two sets of positions at one close."""


def figure_of(measure: str, gauge: RiskGauge) -> LimitedFigure:
    """`measure` is a key of a record's `limits`."""
    if measure in (VAR, ES):
        return _TailLoss(gauge.var_of if measure == VAR else gauge.es_of, gauge.level)
    if measure == GROSS:
        return _GrossWorth()
    return _StressLoss(gauge.held.accounts.settings.stresses[measure.removeprefix(STRESS)])


@dataclass(frozen=True)
class _TailLoss(LimitedFigure):
    """VaR or ES. The models say how large it is, and the gains table where it lies."""

    measure: Callable[[BookExposure], float | None]
    level: float

    def of(self, exposure: BookExposure) -> float | None:
        return self.measure(exposure)

    def share_in(self, whole: MeasuredBook, some: ValuedBook) -> float:
        return replace(whole, book=some).sd / (whole.sd or 1.0)

    def by_factor(self, measured: MeasuredBook) -> dict[str, float]:
        book = measured.book
        parts: dict[str, float] = defaultdict(float)
        if measured.table:
            marginals = measured.table.marginal_shares(self.level)
            for factor, exposure in book.exposures.items():
                parts[factor.symbol] += measured.money * marginals[factor] * exposure * book.gross
        return parts

    def by_trade(self, before: MeasuredBook, after: MeasuredBook) -> dict[str, float]:
        """Each trade times its marginal risk half way between the two books.

        For an sd that is exact, since σ₁ − σ₀ = (w₁ − w₀)'Σ(w₁ + w₀) / (σ₁ + σ₀).
        """
        legs = [*before.book.at_risk, *after.book.at_risk]
        both = MeasuredBook(after.exposure, replace(after.book, positions=legs), before.money + after.money)
        parts: dict[str, float] = defaultdict(float)
        if both.table:
            (shares,) = both.table.shortfall_shares([self.level], 1).tolist()
            sds = before.sd + after.sd
            scale = both.money * (both.sd / (sds or math.inf)) ** 2
            for place, (position, share) in enumerate(zip(legs, shares, strict=True)):
                parts[position.symbol] += scale * (-share if place < len(before.book.at_risk) else share)
        return parts


class _SumOverPositions(LimitedFigure):
    """Each position has a part of its own, which holds what its exchange rate does too."""

    @abstractmethod
    def _parts(self, exposure: BookExposure) -> Mapping[str, float]: ...

    def share_in(self, whole: MeasuredBook, some: ValuedBook) -> float:
        parts = self._parts(whole.exposure)
        kept = math.fsum(parts.get(leg.symbol, 0.0) for leg in some.at_risk)
        return max(kept, 0.0) / whole.money if whole.money else 0.0

    def by_factor(self, measured: MeasuredBook) -> dict[str, float]:
        parts = self._parts(measured.exposure) if measured.money else {}  # a stress that gains has no loss to share
        return {leg.symbol: parts.get(leg.symbol, 0.0) for leg in measured.book.at_risk}

    def by_trade(self, before: MeasuredBook, after: MeasuredBook) -> dict[str, float]:
        old = self._parts(before.exposure)
        new = self._parts(after.exposure)
        return {symbol: new.get(symbol, 0.0) - old.get(symbol, 0.0) for symbol in {**old, **new}}


class _GrossWorth(_SumOverPositions):
    def of(self, exposure: BookExposure) -> float:
        return exposure.book.gross

    def _parts(self, exposure: BookExposure) -> Mapping[str, float]:
        return {leg.symbol: abs(leg.worth) for leg in exposure.book.at_risk}


@dataclass(frozen=True)
class _StressLoss(_SumOverPositions):
    stress: Window | Shock

    def of(self, exposure: BookExposure) -> float | None:
        return loss_in(stress_entry(exposure, self.stress))

    def _parts(self, exposure: BookExposure) -> Mapping[str, float]:
        try:
            found = run_stress(exposure, self.stress)
        except UserError:
            return {}
        return {} if entry_of(found).gain is None else {symbol: -gain for symbol, gain in found.positions.items()}
