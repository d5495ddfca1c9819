"""What a book concludes from its models' scores: Bayes factors, pool weights, preferences, and how its VaR fares.

Apart from the pool's calibration, it is a function of the published scores alone, and so the same under later kernels.
"""

import datetime as dt
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from filters.evaluation.backtests import beyond_half, far_too_high
from filters.evaluation.calibration import Calibration
from filters.evaluation.common_days import CommonDays
from filters.evaluation.detectors import BreachBet, VarRange
from filters.evaluation.pool import Pool
from filters.model import Forecast, Score
from filters.numerics.arrays import Array, appended
from streamer.catalogue import entry
from streamer.models.lineup import Lineup
from streamer.models.preferences import WARM_UP_DAYS, Preferences, PreferenceState, Turn, after_warm_up
from streamer.published.alerts import Notice, RiskLevel, VarBreach, VarMiscalibrated, VarTooHigh, only_just
from streamer.published.numbers import readable
from streamer.settings.bank import BankSettings

_BACKTEST_DAYS = 250
_TOO_HIGH_AGAIN_DAYS = 60  # without the flag, before it raises another alert
LOG_SCORE, MC_ERROR, JOINT_LOG_SCORE, JOINT_MC_ERROR = range(4)
Rows = Sequence[Sequence[float]]  # a table of scores as lists, which are quicker than arrays at this size


@dataclass
class Standings:
    """All that a scoreboard remembers."""

    pool: Pool
    calibration: Calibration
    preferences: PreferenceState
    scored: Array  # how many scores each of their columns has had
    common_days: CommonDays
    bayes_factors: Array  # (2, models): on the book's return, and joint; NaN until a day in common
    bets: list[BreachBet]
    var_range: VarRange = field(default_factory=VarRange)
    pool_bayes_factor: float = math.nan
    days: int = 0  # that some model scored
    recent: Array = field(default_factory=lambda: np.empty(0))  # breaches of the lowest level, over a year
    loss_over_var: Array = field(default_factory=lambda: np.empty(0))  # on the same days
    last_too_high: int = -_TOO_HIGH_AGAIN_DAYS  # in `days`


class Scoreboard:
    """Takes each day's scores and loss, and keeps the standings."""

    def __init__(self, lineup: Lineup, settings: BankSettings) -> None:
        names = self.names = list(lineup.names)
        self.unit = " points" if lineup.in_points else "%"
        self._base = " of the gross" * lineup.on_gross
        self.settings = settings
        # The reference should be one that runs every day. On the gross basis, the `book-*` models are the surest.
        order = (
            [*lineup.reading("gains"), *lineup.reading("series"), *lineup.reading("legs")] if lineup.on_gross else names
        )
        scoring = sorted((name for name in order if entry(name).density), key=lambda name: bool(entry(name).needs))
        self.reference = settings.reference if settings.reference in scoring else next(iter(scoring), None)
        joint = lineup.reading("legs")
        self.joint_reference = self.reference if self.reference in joint else next(iter(joint), None)
        self.preferences = Preferences(names, settings.false_alarm_years)
        self.state = Standings(
            Pool.of(lineup.head_starts, settings.pool_half_life),
            Calibration.of(len(names)),
            self.preferences.state,
            np.zeros(len(self.preferences.columns), int),
            CommonDays.among(len(names)),
            np.full((2, len(names)), np.nan),
            [BreachBet(level) for level in settings.levels],
        )

    @property
    def too_high(self) -> bool:
        return far_too_high(self.state.loss_over_var, self.settings.levels[0])

    @property
    def warming_up(self) -> bool:
        return self.state.days < WARM_UP_DAYS

    def weights(self, members: Collection[str]) -> Array:
        """Tomorrow's pool of these, by model."""
        return self.state.pool.shares(self._marks(members))

    def _marks(self, names: Collection[str]) -> Array:
        return np.array([name in names for name in self.names], bool)

    def calibrated(self, name: str, forecast: Forecast) -> Forecast:
        """A model's forecast as the pool takes it."""
        correct = partial(self.state.calibration.corrected, self.names.index(name))
        return Forecast({days: correct(part, days) for days, part in forecast.distributions.items()})

    def _calibrate(self, fresh: Mapping[str, Score]) -> Array | float:
        """What calibration adds to each log score. A bank of named models is mixed as it is."""
        if "default" not in self.settings.models:
            return 0.0
        pits = [fresh[name].pit if name in fresh else math.nan for name in self.names]
        return self.state.calibration.update(np.array(pits))

    def update(
        self,
        date: dt.date,
        scores: Array,
        sides: Sequence[float],
        excluded: Collection[str] = (),
        fresh: Mapping[str, Score] | None = None,
        published: float | None = None,
    ) -> tuple[float, list[Turn]]:
        """Take a day's scores (4, models), NaN where absent, and its sides'; return the pool's score and any turns.

        `excluded` are the models that were out of the pool's forecast for it. `fresh` has the day's PITs. A score
        that was `published` for the pool stands.
        """
        state = self.state
        log_scores = scores[LOG_SCORE] + self._calibrate(fresh or {})
        pool_score = round(state.pool.update(log_scores, self._marks(excluded) if excluded else None), 6)
        if published is not None and not math.isnan(pool_score):
            pool_score = published
        if not math.isnan(pool_score) and self.reference is not None:
            state.days += 1
            self._add_evidence(scores.tolist(), pool_score)
            state.common_days.update(date.toordinal(), scores[LOG_SCORE])
        columns = self.preferences.in_columns(scores[LOG_SCORE], scores[JOINT_LOG_SCORE], sides)
        counted = after_warm_up(columns[None], state.scored)
        state.scored = state.scored + ~np.isnan(columns)
        return pool_score, self.preferences.update(date.toordinal(), counted)

    def _add_evidence(self, scores: Rows, pool_score: float) -> None:
        state = self.state
        for kind, reference in enumerate((self.reference, self.joint_reference)):
            if reference is None:
                continue
            own = scores[JOINT_LOG_SCORE if kind else LOG_SCORE]
            base = own[self.names.index(reference)]
            totals = zip(state.bayes_factors[kind].tolist(), own, strict=True)
            state.bayes_factors[kind] = [_add(total, score - base) for total, score in totals]
            if not kind:
                state.pool_bayes_factor = _add(state.pool_bayes_factor, pool_score - base)

    def watch_level(self, var: float) -> list[Notice]:
        """Take the pool's VaR for the next day, at the lowest level."""
        if self.warming_up or not var > 0 or (left := self.state.var_range.update(var)) is None:
            return []
        level = self.settings.levels[0]
        now, lowest, highest = (readable(own) + self.unit for own in (var, left.lowest, left.highest))
        text = (
            f"Risk has {'risen' if var > left.highest else 'fallen'}: the {100 * level:g}% VaR is {now}{self._base}, "
            f"after {left.days} days between {lowest} and {highest}."
        )
        alert = RiskLevel(message=text, level=level, var=var, lowest=left.lowest, highest=left.highest, days=left.days)
        return [Notice("", alert)]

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
        state.recent = appended(state.recent[1 - _BACKTEST_DAYS :], loss > var)
        state.loss_over_var = appended(state.loss_over_var[1 - _BACKTEST_DAYS :], loss / var if var > 0 else math.inf)
        notices = []
        if loss > var:
            lost, limit = (f"{readable(amount)}{self.unit}" for amount in (loss, var))
            text = f"The loss of {lost} {only_just(lost, limit)}exceeded the {100 * level:g}% VaR of {limit}."
            notices.append(Notice("", VarBreach(message=text, level=level, loss=_rounded(loss), var=var)))
        if self.too_high and not self.warming_up:
            if state.days - state.last_too_high >= _TOO_HIGH_AGAIN_DAYS:
                notices.append(_too_high_notice(level, state.loss_over_var))
            state.last_too_high = state.days
        return notices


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
    count = len(names)
    table = [math.nan] * (4 * count)
    for index, name in enumerate(names):
        if score := scores.get(name):
            table[index] = score.log_score
            table[index + MC_ERROR * count] = score.mc_error
            if score.joint_log_score is not None:
                table[index + JOINT_LOG_SCORE * count] = score.joint_log_score
            if score.joint_mc_error is not None:
                table[index + JOINT_MC_ERROR * count] = score.joint_mc_error
    # Rounded once, here, so that the published scores add up to the published Bayes factors.
    return np.array(table, np.float64).round(6).reshape(4, count)


def _add(total: float, increment: float) -> float:
    return total if math.isnan(increment) else (0.0 if math.isnan(total) else total) + increment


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
