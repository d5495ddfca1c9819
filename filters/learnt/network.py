"""From features to a skewed t for each of a few horizons. `python -m benchmarks.training` fits the weights."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from zipfile import BadZipFile

import numpy as np

from filters.learnt.features import FEATURES
from filters.numerics.arrays import Array

HORIZONS = (1, 5, 20, 60)
MEAN, LOG_SCALE, TAIL, SKEW = range(4)  # of one horizon's outputs
SHIPPED = files(__package__) / "weights.npz"


@dataclass(frozen=True)
class Network:
    """One hidden layer, beside a straight path from the features to the outputs."""

    first: Array  # (features, units + outputs): the units' inputs, and then the straight path
    bias: Array
    second: Array  # (units, outputs)

    def outputs(self, features: Array) -> Array:
        """(days, horizons, 4), from (days, features)."""
        units = len(self.second)
        sums = features @ self.first + self.bias
        outputs = np.tanh(sums[:, :units]) @ self.second + sums[:, units:]
        return np.asarray(outputs.reshape(len(features), len(HORIZONS), 4))


def shape_of(outputs: Array) -> tuple[Array, Array, Array, Array]:
    """The mean and sd, in levels for each root of a day, and Hansen's ν and λ."""
    nu = 2.3 + 2.5 * np.exp(2.5 * np.tanh(outputs[..., TAIL] / 2.5))
    sd = np.exp(np.clip(outputs[..., LOG_SCALE], -4.0, 4.0)) * np.sqrt(nu / (nu - 2))
    return 0.1 * outputs[..., MEAN], sd, nu, 0.4 * np.tanh(outputs[..., SKEW] / 2)


@cache
def network_in(path: str | None) -> Network:
    """Without a path, the one that ships. Raises ValueError."""
    try:
        with np.load(path or str(SHIPPED)) as stored:
            network = Network(*(stored[name].astype(np.float64) for name in ("first", "bias", "second")))
        network.outputs(np.zeros((1, FEATURES)))
    except (OSError, LookupError, TypeError, ValueError, EOFError, BadZipFile) as error:
        raise ValueError(f"{path} does not hold weights from `python -m benchmarks.training`: {error}") from None
    return network
