"""The model that the filter runs, and where its parts lie in a particle."""

from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.random import derive
from filters.particle.dependence import Dependence
from filters.particle.dynamics import Hierarchical
from filters.particle.volatility import Volatility


@dataclass(frozen=True)
class FilterParts:
    """A volatility and perhaps a dependence, whose fields are stacked in that order in `rows` (fields, particles)."""

    volatility: Volatility
    dependence: Dependence | None

    def volatility_rows(self, rows: Array) -> Array:
        return rows[: self.volatility.height]

    def dependence_rows(self, rows: Array) -> Array:
        """The rows of its dynamics, and then the last shock. Empty without a dependence."""
        return rows[self.volatility.height :]

    def initial(self, count: int, centre: float, key: int) -> Array:
        """Particles from the prior, with h around `centre`."""
        blocks = [self.volatility.initial(count, centre, derive(key, "h"))]
        if self.dependence is not None:
            blocks.append(self.dependence.dynamics.initial(count, derive(key, "x")))
            blocks.append(np.zeros((1, count), np.float32))  # no shock yet
        return np.vstack(blocks)

    @property
    def hierarchy(self) -> Hierarchical | None:
        """The dynamics, if their prior is the one that calls for `widening`."""
        dynamics = self.dependence and self.dependence.dynamics
        return dynamics if isinstance(dynamics, Hierarchical) else None

    def rarities(self, dependence_rows: Array) -> Array:
        """Of each particle, under a hierarchy."""
        hierarchy = self.hierarchy
        assert hierarchy is not None
        return hierarchy.rarity(dependence_rows[hierarchy.VARIANCE], dependence_rows[hierarchy.MEAN])

    def parameters(self, rows: Array) -> dict[str, Array]:
        """Each parameter by name, with a value for each particle."""
        named = self.volatility.parameters(self.volatility_rows(rows))
        if self.dependence is None:
            return named
        return named | self.dependence.dynamics.parameters(self.dependence_rows(rows))
