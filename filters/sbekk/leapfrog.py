"""A Hamiltonian proposal for a population of chains, which moves dozens of parameters nearly as well as a few.

It keeps its tuning in a `Proposal`, whose covariances are here the inverse of the gradients' covariance. That is the
posterior's mean curvature given all that stays fixed, which the spread of the points would understate.
"""

import math
from collections.abc import Callable

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.proposal import Proposal, halves, kronecker_covariance

_KICKS = 3
_TARGET_ACCEPTANCE = 0.7
_LEAST_STEP = 0.02
_MOST_STEP = 0.8  # in sds; a longer trajectory would swing back toward its start
_MEMORY = 0.85
_STEEPEST = 4.0  # times a gradient's expected squared length; one wild chain must not shorten the steps of all


class Trajectory:
    """Where the leapfrog takes `points` (dimension, lanes), and the log Hastings `correction` for each lane."""

    def __init__(
        self, tuning: Proposal, points: Array, gradient: Callable[[Array], Array], rng: np.random.Generator
    ) -> None:
        self.tuning = tuning
        self._roots = roots = np.linalg.cholesky(tuning.covariances)
        momentum = rng.standard_normal(halves(points).shape)
        energy = (momentum**2).sum(axis=1) / 2
        # Mixed step sizes free the chains that sit where the curvature is high.
        step = tuning.step * rng.uniform(0.6, 1.3, (2, 1, momentum.shape[2]))
        self.points = points.copy()
        position = halves(self.points)
        for kick in range(_KICKS):
            position += roots @ (momentum * (step if kick else step / 2))
            force = roots.transpose(0, 2, 1) @ halves(gradient(self.points))
            momentum += step * force
            if kick == 0:
                self._first_force = force
        position += roots @ (momentum * (step / 2))
        self.correction = (energy - (momentum**2).sum(axis=1) / 2).reshape(-1)
        # A chain that has flown off is refused, and stays where its density can be worked out.
        lost = ~np.isfinite(self.correction + self.points.sum(axis=0))
        self.correction[lost] = -np.inf
        self.points[:, lost] = points[:, lost]

    def adapt(self, acceptance: float, columns: int) -> None:
        """With `columns`, the points begin with a matrix of one row more, whose curvature is taken to be a product."""
        tuning, force = self.tuning, self._first_force
        force = np.where(np.isfinite(force), force, 0)
        _, dimension, count = force.shape
        squares = (force**2).sum(axis=1, keepdims=True)
        limit = _STEEPEST * np.maximum(np.sort(squares)[:, :, count // 2, None], dimension)
        whiteners = np.linalg.inv(self._roots).transpose(0, 2, 1)
        # Each half learns from the other, because a chain that shapes its own proposal is drawn to the centre.
        gradients = (whiteners @ (force * np.sqrt(limit / np.maximum(squares, limit))))[::-1]
        gradients -= gradients.mean(axis=2, keepdims=True)
        curvature = gradients @ gradients.transpose(0, 2, 1) / count
        if size := (columns + 1) * columns:
            curvature[:, :size] = curvature[:, :, :size] = 0
            for half, own in zip(gradients, curvature, strict=True):
                own[:size, :size] = kronecker_covariance(half[:size].T.reshape(count, -1, columns))
        before = whiteners @ whiteners.transpose(0, 2, 1)
        tuning.covariances = np.linalg.inv(_MEMORY * before + (1 - _MEMORY) * curvature)
        tuning.step = min(max(tuning.step * math.exp((acceptance - _TARGET_ACCEPTANCE) / 2), _LEAST_STEP), _MOST_STEP)
