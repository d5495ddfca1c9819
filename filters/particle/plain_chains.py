"""The MCMC refresh for a volatility without a dependence: the moves of `Chains`, several times as fast."""

import math

import numpy as np

from filters.numerics.arrays import Array, single
from filters.numerics.islands import ISLANDS, cycle
from filters.numerics.lanes import WIDTH
from filters.numerics.proposal import Proposal
from filters.numerics.random import DECK, derive, generator
from filters.particle import path_moves
from filters.particle.path_moves import FIELDS, NU, RESIDUAL, SUMMARY_ROWS, PathData
from filters.particle.refresh import PathHistory
from filters.particle.volatility import Volatility

_NEWTON_STEPS = 3
_KEPT = 8  # sweeps


def plain_lanes_for(days: int, particles: int) -> int:
    """A short history's draws are cheap, and its posterior has the furthest to move before the next refresh."""
    return WIDTH * max(round(min(math.sqrt(2000 / days), 4) * particles / 8192), 2)


def _burn_in(days: int, particles: int) -> int:
    """A short history's posterior is wide and far from normal. Few particles would waste the precision."""
    return 3 + min(600 // days, 5) * min(particles, 16384) // 16384


class PlainChains:
    """One chain for each column of `rows`, started from that particle's parameters. They come in groups of `WIDTH`."""

    tightly_coupled = False
    unfit_for_refresh = False

    def __init__(self, history: PathHistory, volatility: Volatility, rows: Array, proposal: Proposal, key: int) -> None:
        self.volatility = volatility
        self.proposal = proposal
        self.level = float(history.log_variances.mean())
        self.point = volatility.encode(rows, self.level)
        self.theta, self._log_constant = self._decoded(self.point)
        length = len(history.residuals)
        days = np.zeros((length, 5), np.float32)
        days[:, RESIDUAL] = history.residuals[:, 0]
        start_variance = float(volatility.priors.h0_variance)
        self.series = PathData(days, history.start_centre, start_variance, volatility.floor, not volatility.thin_tailed)
        self.paths = np.empty((len(self.theta), length, WIDTH), np.float32)
        self._spare = np.empty((length, WIDTH), np.float32)
        self._steps = np.empty((2, length, 3, WIDTH), np.float32)
        self._rng = generator(key)
        self._start_paths(history.log_variances, key)

    def _start_paths(self, rough: Array, key: int) -> None:
        """Expand the likelihood around the paths, draw new paths from the expansion, and repeat: Newton's method."""
        self.paths[0] = rough
        for attempt in range(_NEWTON_STEPS):
            path_moves.expand(self.series, self.theta[0], self.paths[0])
            path_moves.draw(self.series, self.theta[0], self.paths[0], self._steps[0], DECK, derive(key, attempt))
        path_moves.expand(self.series, self.theta[0], self.paths[0])
        for group, (theta, path) in enumerate(zip(self.theta, self.paths, strict=True)):
            path_moves.draw(self.series, theta, path, self._steps[0], DECK, derive(key, "draw", group))

    def _decoded(self, point: Array) -> tuple[Array, Array]:
        """`theta` (groups, FIELDS, WIDTH); and (lanes,) each day's share of the log density that no path changes."""
        values, log_constant = self.volatility.natural(point, self.level)
        theta = np.zeros((FIELDS, point.shape[1]), np.float32)
        theta[NU] = 3  # normal errors never read it, but it must not be 2
        theta[: len(values)] = values
        return single(theta.reshape(FIELDS, -1, WIDTH).transpose(1, 0, 2)), log_constant

    def _move_path(self, group: int, key: int) -> Array:
        theta, path = self.theta[group], self.paths[group]
        return path_moves.move_path(self.series, theta, path, self._spare, self._steps[0], DECK, derive(key, group))

    def settle(self, key: int) -> None:
        """Move the paths alone, so that their approximate start does not disturb the parameters."""
        for group in range(len(self.paths)):
            self._move_path(group, key)

    def sweep(self, key: int, adapt: bool = True) -> None:
        point, correction = self.proposal.propose(self.point, self._rng)
        theta, log_constant = self._decoded(point)
        log_prior = self.volatility.log_prior(np.hstack([point, self.point]), self.level).reshape(2, -1)
        gain = log_prior[0] - log_prior[1] + (len(self._spare) - 1) * (log_constant - self._log_constant) + correction
        margins = single(gain + self._rng.standard_exponential(len(gain))).reshape(-1, WIDTH)
        for group, path in enumerate(self.paths):
            margins[group] -= self._move_path(group, key)
            path_moves.move_parameters(
                self.series, self.theta[group], theta[group], margins[group], path, self._spare, self._steps
            )
        accepted = margins > 0
        np.copyto(self.theta, theta, where=accepted[:, None])
        np.copyto(self.point, point, where=accepted.reshape(-1))
        np.copyto(self._log_constant, log_constant, where=accepted.reshape(-1))
        if adapt:
            self.proposal.adapt(self.point, float(accepted.mean()))

    def particles(self) -> Array:
        """The particles (height, lanes) that the chains stand for."""
        summaries = np.empty((len(self.paths), SUMMARY_ROWS, WIDTH), np.float32)
        for theta, path, summary in zip(self.theta, self.paths, summaries, strict=True):
            path_moves.summarise(self.series, theta, path, summary)
        return self.volatility.assembled(np.hstack(list(self.theta)), np.hstack(list(summaries)))

    def draw_particles(self, count: int, key: int) -> Array:
        """Run on, and give `count` equally weighted particles."""
        burn_in, draws = _burn_in(len(self._spare), count), []
        for sweep in range(burn_in + _KEPT):
            self.sweep(derive(key, "sweep", sweep), adapt=sweep < burn_in)
            if sweep >= burn_in:
                draws.append(self.particles())
        # Lane by lane, so that each island descends from chains of its own.
        by_island = np.stack(draws, axis=2).reshape(len(draws[0]) * ISLANDS, -1)
        return cycle(by_island, count // ISLANDS).reshape(len(draws[0]), -1)
