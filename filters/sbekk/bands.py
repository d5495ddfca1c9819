"""Posterior bands of the legs' conditional volatilities and correlations, and of the factors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from filters.leg_law import LegLaw, factor_scales, scaled_covariances
from filters.model import BAND, Quantity
from filters.numerics.arrays import Array, nothing, quantiles_by_row
from filters.numerics.random import generator
from filters.sbekk.recursion import first_h
from filters.sbekk.sampler import Sampler

_MOST_LEGS_APART = 6  # in a record; beyond that it has their means
_MOST_PAIRED_LEGS = 10  # in a fit
_STARTS = 4  # of the factors, for each draw


@dataclass(frozen=True)
class Quantities:
    """Which of one posterior's quantities get a band."""

    legs: Sequence[str]
    units: Array
    groups: Array
    market: Array
    has_factors: bool
    each_leg: bool
    each_pair: bool
    whole_book: bool

    def names(self) -> Iterator[Quantity]:
        everyone = [() if self.whole_book else tuple(self.legs)]
        pairs = list(combinations(self.legs, 2))
        yield from (Quantity("volatility", legs) for legs in (zip(self.legs) if self.each_leg else everyone))
        yield from (Quantity("correlation", legs) for legs in (pairs if self.each_pair or not pairs else everyone))
        for group in range(self.groups.max() + 1 if self.has_factors else 0):
            members = tuple(self.legs[leg] for leg in np.flatnonzero(self.groups == group).tolist())
            yield Quantity("factor", members if self.each_pair or self.groups.any() else everyone[0])
        if len(self.market):
            yield Quantity("market factor", ())

    def bands(self, h: Array, scales: Array, log_factors: Array) -> Array:
        """(quantities, 3), from draws of H, of √g for its day, and of the ln g to report."""
        covariances = scaled_covariances(h, scales, self.groups, self.market)
        sd = np.sqrt(np.einsum("iis->is", covariances))
        first, second = np.triu_indices(len(sd), 1)
        correlations = covariances[first, second] / (sd[first] * sd[second])
        volatilities = sd * self.units[:, None]
        rows = [
            volatilities if self.each_leg else volatilities.mean(axis=0, keepdims=True),
            correlations if self.each_pair or not len(first) else correlations.mean(axis=0, keepdims=True),
            *([np.exp(log_factors)] if self.has_factors else []),
        ]
        return quantiles_by_row(np.vstack(rows), BAND)


def tomorrows_bands(laws: Sequence[LegLaw], book: Sequence[str], has_factors: bool, key: int) -> list[dict[str, Any]]:
    """As a forecast's details publish them."""
    return [
        quantity._asdict() | {"band": [float(f"{value:.4g}") for value in band.tolist()]}
        for law in laws
        for quantity, band in _bands_of(law, book, has_factors, len(laws) == 1, key).items()
    ]


def _bands_of(law: LegLaw, book: Sequence[str], has_factors: bool, whole_book: bool, key: int) -> dict[Quantity, Array]:
    """With today's factors, as their published means are."""
    few = len(law.legs) <= _MOST_LEGS_APART
    legs = [book[leg] for leg in law.legs]
    quantities = Quantities(legs, law.units, law.groups, law.market, has_factors, few, few, whole_book)
    starts = law.log_factors[:, :: law.log_factors.shape[1] // _STARTS]
    without_tails = replace(law.factors, market_nu=nothing())  # they belong to the shock, and not to its variance
    scales = without_tails.scales(starts, 1, generator(key), key)[0]
    h = np.tile(law.h, starts.shape[1])
    bands = quantities.bands(h, scales.reshape(len(scales), -1), starts.reshape(len(scales), -1))
    return dict(zip(quantities.names(), bands, strict=True))


def smoothed_bands(sampler: Sampler, legs: Sequence[str], units: Array, whole_book: bool) -> dict[Quantity, Array]:
    """(days, 3) of each, given the whole sample: over the chains as they stand. The first two returns have none."""
    layout, p = sampler.layout, sampler.parameters
    market = nothing() if layout.market is None else layout.market
    has_factors = layout.variant.innovation is not None
    each_pair = len(legs) <= _MOST_PAIRED_LEGS
    quantities = Quantities(legs, units, layout.groups, market, has_factors, True, each_pair, whole_book)
    returns = sampler.returns[:, :, 0]
    h = first_h(layout, p)
    days = []
    for before, today, log_factors in zip(returns[:-1], returns[1:], sampler.paths.swapaxes(0, 1), strict=True):
        days.append(quantities.bands(h, factor_scales(log_factors), log_factors))
        residuals = today[:, None] - p.delta[0] - np.einsum("j,jis->is", before, p.delta[1:])
        h = p.rest * p.a + p.beta * residuals * residuals[:, None] + p.gamma * h
    return dict(zip(quantities.names(), np.stack(days[1:], axis=1), strict=True))
