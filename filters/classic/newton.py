"""Quasi-Newton ascent within linear limits: a few passes over the data, from a good start and a good curvature."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from filters.classic.refitted import maximise
from filters.numerics.arrays import Array

# Gains in total log likelihood that are not worth another step. The first is a thirtieth of a standard error.
_NEGLIGIBLE = 5e-4
_NEGLIGIBLE_IF_THOROUGH = 1e-5
_PROMISE_OF_A_KINK = 0.05  # |ε| makes small ones; a larger promise that fails means a chaotic recursion
_MOST_STEPS = 60
_STEPS_ON_ONE_CURVATURE = 6


class Height(NamedTuple):
    """A total log likelihood at one point. The curvature is worked out only if it is asked for."""

    value: float
    gradient: Array
    curvature: Callable[[], Array]  # positive definite, and near minus the Hessian


Objective = Callable[[Array], Height]


class Summit(NamedTuple):
    """Where an ascent ended."""

    point: Array
    value: float
    curvature: Array


class Region:
    """The parameters within `bounds`, for which also a · parameters ≤ b for each row (a, b) of `limits`."""

    def __init__(self, bounds: Sequence[tuple[float, float]], limits: Array | None = None) -> None:
        self.bounds, self.limits = bounds, limits
        self._low, self._high = np.array(bounds).T.copy()
        axes = np.eye(len(bounds))
        walls = [np.column_stack([axes, self._high]), np.column_stack([-axes, -self._low])]
        every = np.vstack(walls if limits is None else [*walls, limits])
        self._rows, self._most = every[:, :-1].copy(), every[:, -1].copy()

    def clip(self, point: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(point, self._low), self._high))

    def best_step(self, point: Array, gradient: Array, curvature: Array) -> Array:
        """To the highest point of the quadratic within the region."""
        # They are slow to import, and only a fit needs them.
        from scipy import optimize
        from scipy.linalg import lapack

        root, step, indefinite = lapack.dposv(curvature, gradient)
        if indefinite:
            raise FloatingPointError("the curvature is not positive")
        excess = self._rows.dot(point + step) - self._most
        worst = excess.max()
        if not math.isfinite(worst):
            raise FloatingPointError("the step is not finite")
        if worst <= 0:
            return np.asarray(step)
        # The way back is the shortest in the curvature's metric: Lawson and Hanson's least distance problem.
        system, target = np.empty((len(step) + 1, len(excess))), np.zeros(len(step) + 1)
        system[:-1], system[-1], target[-1] = lapack.dtrtrs(root, self._rows.T, trans=1)[0], excess, 1.0
        try:
            residual = system.dot(optimize.nnls(system, target)[0]) - target
        except (RuntimeError, ValueError) as error:
            raise FloatingPointError("no step stays within the limits") from error
        return np.asarray(step + lapack.dtrtrs(root, residual[:-1])[0] / float(residual[-1]))


def highest(
    objective: Objective, starts: Sequence[Array], region: Region, thorough: bool, curvature: Array | None = None
) -> Summit:
    """The best of the optima reached from `starts`. Where the ascent fails, `maximise` has a try."""
    summits = []
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
        for start in starts:
            try:
                negligible = _NEGLIGIBLE_IF_THOROUGH if thorough else _NEGLIGIBLE
                summits.append(_ascend(objective, region.clip(start), region, curvature, negligible))
            except (ArithmeticError, np.linalg.LinAlgError):
                with suppress(ArithmeticError, np.linalg.LinAlgError):
                    summits.append(_fall_back(objective, start, region))
    if not summits:
        raise FloatingPointError("the optimiser did not converge")
    return max(summits, key=lambda summit: summit.value)


def _fall_back(objective: Objective, start: Array, region: Region) -> Summit:
    # SLSQP's first guess of the curvature is the identity.
    scale = float(np.median(np.diag(objective(region.clip(start)).curvature())))
    scale = scale if 1 < scale < math.inf else 1.0
    point = maximise(
        lambda x: np.array(objective(x).value / scale), [start], region.bounds, region.limits, 1e-5 / scale
    )
    height = objective(point)
    return Summit(point, height.value, height.curvature())


def _ascend(objective: Objective, point: Array, region: Region, curvature: Array | None, negligible: float) -> Summit:
    here = objective(point)
    if not math.isfinite(here.value):
        raise FloatingPointError("the likelihood is not finite")
    curvature = here.curvature() if curvature is None else curvature
    reach = 0.0  # the squared length of the last step
    for steps in range(1, _MOST_STEPS + 1):
        step = region.best_step(point, here.gradient, curvature)
        promise = rise = float(here.gradient.dot(step))
        if rise < 2 * negligible:  # a Newton step gains half of what the slope promises
            return Summit(point, here.value, curvature)
        if rise < 6 * negligible and step.dot(step) < reach:  # too small to be worth a pass that checks it
            return Summit(region.clip(point + step), here.value + rise / 2, curvature)
        while not (there := objective(ahead := region.clip(point + step))).value > here.value + 1e-3 * rise:
            shortfall = here.value + rise - there.value
            share = max(rise / (2 * shortfall), 0.1) if math.isfinite(shortfall) else 0.1
            step, rise = share * step, share * rise
            if rise < negligible / 100:
                if promise > _PROMISE_OF_A_KINK:
                    raise FloatingPointError("no step gains what the slope promises")
                return Summit(point, here.value, curvature)
        if steps % _STEPS_ON_ONE_CURVATURE:
            curvature = _updated(curvature, step, here.gradient - there.gradient)
        else:
            curvature = there.curvature()
        point, here, reach = ahead, there, float(step.dot(step))
    raise FloatingPointError("the ascent did not converge")


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """By BFGS, with Powell's damping to keep it positive."""
    expected = curvature.dot(step)
    assumed, found = float(step.dot(expected)), float(step.dot(change))
    if found < 0.2 * assumed:
        change = expected + 0.8 * assumed / (assumed - found) * (change - expected)
        found = 0.2 * assumed
    return np.asarray(curvature + change[:, None] * (change / found) - expected[:, None] * (expected / assumed))
