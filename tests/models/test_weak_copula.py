"""The hierarchical copulas as a correction to their carrier: against an exact filter, the full one, and in a bank."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from filters.model import Context, Observation
from filters.numerics.arrays import single
from filters.numerics.random import generator
from filters.particle.family import COUPLINGS, plain
from filters.particle.weak.model import STRONG
from filters.settings import ParticlePriors
from streamer.models.bank import Bank
from streamer.models.lineup import Lineup
from streamer.settings import Settings
from tests.models.test_particle import plain as days_of
from tests.models.test_particle import started, total_score
from tests.models.test_particle_doubts import autocorrelated

MU, PHI, TAU2 = 0.0, 0.95, 0.04
PINNED = ParticlePriors(tau2_shape=1e5, tau2_scale=1e5 * TAU2, phi_mean=PHI, phi_ratio=1e-6, mu_variance=1e-8)


def gaussian(shock, z, tau):
    rho = np.sin(np.pi * tau / 2)
    return stats.norm.pdf(shock, rho * z, np.sqrt(1 - rho**2)) / stats.norm.pdf(shock)


def clayton(shock, z, tau):
    theta, u, v = 2 * np.abs(tau) / (1 - np.abs(tau)), special.ndtr(np.sign(tau) * shock), special.ndtr(z)
    return (1 + theta) * (u * v) ** (-1 - theta) * (u**-theta + v**-theta - 1) ** (-2 - 1 / theta)


def strength_grid(most_m, most_v):
    """Points (m_x, V_x) with their prior, and nodes of x with their chances at each point."""
    v, m = np.meshgrid(
        np.exp(np.arange(math.log(3e-4), math.log(most_v) + 0.25, 0.5)), np.arange(-most_m, most_m + 0.001, 0.006)
    )
    reach = round(150 * math.sqrt(most_v))  # three sds
    v, m, x = v.ravel(), m.ravel(), 0.02 * (np.arange(-reach, reach) + 0.5)
    prior = v * stats.invgamma.pdf(v, 3, scale=0.002) * stats.norm.pdf(m, 0, np.sqrt(0.1 * v))
    chances = stats.norm.pdf(x, m[:, None], np.sqrt(v)[:, None])
    return m, v, prior / prior.sum(), x, chances / chances.sum(axis=1, keepdims=True)


def exact_log_bayes_factor(copula, returns):
    """A filter over h for each (m_x, V_x) of a grid, with x integrated out; and the posterior mean of m_x."""
    h = np.linspace(-3, 3, 31)
    m, _, prior, x, chances = strength_grid(0.12, 0.03)
    transition = stats.norm.pdf(h, MU + PHI * h[:, None], TAU2**0.5)
    alone = stats.norm.pdf(h, 0, 0.6)
    coupled, z = np.outer(prior, alone), 0 * h
    for value in returns:
        shock = value * np.exp(-h / 2)
        step = transition * stats.norm.pdf(shock) * np.exp(-h / 2)
        densities = copula(np.clip(shock, -8, 8), np.clip(z, -8, 8)[:, None], np.tanh(x)[:, None, None]) * step
        coupled = np.einsum("pi,pij->pj", coupled, np.tensordot(chances, densities, 1))
        alone, z = alone @ step, shock
        coupled, alone = coupled / alone.sum(), alone / alone.sum()
    return math.log(coupled.sum()), coupled.sum(axis=1) @ m / coupled.sum()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "copula"), [("nc-sv-h-r", gaussian), ("cc-sv-h-r", clayton)])
def test_with_the_volatility_pinned_the_bayes_factor_is_exact(name, copula):
    returns = autocorrelated(0.15, 500)
    days = days_of(returns)
    model, found = started(name, days[0], particles=256, priors=PINNED), 0.0
    for day in days[1:]:
        found += model.observe(day).log_score - model.carrier.score_of(day.day).log_score
        model.maintain()
    exact, mean = exact_log_bayes_factor(copula, returns)
    assert not model.copula.handed_over
    assert abs(exact) > 0.2
    assert found == pytest.approx(exact, abs=0.01)
    assert model.forecast().parameters["m_x"][0] == pytest.approx(mean, rel=0.02)


@pytest.mark.parametrize(("name", "copula"), [("nc-rv-h-r", gaussian), ("cc-rv-h-r", clayton)])
def test_its_forecasts_differ_from_the_carriers_as_simulated_paths_do(name, copula):
    """Just short of the dependence at which it would hand over, and after a fall of three sds."""
    rng = generator(8)
    priors = replace(PINNED, kappa_days=1e9)
    model, shocks = started(name, Observation(0, math.nan, 1.0), priors=priors, paths=131072), [0.0]
    while model.copula.state.filters.spread < 0.7 * STRONG:
        shocks.append(0.3 * shocks[-1] + 0.95 * rng.standard_normal())
        model.observe(Observation(len(shocks) - 1, shocks[-1], 1.0))
    model.observe(Observation(len(shocks), -3.0, 1.0))
    shocks = np.append(shocks, -3.0)
    m, v, posterior, x, chances = strength_grid(0.6, 0.3)
    posterior *= (chances @ copula(shocks[1:], shocks[:-1], np.tanh(x)[:, None])).prod(axis=1)
    paths = 200_000
    points = rng.choice(len(m), paths, p=posterior / posterior.sum())
    assert model.forecast().parameters["m_x"] == pytest.approx((m[points].mean(), m[points].std()), rel=0.1)
    h, shock, sums, levels = np.zeros(paths), np.full(paths, -3.0), np.zeros((2, paths)), np.array([0.01, 0.5, 0.99])
    for day in range(1, 11):
        h, noise = rng.normal(MU + PHI * h, TAU2**0.5), rng.standard_normal(paths)
        strength = rng.normal(m[points], np.sqrt(v[points]))
        shock = COUPLINGS[name[:2]].draw(*map(single, (noise, shock, strength)))
        sums += np.exp(h / 2) * [noise, shock]
        if day in (1, 5, 10):
            alone, coupled = np.quantile(sums, levels, axis=1).T
            found, carried = (each.forecast().distributions[day] for each in (model, model.carrier))
            assert carried.quantiles(levels) == pytest.approx(alone, abs=0.03 * carried.sd)
            assert found.quantiles(levels) == pytest.approx(coupled, abs=0.06 * carried.sd)
            assert (found.mean, found.sd) == pytest.approx((sums[1].mean(), sums[1].std()), abs=0.02 * carried.sd)
            assert alone[0] - coupled[0] > 0.12 * carried.sd


def test_under_strong_dependence_the_full_filter_takes_over():
    days = days_of(autocorrelated(0.7, 200))
    model = started("nc-sv-h-r", days[0], particles=1024)
    errors = [total_score(model, [day])[1] for day in days[1:-1]]
    assert model.copula.handed_over
    assert np.diff(np.square(errors)).min() > -0.06  # the error so far is kept
    full = plain("sv", Context(model.carrier.settings, model.carrier.key), model.copula.dependence)
    full.start(days[0])
    total_score(full, days[1:-1])
    assert model.observe(days[-1]).log_score == full.observe(days[-1]).log_score


def scores_in(models, days):
    settings = Settings(models=models, particles=256)
    bank = Bank(Lineup.of("A", settings), settings)
    return [bank.observe(day) for day in days], bank


@pytest.mark.parametrize("size", [1.0, 0.01], ids=["ordinary", "rescaled"])
def test_a_copula_scores_the_same_whether_or_not_its_carrier_is_asked_for(size):
    days = days_of(size * np.array(autocorrelated(0.0, 60)))
    (alone, bank), (together, _) = scores_in("cc-sv-h-r", days), scores_in("sv,[nc]c-sv-h-r", days)
    assert [list(scores) for scores in alone[1:]] == [["cc-sv-h-r"]] * 60
    assert list(bank.forecast({})) == ["cc-sv-h-r"]
    assert [scores["cc-sv-h-r"] for scores in alone[1:]] == [scores["cc-sv-h-r"] for scores in together[1:]]


@pytest.mark.parametrize("broken", ["sv", "nc-sv-h-r"])
def test_a_failure_restarts_one_of_the_two_and_both_go_on(broken):
    days = days_of(autocorrelated(0.0, 42))
    _, bank = scores_in("sv,nc-sv-h-r", days[:-2])
    bank.maintain()
    state = bank.running[broken].state
    (state.rows if broken == "sv" else state.filters.grid)[:] = math.nan
    assert "nc-sv-h-r" not in bank.observe(days[-2])
    assert list(bank.failures) == [broken]
    assert list(bank.forecast({})) == ["sv", "nc-sv-h-r"]
    scores = bank.observe(replace(days[-1], log_return=1.0))
    assert scores["nc-sv-h-r"].log_score == pytest.approx(scores["sv"].log_score, abs=0.05)
