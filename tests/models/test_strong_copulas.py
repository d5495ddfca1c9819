"""The copulas' log Bayes factors under strong dependence, against the exact ones of `benchmarks.exact_copulas`."""

import math

import numpy as np
import pytest
from scipy import special

from benchmarks.exact_copulas import simulate
from filters.catalogue import CATALOGUE
from filters.model import Context, Observation
from filters.numerics.random import derive
from filters.settings import ModelSettings, ParticlePriors
from streamer.models.bank import Bank
from streamer.models.lineup import Lineup
from streamer.settings import Settings
from tests.models.test_particle import started

DAYS = 1000
FIRST_SEED = 101


def days_for(name, returns, realized):
    """An `sv` model is shown no realized variance, so that its h starts around zero."""
    variances = realized if "-rv-" in name else np.full(len(realized), math.nan)
    return [Observation(t, *day) for t, day in enumerate(zip([math.nan, *returns], variances, strict=True))]


def in_a_bank(name, days, seed):
    """The log Bayes factor over the model without a copula, and the two models' joint `mc_error`."""
    plain = name.split("-")[1]
    settings = Settings(models=f"{plain},{name}", seed=seed)
    bank = Bank(Lineup.of("A", settings), settings)
    scores = [bank.observe(day) for day in days][1:]
    factor = sum(day[name].log_score - day[plain].log_score for day in scores)
    return factor, math.hypot(scores[-1][name].mc_error, scores[-1][plain].mc_error)


def by_fit(name, days, seed):
    """The same, from each model's `fit`."""
    models = (
        CATALOGUE[each].build(Context(ModelSettings(), derive(seed, each))) for each in (name, name.split("-")[1])
    )
    coupled, plain = (model.fit(days, 1, lambda done, steps: None).details for model in models)
    return coupled["log_evidence"] - plain["log_evidence"], math.hypot(coupled["mc_error"], plain["mc_error"])


EXACT = [
    ("nc-sv-h-r", 0.4, in_a_bank, 149.98),
    ("nc-sv-h-r", 0.4, by_fit, 149.98),
    ("cc-sv-h-r", 0.4, in_a_bank, 175.43),
    ("cc-sv-h-r", 0.4, by_fit, 175.43),
    ("cc-rv-h-r", -0.4, in_a_bank, 225.26),
    ("nc-rv-h-r", 0.2, by_fit, 36.74),
    ("nc-sv-s-r", -0.4, in_a_bank, 211.11),
    ("cc-rv-s-r", 0.4, by_fit, 243.04),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "tau", "way", "exact"), EXACT)
def test_the_bayes_factor_is_exact_within_its_error(name, tau, way, exact):
    days = days_for(name, *simulate(name[:2], tau, DAYS, FIRST_SEED))
    found, mc_error = way(name, days, FIRST_SEED)
    assert mc_error < 1
    assert abs(found - exact) < min(3 * mc_error, 2)


@pytest.mark.parametrize("priors", [ParticlePriors(), ParticlePriors(vx_shape=6, vx_scale=0.05, mx_ratio=3)])
def test_the_particles_start_wide_and_their_weights_give_back_the_prior(priors):
    model = started("nc-sv-h-r", Observation(0, math.nan), particles=2**18, priors=priors)
    full = model.copula.full if hasattr(model, "copula") else model
    full.start(Observation(0, math.nan))
    hierarchy = full.dependence.dynamics
    means = full.state.rows[full.volatility.height + hierarchy.MEAN]
    scores = np.abs(means) / math.sqrt(priors.mx_ratio * priors.vx_scale / priors.vx_shape)
    for beyond in (1, 3, 30):
        chance = 2 * special.stdtr(2 * priors.vx_shape, -beyond)
        assert (scores > beyond).mean() > 0.01
        assert full.state.islands.overall() @ (scores > beyond) == pytest.approx(chance, rel=0.15, abs=0)
