"""The parameters of r_t = δ0 + r_t-1 Δ + ε_t, ε_t ~ N(0, G_t^½ H_t G_t^½): their layout and their prior."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import special

from filters.numerics.arrays import Array, nothing, single
from filters.numerics.latent_path import Autoregression
from filters.sbekk.market import MARKET
from filters.settings import SbekkPriors


@dataclass(frozen=True)
class Variant:
    """Which parts are switched on."""

    innovation: Literal["ln", "ig"] | None  # of the factor; None fixes g at 1
    persistent: bool  # φ is free, or else 0
    bekk: bool  # H follows the scalar BEKK recursion, or else equals A
    market: bool = False  # the market's direction has a second factor: see `filters.sbekk.market`


@dataclass(frozen=True)
class Parameters:
    """Lanes last. Where δ and A are plugged in they have one lane, shared by all."""

    delta: Array  # (n + 1, n, lanes): δ0, then Δ
    a: Array  # (n, n, lanes)
    beta: Array
    gamma: Array
    rest: Array  # 1 - β - γ, without the cancellation
    h0: Array
    phi: Array  # (factors, lanes)
    dispersion: Array  # (factors, lanes): σ² or ν
    market_nu: Array = field(default_factory=nothing)  # the degrees of freedom of the market's shock

    def of_draws(self, draws: Array) -> "Parameters":
        """With a lane of its own for each of these."""
        arrays = vars(self).values()
        return Parameters(*(values.take(draws, axis=-1, mode="clip") if values.size else values for values in arrays))


@dataclass(frozen=True)
class Slopes:
    """The derivatives of a log likelihood by the `Parameters` that shape the means and H, each taken as free."""

    delta: Array
    a: Array  # symmetric
    shares: Array  # (3, lanes): β, γ and the rest
    h0: Array


class ParameterLayout:
    """Maps parameters to an unconstrained point (dimension, lanes).

    The order is δ; A = L D L' as the strict lower triangle of L and ln D; ln β/rest, ln γ/rest, ln h_0; atanh φ;
    ln σ² or ln ν. With the `market`'s weights (n,), the legs are one group, the market's factor follows theirs, and
    ln(ν - 2) of its shock comes last.
    """

    def __init__(
        self,
        variant: Variant,
        groups: Array,
        priors: SbekkPriors,
        plug_in: tuple[Array, Array] | None,
        market: Array | None = None,
    ) -> None:
        self.variant, self.groups, self.priors, self.plug_in = variant, groups, priors, plug_in
        self.n = n = len(groups)
        self.market = market
        self.group_count = int(groups.max()) + 1
        # How many directions each factor scales.
        self.group_sizes = single(np.bincount(groups) if market is None else [n - 1, 1])
        self.factors = k = len(self.group_sizes)
        exact = plug_in is None
        sizes = [exact * n * (n + 1), exact * n * (n - 1) // 2, exact * n, variant.bekk * 3]
        ends = np.cumsum([0, *sizes, variant.persistent * k, (variant.innovation is not None) * k])
        self.delta, self.lower, self.scales, self.bekk, self.phi, self.dispersion = map(slice, ends[:-1], ends[1:])
        self.dimension = int(ends[-1]) + (market is not None)
        self.tail = slice(int(ends[-1]), self.dimension)
        self.core = slice(self.bekk.start, self.dimension)
        self.sizes = slice(self.scales.start, self.dimension)  # all that the factors can stand in for
        self.variance = slice(self.lower.start, self.dimension)
        self.moments = slice(0, self.bekk.stop)  # all that shapes the means and H
        self.guided = exact and market is None and variant.innovation is not None  # its chains follow the gradient
        self._below = np.tril_indices(n, -1)
        self._identity = np.eye(n)[:, :, None]
        first = priors.preset == "ln-vs-ig"
        self._delta_kind = priors.delta or ("student" if first else "stable-normal")
        degrees = n + _given(priors.a_extra_degrees, 2 if first else 0)
        self._a_powers = np.arange(n, 0, -1) - (degrees + n + 1) / 2  # of D
        self._a_scale = _given(priors.a_scale, 1 if first else n)
        usual = 0.5 if first else 1.0
        concentrations = [_given(priors.beta_concentration, usual), _given(priors.gamma_concentration, usual)]
        self._concentrations = np.array([*concentrations, priors.rest_concentration])

    def _unit_lower(self, point: Array) -> Array:
        lower = self._identity.repeat(point.shape[1], axis=2)
        lower[self._below] = point[self.lower]
        return lower

    def _shares(self, point: Array) -> Array:
        """(β, γ, rest)."""
        odds = np.exp(point[self.bekk])
        odds[2] = 1
        return np.asarray(odds / (odds[0] + odds[1] + 1))

    def decode(self, point: Array) -> Parameters:
        lanes = point.shape[1]
        if self.plug_in is None:
            root = self._unit_lower(point) * np.exp(point[self.scales] / 2)
            delta = point[self.delta].reshape(self.n + 1, self.n, lanes)
            a = np.einsum("iks,jks->ijs", root, root)
        else:
            delta, a = (matrix[:, :, None] for matrix in self.plug_in)
        if self.variant.bekk:
            (beta, gamma, rest), h0 = self._shares(point), np.exp(point[self.bekk][2])
        else:
            beta = gamma = np.zeros(lanes)
            rest = h0 = np.ones(lanes)
        phi, dispersion = self._decode_dynamics(point)
        market_nu = 2 + np.exp(point[self.tail]).reshape(-1)
        return Parameters(*map(single, (delta, a, beta, gamma, rest, h0, phi, dispersion, market_nu)))

    def _decode_dynamics(self, point: Array) -> tuple[Array, Array]:
        idle = np.zeros((self.factors, point.shape[1]))
        phi = np.tanh(point[self.phi]) if self.variant.persistent else idle
        return phi, np.exp(point[self.dispersion]) if self.variant.innovation else idle

    def with_dynamics(self, parameters: Parameters, point: Array) -> Parameters:
        """What `decode` gives, for a point that differs from `parameters` only in φ and the dispersions."""
        phi, dispersion = self._decode_dynamics(point)
        return replace(parameters, phi=single(phi), dispersion=single(dispersion))

    def first_guess(self, delta: Array, a: Array, days: int) -> tuple[Array, Array]:
        """A starting point near these estimates, and a rough posterior sd around it."""
        centre, sd = np.zeros(self.dimension), np.full(self.dimension, 0.3)
        if self.plug_in is None:
            root, leg_sd = np.linalg.cholesky(a), np.sqrt(np.diag(a))
            centre[self.delta] = delta.reshape(-1)
            sd[self.delta] = np.minimum(np.outer(np.append(1, 1 / leg_sd), leg_sd) / np.sqrt(days), 0.3).reshape(-1)
            centre[self.scales] = 2 * np.log(np.diag(root))
            centre[self.lower] = (root / np.diag(root))[self._below]
            sd[self.scales] = 2 / np.sqrt(days)
            sd[self.lower] = np.outer(leg_sd, 1 / leg_sd)[self._below] / np.sqrt(days)
        if self.variant.bekk:
            # The more assets, the less each day's outer product can count.
            centre[self.bekk] = np.log([1.5 / self.n, 15.0, np.diag(a).mean()])
        centre[self.phi] = 0.7
        centre[self.dispersion] = np.log(0.1 if self.variant.innovation == "ln" else 15.0)
        if self.market is not None:
            centre[self.phi][MARKET] = np.arctanh(0.95)
            centre[self.dispersion][MARKET] = np.log(0.03)
            centre[self.tail] = np.log(10.0)
        return centre, sd

    def log_prior(self, point: Array) -> Array:
        """Up to a constant, with the Jacobian of the transformation."""
        total = self.dynamics_log_prior(point)
        if self.plug_in is None:
            total += self._delta_prior(point[self.delta])
            log_scales = point[self.scales]
            inverse_trace = (_inverse_of_unit_lower(self._unit_lower(point)) ** 2).sum(axis=1) * np.exp(-log_scales)
            total += self._a_powers @ log_scales - self._a_scale / 2 * inverse_trace.sum(axis=0)
        if self.variant.bekk:
            total += self._concentrations @ np.log(self._shares(point))
            total += point[self.bekk][2] - np.exp(point[self.bekk][2]) / self.priors.h0_mean
        return total

    def dynamics_log_prior(self, point: Array) -> Array:
        """The part of `log_prior` that concerns the factors."""
        p, first = self.priors, self.priors.preset == "ln-vs-ig"
        total = 0.0 if self.market is None else self._market_prior(point)
        phi = np.tanh(point[self.phi][: self.group_count])
        log_dispersion = point[self.dispersion][: self.group_count]
        total += (np.log1p(-(phi**2)) - phi**2 / (2 * p.phi_variance)).sum(axis=0)
        if self.variant.innovation == "ig":
            return np.asarray(total + (p.nu_shape * log_dispersion - p.nu_rate * np.exp(log_dispersion)).sum(axis=0))
        shape, scale = _given(p.sigma2_shape, 2.5 if first else 1.0), _given(p.sigma2_scale, 0.16 if first else 0.005)
        return np.asarray(total - (shape * log_dispersion + scale * np.exp(-log_dispersion)).sum(axis=0))

    def _market_prior(self, point: Array) -> Array:
        """One direction says little each day, so this prior leans to the persistence that markets have."""
        p = self.priors
        log_odds = 2 * point[self.phi][MARKET]  # of (1 + φ) / 2
        log_sigma2 = point[self.dispersion][MARKET]
        log_excess = point[self.tail][0]
        persistence = p.market_phi_a * special.log_expit(log_odds) + p.market_phi_b * special.log_expit(-log_odds)
        variance = -p.market_sigma2_shape * log_sigma2 - p.market_sigma2_scale * np.exp(-log_sigma2)
        tail = p.market_nu_shape * log_excess - p.market_nu_rate * np.exp(log_excess)
        return np.asarray(persistence + variance + tail)

    def gradient(self, point: Array, likelihood: Slopes) -> Array:
        """Of the log posterior, by the point's `moments`. δ and A must be sampled, with no market."""
        p, gradient = self.priors, np.empty((self.moments.stop, point.shape[1]))
        delta = point[self.delta]
        if self._delta_kind == "student":
            shrinkage = (p.delta_shape + len(delta) / 2) / (p.delta_scale + (delta**2).sum(axis=0) / 2)
        else:
            shrinkage = 1 / p.delta_variance
        gradient[self.delta] = likelihood.delta.reshape(delta.shape) - shrinkage * delta
        lower, scales = self._unit_lower(point), np.exp(point[self.scales])
        inverse_lower = _inverse_of_unit_lower(lower)
        weighted = inverse_lower / scales[:, None]
        inverse = np.einsum("kis,kjs->ijs", inverse_lower, weighted)
        # Half the slope by L: that by A, times L D. The prior's is a multiple of A⁻², and A⁻¹ L D is L'⁻¹.
        by_lower = np.einsum("iks,kjs->ijs", likelihood.a, lower * scales)
        by_lower += self._a_scale / 2 * np.einsum("iks,jks->ijs", inverse, inverse_lower)
        gradient[self.lower] = 2 * by_lower[self._below]
        gradient[self.scales] = (by_lower * lower).sum(axis=0) + self._a_powers[:, None]
        if self.variant.bekk:
            shares = self._shares(point)
            by_log_shares = shares * likelihood.shares + self._concentrations[:, None]
            gradient[self.bekk] = by_log_shares - shares * by_log_shares.sum(axis=0)
            gradient[self.bekk][2] = 1 + np.exp(point[self.bekk][2]) * (likelihood.h0 - 1 / p.h0_mean)
        return gradient

    def _delta_prior(self, delta: Array) -> Array:
        p, squares = self.priors, (delta**2).sum(axis=0)
        if self._delta_kind == "student":  # s² integrated out
            return np.asarray(-(p.delta_shape + len(delta) / 2) * np.log(p.delta_scale + squares / 2))
        slopes = delta[self.n :].T.reshape(-1, self.n, self.n)
        doubtful = np.flatnonzero((slopes**2).sum(axis=(1, 2)) >= 1)
        total = -squares / (2 * p.delta_variance)
        total[doubtful[np.abs(np.linalg.eigvals(slopes[doubtful])).max(axis=1) >= 1]] = -np.inf
        return np.asarray(total)

    def innovation_moments(self, parameters: Parameters) -> tuple[Array, Array]:
        """Mean and variance (factors, lanes) of the innovation of ln g."""
        if self.variant.innovation != "ig":
            mean = np.zeros_like(parameters.dispersion)
            if self.market is not None:
                # So that m averages 1. A plugged-in A holds its average already, and φ would rise to undo a second one.
                mean[MARKET] = -parameters.dispersion[MARKET] / (2 * (1 + parameters.phi[MARKET]))
            return mean, parameters.dispersion
        half = parameters.dispersion.astype(np.float64) / 2
        return single(np.log(half) - special.digamma(half)), single(special.zeta(2, half))

    def gaussian_factors(self, parameters: Parameters) -> list[Autoregression]:
        """Each factor's prior: exact for log-normal innovations, matched in two moments for inverse gamma."""
        mean, variance = self.innovation_moments(parameters)
        return [Autoregression(mean[j : j + 1], parameters.phi[j], variance[j], 0.0, 0.0) for j in range(self.factors)]

    def named(self, parameters: Parameters, legs: list[str], matrices: bool) -> dict[str, Array]:
        """The sampled parameters under their published names; δ and A only if `matrices`."""
        named: dict[str, Array] = {}
        if self.variant.bekk:
            named |= {"beta": parameters.beta, "gamma": parameters.gamma, "h0": parameters.h0}
        for j, suffix in enumerate(self._suffixes()):
            if self.variant.persistent:
                named[f"phi{suffix}"] = parameters.phi[j]
            if self.variant.innovation:
                named[("sigma2" if self.variant.innovation == "ln" else "nu") + suffix] = parameters.dispersion[j]
        if self.market is not None:
            named["nu_market"] = parameters.market_nu
        if matrices and self.plug_in is None:
            for i, leg in enumerate(legs):
                named[f"delta0[{leg}]"] = parameters.delta[0, i]
                named |= {f"Delta[{lagged},{leg}]": parameters.delta[j + 1, i] for j, lagged in enumerate(legs)}
                named |= {f"A[{leg},{other}]": parameters.a[i, j] for j, other in enumerate(legs[: i + 1])}
        return named

    def _suffixes(self) -> list[str]:
        """What tells the factors' parameters apart."""
        if self.market is not None:
            return ["", "_market"]
        return [f"_{j + 1}" for j in range(self.factors)] if self.factors > 1 else [""]


def _inverse_of_unit_lower(lower: Array) -> Array:
    inverse = lower.copy()
    for i in range(1, len(lower)):
        inverse[i, :i] = -np.einsum("ks,kjs->js", lower[i, :i], inverse[:i, :i])
    return inverse


def _given(value: float | None, preset: float) -> float:
    return preset if value is None else value
