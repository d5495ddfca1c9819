"""How well one model's VaR and expected shortfall held, and how alike the models' VaRs are."""

from collections.abc import Mapping, Sequence

import numpy as np

from filters.evaluation import backtests
from filters.evaluation.right_forecasts import RightForecasts
from filters.numerics.arrays import Array
from streamer.report.honesty import VarVerdict, var_verdict
from streamer.report.sample import correlations
from streamer.report.series import Figures, ModelSeries, mean_of
from streamer.report.trials import ForecastPeriod

RECENT = 250  # horizons, for the traffic light
_CAPITAL_COST = 0.04  # a year, for the firm's loss
_STEPS_A_YEAR = {"day": 252, "week": 52, "fortnight": 26, "month": 12, "quarter": 4, "year": 1}


def _pits(own: ModelSeries, trials: Sequence[ForecastPeriod]) -> Array:
    """A ruin lies below every return."""
    ruined = np.isnan([trial.move for trial in trials])
    has_tail = ~np.isnan(own.risk(own.levels[0])[1])
    return np.where(ruined & has_tail, 0.0, own["pit"])


def verdict_of(own: ModelSeries, trials: Sequence[ForecastPeriod], horizon: int) -> VarVerdict | None:
    losses = np.array([trial.loss for trial in trials])
    return var_verdict(losses, {level: own.risk(level)[0] for level in own.levels}, _pits(own, trials), horizon)


def backtest_figures(
    own: ModelSeries, trials: Sequence[ForecastPeriod], level: str, horizon: int, step: str
) -> Figures | None:
    (var, es), alpha = own.risk(level), float(level)
    usable = ~np.isnan(var)
    if not usable.any():
        return None
    losses = np.array([trial.loss for trial in trials])
    losses, var, es, pits = losses[usable], var[usable], es[usable], _pits(own, trials)[usable]
    breached = losses > var
    recent = breached[-RECENT * horizon :]
    # A VaR of zero or less is not too high, whatever the loss.
    loss_over_var = np.divide(losses, var, out=np.full(len(var), np.inf), where=var > 0)[-len(recent) :]
    right = RightForecasts(horizon, max(map(float, own.levels)))
    independence, coverage = backtests.christoffersen(breached, alpha, horizon)
    cost = _CAPITAL_COST * horizon / _STEPS_A_YEAR[step]
    money = np.array([trial.stake / 100 for trial in trials])[usable]
    figures = {
        "days": len(var),
        "breaches": int(breached.sum()),
        "breach_rate": float(breached.mean()),
        "kupiec": backtests.kupiec(int(breached.sum()), len(breached), alpha, right)._asdict(),
        "christoffersen_independence": independence._asdict(),
        "christoffersen_coverage": coverage._asdict(),
        "traffic_light": backtests.traffic_light(int(recent.sum()), len(recent), alpha, right),
        "too_high": backtests.far_too_high(loss_over_var, alpha, horizon),
        "expected_shortfall": backtests.shortfall_test(pits[~np.isnan(pits)], alpha, right)._asdict(),
        "loss_over_expected_shortfall": mean_of(np.where(breached, losses / np.where(es > 0, es, np.nan), np.nan)),
        **backtests.var_losses(losses, var, alpha, cost),
    }
    if not np.isnan(money).any():
        figures["in_money"] = backtests.var_losses(money * losses, money * var, alpha, cost)
    return figures


def var_correlations(series: Mapping[str, ModelSeries], level: str) -> Figures:
    return correlations({name: var for name, own in series.items() if not np.isnan(var := own.risk(level)[0]).all()})
