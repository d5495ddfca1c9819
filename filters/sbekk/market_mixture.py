"""Tomorrow's returns under a market factor: a component for each particle, with covariance g (H - b b') + m k b b'."""

from dataclasses import dataclass, replace

import numpy as np

from filters.leg_law import factor_scales
from filters.numerics.arrays import Array, single
from filters.sbekk.market import MARKET, RESIDUAL, market_loadings
from filters.sbekk.market_tails import weighted_tail_variances
from filters.sbekk.mixture import PartMixture


@dataclass(frozen=True)
class MarketMixture(PartMixture):
    """The market's part of the legs' returns, added to the rest, which the inherited fields describe."""

    loadings: Array  # (n, draws)
    factor: Array  # (particles,) m k

    @classmethod
    def split(cls, whole: PartMixture, weights: Array, nu: Array, key: int) -> "MarketMixture":
        """Take the market out of a posterior's H, and give it tails with `nu` (draws,) degrees of freedom."""
        loadings = market_loadings(whole.h, weights)
        left = whole.h - loadings[:, :, None] * loadings[:, None]
        log_tails, log_weights = weighted_tail_variances(nu, whole.draw, key)
        log_weights += whole.log_weights
        rest = replace(whole, h=left, log_factors=whole.log_factors[[RESIDUAL]], log_weights=log_weights)
        factor = factor_scales(whole.log_factors[MARKET] + log_tails) ** 2
        return cls(**vars(rest), loadings=single(loadings.T), factor=factor)

    @property
    def variances(self) -> Array:
        return np.asarray(super().variances + self._by_particle(self.loadings**2))

    def covariances_with(self, weights: Array) -> Array:
        exposures = single(weights) @ self.loadings
        return np.asarray(super().covariances_with(weights) + self._by_particle(self.loadings * exposures))

    def covariance_matrix(self) -> Array:
        weights = np.exp(self.log_weights)
        by_draw = np.bincount(self.draw, weights * self.factor, self.loadings.shape[1]) / weights.sum()
        return np.asarray(super().covariance_matrix() + (self.loadings * by_draw) @ self.loadings.T)

    def _by_particle(self, by_draw: Array) -> Array:
        """(n, particles): each one's column of (n, draws), times its m k."""
        return np.asarray(by_draw.take(self.draw, axis=1) * self.factor)
