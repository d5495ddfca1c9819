"""Tomorrow's returns as a mixture of normals: a component for each particle, with covariance G^½ H G^½."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from filters.leg_law import factor_scales
from filters.numerics.arrays import Array, single, symmetric
from filters.numerics.random import derive
from filters.sbekk.posterior import Posterior


def restored(values: Array, units: Array) -> Array:
    """(..., legs, draws) in the book's units, from (..., live legs, draws) in the panel's.

    `units` (legs,) is 0 for a leg that the panel leaves out.
    """
    if all(unit == 1 for unit in units.tolist()):
        return values
    if values.shape[-2] == len(units):
        return np.asarray(values * units[:, None].astype(values.dtype))
    live = np.flatnonzero(units)
    out = np.zeros((*values.shape[:-2], len(units), values.shape[-1]), values.dtype)
    out[..., live, :] = values * units[live, None].astype(values.dtype)
    return out


def in_leg_order(blocks: Sequence[Array], legs: Sequence[Array], axis: int = 0) -> Array:
    """One array over the book's legs, from a block for each posterior and the positions of that posterior's legs."""
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate(blocks, axis).take(np.argsort(np.concatenate(legs)), axis)


@dataclass(frozen=True)
class PartMixture:
    """The mixture of one posterior, over its own n legs."""

    legs: Array  # (n,) positions in the panel
    groups: Array  # (n,) the factor of each leg
    h: Array  # (draws, n, n)
    draw: Array  # (particles,) which of the draws each has
    means: Array  # (n, particles)
    log_factors: Array  # (factors, particles)
    log_weights: Array  # (particles,)

    @classmethod
    def of(cls, posterior: Posterior, last_returns: Array, key: int, shuffled: bool = False) -> "PartMixture":
        """`last_returns` are those of all the book's legs. Of several posteriors, all but one must be `shuffled`."""
        state = posterior.state
        delta = posterior.decoded()[1].delta
        rows = posterior.sample(key, shuffled)
        log_factors, log_weights = posterior.propagate(rows, derive(key, "g"))
        draw = rows[0].astype(np.intp)
        means = delta[0] + np.einsum("j,jis->is", single(last_returns[state.legs]), delta[1:])
        means = means.take(draw, axis=1, mode="clip")  # a plugged-in δ has one lane
        return cls(state.legs, state.groups, symmetric(state.next_h), draw, means, log_factors, log_weights)

    @cached_property
    def _scales(self) -> Array:
        return factor_scales(self.log_factors)

    @property
    def _leg_scales(self) -> Array:
        """(n or 1, particles)."""
        return self._scales if len(self._scales) == 1 else self._scales[self.groups]

    @property
    def variances(self) -> Array:
        """(n, particles)."""
        return np.asarray(np.einsum("sii->is", self.h).take(self.draw, axis=1) * self._leg_scales**2)

    def covariances_with(self, weights: Array) -> Array:
        """(n, particles): with Σ weights_i r_i over this posterior's legs. `weights` are for all the book's legs."""
        covariances = np.zeros(self.means.shape, np.float32)
        for factor, scales in enumerate(self._scales):
            in_group = single(weights[self.legs] * (self.groups == factor))
            covariances += (self.h @ in_group).T.take(self.draw, axis=1) * scales
        return np.asarray(covariances * self._leg_scales)

    def covariance_matrix(self) -> Array:
        """(n, n): the mean of the components' covariances, plus the covariance of a subsample of their means."""
        weights = np.exp(self.log_weights)
        weights /= weights.sum()
        scales = self._scales
        products = np.array([[np.bincount(self.draw, weights * a * b, len(self.h)) for a in scales] for b in scales])
        noise = np.einsum("sij,ijs->ij", self.h, products[np.ix_(self.groups, self.groups)])
        some_means = self.means[:, ::16]
        deviations = some_means - some_means.mean(axis=1, keepdims=True)
        return np.asarray(noise + deviations @ deviations.T / deviations.shape[1])


@dataclass(frozen=True)
class SbekkMixture:
    """The returns of the book's legs over one day, in the data's units, as a mixture of multivariate normals.

    Posteriors are independent, so component k joins the k-th of each. The components come in `ISLANDS` runs of equal
    length, whose disagreement measures the Monte Carlo error.
    """

    parts: Sequence[PartMixture]
    units: Array

    @property
    def means(self) -> Array:
        """(legs, components)."""
        return restored(self._joined([part.means for part in self.parts]), self.units)

    @property
    def variances(self) -> Array:
        """(legs, components)."""
        return restored(self._joined([part.variances for part in self.parts]), self.units**2)

    @property
    def log_weights(self) -> Array:
        """(components,), of importance weights whose expectation is 1."""
        return reduce(np.add, (part.log_weights for part in self.parts))

    def covariances_with(self, weights: Array) -> Array:
        """(legs, components): each leg's covariance with Σ weights_i r_i."""
        exposures = (weights * self.units)[self.units > 0]
        return restored(self._joined([part.covariances_with(exposures) for part in self.parts]), self.units)

    def covariance_matrix(self) -> Array:
        """(legs, legs), of the whole mixture."""
        covariance = np.zeros((len(self.units), len(self.units)))
        live = np.flatnonzero(self.units)
        for part in self.parts:
            covariance[np.ix_(live[part.legs], live[part.legs])] = part.covariance_matrix()
        return np.asarray(covariance * self.units[:, None] * self.units)

    def _joined(self, blocks: Sequence[Array]) -> Array:
        return in_leg_order(blocks, [part.legs for part in self.parts])
