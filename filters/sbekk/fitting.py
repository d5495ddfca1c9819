"""One full posterior, from many chains started afresh."""

from dataclasses import replace

import numpy as np

from filters.model import Progress
from filters.numerics.arrays import Array, single
from filters.numerics.random import derive
from filters.sbekk.parameters import Parameters
from filters.sbekk.sampler import Sampler

CHAINS = 128
_WARM_UP = 300
_GOOD_R_HAT = 1.03
_MOST_THINNING = 16


def sample_posterior(
    sampler: Sampler, legs: list[str], draws: int, key: int, progress: Progress, units: Array
) -> tuple[dict[str, Array], float]:
    """Draws (chains, draws) by name, and the acceptance rate. Runs twice as long, and thins, until the chains agree.

    `units` are what the sampler's returns were divided by; δ and A come with that undone.
    """
    from filters.evaluation.convergence import r_hat  # brings in scipy.stats, which a daemon never needs

    for sweep in range(_WARM_UP):
        sampler.sweep(derive(key, "warm-up", sweep), adapt=True)
        if sweep % 20 == 19:
            sampler.expand_likelihood()
        progress(sweep + 1, _WARM_UP + draws)
    kept: list[Array] = []
    acceptance: list[float] = []
    thinning = 1
    while True:
        while len(kept) < draws:
            for _ in range(thinning):
                acceptance.append(sampler.sweep(derive(key, len(acceptance)), adapt=False))
            named = sampler.layout.named(_in_data_units(sampler.parameters, units), legs, matrices=True)
            kept.append(np.array(list(named.values())))
            progress(_WARM_UP + len(acceptance), _WARM_UP + draws * thinning)
        chains = dict(zip(named, np.stack(kept, axis=-1), strict=True))
        if thinning == _MOST_THINNING or all(r_hat(values) < _GOOD_R_HAT for values in chains.values()):
            return chains, float(np.mean(acceptance))
        kept, thinning = kept[1::2], 2 * thinning


def _in_data_units(parameters: Parameters, units: Array) -> Parameters:
    """`units` are those of the posterior's own legs."""
    delta = parameters.delta * np.outer(np.append(1, 1 / units), units)[:, :, None]
    a = parameters.a * np.outer(units, units)[:, :, None]
    return replace(parameters, delta=single(delta), a=single(a))
