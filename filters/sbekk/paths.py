"""MCMC for the factors' paths given the parameters, one chain for each lane. They are drawn in blocks of days."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from filters.numerics.arrays import Array, single
from filters.numerics.latent_path import Sites, StandIn, keep_accepted, move_blocks, sum_rows
from filters.numerics.proposal import accept
from filters.numerics.random import derive, generator, normals
from filters.sbekk.market import MARKET
from filters.sbekk.market_tails import market_terms, student_constant, student_expansion
from filters.sbekk.parameters import ParameterLayout, Parameters
from filters.sbekk.recursion import (
    SMALLEST_FORM,
    Quadratics,
    cross_forms,
    factor_terms,
    inverse_gamma_constant,
    inverse_gamma_terms,
    own_terms,
    site_shifts,
)

_EXPANSIONS = 3
_SETTLING_MOVES = 3
_ENDS = 16
_MARKET_BLOCK_DAYS = 96  # well beyond what the last day remembers, so that successive ends are nearly independent


def _lane_means(values: Array) -> Array:
    return np.asarray(np.einsum("ts->t", values) / values.shape[1])  # three times as fast as `mean`


@dataclass(frozen=True)
class FactorPath:
    """One factor's path and its posterior, while the forms and the other paths stand still."""

    index: int
    path: Array  # a view of the sampler's
    sites: Sites
    target: Callable[[Parameters, Array], Array]  # the log density of a path, by day
    terms: Array  # the target's present value


class PathSampler:
    """Markov chains over the factors' paths, each under the parameters of its lane."""

    def __init__(self, layout: ParameterLayout, parameters: Parameters, data: Quadratics, key: int) -> None:
        self.layout, self.parameters, self.data = layout, parameters, data
        self.paths = np.zeros((layout.factors, *data.log_norms.shape), np.float32)
        self.factors = range(layout.factors if layout.variant.innovation else 0)
        # The further the innovations are from the stand-in's normal, the shorter the blocks.
        self.block_days = 3 if not layout.variant.persistent else 6 if layout.variant.innovation == "ig" else 12
        self._expansions: list[tuple[Array, Array]] = []
        self._start_paths(key)

    def _start_paths(self, key: int) -> None:
        for j in self.factors:
            self.paths[j] = np.log(0.5 + 0.5 * self.data.forms[:, j, j] / self.layout.group_sizes[j])
        for attempt in range(_EXPANSIONS):
            self.expand_likelihood()
            for j, stand_in in enumerate(self._stand_ins(self.parameters, self.data)):
                self.paths[j] = stand_in.draw(derive(key, attempt, j))
        for j in self.factors:
            keys = [derive(key, "settle", attempt, j) for attempt in range(_SETTLING_MOVES)]
            self._move_path(self._factor(j), self.block_days, keys)

    def expand_likelihood(self) -> None:
        """Fit each day's Gaussian site to the chains. Placed relative to ln Q, it follows a change of scale."""
        self._expansions = []
        for j in self.factors:
            own_forms = self.data.forms[:, j, j] + np.float32(SMALLEST_FORM)
            pull, curvature = self._pull_and_curvature(j, own_forms)
            centre = _lane_means(self.paths[j] - np.log(own_forms))
            shift = pull - self.layout.group_sizes[j] / 2 + curvature * centre
            curvature[0] = shift[0] = 0
            self._expansions.append((single(curvature[:, None]), single(shift[:, None])))

    def _pull_and_curvature(self, j: int, own_forms: Array) -> tuple[Array, Array]:
        """Each day's, over the chains: how hard its residuals pull ln g up, and how fast that fades as ln g rises."""
        squares = own_forms * np.exp(-self.paths[j])
        if self.layout.market is not None and j == MARKET:
            pulls, curvatures = student_expansion(squares, self.parameters.market_nu)
            return _lane_means(pulls), _lane_means(curvatures)
        pull = own = 0.5 * _lane_means(squares)
        if self.layout.group_count > 1:
            pull = own + 0.5 * _lane_means(cross_forms(self.data.forms, j, self.paths) * np.exp(-0.5 * self.paths[j]))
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

    def _own_likelihood(self, j: int) -> Callable[[Array], Array]:
        """Each day's log likelihood as a function of one factor's path, up to what the other paths add."""
        data, size = self.data, float(self.layout.group_sizes[j])
        cross = cross_forms(data.forms, j, self.paths) if self.layout.group_count > 1 else None

        def likelihood(path: Array) -> Array:
            if cross is not None:
                terms = own_terms(data.forms, j, cross, size, path)
                terms[0] = 0
                return terms
            if len(self.paths) == 1:
                return self._likelihood(self.parameters, data, path[None])
            paths = np.concatenate([self.paths[:j], path[None], self.paths[j + 1 :]])
            return self._likelihood(self.parameters, data, paths)

        return likelihood

    def _factor(self, j: int) -> FactorPath:
        likelihood = self._own_likelihood(j)

        def target(parameters: Parameters, path: Array) -> Array:
            terms = likelihood(path)
            terms += self._transitions(parameters, j, path)
            return terms

        return FactorPath(j, self.paths[j], self._sites(j, self.data), target, target(self.parameters, self.paths[j]))

    def move_paths(self, key: int) -> None:
        for j in self.factors:
            self._move_path(self._factor(j), self.block_days, [derive(key, j)])

    def _move_path(self, factor: FactorPath, block_days: int, keys: Sequence[int]) -> list[Array]:
        """Move one factor's path once for each key, and give its last day after each move."""
        target = partial(factor.target, self.parameters)
        prior = self.layout.gaussian_factors(self.parameters)[factor.index]
        ends = []
        for key in keys:
            move_blocks(factor.path, factor.terms, target, prior, factor.sites, block_days, key)
            ends.append(factor.path[-1].copy())
        return ends

    def path_ends(self, count: int, key: int) -> Array:
        """The last day's ln g, (factors, lanes, count): where each chain's particles start.

        A chain gives several, or else the luck of one would decide its draw's weight and bring on the next refresh.
        """
        ends = self.paths[:, -1, :, None].repeat(_ENDS, axis=2)
        keys = [derive(key, move) for move in range(_ENDS)]
        if self.layout.market is not None:
            # A day says little of this factor and it forgets slowly, so its last days cannot move far alone.
            ends[MARKET] = np.stack(self._move_path(self._factor(MARKET), _MARKET_BLOCK_DAYS, keys), axis=1)
        elif self.layout.variant.persistent:
            tail = self._tail(self.block_days + 1)
            for move, move_key in enumerate(keys):
                tail._redraw_after_first_day(move_key)
                ends[:, :, move] = tail.paths[:, -1]
            self.paths[:, -tail.paths.shape[1] :] = tail.paths
        return ends.take(np.arange(count) % _ENDS, axis=2)

    def _tail(self, days: int) -> "PathSampler":
        """These chains on their last days alone, for moves of the paths."""
        tail = copy(self)
        tail.paths = self.paths[:, -days:].copy()
        tail.data = replace(self.data, forms=self.data.forms[-days:], log_norms=self.data.log_norms[-days:])
        tail._expansions = [(curvature[-days:], shift[-days:]) for curvature, shift in self._expansions]
        return tail

    def _redraw_after_first_day(self, key: int) -> None:
        for j, prior in enumerate(self.layout.gaussian_factors(self.parameters)):
            factor = self._factor(j)
            stand_in = StandIn(prior, factor.sites, factor.path, spacing=len(factor.path), phase=0)
            noise = normals(factor.path.shape, derive(key, j))
            path = stand_in.colour(noise)
            change = factor.target(self.parameters, path) - factor.terms
            change += 0.5 * (noise**2 - stand_in.whiten(factor.path) ** 2)
            keep_accepted(accept(sum_rows(change[1:]), generator(derive(key, j))), (factor.path, path))
