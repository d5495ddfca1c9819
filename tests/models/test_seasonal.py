import math

import numpy as np
import pytest
from scipy import stats

from filters.catalogue import CATALOGUE
from filters.model import Context, Observation
from filters.settings import ModelSettings
from filters.valuation.losses import risk

TRUTH = np.array([0.02, 0.1, 0.995, 0.015, 0.005, 0.9, 0.02, 0.025, 2.2, -5.0, 0.92, 1.2, 0.45])
DATES = [day for day in range(730_000, 737_000) if day % 7 < 5 and day % 53]  # weekdays, less some holidays


class Process:
    """The model, written plainly, for any number of paths."""

    def __init__(self, parameters):
        self.p, self.jumps, self.slow, self.fast, self.last = parameters, {}, 0.0, 0.0, 0.0

    def step(self, date, value=None, rng=None, paths=None):
        """Score a return, or draw one."""
        p, nu, wider = self.p, 2 + math.exp(self.p[8]), math.exp(self.p[11])
        near = {0: 1, 1: 0.15, -1: 0.15, 7: 0.15, -7: 0.15}
        past = sum(share * self.jumps.get(date - 91 * k + lag, 0) for k in (1, 2, 3, 4) for lag, share in near.items())
        chance = math.exp(p[9]) + p[10] * past / 6.4
        scale = np.exp(p[1] + self.slow + self.fast + p[12] * self.last)
        if value is None:
            value = p[0] + scale * rng.standard_t(nu, paths) * np.where(rng.random(paths) < chance, wider, 1)
        z = (value - p[0]) / scale / np.array([1, wider]).reshape(2, *[1] * np.ndim(value))
        parts = (stats.t.pdf(z, nu).T * [1 - chance, chance / wider]).T
        shares = parts / parts.sum(axis=0)
        size = (shares * (nu + 1) * z**2 / (nu + z**2)).sum(axis=0) - 1
        sign = (shares * -z * (nu + 1) / np.sqrt(nu * (nu + z**2))).sum(axis=0)
        self.slow, self.fast = (
            p[2] * self.slow + p[3] * size + p[4] * sign,
            p[5] * self.fast + p[6] * size + p[7] * sign,
        )
        self.last = self.jumps[date] = shares[1]
        return value, np.log(parts.sum(axis=0) / scale)


def fitted(returns):
    model = CATALOGUE["seasonal-jumps"].build(Context(ModelSettings(paths=2**16), 0))
    days = [Observation(date, value) for date, value in zip(DATES, [math.nan, *returns], strict=False)]
    return model, model.fit(days, 0, lambda *_: None)


@pytest.mark.slow
def test_it_recovers_its_process_and_equals_the_plain_recursion():
    rng, process = np.random.default_rng(0), Process(TRUTH)
    returns = [float(process.step(date, rng=rng)[0]) for date in DATES[:4000]]
    model, fit = fitted(returns)
    estimates, errors = np.array(list(fit.estimates.values())).T
    assert (np.abs(estimates - TRUTH) < 3.5 * errors).all()
    process = Process(estimates)
    assert fit.log_likelihood == pytest.approx(sum(map(lambda *day: process.step(*day)[1], DATES, returns)))
    ahead = [day for day in range(DATES[4000], DATES[4000] + 14) if day % 7 < 5]
    totals = np.cumsum([process.step(date, rng=rng, paths=2**16)[0] for date in ahead], axis=0)
    for days, distribution in model.forecast().distributions.items():
        assert (totals[days - 1] < distribution.quantiles(np.array([0.025]))).mean() == pytest.approx(0.025, abs=0.003)


def test_it_expects_the_next_of_a_quarterly_series_of_jumps():
    returns = np.random.default_rng(1).standard_normal(900)
    reports = [t for t, date in enumerate(DATES[:900]) if date % 91 == DATES[3] % 91]
    returns[reports] = np.resize([8, -9, 7], len(reports))
    before, eve = (fitted(returns[: reports[-1] - days])[0].forecast() for days in (7, 0))
    assert before.details["jump_chance"] < 0.03 < 0.4 < eve.details["jump_chance"]
    var = [risk(forecast.distributions[1], np.array([0.01]))[0, 0] for forecast in (before, eve)]
    assert var[1] > 2 * var[0]
    sds = [before.distributions[days].sd / math.sqrt(days) for days in (5, 10)]
    assert sds[1] > 1.15 * sds[0]
