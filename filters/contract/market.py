"""Made-up books for a model to be tried on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from filters.catalogue import Entry
from filters.model import Context, Observation
from filters.numerics.arrays import nothing
from filters.settings import ModelSettings, SbekkSettings

SETTINGS = ModelSettings(particles=4096, paths=2048, sbekk=SbekkSettings(draws=32))
DAYS = 2100
_LEGS = ("A", "B", "C")
_SHARES = np.array([0.7, 0.5, -0.2])
_MONDAY = 730122  # the ordinal of 3 January 2000
EXTRAS = ("gap", "session_variance", "volume", "index_return", "index_variance")  # which no model may count on
_OPTIONAL_INPUTS = ("realized_variance", "dividend_yield", *EXTRAS)


@dataclass(frozen=True)
class MadeUpBook:
    """A model's place, and the days that it is shown there."""

    context: Context
    days: list[Observation]


def made_up_days(seed: int, first_week: int = 0) -> list[Observation]:
    """Weekdays with every input, whose volatility comes and goes. As in a book, the first has no return."""
    rng = np.random.default_rng(seed)
    variances = np.exp(np.sin(np.arange(DAYS) / 15))
    shocks = rng.standard_normal((DAYS, len(_LEGS))) + rng.standard_normal((DAYS, 1))
    legs = np.sqrt(variances)[:, None] * shocks
    returns = 100 * np.log(np.exp(legs / 100) @ _SHARES)
    realized = variances * rng.lognormal(0.3, 0.3, DAYS)
    days = [
        Observation(
            day=_MONDAY + 7 * (first_week + t // 5) + t % 5,
            log_return=float(returns[t]),
            realized_variance=float(realized[t]),
            dividend_yield=2 + math.sin(t / 40),
            drift=0.01,
            leg_returns=legs[t],
            leg_shares=_SHARES,
            gap=float(returns[t]) / 3,
            session_variance=float(realized[t]),
            volume=1e6 * float(realized[t]),
            index_return=float(legs[t].mean()),
            index_variance=float(variances[t]),
        )
        for t in range(DAYS)
    ]
    days[0] = replace(days[0], log_return=math.nan, leg_returns=nothing())
    return days


def usual_market() -> MadeUpBook:
    return MadeUpBook(Context(SETTINGS, 7, _LEGS), made_up_days(3))


def other_market(entry: Entry) -> MadeUpBook:
    """Other dates, returns, horizons and levels, and no input that the model has not asked for."""
    settings = replace(SETTINGS, particles=512, paths=512, horizons=(1, 3, 20), levels=(0.02, 0.1))
    days = made_up_days(4, first_week=DAYS // 5)
    for position, day in enumerate(days):
        is_gap = position % 10 == 9
        missing = [name for name in _OPTIONAL_INPUTS if is_gap or name not in entry.needs]
        days[position] = replace(day, **dict.fromkeys(missing, math.nan))  # type: ignore[arg-type]
    if entry.reads != "series":
        return MadeUpBook(Context(settings, 8, _LEGS), days)
    days = [replace(day, leg_returns=nothing(), leg_shares=nothing()) for day in days]
    return MadeUpBook(Context(settings, 8), days)
