"""Keeps particles in the tail of the hierarchical prior, where a strong dependence has its mode.

That mode starts with a chance near e^-20, and may hold all the mass a hundred days later. Particles that follow the
posterior would have left it by then, in every island alike. So they follow a wider law: the posterior times
exp(`widening` × rarity), where a particle's rarity is about how far the prior's log density has fallen at its
parameters. The weights make up for that, so scores and forecasts are the model's own.
"""

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.islands import Islands, systematic
from filters.numerics.random import generator
from filters.particle.dynamics import RAREST

_MOST_COST = 2.0  # particles for each effective one
_STEP = 0.25  # of rarity
_WIDENINGS = np.linspace(0, 1, 41)
_FACTORS = np.exp(np.outer(_WIDENINGS, np.arange(0, RAREST + _STEP, _STEP)))
_INVERSE_FACTORS = 1 / _FACTORS


def widest(islands: Islands, rarities: Array) -> float:
    """The largest widening that is affordable. It falls as the tail gains mass, so that neither mode is starved."""
    masses = np.bincount((rarities / _STEP).astype(np.intp), islands.overall(), _FACTORS.shape[1])
    costs = (_FACTORS @ masses) * (_INVERSE_FACTORS @ masses)
    return float(_WIDENINGS[np.count_nonzero(costs[1:] <= _MOST_COST)])


def widened_pick(islands: Islands, lifts: Array, count: int, key: int) -> Array:
    """Indices of a sample from the wider law, whose log density over the posterior's is `lifts`."""
    rng = generator(key)
    order = np.argsort(lifts, kind="stable")  # so that the tail gets its due share, without noise
    weights = islands.overall() * np.exp(lifts)
    return rng.permutation(order[systematic(weights[order], count, 1 - rng.random())])
