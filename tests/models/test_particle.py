import csv
import gzip
import math

import numpy as np
import pytest
from scipy import special, stats

from filters.catalogue import CATALOGUE, select
from filters.model import Context, Observation
from filters.numerics.random import derive, generator
from filters.settings import ModelSettings, ParticlePriors
from tests.models.simulate import simulate

PARTICLE_MODELS = select(["sv", "rv", "[ncg]c-*", "l-*", "sv-t-lev"])
EXACT_SUMS = {"IBM": -6317.52, "JNJ": -5163.79, "XOM": -6328.66, "BAC": -7429.77, "AIG": -7770.81}


def started(name, first, seed=0, **settings):
    model = CATALOGUE[name].build(Context(ModelSettings(**settings), derive(seed, name)))
    model.start(first)
    return model


def total_score(model, observations):
    total = 0.0
    for observation in observations:
        total += (score := model.observe(observation)).log_score
        model.maintain()
    return total, score.mc_error


def plain(returns):
    return [Observation(t, value) for t, value in enumerate([math.nan, *returns])]


@pytest.mark.slow
@pytest.mark.parametrize("name", PARTICLE_MODELS)
def test_recovers_its_parameters_and_has_uniform_pits(name):
    observations, truth = simulate(name, 1200, generator(derive("data", name)))
    # The default prior rules out any dependence strong enough to be recovered from five years.
    priors = ParticlePriors(vx_scale=0.02, mx_ratio=10.0) if "-h-" in name else ParticlePriors()
    # The random walk strays to a Kendall's τ of 0.8 and more, where latent volatility gets no MCMC refresh.
    # Under the hierarchical copulas φ's sd lies close to its bound below, and has to be measured well.
    particles = ModelSettings.particles if "sv-d-r" in name or "sv-h" in name else 2048
    settings = {"particles": particles, "paths": 1024, "horizons": (1,), "priors": priors}
    model, pits = started(name, observations[0], **settings), []
    for observation in observations[1:]:
        pits.append(model.forecast().distributions[1].cdf(observation.log_return))
        model.observe(observation)
        model.maintain()
    assert stats.kstest(pits, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(special.ndtri([pits[1:], pits[:-1]]))[0, 1]) < 4 / math.sqrt(len(pits))
    learnt = model.forecast().parameters
    assert learnt.keys() == truth.keys()
    for parameter, (mean, sd) in learnt.items():
        assert abs(mean - truth[parameter]) < 4 * sd, parameter
    # A posterior as wide as the prior would pass the above. The prior sds of φ, m_x and θ are all about 0.3.
    # On the data of the models excepted here, the posterior's own sd of φ is 0.031 or 0.032.
    wide = "sv-d-r" in name or name in ("gc-sv-h-r", "cc-sv-s-r")
    widest = {"phi": 0.04 if wide else 0.03, "m_x": 0.04, "theta": 0.04, "kendall_tau": 0.15}
    runs = [learnt]
    if "sv-d-r" in name:  # without refreshes, one run's sd of φ may be twice the posterior's
        for seed in range(1, 5):
            other = started(name, observations[0], seed, **settings)
            total_score(other, observations[1:])
            runs.append(other.forecast().parameters)
    for parameter in widest.keys() & learnt.keys():
        assert np.median([run[parameter][1] for run in runs]) < widest[parameter], parameter


@pytest.mark.parametrize("jump", [-14.0, -60.0])
def test_with_its_parameters_pinned_sv_equals_a_grid_filter(jump):
    mu, phi, tau2 = 0.05, 0.9, 0.1
    returns = [day.log_return for day in simulate("sv", 300, generator(1))[0][1:]]
    returns[150] = jump  # for the guided proposal, and for hindsight
    h = np.linspace(-7, 9, 801)
    kernel, mass, exact = (
        stats.norm.pdf(h[:, None], mu + phi * h, tau2**0.5) * 0.02,
        stats.norm.pdf(h, 0, 0.6) * 0.02,
        0.0,
    )
    for value in returns:
        mass = kernel @ mass * stats.norm.pdf(value, 0, np.exp(h / 2))
        exact, mass = exact + math.log(mass.sum()), mass / mass.sum()
    priors = ParticlePriors(
        tau2_shape=1e5, tau2_scale=1e5 * tau2, phi_mean=phi, phi_ratio=1e-6, mu_mean=mu, mu_variance=1e-8
    )
    days = plain(returns)
    model = started("sv", days[0], particles=65536, priors=priors)
    total, mc_error = total_score(model, days[1:])
    assert mc_error < 0.3
    assert abs(total - exact) < 4 * mc_error
    forecast = model.forecast().distributions
    quantile = forecast[1].quantiles(np.array([0.01]))[0]
    assert kernel @ mass @ special.ndtr(quantile * np.exp(-h / 2)) == pytest.approx(0.01, rel=0.05)
    variance = sum(np.linalg.matrix_power(kernel, day) @ mass @ np.exp(h) for day in range(1, 11))
    assert forecast[10].sd == pytest.approx(math.sqrt(variance), rel=0.04)


def test_rv_is_scored_before_it_sees_the_days_realized_variance():
    observations = simulate("rv", 60, generator(2))[0]
    outcomes = []
    for realized in (0.01, 50.0, math.nan):
        model = started("rv", observations[0], particles=4096)
        total_score(model, observations[1:])
        outcomes.append((model.observe(Observation(61, 1.0, realized)).log_score, model.forecast().distributions[1].sd))
    (low, calm), (high, wild), (missing, latent) = outcomes
    assert low == high == missing
    assert 2 * calm < latent < wild / 2  # a day without one is a latent step, not a zero


@pytest.mark.parametrize("name", ["nc-sv-d-dy", "cc-sv-d-dy", "nc-rv-d-dy"])
def test_a_refresh_keeps_the_posterior_under_a_yield_that_stays_at_record_highs(name):
    returns = generator(4).standard_normal(400)
    days = [Observation(t, value, 1.0, 2 + t / 100) for t, value in enumerate(returns)]
    refreshed, unrefreshed = (started(name, days[0], horizons=(1,)) for _ in range(2))
    for day in days[1:]:
        refreshed.observe(day), unrefreshed.observe(day)
        refreshed.maintain()
        if day.day % 50 == 49:
            found, expected = (model.forecast().parameters for model in (refreshed, unrefreshed))
            for parameter in ("v_x", "kendall_tau"):
                assert abs(found[parameter][0] - expected[parameter][0]) < 0.5 * expected[parameter][1], day
                assert found[parameter][1] == pytest.approx(expected[parameter][1], rel=0.4), day


def test_a_posterior_on_the_move_is_refreshed_early():
    rng = generator(5)
    # Volatility is all but constant at first, and then swings from one week to the next.
    sds = np.exp(np.concatenate([np.zeros(500), np.repeat(rng.standard_normal(60), 5)]))
    days, refreshes = plain(sds * rng.standard_normal(800)), []
    model = started("sv", days[0])
    for day in days[1:]:
        model.observe(day)
        rows = model.state.rows
        model.maintain()
        if model.state.rows is not rows and day.day > 500:
            refreshes.append(day.day)
    assert 3 < len(refreshes) <= math.log(800 / 500) / math.log(1.04) + 1  # the schedule alone has at most three
    # It keeps its own phase, so that books which met the same shock do not go on to refresh together.
    steps = math.log(model.state.next_refresh / started("sv", days[0]).state.next_refresh, 1.25)
    assert steps == pytest.approx(round(steps))


def test_books_refresh_on_different_days():
    days, due = plain(generator(3).standard_normal(150)), set()
    for seed in range(12):
        total_score(model := started("sv", days[0], seed, particles=256), days[1:])
        due.add(math.ceil(model.state.next_refresh))
    assert len(due) >= 8


@pytest.mark.parametrize("symbol", EXACT_SUMS)
def test_sv_reaches_the_exact_evidence_of_real_stocks(reference, symbol):
    with gzip.open(reference / "us20_2001_2015.csv.gz", "rt") as file:
        days = plain(
            100 * np.diff(np.log([float(row["close"]) for row in csv.DictReader(file) if row["symbol"] == symbol]))
        )
    assert total_score(started("sv", days[0]), days[1:])[0] == pytest.approx(EXACT_SUMS[symbol], abs=1.2)
