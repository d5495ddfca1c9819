"""What went out about each of a book's days, kept small."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct, structs

from filters.evaluation.trait_filters import NO_SCORES
from filters.numerics.arrays import Array
from filters.wide.interface import Memory
from streamer.engine.events import DayPublished
from streamer.published.limit_uses import passed, uses_of
from streamer.published.numbers import finite
from streamer.published.records import LimitUse
from streamer.published.summaries import Risk

_UNSCORED = (None,) * 4


class Published(Struct, frozen=True, array_like=True):
    """What went out about a day, and outranks anything recomputed later."""

    by_model: Sequence[tuple[float | None, ...]]  # its four scores; empty for one that gave none
    pool_score: float | None  # unless it had a model that the bank no longer has
    var: tuple[float, ...]  # the pool's for the next day, by level; NaN where it gave none
    es: tuple[float, ...]
    var_money: float | None  # at the lowest level, where it is all the risk that there is
    sides: tuple[float | None, ...]  # the scores of the trait filters
    restarted: tuple[str, ...]  # because their forecasts failed
    excluded: tuple[str, ...]  # from the pool for the next day
    memories: dict[str, Memory]  # of the models that read the gains table
    silent: bool  # no record went out
    jump_size: float  # that the forecasts allow for on a day when one is expected
    limits: dict[str, LimitUse]  # by measure
    var_in_money: tuple[float, ...]  # as `var`, for a portfolio

    @property
    def over_limits(self) -> frozenset[str]:
        """The measures of those that have been told as passed."""
        return passed({} if self.silent else self.limits)

    @property
    def scores(self) -> Array:
        """(4, models), NaN where a model gave none."""
        return np.array([own or _UNSCORED for own in self.by_model], np.float64).reshape(-1, 4).T

    @property
    def side_scores(self) -> Array:
        return np.array(self.sides or NO_SCORES, np.float64)

    def relearnt(self, scores: Array, sides: Sequence[float]) -> "Published":
        """Learning a day again gives it the scores of any model that had none."""
        fresh = zip(self.by_model, scores.T.tolist(), strict=True)
        by_model = [own if math.isnan(column[0]) else tuple(map(finite, column)) for own, column in fresh]
        return structs.replace(self, by_model=by_model, sides=self.sides or tuple(map(finite, sides)))


def published_of(event: DayPublished, models: Sequence[str], levels: Sequence[float]) -> Published:
    """For the bank and the levels of today's config."""
    summary = event.record
    entries = map(summary.models.get, models)
    pool = summary.models.get("pool")
    risk = pool.forecast["1"] if pool and pool.forecast else Risk({}, {})
    return Published(
        [(own.log_score, own.mc_error, own.joint_log_score, own.joint_mc_error) if own else () for own in entries],
        pool.log_score if pool and summary.models.keys() <= {*models, "pool"} else None,
        tuple(risk.var.get(repr(level), math.nan) for level in levels),
        tuple(risk.es.get(repr(level), math.nan) for level in levels),
        None if risk.var else (risk.var_money or {}).get(repr(levels[0])),
        event.sides,
        event.restarted,
        event.excluded,
        event.memories,
        event.silent,
        event.jump_size,
        dict(uses_of(summary.limits, summary.limit)),
        tuple(risk.var_money.get(repr(level), math.nan) for level in levels) if risk.var_money else (),
    )
