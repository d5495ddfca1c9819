"""MCMC for the whole posterior, one chain for each lane.

Parameters move with the factors' paths carried along (see `latent_path`), which is what lets a chain trade the
factor's persistence φ against the BEKK's γ. δ and A are too many for such a move, so they follow the gradient while
the paths stand still (see `leapfrog`). Models with a market, or with no factor, do without the gradient.
"""

from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Array
from filters.numerics.latent_path import StandIn, keep_accepted, sum_rows
from filters.numerics.proposal import Proposal, accept
from filters.numerics.random import derive, generator
from filters.sbekk.gradient import likelihood_slopes
from filters.sbekk.leapfrog import Trajectory
from filters.sbekk.packs import padded
from filters.sbekk.parameters import ParameterLayout, Parameters
from filters.sbekk.paths import FactorPath, PathSampler
from filters.sbekk.recursion import Quadratics, quadratics

_CORE_MOVES = 2


def blocks(layout: ParameterLayout) -> list[slice]:
    """The parameters that move together. An empty slice is a move that this variant does not need."""
    if layout.guided:
        return [layout.moments, layout.sizes, layout.core]
    return [layout.delta, layout.variance if layout.plug_in is None else slice(0, 0), layout.core]


@dataclass(frozen=True)
class Whitened:
    """The paths as their stand-ins' noise, which stays as it is while the parameters carry them along."""

    noise: list[Array]  # by factor
    log_jacobian: Array  # (lanes,), kept current


class Sampler(PathSampler):
    """Markov chains over the parameters and the factors' paths, one in each lane."""

    def __init__(
        self, layout: ParameterLayout, returns: Array, point: Array, proposals: list[Proposal], key: int
    ) -> None:
        """`returns` is (days + 2, n, lanes or 1); `point` and `proposals` are updated in place."""
        parameters = layout.decode(point)
        super().__init__(layout, parameters, quadratics(layout, parameters, returns), key)
        self.returns, self.point, self.proposals = returns, point, proposals
        # Beyond three legs, δ has too many covariances to learn from the chains one by one.
        self._delta_columns = layout.n if layout.n > 3 else 0

    def _log_posterior(self, point: Array, parameters: Parameters, data: Quadratics, paths: Array) -> Array:
        total = self.layout.log_prior(point) + sum_rows(self._likelihood(parameters, data, paths))
        for j in self.factors:
            total += sum_rows(self._transitions(parameters, j, paths[j]))
        return np.asarray(total)

    def sweep(self, key: int, adapt: bool) -> float:
        """One move of everything; returns the share of parameter proposals accepted."""
        rng = generator(key)
        moves = list(zip(blocks(self.layout), self.proposals, strict=True))
        if self.layout.guided:
            shares = self._move_factors(key, rng)
        else:
            self.move_paths(derive(key, "paths"))
            shares = []
        current = self._log_posterior(self.point, self.parameters, self.data, self.paths)
        if self.layout.guided:
            shares.append(self._follow_gradient(*moves.pop(0), current, rng, adapt))
        shares += self._move_blocks(moves, current, rng, adapt)
        return sum(shares) / len(shares) if shares else 1.0

    def sweep_core(self, key: int, adapt: bool) -> float:
        """A cheaper sweep, which leaves δ and A where they are."""
        self.move_paths(derive(key, "paths"))
        current = self._log_posterior(self.point, self.parameters, self.data, self.paths)
        moves = [(self.layout.core, self.proposals[-1])] * _CORE_MOVES
        return sum(self._move_blocks(moves, current, generator(key), adapt)) / _CORE_MOVES

    def _move_blocks(
        self, moves: list[tuple[slice, Proposal]], current: Array, rng: np.random.Generator, adapt: bool
    ) -> list[float]:
        """Try each block's proposal in turn; δ must come first, if at all. Gives the shares accepted."""
        shares, whitened = [], None
        for block, proposal in moves:
            if block.start == block.stop:
                continue
            is_delta = block == self.layout.delta
            if whitened is None and self.factors and not is_delta:  # δ says almost nothing about the factors
                whitened = self._whitened()
            point = self.point.copy()
            point[block], correction = proposal.propose(self.point[block], rng)
            shares.append(self._try(point, correction, current, rng, whitened))
            if adapt:
                proposal.adapt(self.point[block], shares[-1], self._delta_columns if is_delta else 0)
        return shares

    def _whitened(self) -> Whitened:
        stand_ins = self._stand_ins(self.parameters, self.data)
        noise = [stand_in.whiten(path) for stand_in, path in zip(stand_ins, self.paths, strict=True)]
        return Whitened(noise, np.sum([stand_in.log_jacobian() for stand_in in stand_ins], axis=0))

    def _move_factors(self, key: int, rng: np.random.Generator) -> list[float]:
        """Move each factor's path, and then its own φ and dispersion. Neither needs another run of the recursion."""
        shares = []
        for j in self.factors:
            factor = self._factor(j)
            self._move_path(factor, self.block_days, [derive(key, "paths", j)])
            shares.append(self._move_dynamics(factor, rng))
        return shares

    def _move_dynamics(self, factor: FactorPath, rng: np.random.Generator) -> float:
        layout, point = self.layout, self.point.copy()
        own = slice(layout.phi.start - layout.core.start + factor.index, None, layout.factors)  # within the core
        proposal = self.proposals[-1].marginal(own)
        point[layout.core][own], log_ratio = proposal.propose(self.point[layout.core][own], rng)
        parameters = layout.with_dynamics(self.parameters, point)
        before, after = (
            StandIn(layout.gaussian_factors(values)[factor.index], factor.sites)
            for values in (self.parameters, parameters)
        )
        path = after.colour(before.whiten(factor.path))
        log_ratio += after.log_jacobian() - before.log_jacobian()
        log_ratio += sum_rows(factor.target(parameters, path)) - sum_rows(factor.terms)
        log_ratio += layout.dynamics_log_prior(point) - layout.dynamics_log_prior(self.point)
        accepted = accept(log_ratio, rng)
        np.copyto(self.point, point, where=accepted)
        keep_accepted(accepted, (factor.path, path))
        self.parameters = layout.with_dynamics(self.parameters, self.point)
        return np.count_nonzero(accepted) / len(accepted)

    def _follow_gradient(
        self, block: slice, tuning: Proposal, current: Array, rng: np.random.Generator, adapt: bool
    ) -> float:
        """Move all that shapes the means and H, with the paths held still."""
        layout, point = self.layout, self.point.copy()
        returns, inverse_sd = padded(self.returns), np.exp(-0.5 * self.paths)

        def gradient(values: Array) -> Array:
            point[block] = values
            return layout.gradient(point, likelihood_slopes(layout, layout.decode(point), returns, inverse_sd))

        trajectory = Trajectory(tuning, self.point[block], gradient, rng)
        point[block] = trajectory.points
        share = self._try(point, trajectory.correction, current, rng)
        if adapt:
            trajectory.adapt(share, self._delta_columns)
        return share

    def _try(
        self, point: Array, correction: Array, current: Array, rng: np.random.Generator, carried: Whitened | None = None
    ) -> float:
        """Accept or refuse `point` in each lane, and give the share accepted. Paths that are not `carried` stay."""
        paths = self.paths
        parameters = self.layout.decode(point)
        data = quadratics(self.layout, parameters, self.returns)
        if carried is not None:
            paths, log_jacobian = np.empty_like(paths), np.zeros(len(current))
            for j, stand_in in enumerate(self._stand_ins(parameters, data)):
                paths[j] = stand_in.colour(carried.noise[j])
                log_jacobian += stand_in.log_jacobian()
            correction = correction + log_jacobian - carried.log_jacobian
        proposed = self._log_posterior(point, parameters, data, paths)
        accepted = accept(proposed - current + correction, rng)
        np.copyto(self.point, point, where=accepted)
        np.copyto(current, proposed, where=accepted)
        keep_accepted(
            accepted,
            (self.data.forms, data.forms),
            (self.data.log_norms, data.log_norms),
            (self.data.next_h, data.next_h),
        )
        if carried is not None:
            np.copyto(carried.log_jacobian, log_jacobian, where=accepted)
            keep_accepted(accepted, (self.paths, paths))
        self.parameters = self.layout.decode(self.point)
        return np.count_nonzero(accepted) / len(accepted)
