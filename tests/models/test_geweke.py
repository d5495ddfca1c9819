"""Geweke's joint-distribution test, with thousands of chains side by side.

Each chain alternates the sampler with a fresh draw of the paths and the data given the parameters. If the sampler is
right, the chains stay distributed as the prior does. The simulators and prior draws here share no code with it.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from filters.numerics import latent_path
from filters.numerics.arrays import single
from filters.numerics.proposal import Proposal
from filters.numerics.random import derive, generator
from filters.particle.family import dependence_of
from filters.particle.refresh import Chains, PathHistory
from filters.particle.student_leverage import StudentLeverage
from filters.particle.volatility import Volatility
from filters.sbekk import paths as sbekk_paths
from filters.sbekk import recursion
from filters.sbekk import sampler as sbekk_sampler
from filters.sbekk.leapfrog import Trajectory
from filters.sbekk.parameters import ParameterLayout, Variant
from filters.sbekk.recursion import quadratics
from filters.sbekk.sampler import Sampler, blocks
from filters.settings import ModelSettings, ParticlePriors, SbekkPriors

LANES, ROUNDS = 4096, 25
PASS, FAIL = 1e-3, 1e-8


def smallest_p(chains, prior):
    """Over all compared quantities, with Bonferroni's correction. The KS test sees location, spread and shape."""
    return min(stats.ks_2samp(a, b).pvalue for a, b in zip(chains, prior, strict=True)) * len(prior)


def proposal_for(points):
    return Proposal.around(points.mean(axis=1), points.std(axis=1)) if len(points) else Proposal()


class ParticleCase:
    DAYS = 30
    rounds = ROUNDS
    PRIORS = ParticlePriors(
        tau2_shape=6, tau2_scale=0.6, phi_mean=0.6, vx_shape=6, vx_scale=0.05, mx_ratio=3.0, leverage_variance=0.04
    )

    def __init__(self, name):
        parts, settings = name.split("-"), ModelSettings(priors=self.PRIORS)
        self.student, self.rng = name == "sv-t-lev", generator(derive(name))
        self.volatility = (StudentLeverage if self.student else Volatility)(settings)
        self.dependence = dependence_of(parts[0], parts[2], parts[3], self.PRIORS) if len(parts) == 4 else None
        self.dynamics, self.linear = parts[2] if self.dependence else None, parts[0] == "l"

    def prior(self):
        """Parameters of the volatility, unconstrained as the sampler has them; and of the dependence."""
        rng, count = self.rng, 3 * LANES
        tau2 = 0.6 / rng.gamma(6, size=count)
        phi = rng.normal(0.6, np.sqrt(tau2))
        tau2, phi = (values[np.abs(phi) < 1][:LANES] for values in (tau2, phi))
        point = [rng.normal(0, 0.1, LANES), np.arctanh(phi), np.log(tau2)]
        point += [rng.normal(0, 0.2, LANES), np.log(rng.gamma(2, 5, LANES))] if self.student else []
        v = 0.05 / rng.gamma(6, size=LANES)
        own = {
            "h": [np.log(v), rng.normal(0, np.sqrt(3 * v))],
            "d": [np.log(v)],
            "s": [rng.normal(0, 0.1**0.5, LANES)],
            None: [],
        }
        return np.array(point), np.array(own[self.dynamics]).reshape(-1, LANES)

    def data(self, point, own):
        rng, (h, x, r, shock, predictor) = self.rng, np.zeros((5, self.DAYS + 1, LANES))
        h[0], x[0] = rng.normal(0, 0.6, LANES), rng.normal(0, 0.1**0.5, LANES) * (self.dynamics == "d")
        for t in range(1, self.DAYS + 1):
            h[t] = point[0] + np.tanh(point[1]) * h[t - 1] + np.exp(point[2] / 2) * rng.standard_normal(LANES)
            shock[t] = rng.standard_normal(LANES)
            if self.student:
                nu = 2.001 + np.exp(point[4])
                h[t] += point[3] * shock[t - 1] * np.sqrt((nu + 1) / (nu - 2 + shock[t - 1] ** 2))
                shock[t] = rng.standard_t(nu) * np.sqrt(1 - 2 / nu)
            elif self.dependence:
                predictor[t] = rng.standard_normal(LANES)
                if self.linear:
                    x[t] = own[0]
                    shock[t] += x[t] * predictor[t] * np.exp(-h[t] / 2)
                else:  # the coupling's own draw, which test_couplings checks against a peer
                    x[t] = self.next_strength(own, x[t - 1])
                    z = shock[t - 1] if self.dependence.predictor == "r" else predictor[t]
                    shock[t] = self.dependence.coupling.draw(*map(single, (shock[t], z, x[t])))
            r[t] = shock[t] * np.exp(h[t] / 2)
        return h, x, r, predictor

    def next_strength(self, own, last):
        if self.dynamics == "s":
            return own[0]
        return (own[1] if self.dynamics == "h" else last) + np.exp(own[0] / 2) * self.rng.standard_normal(LANES)

    def quantities(self, point, own, h, x, r):
        shocks = r * np.exp(-h / 2)
        innovations = (h[1:] - point[0] - np.tanh(point[1]) * h[:-1]) * np.exp(-point[2] / 2)
        joint = [
            h[0],
            h[-1],
            np.abs(shocks).mean(axis=0),
            (innovations**2).mean(axis=0),
            (innovations * shocks[:-1]).mean(axis=0),
        ]
        return [
            *point,
            *own,
            *joint,
            *([x[-1], (x[2:] * shocks[2:] * shocks[1:-1]).mean(axis=0)] if self.dependence else []),
        ]

    def run(self):
        point, own = self.prior()
        proposals = (proposal_for(point), proposal_for(own))
        for round_ in range(self.rounds):
            h, x, r, predictor = self.data(point, own)
            history = PathHistory(single(r), single(predictor), np.zeros((self.DAYS + 1, 1), np.float32), 0.0)
            rows = self.volatility.seed(point, 0.0, single(h), single(r))
            other = self.dependence.dynamics.initial(LANES, 0) if self.dependence else np.empty((0, LANES))
            chains = Chains(history, self.volatility, rows, self.dependence, other, proposals, round_)
            chains.h.point[:], chains.h.path[:], chains.strength[:] = point, h, x
            if chains.x:
                chains.x.point[:] = own
            for sweep in range(2):
                chains.sweep(derive(round_, sweep), adapt=False)
            assert (chains.h.point != point).mean() > 0.05  # a sampler that never moves would pass
            point, own = chains.h.point, chains.x.point if chains.x else chains.strength[1:2].astype(float)[: len(own)]
        fresh = self.prior()
        return smallest_p(
            self.quantities(point, own, chains.h.path, chains.strength, r),
            self.quantities(*fresh, *self.data(*fresh)[:3]),
        )


class SbekkCase:
    DAYS = 10
    rounds = ROUNDS

    def __init__(self, innovation, persistent, bekk, groups=(0, 0), plug_in=False, delta="student"):
        priors = SbekkPriors(
            delta=delta,
            delta_shape=5,
            delta_scale=0.1,
            delta_variance=0.15,
            a_extra_degrees=7,
            a_scale=6,
            phi_variance=0.1,
            sigma2_shape=5,
            sigma2_scale=0.4,
            nu_shape=20,
            nu_rate=1,
            beta_concentration=1,
            gamma_concentration=4,
            rest_concentration=3,
        )
        fixed = (np.full((3, 2), 0.1), np.array([[1.0, 0.4], [0.4, 0.8]])) if plug_in else None
        self.layout = ParameterLayout(Variant(innovation, persistent, bekk), np.array(groups), priors, fixed)
        self.rng = generator(derive(innovation or "", persistent, bekk, sum(groups), plug_in, delta))

    def prior(self):
        rng, layout, k = self.rng, self.layout, self.layout.factors
        point = np.zeros((layout.dimension, LANES))
        if layout.plug_in is None:
            if layout.priors.delta == "student":
                point[layout.delta] = rng.standard_normal((6, LANES)) * np.sqrt(0.1 / rng.gamma(5, size=LANES))
            else:
                delta = rng.normal(0, 0.15**0.5, (2 * LANES, 3, 2))
                point[layout.delta] = (
                    delta[np.abs(np.linalg.eigvals(delta[:, 1:])).max(axis=1) < 1][:LANES].reshape(-1, 6).T
                )
            root = np.linalg.cholesky(stats.invwishart(9, 6 * np.eye(2)).rvs(LANES, rng))
            point[layout.scales], point[layout.lower] = (
                2 * np.log([root[:, 0, 0], root[:, 1, 1]]),
                root[:, 1, 0] / root[:, 0, 0],
            )
        if layout.variant.bekk:
            shares = rng.dirichlet([1, 4, 3], LANES).T
            point[layout.bekk] = np.log([*shares[:2] / shares[2], rng.exponential(size=LANES)])
        if layout.variant.persistent:
            point[layout.phi] = np.arctanh(stats.truncnorm(-(10**0.5), 10**0.5, scale=0.1**0.5).rvs((k, LANES), rng))
        if layout.variant.innovation:
            point[layout.dispersion] = np.log(
                rng.gamma(20, size=(k, LANES))
                if layout.variant.innovation == "ig"
                else 0.4 / rng.gamma(5, size=(k, LANES))
            )
        return point

    def data(self, point):
        rng, layout, p = self.rng, self.layout, self.layout.decode(point)
        delta, a = (np.broadcast_to(matrix, (*matrix.shape[:2], LANES)) for matrix in (p.delta, p.a))
        n = layout.n
        r, paths = rng.standard_normal((self.DAYS + 2, n, LANES)), np.zeros((layout.factors, self.DAYS + 1, LANES))
        h, residual = np.eye(n)[:, :, None] * p.h0, r[1] - delta[0] - np.einsum("js,jis->is", r[0], delta[1:])
        for t in range(1, self.DAYS + 1):
            h = p.rest * a + p.beta * residual[:, None] * residual + p.gamma * h
            if layout.variant.innovation == "ig":
                paths[:, t] = p.phi * paths[:, t - 1] - np.log(rng.gamma(p.dispersion / 2, 2 / p.dispersion))
            elif layout.variant.innovation:
                paths[:, t] = p.phi * paths[:, t - 1] + rng.normal(self.intercepts(p), np.sqrt(p.dispersion))
            noise = np.einsum("sij,js->is", np.linalg.cholesky(h.transpose(2, 0, 1)), rng.standard_normal((n, LANES)))
            residual = self.scaled(p, noise, h, paths[:, t])
            r[t + 1] = delta[0] + np.einsum("js,jis->is", r[t], delta[1:]) + residual
        return single(r), single(paths)

    def intercepts(self, p):
        return 0

    def scaled(self, p, noise, h, log_factors):
        """The residuals, from noise whose covariance is `h`."""
        return np.exp(log_factors[self.layout.groups] / 2) * noise

    def quantities(self, point, returns, paths):
        forms = quadratics(self.layout, self.layout.decode(point), returns).forms[1:]
        scales = np.exp(-paths[:, 1:] / 2)
        joint = [np.einsum("tjks,jts,kts->s", forms, scales, scales)]
        return [
            *point,
            *joint,
            *([*paths[:, -1], *np.abs(np.diff(paths, axis=1)).mean(axis=1)] if self.layout.variant.innovation else []),
        ]

    def run(self):
        point = self.prior()
        proposals = [proposal_for(point[block]) for block in blocks(self.layout)]
        for round_ in range(self.rounds):
            returns, paths = self.data(point)
            sampler = Sampler(self.layout, returns, point, proposals, round_)
            sampler.paths[:] = paths
            for sweep in range(2):
                # A sampler that never moves would pass.
                assert self.sweep(sampler, sweep)(derive(round_, sweep), adapt=False) > 0.05
        fresh = self.prior()
        return smallest_p(
            self.quantities(point, returns, self.last_paths(sampler)), self.quantities(fresh, *self.data(fresh))
        )

    def sweep(self, sampler, number):
        return sampler.sweep

    def last_paths(self, sampler):
        return sampler.paths


class CoreCase(SbekkCase):
    """Every second sweep is the cheaper one, of the core alone."""

    rounds = 10

    def sweep(self, sampler, number):
        return sampler.sweep_core if number else sampler.sweep


class EndsCase(SbekkCase):
    """Also redraws the paths' last days, as a refresh does for its particles. They are 7 of the 11 rows here."""

    rounds = 1  # the ends do not feed back

    def last_paths(self, sampler):
        ends = sampler.path_ends(16, derive("ends"))
        assert (ends[:, :, -1] == sampler.paths[:, -1]).all()
        assert (ends[:, :, -1] != ends[:, :, 0]).mean() > 0.9
        return sampler.paths


class MarketCase(SbekkCase):
    """Two legs with everything sampled, or three with δ and A plugged in."""

    def __init__(self, n):
        priors = replace(
            SbekkCase("ln", True, True).layout.priors,
            market_phi_a=12,
            market_phi_b=3,
            market_sigma2_shape=6,
            market_sigma2_scale=1,
            market_nu_shape=4,
            market_nu_rate=1,
        )
        fixed = (np.full((n + 1, n), 0.1), 0.4 + 0.6 * np.eye(n)) if n > 2 else None
        weights = single([0.5, 1.2, -0.3][:n])
        self.layout = ParameterLayout(Variant("ln", True, True, True), np.zeros(n, np.int64), priors, fixed, weights)
        self.rng = generator(derive("market", n))

    def prior(self):
        point = super().prior()
        point[self.layout.phi][1] = np.arctanh(2 * self.rng.beta(12, 3, LANES) - 1)
        point[self.layout.dispersion][1] = -np.log(self.rng.gamma(6, size=LANES))
        point[self.layout.tail] = np.log(self.rng.gamma(4, size=LANES))
        return point

    def intercepts(self, p):
        """The market's factor has a stationary mean of 1."""
        log_variance = p.dispersion[1] / (1 - p.phi[1] ** 2)
        return np.array([np.zeros(LANES), -(1 - p.phi[1]) * log_variance / 2])

    def scaled(self, p, noise, h, log_factors):
        weights = self.layout.market
        covariances = np.einsum("ijs,j->is", h, weights)
        variance = weights @ covariances
        left = noise - covariances / variance * (weights @ noise)
        shock = self.rng.standard_t(p.market_nu) * np.sqrt(1 - 2 / p.market_nu)
        return np.exp(log_factors[0] / 2) * left + np.exp(log_factors[1] / 2) * shock * covariances / np.sqrt(variance)

    def last_paths(self, sampler):
        sampler.path_ends(1, derive("ends"))  # its long blocks move the market's path too
        return sampler.paths


CASES = {
    name: (ParticleCase, name)
    for name in ("sv", "sv-t-lev", "nc-sv-h-r", "cc-sv-d-dy", "gc-sv-h-dy", "cc-sv-s-r", "l-sv-s-dy")
} | {
    "ln-msf-sbekk": (SbekkCase, "ln", True, True),
    "ig-msf-sbekk": (SbekkCase, "ig", True, True),
    "ln-sbekk": (SbekkCase, "ln", False, True),
    "ig-sbekk": (SbekkCase, "ig", False, True),
    "ln-msf": (SbekkCase, "ln", True, False),
    "ig-msf": (SbekkCase, "ig", True, False),
    "vector-ar": (SbekkCase, None, False, False),
    "gmsf-sbekk": (SbekkCase, "ln", True, True, (0, 1)),
    "plugged in": (SbekkCase, "ln", True, True, (0, 0), True),
    "stable normal δ": (SbekkCase, "ln", True, True, (0, 0), False, "stable-normal"),
    "core alone": (CoreCase, "ln", True, True, (0, 1)),
    "several ends": (EndsCase, "ig", True, True, (0, 1)),
    "market-msf-sbekk": (MarketCase, 2),
    "market, plugged in": (MarketCase, 3),
}


def geweke(name):
    case, *arguments = CASES[name]
    with np.errstate(all="ignore"):
        return case(*arguments).run()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_sampler_leaves_the_joint_distribution_unchanged(name):
    assert geweke(name) > PASS


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if CASES[name][0] in (ParticleCase, SbekkCase)])
def test_a_forgotten_hastings_correction_is_caught(name, monkeypatch):
    propose = Proposal.propose

    monkeypatch.setattr(Proposal, "propose", lambda *arguments: (propose(*arguments)[0], np.zeros(LANES)))
    monkeypatch.setattr(CASES[name][0], "rounds", 12)  # what these show, the full number shows more surely
    assert geweke(name) < FAIL


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sv", "ig-msf-sbekk"])
def test_a_planted_bug_in_the_path_moves_is_caught(name, monkeypatch):
    normals = latent_path.normals
    monkeypatch.setattr(latent_path, "normals", lambda *arguments: 0.9 * normals(*arguments))
    assert geweke(name) < FAIL


def test_a_leapfrog_that_forgets_its_kinetic_energy_is_caught(monkeypatch):
    class Forgetful(Trajectory):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.correction[np.isfinite(self.correction)] = 0

    monkeypatch.setattr(sbekk_sampler, "Trajectory", Forgetful)
    monkeypatch.setattr(SbekkCase, "rounds", 5)
    assert geweke("ln-msf-sbekk") < FAIL


def test_a_factors_own_move_that_forgets_its_prior_is_caught(monkeypatch):
    move = Sampler._move_dynamics

    def forgetful(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(ParameterLayout, "dynamics_log_prior", lambda *_: 0)
            return move(*arguments)

    monkeypatch.setattr(Sampler, "_move_dynamics", forgetful)
    monkeypatch.setattr(SbekkCase, "rounds", 5)
    assert geweke("gmsf-sbekk") < FAIL


def test_paths_carried_without_their_jacobian_are_caught(monkeypatch):
    monkeypatch.setattr(latent_path.StandIn, "log_jacobian", lambda _: np.zeros(LANES))
    monkeypatch.setattr(CoreCase, "rounds", 2)
    assert geweke("core alone") < FAIL


def test_a_planted_bug_in_the_redrawn_ends_is_caught(monkeypatch):
    normals = sbekk_paths.normals
    monkeypatch.setattr(sbekk_paths, "normals", lambda *arguments: 0.8 * normals(*arguments))
    assert geweke("several ends") < FAIL


@pytest.mark.slow
def test_a_market_counted_in_both_factors_is_caught(monkeypatch):
    split = recursion._split
    monkeypatch.setattr(recursion, "_split", lambda whole, market: split(whole + market, market))
    assert geweke("market, plugged in") < FAIL
