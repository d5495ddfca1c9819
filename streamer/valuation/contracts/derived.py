"""Histories that are worked out from others, and what is kept of that work from one day to the next."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Set
from typing import Generic, TypeVar

import numpy as np

from filters.numerics.arrays import Array
from streamer.series.rows.history import NEVER, PriceHistory


def history_of(
    days: Array, quoted: Array, moves: Array, marks: Array, in_points: bool, paid: Array | float = 0.0
) -> PriceHistory:
    history = PriceHistory(in_points)
    for column, values in zip(history.columns, (days, quoted, moves, marks, paid, 1.0, 0.0), strict=True):
        column.frombytes(np.broadcast_to(values, len(days)).astype(column.typecode).tobytes())
    return history


def places_on(history: PriceHistory, days: Array) -> Array:
    """Of its last day up to each of these; -1 where it has none."""
    return np.searchsorted(np.array(history.days), days, "right") - 1


class Fold(ABC):
    """Work that goes through some `series` day by day."""

    series: Set[str]

    @abstractmethod
    def forget_from(self, day: int) -> None: ...


Kept = TypeVar("Kept", bound=Fold)


class Folds(Generic[Kept]):
    """They outlive a change of terms, and forget only the days that new rows have touched."""

    def __init__(self) -> None:
        self._folds: dict[Hashable, Kept] = {}
        self._changed: dict[str, int] = {}

    def note(self, symbol: str, day: int) -> None:
        if self._folds and day < self._changed.get(symbol, NEVER):
            self._changed[symbol] = day

    @property
    def current(self) -> dict[Hashable, Kept]:
        for fold in self._folds.values() if self._changed else ():
            _forget(fold, self._changed)
        self._changed.clear()
        return self._folds


def _forget(fold: Fold, changed: Mapping[str, int]) -> None:
    if days := [changed[symbol] for symbol in fold.series if symbol in changed]:
        fold.forget_from(min(days))
