"""The models of one book against each other: which the data can tell apart, and how each fares in each period."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from filters.evaluation.comparisons import least_days, sampling_error
from filters.evaluation.confidence_set import confidence_p_values
from filters.numerics.arrays import Array
from streamer.report.series import Figures

CHANCE_ERRORS = 2  # a gain within so many sampling errors of zero could be chance
_LEAST_DAYS = 50  # for a confidence set
_VOLATILE_SHARE = 0.25


class Contest:
    """Log scores by model on the same days, with NaN where a model gave none."""

    def __init__(self, scores: Mapping[str, Array], reference: str | None, horizon: int) -> None:
        self.scores = {name: own for name, own in scores.items() if not np.isnan(own).all()}
        self.reference = reference
        self.horizon = horizon

    @cached_property
    def gains(self) -> dict[str, Array]:
        """Over the reference."""
        if self.reference not in self.scores:
            return {}
        return {name: own - self.scores[self.reference] for name, own in self.scores.items()}

    @cached_property
    def p_values(self) -> dict[str, float]:
        """In the confidence set of the bank's members, on the days that they share.

        One with under half as many days as another would cost them all too many, and is left out.
        """
        counts = {name: np.count_nonzero(~np.isnan(own)) for name, own in self.scores.items() if name != "pool"}
        names = [name for name, count in counts.items() if 2 * count >= max(counts.values())]
        if len(names) < 2:
            return {}
        table = np.column_stack([self.scores[name] for name in names])
        table = table[~np.isnan(table).any(axis=1)]
        if len(table) < max(_LEAST_DAYS, least_days(self.horizon)):
            return {}
        return dict(zip(names, confidence_p_values(table, self.horizon).tolist(), strict=True))

    def by_period(self, periods: Mapping[str, Array]) -> dict[str, Figures]:
        """By model and period, which is a mask of the days. One step ahead, a `gain` is a log Bayes factor."""
        found: dict[str, Figures] = {}
        for name, gains in self.gains.items():
            for period, within in periods.items():
                if (days := within & ~np.isnan(gains)).any():
                    found.setdefault(name, {})[period] = {
                        "days": int(days.sum()),
                        "mean_log_score": float(self.scores[name][days].mean()),
                        "gain": float(gains[days].sum()),
                        "sampling_error": sampling_error(gains[days], self.horizon),
                    }
        return found


def calm_and_volatile(var: Array) -> dict[str, Array]:
    """By the VaR that was forecast. To go by the outcomes would reward whichever model is always alarmed."""
    if np.isnan(var).all():
        return {}
    threshold = np.nanquantile(var, 1 - _VOLATILE_SHARE)
    return {"calm": var <= threshold, "volatile": var > threshold}


def periods_between(dates: Sequence[str], splits: Sequence[str]) -> dict[str, Array]:
    if not splits:
        return {}
    places = np.searchsorted(np.array(splits), np.array(dates), "right")
    names = [f"before {splits[0]}", *(f"from {split}" for split in splits)]
    return {name: places == place for place, name in enumerate(names)}
