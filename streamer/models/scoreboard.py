"""What a book concludes from its models' scores: Bayes factors, pool weights, the preferred model, VaR's honesty.

It is a function of the published scores alone, so it can be rebuilt from the journal under any later kernels.
"""

import datetime as dt
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from filters.catalogue import CONTRASTS, Contrast
from filters.evaluation.backtests import beyond_half, far_too_high
from filters.evaluation.detectors import BreachBet, Preference, Shift, shift_threshold
from filters.evaluation.pool import Pool
from filters.model import Score
from filters.numerics.arrays import Array
from streamer.catalogue import entry
from streamer.published.alerts import Notice, PreferenceShift, VarBreach, VarMiscalibrated, VarTooHigh
from streamer.settings import Settings

WARM_UP_DAYS = 120
_BACKTEST_DAYS = 250
_TOO_HIGH_AGAIN_DAYS = 60  # without the flag, before it raises another alert
LOG_SCORE, MC_ERROR, JOINT_LOG_SCORE, JOINT_MC_ERROR = range(4)


@dataclass
class Standings:
    """All that a scoreboard remembers."""

    pool: Pool
    preference: Preference
    bayes_factors: Array  # (2, models): on the book's return, and joint; NaN until a day in common
    families: list[Preference]
    bets: list[BreachBet]
    pool_bayes_factor: float = math.nan
    days: int = 0  # that some model scored
    recent: Array = field(default_factory=lambda: np.empty(0))  # breaches of the lowest level, over a year
    loss_over_var: Array = field(default_factory=lambda: np.empty(0))  # on the same days
    last_too_high: int = -_TOO_HIGH_AGAIN_DAYS  # in `days`


class Scoreboard:
    """Takes each day's scores and loss, and keeps the standings."""

    def __init__(self, names: Sequence[str], settings: Settings, in_points: bool = False) -> None:
        self.names = list(names)
        self._unit = " points" if in_points else "%"
        self.settings = settings
        scoring = sorted((name for name in names if entry(name).density), key=lambda name: bool(entry(name).needs))
        self.reference = settings.reference if settings.reference in scoring else next(iter(scoring), None)
        joint = [name for name in names if entry(name).books == "portfolio"]
        self.joint_reference = self.reference if self.reference in joint else next(iter(joint), None)
        self.contrasts = [(contrast, np.array(pairs)) for contrast in CONTRASTS if (pairs := contrast.pairs(names))]
        self.state = Standings(
            Pool.even(len(names), settings.pool_half_life),
            Preference.among(len(names)),
            np.full((2, len(names)), np.nan),
            [Preference.among(2) for _ in self.contrasts],
            [BreachBet(level) for level in settings.levels],
        )
        self._challengers = max(len(scoring) - 1, 1)

    @property
    def preferred(self) -> str | None:
        incumbent = self.state.preference.incumbent
        return self.names[incumbent] if incumbent >= 0 else self.reference

    @property
    def probabilities(self) -> dict[str, float]:
        """Posterior, from equal priors. A model counts as having matched the reference on the days that it missed."""
        factors = self.state.bayes_factors[0]
        known = np.flatnonzero(~np.isnan(factors))
        odds = np.exp(factors[known] - factors[known].max(initial=-math.inf))
        return {self.names[index]: share for index, share in zip(known, (odds / odds.sum()).tolist(), strict=True)}

    @property
    def too_high(self) -> bool:
        return far_too_high(self.state.loss_over_var, self.settings.levels[0])

    @property
    def warming_up(self) -> bool:
        return self.state.days < WARM_UP_DAYS

    def prefer(self, name: str | None) -> None:
        """Name the preferred model, without an alert."""
        if name in self.names and name != self.preferred:
            self.state.preference.prefer(self.names.index(name))

    def weights(self, members: Collection[str]) -> Array:
        """Tomorrow's pool of these, by model."""
        return self.state.pool.shares(self._marks(members))

    def _marks(self, names: Collection[str]) -> Array:
        return np.array([name in names for name in self.names], bool)

    def update(self, date: dt.date, scores: Array, excluded: Collection[str] = ()) -> tuple[float, list[Notice]]:
        """Take a day's scores (4, models), NaN where absent; return the pool's score, and any shifts.

        `excluded` are the models that were out of the pool's forecast for it.
        """
        state = self.state
        log_scores = scores[LOG_SCORE]
        pool_score = round(state.pool.update(log_scores, self._marks(excluded) if excluded else None), 6)
        if math.isnan(pool_score) or self.reference is None:
            return pool_score, []
        state.days += 1
        for totals, row, reference in zip(
            state.bayes_factors, scores[::2], (self.reference, self.joint_reference), strict=True
        ):
            if reference is not None:
                totals[:] = _add(totals, row - row[self.names.index(reference)])
        state.pool_bayes_factor = float(
            _add(state.pool_bayes_factor, pool_score - log_scores[self.names.index(self.reference)])
        )
        if self.warming_up or state.preference.incumbent < 0:
            # Early scores mostly compare priors, so the leader is named without ceremony.
            state.preference.prefer(int(np.argmax(np.where(np.isnan(log_scores), -np.inf, state.pool.weights))))
            self._name_leading_families(~np.isnan(log_scores))
            return pool_score, []
        return pool_score, self._shifts(date, scores)

    def _name_leading_families(self, present: Array) -> None:
        for (_, pairs), preference in zip(self.contrasts, self.state.families, strict=True):
            standing = self.state.bayes_factors[1] if self._joint(pairs) else self.state.pool.weights
            # With no pair running yet, the sums tie and the first family leads.
            preference.prefer(int(np.argmax(np.nansum(standing[pairs[present[pairs].all(axis=1)]], axis=0))))

    def _joint(self, pairs: Array) -> bool:
        return entry(self.names[pairs[0, 0]]).books == "portfolio"

    def _shifts(self, date: dt.date, scores: Array) -> list[Notice]:
        # Half of the false-alarm rate goes to the models, and half to the families.
        years = 2 * self.settings.false_alarm_years
        notices = []
        threshold = shift_threshold(self._challengers, years)
        if shift := self.state.preference.update(date.toordinal(), scores[LOG_SCORE], scores[MC_ERROR] ** 2, threshold):
            notices.append(_shift_notice("model", shift, self.names, self.names))
        for (contrast, pairs), preference in zip(self.contrasts, self.state.families, strict=True):
            threshold = shift_threshold(1, years * len(CONTRASTS))
            notices += self._family_shift(contrast, pairs, preference, date, scores, threshold)
        return notices

    def _family_shift(
        self, contrast: Contrast, pairs: Array, preference: Preference, date: dt.date, scores: Array, threshold: float
    ) -> list[Notice]:
        log_scores, errors = scores[JOINT_LOG_SCORE:, pairs] if self._joint(pairs) else scores[:JOINT_LOG_SCORE, pairs]
        both = ~np.isnan(log_scores).any(axis=1)
        if not both.any():
            return []
        variances = (errors[both] ** 2).mean(axis=0) / both.sum()
        shift = preference.update(date.toordinal(), log_scores[both].mean(axis=0), variances, threshold)
        return [_shift_notice(contrast.name, shift, contrast.codes, contrast.titles)] if shift else []

    def backtest(self, loss: float, var: Sequence[float]) -> list[Notice]:
        """Take the day's loss and the pool's VaR for it at each level, NaN where none was published."""
        notices = []
        bets = self.state.bets
        if not math.isnan(var[0]):
            notices += self._check_lowest_level(loss, var[0])
        for bet, limit in zip(bets, var, strict=True):
            if self.warming_up or math.isnan(limit):
                continue
            bet.update(loss > limit)
            if bet.log_wealth >= math.log(len(bets) / self.settings.miscalibration_level):
                notices.append(_miscalibration_notice(bet))
                bet.restart()
        return notices

    def _check_lowest_level(self, loss: float, var: float) -> list[Notice]:
        state = self.state
        level = self.settings.levels[0]
        state.recent = np.append(state.recent[1 - _BACKTEST_DAYS :], loss > var)
        state.loss_over_var = np.append(state.loss_over_var[1 - _BACKTEST_DAYS :], loss / var if var > 0 else math.inf)
        notices = []
        if loss > var:
            lost, limit = (f"{_readable(amount)}{self._unit}" for amount in (loss, var))
            text = f"The loss of {lost} exceeded the {100 * level:g}% VaR of {limit}."
            notices.append(Notice("", VarBreach(message=text, level=level, loss=_rounded(loss), var=var)))
        if self.too_high and not self.warming_up:
            if state.days - state.last_too_high >= _TOO_HIGH_AGAIN_DAYS:
                notices.append(_too_high_notice(level, state.loss_over_var))
            state.last_too_high = state.days
        return notices


def _readable(amount: float) -> str:
    return f"{amount:.2f}" if abs(amount) >= 0.1 else f"{amount:.2g}"


def _rounded(amount: float) -> float:
    return round(amount, 6) if abs(amount) >= 0.01 else float(f"{amount:.6g}")


def _too_high_notice(level: float, loss_over_var: Array) -> Notice:
    days = len(loss_over_var)
    count = beyond_half(loss_over_var)
    text = (
        f"The {100 * level:g}% VaR looks over twice too high: "
        f"on the last {days} days, only {count} moves of either sign reached half of it."
    )
    return Notice(repr(level), VarTooHigh(message=text, level=level, days=days, beyond_half=count))


def score_table(names: Sequence[str], scores: Mapping[str, Score]) -> Array:
    """(4, models), NaN where a model gave none."""
    rows: list[tuple[float | None, ...]] = [(None,) * 4] * len(names)
    for index, name in enumerate(names):
        if score := scores.get(name):
            rows[index] = (score.log_score, score.mc_error, score.joint_log_score, score.joint_mc_error)
    # Rounded once, here, so that the published scores add up to the published Bayes factors.
    return np.array(rows, np.float64).reshape(-1, 4).T.round(6)


def _add(total: Array | float, increment: Array | float) -> Array:
    return np.where(np.isnan(increment), total, np.where(np.isnan(total), 0.0, total) + increment)


def _shift_notice(scope: str, shift: Shift, codes: Sequence[str], titles: Sequence[str]) -> Notice:
    since = dt.date.fromordinal(shift.since)
    text = (
        f"The data now prefers {titles[shift.preferred]} to {titles[shift.former]}, "
        f"by a log Bayes factor of {shift.log_bayes_factor:.1f} since about {since}."
    )
    alert = PreferenceShift(
        message=text,
        scope=scope,
        former=codes[shift.former],
        to=codes[shift.preferred],
        since=since,
        log_bayes_factor=round(float(shift.log_bayes_factor), 3),
        mc_error=round(float(shift.mc_error), 3),
    )
    return Notice(scope, alert)


def _miscalibration_notice(bet: BreachBet) -> Notice:
    rate = bet.recent_breaches / bet.recent_days
    odds = math.exp(bet.log_wealth)
    text = (
        f"The {100 * bet.level:g}% VaR has lately been breached on {rate:.1%} of days, "
        f"and the evidence that it is too low is {odds:.0f} to 1."
    )
    alert = VarMiscalibrated(
        message=text,
        level=bet.level,
        recent_rate=round(rate, 4),
        e_value=round(odds, 1),
        breaches=bet.breaches,
        days=bet.days,
    )
    return Notice(repr(bet.level), alert)
