"""The models compared over all the books of a report."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from filters.evaluation.comparisons import sampling_error
from filters.evaluation.confidence_set import LEVEL
from streamer.published.attention import lacks_of
from streamer.published.records import Record
from streamer.report.contest import Contest
from streamer.report.series import Figures
from streamer.report.wording import step_name

_PATH_POINTS = 250


@dataclass
class _Tally:
    """One model's gains, summed over the books that run it."""

    by_date: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    books: int = 0
    best_in: int = 0
    p_values: list[float] = field(default_factory=list)  # in the books' confidence sets

    def figures(self, horizon: int, is_member: bool) -> Figures:
        """Books share their days, so the error comes from each day's mean over them."""
        dates = sorted(self.by_date)
        gains = np.array([self.by_date[date] for date in dates]) / self.books
        shown = np.unique(np.linspace(0, len(dates) - 1, _PATH_POINTS).round().astype(int)).tolist()
        return {
            "books": self.books,
            "mean_gain": float(gains.sum()),
            "sampling_error": sampling_error(gains, horizon),
            "best_in": self.best_in if is_member else None,
            "in_confidence_set_of": sum(p >= LEVEL for p in self.p_values) if self.p_values else None,
            "path": dict(zip((dates[k] for k in shown), gains.cumsum()[shown].round(4).tolist(), strict=True)),
        }


class AcrossBooks:
    """Gains average only over books with the same reference and step, so each such group stands alone."""

    def __init__(self, horizon: int) -> None:
        self._horizon = horizon
        self._groups: dict[tuple[str, str], dict[str, _Tally]] = defaultdict(lambda: defaultdict(_Tally))
        self._incomplete: dict[tuple[str, str], list[str]] = defaultdict(list)

    def add(self, latest: Record, dates: Sequence[str], contest: Contest) -> None:
        group = (str(contest.reference), step_name(latest))
        if lacks_of(latest):
            self._incomplete[group].append(latest.book)
        gains = {name: own for name, own in contest.gains.items() if not np.isnan(own).all()}
        members = [name for name in gains if name != "pool"]
        best = max(members, key=lambda name: float(np.nansum(gains[name])), default=None)
        for name, own in gains.items():
            tally = self._groups[group][name]
            tally.books += 1
            tally.best_in += name == best
            tally.p_values += [contest.p_values[name]] if name in contest.p_values else []
            for date, gain in zip(dates, own.tolist(), strict=True):
                if not math.isnan(gain):
                    tally.by_date[date] += gain

    def figures(self) -> list[Figures]:
        return [
            {
                "reference": reference,
                "step": step,
                "books": models[reference].books,
                "incomplete": self._incomplete[reference, step],
                "models": {name: tally.figures(self._horizon, name != "pool") for name, tally in models.items()},
            }
            for (reference, step), models in self._groups.items()
            if models[reference].books > 1
        ]
