"""What went out about each of a book's days, kept small."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct, structs

from filters.wide.interface import Memory
from streamer.engine.events import DayPublished, Published
from streamer.models.observer import or_nan
from streamer.packed import Packed
from streamer.published.numbers import finite

_NO_SCORES = (None,) * 4


class _Day(Struct, frozen=True, array_like=True):
    scores: Sequence[tuple[float | None, ...]]  # by model; empty for one that gave none
    var: tuple[float | None, ...]
    preferred: str | None
    restarted: tuple[str, ...]
    excluded: tuple[str, ...]
    var_money: float | None
    memories: dict[str, Memory]
    silent: bool
    es: tuple[float, ...]
    jump_size: float

    def unpacked(self) -> Published:
        scores = np.array([own or _NO_SCORES for own in self.scores], np.float64).reshape(-1, 4).T
        return Published(scores, tuple(map(or_nan, self.var)), *structs.astuple(self)[2:])


class PublishedDays:
    """A `Published` for each day, for the bank and the levels of today's config."""

    def __init__(self, models: Sequence[str], levels: Sequence[float]) -> None:
        self._models = models
        self._levels = [repr(level) for level in levels]
        self._days = Packed[_Day](_Day)

    def __len__(self) -> int:
        return len(self._days)

    def __iter__(self) -> Iterator[Published]:
        return map(_Day.unpacked, self._days)

    def __getitem__(self, position: int) -> Published:
        return self._days[position].unpacked()

    def add(self, event: DayPublished) -> None:
        summary = event.record
        models = map(summary.models.get, self._models)
        scores = [(m.log_score, m.mc_error, m.joint_log_score, m.joint_mc_error) if m else () for m in models]
        pool = summary.models.get("pool")
        money = (pool.forecast["1"].var_money or {}) if pool and pool.forecast and not summary.var else {}
        es = pool.forecast["1"].es if pool and pool.forecast else {}
        day = _Day(
            scores,
            tuple(map(summary.var.get, self._levels)),
            summary.preferred,
            event.restarted,
            event.excluded,
            money.get(self._levels[0]),
            event.memories,
            event.silent,
            tuple(es.get(level, math.nan) for level in self._levels),
            event.jump_size,
        )
        self._days.append(day)

    def amend(self, position: int, relearnt: Published) -> None:
        """Learning a day again gives it the scores of any model that had none, and may name another as preferred."""
        day = self._days[position]
        fresh = zip(day.scores, relearnt.scores.T.tolist(), strict=True)
        scores = [own if math.isnan(column[0]) else tuple(map(finite, column)) for own, column in fresh]
        self._days[position] = structs.replace(day, scores=scores, preferred=relearnt.preferred)

    def drop_from(self, position: int) -> None:
        self._days.replace_from(position)
