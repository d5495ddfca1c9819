"""PITs of forecasts that are right by construction, under returns of several kinds."""

from functools import cache

import numpy as np
from scipy import stats

from filters.evaluation.verdict import verdict_on

LEVELS = (0.01, 0.025, 0.05)


def _sums(daily, horizon):
    running = np.cumsum(np.pad(daily, ((0, 0), (1, 0))), axis=1)
    return running[:, horizon:] - running[:, :-horizon]


def _shocks(rng, degrees, shape):
    return rng.standard_t(degrees, shape) * np.sqrt(1 - 2 / degrees) if degrees else rng.standard_normal(shape)


def _in_todays_volatility(shocks, horizon, reaction):
    """Volatility follows the shocks, and falls the most. With no level to return to, these sums all have one law."""
    growth = 1 - reaction + reaction * shocks**2 * np.where(shocks < 0, 1.5, 0.5)
    volatility = np.exp(np.cumsum(np.pad(np.log(growth[:, :-1]), ((0, 0), (1, 0))), axis=1) / 2)
    days = shocks.shape[1] - horizon + 1
    returns = shocks * volatility
    return sum(returns[:, ahead : ahead + days] for ahead in range(horizon)) / volatility[:, :days]


@cache
def _law(degrees, horizon, reaction):
    shocks = _shocks(np.random.default_rng(1), degrees, (1_000_000, horizon))
    return np.sort(_in_todays_volatility(shocks, horizon, reaction)[:, 0])


def _reacting(degrees, reaction):
    def pits(rng, runs, days, horizon):
        moves = _in_todays_volatility(_shocks(rng, degrees, (runs, days + horizon - 1)), horizon, reaction)
        law = _law(degrees, horizon, reaction)[49::100]
        return np.interp(moves, law, (np.arange(len(law)) + 0.5) / len(law))

    return pits


def _foreseen(rng, runs, days, horizon):
    """Normal returns whose volatility changes fourfold, as the forecasts knew that it would."""
    volatility = 2.0 ** np.sin(np.arange(days + horizon - 1) / 20)[None]
    moves = _sums(volatility * rng.standard_normal((runs, volatility.size)), horizon)
    return stats.norm.cdf(moves / np.sqrt(_sums(volatility**2, horizon)))


MARKETS = {
    "normal": _reacting(None, 0.0),
    "t(5)": _reacting(5, 0.0),
    "t(3)": _reacting(3, 0.0),
    "foreseen volatility": _foreseen,
    "GARCH, normal": _reacting(None, 0.06),
    "GARCH, t(5)": _reacting(5, 0.06),
}


def judged(pits, horizon=1):
    """A loss on the scale of its PIT breaches VaR just when the real one does."""
    return verdict_on(-pits, {level: np.full(len(pits), -level) for level in LEVELS}, pits, horizon)


def share(runs, horizon, *findings):
    return np.mean([judged(pits, horizon).finding in findings for pits in runs])


def too_low_at_five_percent(pits):
    """The 1% VaR is right, and the 5% one is breached 7% of the time."""
    return np.interp(pits, [0, 0.01, 0.07, 1], [0, 0.01, 0.05, 1])


def shortfall_too_low(pits):
    """A normal forecast whose VaR is right at every level, while the true 1% ES is a quarter higher."""
    var = stats.norm.isf(0.01)
    es = stats.norm.pdf(var) / 0.01
    beyond = np.maximum(stats.norm.isf(pits) - var, 0)
    return np.where(pits < 0.01, stats.norm.sf(var + beyond * (1.25 * es - var) / (es - var)), pits)


def scaled(pits, factor):
    """A normal forecast whose VaR is this multiple of the right one."""
    return stats.norm.cdf(stats.norm.ppf(pits) / factor)
