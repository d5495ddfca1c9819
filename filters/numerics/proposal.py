"""A Metropolis proposal for a population of chains, adapted from the population itself."""

from dataclasses import dataclass, field

import numpy as np

from filters.numerics.arrays import Array, nothing

_TAIL = 8.0  # degrees of freedom of the reference distribution
_TARGET_ACCEPTANCE = 0.3
_MEMORY = 0.8
_LONGEST_STEP = 2.7  # at which even the shortest of the mixed steps is about 1


@dataclass
class Proposal:
    """A Crank-Nicolson step that leaves a multivariate t invariant.

    At step 1 it is an independent draw from that t; at small steps it is a random walk. Each half of the chains
    uses moments learnt from the other half, because a chain that shapes its own proposal is drawn to the centre.
    """

    means: Array = field(default_factory=nothing)  # (2, dimension)
    covariances: Array = field(default_factory=nothing)  # (2, dimension, dimension)
    step: float = 0.5

    @classmethod
    def around(cls, mean: Array, sd: Array) -> "Proposal":
        return cls(np.array([mean, mean]), np.array([np.diag(sd**2)] * 2))

    def marginal(self, rows: slice) -> "Proposal":
        """For a few of the coordinates alone, which can afford independent draws."""
        return Proposal(self.means[:, rows], self.covariances[:, rows, rows], _LONGEST_STEP)

    def propose(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """New points (dimension, lanes), and the log Hastings correction for each lane."""
        dimension = len(points)
        roots = np.linalg.cholesky(self.covariances)
        white = np.linalg.inv(roots) @ (halves(points) - self.means[:, :, None])
        distance = _TAIL + (white**2).sum(axis=1, keepdims=True)
        scale = np.sqrt(distance / rng.chisquare(_TAIL + dimension, distance.shape))
        # Mixed step sizes free the chains that sit where the reference fits badly.
        step = np.minimum(self.step * np.exp(rng.uniform(-1.0, 0.5, distance.shape)), 1.0)
        moved = np.sqrt(1 - step**2) * white + step * scale * rng.standard_normal(white.shape)
        correction = (_TAIL + dimension) / 2 * np.log((_TAIL + (moved**2).sum(axis=1, keepdims=True)) / distance)
        return np.hstack(list(self.means[:, :, None] + roots @ moved)), correction.reshape(-1)

    def adapt(self, points: Array, acceptance: float, columns: int = 0) -> None:
        """With `columns`, the points are matrices whose covariance is taken to be one of rows times one of columns."""
        others = halves(points)[::-1]
        mean = others.mean(axis=2)
        centred = others - mean[:, :, None]
        covariance = centred @ centred.transpose(0, 2, 1) / (others.shape[2] - 1)
        if columns:
            covariance = np.array(
                [kronecker_covariance(half.T.reshape(half.shape[1], -1, columns)) for half in centred]
            )
        self.means = 0.5 * (self.means + mean)
        # The small ridge keeps the matrix positive definite however long the chains stay equal.
        self.covariances = _MEMORY * self.covariances + (1 - _MEMORY) * (covariance + 1e-10 * np.eye(len(points)))
        self.step = float(np.clip(self.step * np.exp(acceptance - _TARGET_ACCEPTANCE), 0.02, _LONGEST_STEP))


def kronecker_covariance(matrices: Array) -> Array:
    """Alternating maximum likelihood, for centred matrices (count, rows, columns)."""
    _, rows, columns = matrices.shape
    across, transposed = np.eye(columns), matrices.transpose(0, 2, 1)
    for _ in range(3):
        down = (matrices @ np.linalg.inv(across) @ transposed).mean(axis=0) / columns + 1e-9 * np.eye(rows)
        across = (transposed @ np.linalg.inv(down) @ matrices).mean(axis=0) / rows + 1e-9 * np.eye(columns)
    return np.kron(down, across)


def halves(points: Array) -> Array:
    """A view (2, dimension, lanes / 2) of the two halves of the chains."""
    return points.reshape(len(points), 2, -1).transpose(1, 0, 2)


def accept(log_ratio: Array, rng: np.random.Generator) -> Array:
    """The Metropolis decision for each lane. A proposal whose density is not a number is refused."""
    return np.asarray(np.isfinite(log_ratio) & (log_ratio > -rng.standard_exponential(len(log_ratio))))
