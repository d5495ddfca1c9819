"""From features to a skewed t for each of a few horizons. `python -m benchmarks.training` fits the weights."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import TypeVar, cast
from zipfile import BadZipFile

import numpy as np

from filters.learnt.features import FEATURES
from filters.numerics.arrays import Array

HORIZONS = (1, 5, 20, 60)
MEAN, LOG_SCALE, TAIL, SKEW = range(4)  # of one horizon's outputs
DRIFT_UNIT = 0.1  # levels
Numbers = TypeVar("Numbers", float, Array)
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


def degrees_of(output: Numbers) -> Numbers:
    """Hansen's ν, between 2.5 and 33."""
    return cast(Numbers, 2.3 + 2.5 * np.exp(2.5 * np.tanh(output / 2.5)))


def skew_of(output: Numbers) -> Numbers:
    """Hansen's λ."""
    return cast(Numbers, 0.4 * np.tanh(output / 2))


def sd_of(output: Numbers, nu: Numbers) -> Numbers:
    """In levels, for each root of a day."""
    return cast(Numbers, np.exp(np.minimum(np.maximum(output, -4.0), 4.0)) * (nu / (nu - 2)) ** 0.5)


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
