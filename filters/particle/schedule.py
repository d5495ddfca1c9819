"""When the MCMC refresh is due: as the history grows, and sooner if the posterior of τ² drifts."""

import math

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.sums import moments
from filters.particle.filter_state import FilterState
from filters.particle.hindsight import Checkpoint
from filters.particle.refilter import checkpoint_lag
from filters.particle.volatility import TAU2

_FIRST_REFRESH = 20
_GROWTH = 1.25  # refreshing at a fixed ratio of the history keeps the total cost linear
_EARLY_GROWTH = 1.04  # the least, before a refresh that the posterior's drift calls for
_DRIFT = 0.6  # posterior sds of τ²
_DRIFT_SEEN_FROM = 8192  # particles; with fewer, their noise would pass for drift


def plan_first(state: FilterState, key: int) -> None:
    """The phase differs by book and model, so that they do not all refresh on the same day."""
    state.next_refresh = _FIRST_REFRESH * _GROWTH ** (key % 1024 / 1024)


def plan_next(state: FilterState) -> None:
    """An early refresh keeps the phase, or a shock to the whole market would put all books in step for good."""
    while state.next_refresh < max(state.days * math.sqrt(_GROWTH), _checkpoint_renewed(state.days)):
        state.next_refresh *= _GROWTH


def watch_drift(state: FilterState, rows: Array) -> None:
    """Note where the particles of a refresh put τ², and from which day a drift away from there counts."""
    if rows.shape[1] >= _DRIFT_SEEN_FROM:
        state.early_refresh = max(state.days * _EARLY_GROWTH, _checkpoint_renewed(state.days))
        state.refreshed_tau2 = np.array(moments(rows[TAU2]))


def stop_watching(state: FilterState) -> None:
    state.early_refresh = 0.0


def is_due(state: FilterState, particles: Checkpoint) -> bool:
    return state.days >= state.next_refresh or (0 < state.early_refresh <= state.days and _drifted(state, particles))


def _drifted(state: FilterState, particles: Checkpoint) -> bool:
    """Whether the posterior is moving into a tail of the last refresh's draws, where few of them lie."""
    mean, sd = state.refreshed_tau2.tolist()
    return bool(abs(particles.islands.mean(particles.rows[TAU2]) - mean) > _DRIFT * sd)


def _checkpoint_renewed(days: int) -> int:
    """The day by which the older checkpoint is no longer the one that a refresh on day `days` left."""
    return days + checkpoint_lag(days) + 2
