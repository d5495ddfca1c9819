"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others, 2021), for draws (chains, draws)."""

import math

import numpy as np
from scipy import special, stats

from filters.numerics.arrays import Array


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    return np.asarray(special.ndtri((stats.rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4)))


def _variances(chains: Array) -> tuple[float, float]:
    """Within chains, and overall."""
    within = float(chains.var(axis=1, ddof=1).mean())
    return within, within * (1 - 1 / chains.shape[1]) + float(chains.mean(axis=1).var(ddof=1))


def r_hat(draws: Array) -> float:
    """The larger of its values for location and for spread."""
    chains = _split(draws)
    pairs = [_variances(_normal_scores(values)) for values in (chains, np.abs(chains - np.median(chains)))]
    return max(math.sqrt(overall / within) if within > 0 else math.inf for within, overall in pairs)


def effective_size(draws: Array) -> float:
    chains = _normal_scores(_split(draws))
    length, (within, overall) = chains.shape[1], _variances(chains)
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=0))[: length - length % 2] / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / overall)
    # Geyer's rule: sum pairs of autocorrelations while they are positive, and never let them rise.
    pairs = np.maximum(np.minimum.accumulate(correlations.reshape(-1, 2).sum(axis=1)), 0)
    return float(chains.size / max(2 * pairs.sum() - 1, 1 / math.log10(chains.size)))
