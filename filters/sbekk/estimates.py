"""Point estimates from a panel of returns (days, n): plug-in values for δ and A, groups of legs, and checks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.cluster import hierarchy

from filters.numerics.arrays import Array


def _residuals(returns: Array, delta: Array) -> Array:
    return np.asarray(returns[1:] - delta[0] - returns[:-1] @ delta[1:])


def least_squares(returns: Array) -> tuple[Array, Array]:
    """(δ, A) of a VAR(1)."""
    design = np.column_stack([np.ones(len(returns) - 1), returns[:-1]])
    delta = np.linalg.lstsq(design, returns[1:], rcond=None)[0]
    residuals = _residuals(returns, delta)
    return delta, residuals.T @ residuals / len(residuals)


def shrunk(returns: Array) -> tuple[Array, Array]:
    """(δ, A) pulled toward no predictability and toward equal correlations, as far as the noise warrants."""
    days, n = returns.shape
    sd = np.sqrt((returns**2).mean(axis=0))
    scaled = returns / sd
    # Dividing each day by its own size keeps a few wild days from posing as predictability.
    calm = scaled / np.sqrt(1 + (scaled**2).mean(axis=1, keepdims=True))
    own_slopes = (calm[1:] * calm[:-1]).sum(axis=0) / (calm**2).sum(axis=0)
    delta = np.vstack([sd * scaled.sum(axis=0) / (days + 1000), np.diag(_james_stein(own_slopes, 1 / days))])
    residuals = _residuals(returns, delta)
    sd = np.sqrt((residuals**2).mean(axis=0))
    scaled = residuals / sd
    correlation = scaled.T @ scaled / len(scaled)
    apart = ~np.eye(n, dtype=bool)
    if n > 2:
        # Ledoit and Wolf's rule: sampling variance over squared distance from the target.
        noise = ((scaled**2).T @ scaled**2 / len(scaled) - correlation**2)[apart] * (1 - correlation[apart] ** 2) ** 2
        target = correlation[apart].mean()
        weight = min(noise.sum() / len(scaled) / max(((correlation[apart] - target) ** 2).sum(), 1e-12), 1.0)
        # Capped, since a hedged pair's variance rests on one correlation near 1 that the target would destroy.
        weight = min(weight, n / len(scaled))
        correlation[apart] += weight * (target - correlation[apart])
    return delta, correlation * np.outer(sd, sd)


def _james_stein(estimates: Array, variance: float) -> Array:
    return np.asarray(estimates * max(1 - variance / max(float((estimates**2).mean()), 1e-12), 0.0))


def _ward_tree(returns: Array) -> Array:
    standardised = (returns - returns.mean(axis=0)) / returns.std(axis=0)
    return np.asarray(hierarchy.linkage(standardised.T, "ward"))


def ward_groups(returns: Array, count: int) -> Array:
    """Each leg's group, numbered in order of first appearance, from Ward clustering of the correlations."""
    return numbered(hierarchy.cut_tree(_ward_tree(returns), count)[:, 0].tolist())


def dendrogram(returns: Array, legs: Sequence[str]) -> dict[str, Any]:
    """Ward's merges in SciPy's numbering. Two legs with the correlation ρ merge at a height of √(2 - 2ρ)."""
    merges = [
        {"left": int(left), "right": int(right), "height": round(height / math.sqrt(len(returns)), 6)}
        for left, right, height, _ in _ward_tree(returns).tolist()
    ]
    return {"legs": list(legs), "days": len(returns), "merges": merges}


def numbered(labels: Sequence[int]) -> Array:
    order = list(dict.fromkeys(labels))
    return np.array([order.index(label) for label in labels], np.int64)


def obstacle(returns: Array, legs: Sequence[str]) -> str | None:
    """Why no covariance model can be fitted to these returns, if so."""
    sd = returns.std(axis=0)
    if sd.min() < 1e-9:
        return f"the price of {legs[int(sd.argmin())]} has not moved"
    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(returns.T)))
    if values[0] > 1e-5:  # below this, float32 cannot factorise the matrix
        return None
    involved = [leg for leg, loading in zip(legs, vectors[:, 0], strict=True) if abs(loading) > 0.05]
    if len(involved) == 2:
        return f"{involved[0]} and {involved[1]} have identical returns; hold them as one leg"
    return f"the returns of {', '.join(involved)} are linearly dependent; leave one out"
