"""What the particle models say about their own numbers: the Monte Carlo error, and a refresh that was skipped."""

import math

import numpy as np
import pytest
from scipy import special, stats

from filters.catalogue import CATALOGUE
from filters.model import Context, Observation
from filters.numerics.islands import ISLANDS, ScoreError
from filters.numerics.random import generator
from filters.settings import ModelSettings
from filters.state import load_arrays, to_arrays
from tests.models.test_particle import plain, started, total_score


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def error_after(*days):
    """Each day is the islands' log scores."""
    error = ScoreError()
    for day in days:
        error.add(np.append(math.nan, day))
    return error


def autocorrelated(rho, days, jump=None):
    rng, shock, h, returns = generator(7), 0.0, 0.0, []
    for _ in range(days):
        h = 0.95 * h + 0.2 * rng.standard_normal()
        shock = rho * shock + math.sqrt(1 - rho**2) * rng.standard_normal()
        returns.append(shock * math.exp(h / 2))
    if jump is not None:
        returns[2 * days // 3] = jump
    return returns


@pytest.mark.parametrize("spread", [0.1, 0.5, 1, 2, 3, 4])
def test_the_error_of_log_normal_islands_is_the_one_reported(spread):
    logs = generator(1).normal(-(spread**2) / 2, spread, (4000, ISLANDS))  # the true evidence is 1
    errors = special.logsumexp(logs, axis=1) - math.log(ISLANDS)
    assert rms([error_after(row).value for row in logs]) == pytest.approx(rms(errors), rel=0.25)


def test_islands_that_agree_give_the_standard_error_of_their_mean():
    logs = np.linspace(-0.3, 0.3, ISLANDS) - 1000
    evidences = np.exp(logs + 1000)
    assert error_after(logs).value == pytest.approx(stats.sem(evidences) / evidences.mean(), rel=0.03)


def test_the_error_has_no_bound_but_a_lost_island_does_not_set_it():
    assert error_after(100.0 * np.arange(ISLANDS)).value > 100
    for lost in range(ISLANDS):
        assert error_after(-1e6 * np.eye(ISLANDS)[lost]).value == pytest.approx(1 / (ISLANDS - 1))


def test_the_error_stays_when_the_islands_meet_again_and_adds_up_over_refreshes():
    apart = np.linspace(-6, 6, ISLANDS)
    variance = error_after(apart).value ** 2
    error = error_after(apart, -apart)
    assert error.value**2 == pytest.approx(variance, abs=0.051)
    error.close_stretch()
    assert error.value**2 == pytest.approx(variance, abs=0.051)
    error.add(np.append(math.nan, apart))
    assert error.value**2 == pytest.approx(2 * variance, abs=0.051)


@pytest.mark.slow
def test_the_error_covers_a_jump_under_strong_dependence():
    days = plain(autocorrelated(0.9, 300, jump=-15.0))
    truth, _ = total_score(started("nc-sv-d-r", days[0], 99, particles=131072), days[1:])
    runs = [total_score(started("nc-sv-d-r", days[0], seed, particles=1024), days[1:]) for seed in range(12)]
    totals, reported = np.transpose(runs)
    actual = rms(totals - truth)
    assert actual > 2  # far beyond what the relative variance of a mean can show
    # Eight islands this far apart give only the order of the error, so the figure errs high.
    assert actual < rms(reported) < 10 * actual


def warnings_of(model, days):
    """The days that follow a refresh that was due, and the warnings by day."""
    after_due, warnings = [], {}
    for day in days:
        if warning := model.observe(day).warning:
            warnings[day.day] = warning
        due = model.state.next_refresh
        model.maintain()
        if model.state.next_refresh != due:
            after_due.append(day.day + 1)
    return after_due, warnings


@pytest.mark.parametrize("name", ["nc-sv-d-r", "cc-sv-d-r"])
def test_a_skipped_refresh_is_told_with_the_next_score_only(name):
    days = plain(autocorrelated(0.9, 200))
    after_due, warnings = warnings_of(started(name, days[0], particles=1024), days[1:])
    told = [day for day, warning in warnings.items() if "refresh was skipped" in warning]
    assert set(told) <= set(after_due)
    assert [day for day in told if day > 100] == [day for day in after_due if 100 < day <= 200] != []


def test_a_skipped_refresh_is_told_after_a_restart():
    days = plain(autocorrelated(0.9, 200))
    model = started("nc-sv-d-r", days[0], particles=1024)
    day = max(warnings_of(model, days[1:])[1])
    model = started("nc-sv-d-r", days[0], particles=1024)
    total_score(model, days[1:day])
    restored = CATALOGUE["nc-sv-d-r"].build(Context(model.settings, model.key))
    load_arrays(restored.state, to_arrays(model.state))
    restored.maintain()
    score = restored.observe(days[day])
    assert "refresh was skipped" in score.warning
    assert score == model.observe(days[day])


@pytest.mark.parametrize(
    ("name", "rho", "doubted"), [("nc-sv-d-r", 0.9, True), ("nc-sv-d-r", 0.0, False), ("nc-rv-d-r", 0.9, False)]
)
def test_only_a_latent_volatility_under_strong_dependence_is_doubted(name, rho, doubted):
    days = [Observation(day.day, day.log_return, 1.0) for day in plain(autocorrelated(rho, 150))]
    assert bool(warnings_of(started(name, days[0], particles=1024), days[1:])[1]) == doubted
    fit = CATALOGUE[name].build(Context(ModelSettings(particles=1024), 1)).fit(days, 4, lambda done, steps: None)
    assert ("warning" in fit.details) == doubted
    if doubted:
        assert "skipped" in fit.details["warning"]
        assert "chains mix slowly" in fit.details["warning"]
