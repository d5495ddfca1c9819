"""The dependence part: a coupling, the dynamics of its strength, and a predictor."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from filters.numerics.arrays import Array
from filters.particle.couplings import LINEAR, Coupling
from filters.particle.dynamics import Dynamics


@dataclass(frozen=True)
class Dependence:
    """How a return depends on a predictor: through which coupling, and how its strength moves."""

    coupling: Coupling
    dynamics: Dynamics
    predictor: Literal["r", "dy"]

    def known_predictor(self, residual: float, yields: Array) -> float:
        """What tomorrow's return is conditioned on, as far as it is the same for every particle."""
        if self.predictor == "r":
            return residual
        if self.coupling is LINEAR:
            return float(yields[-1])
        mid_rank = np.count_nonzero(yields < yields[-1]) + (np.count_nonzero(yields == yields[-1]) + 1) / 2
        return float(ndtri(mid_rank / (len(yields) + 1)))

    def signal(self, known: Array | float, last_shock: Array, inverse_sd: Array) -> Array:
        """The coupling's z, in the shape of `inverse_sd`."""
        if self.coupling is LINEAR:
            return inverse_sd * known
        if self.predictor == "r":
            return last_shock
        return np.full(inverse_sd.shape, known, np.float32)

    def log_ratio(self, shock: Array, z: Array, x: Array) -> Array:
        return self.coupling.log_ratio(shock.reshape(-1), z.reshape(-1), x.reshape(-1)).reshape(shock.shape)
