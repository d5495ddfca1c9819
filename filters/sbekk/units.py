"""From a panel's legs and units back to the book's. `units` (legs,) is 0 for a leg that the panel leaves out."""

from dataclasses import dataclass, replace

import numpy as np

from filters.joint import NormalMixture
from filters.numerics.arrays import Array, single
from filters.sbekk.parameters import Parameters


def restored(values: Array, units: Array) -> Array:
    """(..., legs, draws) in the book's units, from (..., live legs, draws) in the panel's."""
    if all(unit == 1 for unit in units.tolist()):
        return values
    if values.shape[-2] == len(units):
        return np.asarray(values * units[:, None].astype(values.dtype))
    live = np.flatnonzero(units)
    out = np.zeros((*values.shape[:-2], len(units), values.shape[-1]), values.dtype)
    out[..., live, :] = values * units[live, None].astype(values.dtype)
    return out


def restored_parameters(parameters: Parameters, units: Array) -> Parameters:
    """With δ and A in the data's units. Here `units` are those of the posterior's own legs."""
    delta = parameters.delta * np.outer(np.append(1, 1 / units), units)[:, :, None]
    a = parameters.a * np.outer(units, units)[:, :, None]
    return replace(parameters, delta=single(delta), a=single(a))


@dataclass(frozen=True)
class RestoredMixture:
    """The `NormalMixture` of the book's legs, from that of the panel's."""

    panel: NormalMixture
    units: Array

    @property
    def means(self) -> Array:
        return restored(self.panel.means, self.units)

    @property
    def variances(self) -> Array:
        return restored(self.panel.variances, self.units**2)

    @property
    def log_weights(self) -> Array:
        return self.panel.log_weights

    def covariances_with(self, weights: Array) -> Array:
        exposures = (weights * self.units)[self.units > 0]
        return restored(self.panel.covariances_with(exposures), self.units)

    def covariance_matrix(self) -> Array:
        rows = restored(self.panel.covariance_matrix(), self.units)
        return restored(rows.T, self.units).T
