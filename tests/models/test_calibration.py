"""The pool's correction of its members, against the distributions that made the data."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from filters.catalogue import CATALOGUE
from filters.classic import innovations
from filters.evaluation.calibration import Calibration
from filters.model import Context, Observation
from filters.numerics.arrays import nothing
from filters.settings import ModelSettings
from filters.valuation.losses import short_risk
from tests.support import closes, records_of

NORMAL = innovations.scaled(0.0, 1.0, nothing())
LEVELS = np.array([0.01, 0.05, 0.95, 0.99])


def taught(outcomes):
    """A standard normal model, and what the correction gained on each day."""
    calibration = Calibration.of(1)
    return calibration, np.array([calibration.update(np.array([pit]))[0] for pit in stats.norm.cdf(outcomes)])


def test_a_skew_that_the_model_lacks_is_learnt_in_both_tails():
    truth = stats.skewnorm(-2)
    truth = stats.skewnorm(-2, -truth.mean() / truth.std(), 1 / truth.std())
    calibration, gains = taught(truth.rvs(6000, np.random.default_rng(0)))
    corrected = calibration.corrected(0, NORMAL, 1)
    errors = [truth.cdf(own.quantiles(LEVELS)) - LEVELS for own in (NORMAL, corrected)]
    assert (np.abs(errors[1]) < 0.6 * np.abs(errors[0])).all()
    assert gains[1000:].mean() > 0.01


def test_the_corrected_forecast_is_a_density_and_is_the_one_that_is_scored():
    calibration, _ = taught(1.3 * stats.skewnorm(-4).rvs(800, np.random.default_rng(1)) + 0.7)
    corrected = calibration.corrected(0, NORMAL, 1)
    x = np.linspace(-8, 8, 4001)
    density = np.exp([corrected.log_pdf(point) for point in x])
    below = integrate.cumulative_trapezoid(density, x, initial=0)
    assert below == pytest.approx([corrected.cdf(point) for point in x], abs=5e-4)
    mean = integrate.trapezoid(x * density, x)
    sd = np.sqrt(integrate.trapezoid((x - mean) ** 2 * density, x))
    assert (corrected.mean, corrected.sd) == pytest.approx((mean, sd), abs=0.003)
    (gain,) = calibration.update(np.array([stats.norm.cdf(-1.7)]))
    assert stats.norm.logpdf(-1.7) + gain == pytest.approx(corrected.log_pdf(-1.7), abs=0.005)  # the table is coarser


def test_a_right_model_loses_next_to_nothing():
    assert taught(np.random.default_rng(2).standard_normal(20_000))[1].mean() > -0.0006


@pytest.mark.parametrize("correlation", [0.25, -0.25])
def test_returns_that_follow_each_other_change_the_sum_of_ten(correlation):
    noise = np.random.default_rng(3).standard_normal(8000) * np.sqrt(1 - correlation**2)
    outcomes = np.convolve(noise, correlation ** np.arange(30))[: len(noise)]
    true_sd = np.sqrt(np.sum(correlation ** np.abs(np.subtract.outer(range(10), range(10)))))
    ten_days = taught(outcomes)[0].corrected(0, NORMAL.stretched(np.sqrt(10)), 10)
    assert ten_days.sd == pytest.approx(true_sd, rel=0.08)


@pytest.mark.parametrize(
    "name", ["garch", "tarch-skewt", "beta-t-egarch", "seasonal-jumps", "har-rv-t", "learnt-skewt"]
)
def test_a_scores_pit_is_that_of_the_forecast(name):
    rng = np.random.default_rng(4)
    days = [Observation(730_000 + day, move, rng.gamma(4, 0.25)) for day, move in enumerate(rng.standard_t(5, 200))]
    model = CATALOGUE[name].build(Context(ModelSettings(horizons=(1,)), 0))
    model.start(days[0])
    for day in days[1:150]:
        model.observe(day)
    for day in days[150:]:
        forecast = model.forecast().distributions[1]
        assert model.observe(day).pit == pytest.approx(forecast.cdf(day.log_return), abs=1e-4)


def test_the_pools_score_is_the_log_of_its_published_density():
    moves = 0.75 - stats.skewnorm(3).rvs(700, np.random.default_rng(5))
    records = records_of("A", closes("A", moves), models="default", particles=8192)[-100:]
    errors = []
    for before, record in pairwise(records):
        density = before["models"]["pool"]["forecast"]["1"]["density"]
        errors.append(
            record["models"]["pool"]["log_score"] - np.interp(record["return"], density["x"], np.log(density["pdf"]))
        )
    assert np.abs(errors).mean() < 0.005


@pytest.mark.parametrize("in_points", [True, False])
def test_a_short_loses_what_the_series_gains(in_points):
    levels = LEVELS[:2]
    var, es = short_risk(innovations.scaled(0.5, 3.0, nothing()), levels, in_points)
    z = stats.norm.isf(levels)
    if in_points:
        right = [0.5 + 3 * z, 0.5 + 3 * stats.norm.pdf(z) / levels]
    else:
        right = 100 * np.array([np.expm1(0.005 + 0.03 * z), np.exp(0.00545) * stats.norm.sf(z - 0.03) / levels - 1])
    assert np.array([var, es]) == pytest.approx(np.array(right), rel=1e-3)


def test_a_yields_record_has_the_risk_of_a_rise():
    record = records_of("Y", closes("Y", np.random.default_rng(6).normal(0, 1, 60)), differences="Y")[-1]
    for forecast in record["models"]["pool"]["forecast"].values():
        assert forecast["short"]["es"]["0.01"] > forecast["short"]["var"]["0.01"] == forecast["quantiles"]["0.99"]
