"""Sums in a fixed order that still use vector instructions: one running total for each of 64 lanes."""

import math

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.jit import kernel

_LANES = 64


@kernel
def dot(first: Array, second: Array) -> float:
    lanes, whole = np.zeros(_LANES, first.dtype), len(first) // _LANES
    for block in range(whole):
        for i in range(_LANES):
            at = np.uint64(block * _LANES + i)
            lanes[i] += first[at] * second[at]
    result = 0.0
    for i in range(whole * _LANES, len(first)):
        result += first[i] * second[i]
    for i in range(_LANES):
        result += lanes[i]
    return result


@kernel
def total(values: Array) -> float:
    lanes, whole = np.zeros(_LANES, values.dtype), len(values) // _LANES
    for block in range(whole):
        for i in range(_LANES):
            lanes[i] += values[np.uint64(block * _LANES + i)]
    result = 0.0
    for i in range(whole * _LANES, len(values)):
        result += values[i]
    for i in range(_LANES):
        result += lanes[i]
    return result


@kernel
def moments(values: Array) -> tuple[float, float]:
    """Mean and standard deviation."""
    deviations = np.empty_like(values)
    first = values[0]
    for i in range(len(values)):
        deviations[i] = values[i] - first
    mean = total(deviations) / len(values)
    return first + mean, math.sqrt(max(dot(deviations, deviations) / len(values) - mean * mean, 0.0))
