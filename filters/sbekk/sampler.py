"""MCMC for the whole posterior, one chain for each lane.

The factors' paths are drawn in blocks. Parameters move with the paths carried along (see `latent_path`), which is
what lets a chain trade the factor's persistence φ against the BEKK's γ.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from filters.numerics.arrays import Array, single
from filters.numerics.latent_path import Sites, StandIn, keep_accepted, move_blocks, sum_rows
from filters.numerics.proposal import Proposal, accept
from filters.numerics.random import derive, generator
from filters.sbekk.market import MARKET
from filters.sbekk.market_tails import market_terms, student_constant, student_expansion
from filters.sbekk.parameters import Layout, Parameters
from filters.sbekk.recursion import (
    SMALLEST_FORM,
    Quadratics,
    factor_terms,
    inverse_gamma_constant,
    inverse_gamma_terms,
    quadratics,
    site_shifts,
)

_MARKET_ENDS = 16
_MARKET_BLOCK_DAYS = 96  # well beyond what the last day remembers, so that successive ends are nearly independent


def blocks(layout: Layout) -> list[slice]:
    """The parameters that move together. An empty slice is a move that this variant does not need."""
    return [layout.delta, layout.variance if layout.plug_in is None else slice(0, 0), layout.core]


class Sampler:
    """Markov chains over the parameters and the factors' paths, one in each lane."""

    def __init__(self, layout: Layout, returns: Array, point: Array, proposals: list[Proposal], key: int) -> None:
        """`returns` is (days + 2, n, lanes or 1); `point` and `proposals` are updated in place."""
        self.layout, self.returns, self.point, self.proposals = layout, returns, point, proposals
        self.parameters = layout.decode(point)
        self.data = quadratics(layout, self.parameters, returns)
        self.paths = np.zeros((layout.factors, len(returns) - 1, point.shape[1]), np.float32)
        self.factors = range(layout.factors if layout.variant.innovation else 0)
        # The further the innovations are from the stand-in's normal, the shorter the blocks.
        self.block_days = 3 if not layout.variant.persistent else 6 if layout.variant.innovation == "ig" else 12
        self._expansions: list[tuple[Array, Array]] = []
        self._start_paths(key)

    def _start_paths(self, key: int) -> None:
        for j in self.factors:
            self.paths[j] = np.log(0.5 + 0.5 * self.data.forms[:, j, j] / self.layout.group_sizes[j])
        for attempt in range(4):
            self.expand_likelihood()
            for j, stand_in in enumerate(self._stand_ins(self.parameters, self.data)):
                self.paths[j] = stand_in.draw(derive(key, attempt, j))
        for attempt in range(6):
            self.move_paths(derive(key, "settle", attempt))

    def expand_likelihood(self) -> None:
        """Fit each day's Gaussian site to the chains. Placed relative to ln Q, it follows a change of scale."""
        self._expansions = []
        inverse_sd, forms = np.exp(-0.5 * self.paths), self.data.forms
        for j in self.factors:
            pull, curvature = self._pull_and_curvature(j, inverse_sd)
            centre = (self.paths[j] - np.log(forms[:, j, j] + SMALLEST_FORM)).mean(axis=1)
            shift = pull - self.layout.group_sizes[j] / 2 + curvature * centre
            curvature[0] = shift[0] = 0
            self._expansions.append((single(curvature[:, None]), single(shift[:, None])))

    def _pull_and_curvature(self, j: int, inverse_sd: Array) -> tuple[Array, Array]:
        """Each day's, over the chains: how hard its residuals pull ln g up, and how fast that fades as ln g rises."""
        forms = self.data.forms
        squares = forms[:, j, j] * inverse_sd[j] ** 2
        if self.layout.market is not None and j == MARKET:
            pulls, curvatures = student_expansion(squares, self.parameters.market_nu)
            return pulls.mean(axis=1), curvatures.mean(axis=1)
        own = 0.5 * squares.mean(axis=1)
        pull = 0.5 * (np.einsum("tks,kts->ts", forms[:, j], inverse_sd) * inverse_sd[j]).mean(axis=1)
        return pull, np.maximum((own + pull) / 2, own / 4)

    def _sites(self, j: int, data: Quadratics) -> Sites:
        curvature, shift = self._expansions[j]
        return Sites(curvature, site_shifts(data.forms, j, curvature, shift))

    def _stand_ins(self, parameters: Parameters, data: Quadratics) -> list[StandIn]:
        priors = self.layout.gaussian_factors(parameters)
        return [StandIn(priors[j], self._sites(j, data)) for j in self.factors]

    def _likelihood(self, parameters: Parameters, data: Quadratics, paths: Array) -> Array:
        sizes = self.layout.group_sizes
        if self.layout.market is None:
            terms = factor_terms(data.forms, data.log_norms, paths, sizes)
        else:
            nu = parameters.market_nu
            terms = market_terms(data.forms, data.log_norms, paths, sizes, nu, student_constant(nu))
        terms[0] = 0
        return terms

    def _transitions(self, parameters: Parameters, j: int, path: Array) -> Array:
        if self.layout.variant.innovation == "ln":
            return self.layout.gaussian_factors(parameters)[j].log_density(path)
        nu = parameters.dispersion[j]
        return inverse_gamma_terms(path, parameters.phi[j], nu, inverse_gamma_constant(nu))

    def _path_target(self, j: int, path: Array) -> Array:
        paths = (
            path[None] if len(self.paths) == 1 else np.concatenate([self.paths[:j], path[None], self.paths[j + 1 :]])
        )
        likelihood = self._likelihood(self.parameters, self.data, paths)
        return np.asarray(likelihood + self._transitions(self.parameters, j, path))

    def move_paths(self, key: int) -> None:
        for j in self.factors:
            self._move_path(j, self.block_days, [derive(key, j)])

    def _move_path(self, j: int, block_days: int, keys: Sequence[int]) -> list[Array]:
        """Move one factor's path once for each key, and give its last day after each move."""
        target = partial(self._path_target, j)
        prior = self.layout.gaussian_factors(self.parameters)[j]
        sites = self._sites(j, self.data)
        path = self.paths[j]
        terms = target(path)
        ends = []
        for key in keys:
            move_blocks(path, terms, target, prior, sites, block_days, key)
            ends.append(path[-1].copy())
        return ends

    def path_ends(self, count: int, key: int) -> Array:
        """The last day's ln g, (factors, lanes, count): where each chain's particles start."""
        ends = np.repeat(self.paths[:, -1, :, None], count, axis=2)
        if self.layout.market is not None:
            # A day says little of this factor and it forgets slowly, so one start would decide a draw's weight.
            keys = [derive(key, move) for move in range(_MARKET_ENDS)]
            several = np.stack(self._move_path(MARKET, _MARKET_BLOCK_DAYS, keys), axis=1)
            ends[MARKET] = several[:, np.arange(count) % _MARKET_ENDS]
        return ends

    def _log_posterior(self, point: Array, parameters: Parameters, data: Quadratics, paths: Array) -> Array:
        total = self.layout.log_prior(point) + sum_rows(self._likelihood(parameters, data, paths))
        for j in self.factors:
            total += sum_rows(self._transitions(parameters, j, paths[j]))
        return np.asarray(total)

    def sweep(self, key: int, adapt: bool) -> float:
        """One move of everything; returns the share of parameter proposals accepted."""
        self.move_paths(derive(key, "paths"))
        rng, shares = generator(key), []
        current = self._log_posterior(self.point, self.parameters, self.data, self.paths)
        for block, proposal in zip(blocks(self.layout), self.proposals, strict=True):
            if block.start < block.stop:
                shares.append(self._move_block(block, proposal, current, rng))
                if adapt:
                    # Beyond three legs, δ has too many covariances to learn from the chains one by one.
                    structured = block == self.layout.delta and self.layout.n > 3
                    proposal.adapt(self.point[block], shares[-1], self.layout.n if structured else 0)
        return float(np.mean(shares)) if shares else 1.0

    def _move_block(self, block: slice, proposal: Proposal, current: Array, rng: np.random.Generator) -> float:
        point, paths = self.point.copy(), self.paths
        point[block], correction = proposal.propose(self.point[block], rng)
        parameters = self.layout.decode(point)
        data = quadratics(self.layout, parameters, self.returns)
        if block != self.layout.delta:  # δ says almost nothing about the factors
            paths = np.zeros_like(paths)
            pairs = zip(self._stand_ins(self.parameters, self.data), self._stand_ins(parameters, data), strict=True)
            for j, (before, after) in enumerate(pairs):
                paths[j] = after.colour(before.whiten(self.paths[j]))
                correction += after.log_jacobian() - before.log_jacobian()
        proposed = self._log_posterior(point, parameters, data, paths)
        accepted = accept(proposed - current + correction, rng)
        keep_accepted(
            accepted, (self.point, point), (self.paths, paths), (current, proposed), (self.data.forms, data.forms),
            (self.data.log_norms, data.log_norms), (self.data.next_h, data.next_h),
        )  # fmt: skip
        self.parameters = self.layout.decode(self.point)
        return float(accepted.mean())
