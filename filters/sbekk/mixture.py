"""Tomorrow's returns as a mixture of normals: a component for each particle, with covariance G^½ H G^½."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from filters.leg_law import factor_scales
from filters.numerics.arrays import Array, single, symmetric
from filters.numerics.random import derive
from filters.sbekk.posterior import Posterior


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
    """The `NormalMixture` of all the legs. Posteriors are independent, so component k joins the k-th of each."""

    parts: Sequence[PartMixture]

    @property
    def means(self) -> Array:
        return self._joined([part.means for part in self.parts])

    @property
    def variances(self) -> Array:
        return self._joined([part.variances for part in self.parts])

    @property
    def log_weights(self) -> Array:
        return reduce(np.add, (part.log_weights for part in self.parts))

    def covariances_with(self, weights: Array) -> Array:
        return self._joined([part.covariances_with(weights) for part in self.parts])

    def covariance_matrix(self) -> Array:
        n = sum(len(part.legs) for part in self.parts)
        covariance = np.zeros((n, n))
        for part in self.parts:
            covariance[np.ix_(part.legs, part.legs)] = part.covariance_matrix()
        return covariance

    def _joined(self, blocks: Sequence[Array]) -> Array:
        return in_leg_order(blocks, [part.legs for part in self.parts])
