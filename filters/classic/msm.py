"""Calvet and Fisher's Markov-switching multifractal: σ² times k components, each m0 or 2 - m0, with zero mean.

The parameters are (m0, σ, b, γ_k), where component j is redrawn with probability 1 - (1 - γ_k)^(b^(j-k)).
"""

import math

import numpy as np
from scipy import special

from filters.classic.refitted import Refitted, maximise, robust_covariance, with_errors, without_errors
from filters.evaluation.comparisons import mean_test
from filters.model import Fit, Forecast
from filters.numerics.arrays import Array, single
from filters.numerics.distribution import cumulate, normal_scale_mixture
from filters.numerics.islands import systematic
from filters.numerics.jit import kernel
from filters.numerics.random import derive, generator, twin_normals, uniform
from filters.numerics.sums import total
from filters.numerics.vector_math import LOG_SQRT_2PI

HIGHEST_ORDER = 8
_NAMES = ("m0", "sigma", "b", "gamma_k")
_BOUNDS = ((1.0001, 1.99), (0.05, 20.0), (1.001, 50.0), (1e-4, 0.9999))
_GUESSES = ((1.7, 1.5, 3.0, 0.03), (1.5, 1.2, 3.0, 0.1), (1.4, 1.2, 6.0, 0.5), (1.35, 1.0, 3.0, 0.9))
_NEAR_A_BOUND = 5e-4
_ONE_SIDED_5_PERCENT = 1.645


def switch_probabilities(parameters: Array, order: int) -> Array:
    """A redrawn component changes half of the time."""
    return np.asarray(-np.expm1(math.log1p(-parameters[3]) * parameters[2] ** np.arange(1.0 - order, 1)) / 2)


def log_variances(parameters: Array, order: int) -> Array:
    """By the number of components that are high."""
    high = np.arange(order + 1)
    return np.asarray(
        2 * math.log(parameters[1]) + high * math.log(parameters[0]) + (order - high) * math.log(2 - parameters[0])
    )


def _high_counts(order: int) -> Array:
    return np.bitwise_count(np.arange(2**order)).astype(np.uint32)


def run_filter(parameters: Array, order: int, returns: Array, predicted: Array | None = None) -> tuple[Array, Array]:
    """Each day's log likelihood, and the probabilities of the 2^k states for the day after."""
    variances = log_variances(parameters, order)
    log_densities = -0.5 * (variances + np.outer(returns**2, np.exp(-variances))) - LOG_SQRT_2PI
    peaks = log_densities.max(axis=1)
    predicted = np.full(2**order, 0.5**order) if predicted is None else predicted.copy()
    masses = _filter(
        predicted,
        switch_probabilities(parameters, order),
        _high_counts(order),
        np.exp(np.maximum(log_densities - peaks[:, None], -200)),
    )
    return peaks + np.log(masses), predicted


def fit_order(order: int, returns: Array, starts: list[Array]) -> Array:
    scale = np.array([1, math.sqrt((returns**2).mean()), 1, 1])
    starts = [start / scale for start in starts] or [np.array(guess) for guess in _GUESSES]
    scaled = returns / scale[1]
    return np.asarray(maximise(lambda parameters: run_filter(parameters, order, scaled)[0], starts, _BOUNDS) * scale)


class Multifractal(Refitted):
    """`state.estimates` ends with the order, which is chosen again each time the history doubles."""

    def _model(self) -> tuple[Array, int]:
        return self.state.estimates[:-1], int(self.state.estimates[-1])

    def estimate(self, thorough: bool) -> Array:
        if not thorough:
            parameters, order = self._model()
            return np.append(fit_order(order, self.window, [parameters]), order)
        self._fits = {order: fit_order(order, self.window, []) for order in range(1, HIGHEST_ORDER + 1)}
        terms = self._terms_by_order()
        best = max(terms.values(), key=np.sum)
        # The smallest order that Vuong's test does not reject against the best.
        order = next(k for k, values in terms.items() if not mean_test(best - values).statistic > _ONE_SIDED_5_PERCENT)
        return np.append(self._fits[order], order)

    def _terms_by_order(self) -> dict[int, Array]:
        return {order: run_filter(parameters, order, self.window)[0] for order, parameters in self._fits.items()}

    def run(self) -> None:
        self.state.carried = run_filter(*self._model(), self.window)[1]

    def step(self) -> float:
        terms, self.state.carried = run_filter(*self._model(), self.state.returns[-1:], self.state.carried)
        return float(terms[0])

    def predict(self) -> Forecast:
        (parameters, order), settings, state = self._model(), self.settings, self.state
        variances, counts, key = log_variances(parameters, order), _high_counts(order), derive(self.key, state.day)
        first = normal_scale_mixture(0.0, variances, np.bincount(counts, state.carried))
        states = np.tile(systematic(single(state.carried), settings.paths // 2, generator(key).uniform(1e-6, 1)), 2)
        shocks = twin_normals(max(settings.horizons), settings.paths, derive(key, "ε"), -1.0)
        _scale_paths(
            shocks, states, single(switch_probabilities(parameters, order)), single(np.exp(variances / 2)[counts]), key
        )
        return Forecast(
            {1: first} | cumulate(shocks, 0.0, settings.horizons), without_errors((*_NAMES, "order"), state.estimates)
        )

    def describe(self) -> Fit:
        chosen = self._model()[1]
        terms = self._terms_by_order()
        likelihoods = {str(order): float(values.sum()) for order, values in terms.items()}
        best = max(terms.values(), key=np.sum)
        orders = []
        for order, values in terms.items():
            vuong = mean_test(values - best).statistic
            estimates = self._estimates(order).items()
            orders.append(
                {
                    "order": order,
                    "log_likelihood": likelihoods[str(order)],
                    "vuong": {"statistic": vuong, "p_value": float(special.ndtr(vuong))},
                    "parameters": {name: {"estimate": own[0], "standard_error": own[1]} for name, own in estimates},
                }
            )
        details = {"order": chosen, "log_likelihood_by_order": likelihoods, "orders": orders}
        return Fit(len(self.window), {}, self._estimates(chosen), likelihoods[str(chosen)], details)

    def _estimates(self, order: int) -> dict[str, tuple[float, float]]:
        """A parameter on a bound has no error, and is held there for those of the others."""
        parameters = self._fits[order]
        low, high = np.transpose(_BOUNDS)
        free = (parameters - low > _NEAR_A_BOUND) & (high - parameters > _NEAR_A_BOUND)
        free[1:3] = True, free[2] and order > 1  # σ's bounds are relative, and a single component has no b

        def of_free(values: Array) -> Array:
            whole = parameters.copy()
            whole[free] = values
            return run_filter(whole, order, self.window)[0]

        covariance = np.full((len(free), len(free)), np.nan)
        covariance[np.ix_(free, free)] = robust_covariance(of_free, parameters[free])
        estimates = with_errors(_NAMES, parameters, covariance)
        if order == 1:
            del estimates["b"]  # it has no effect
        return estimates


@kernel
def _filter(probabilities: Array, switches: Array, counts: Array, densities: Array) -> Array:
    masses, half = np.empty(len(densities)), len(probabilities) // 2
    spare = np.empty_like(probabilities)
    for t in range(len(densities)):
        for s in range(len(probabilities)):
            probabilities[s] *= densities[t, counts[s]]
        masses[t] = total(probabilities)
        # The transition matrix is a Kronecker product. Each pass mixes the top bit and rotates it to the bottom, so
        # that all k passes read contiguously.
        for j in range(len(switches) - 1, -1, -1):
            switch, scale = switches[j], 1 / masses[t] if j == 0 else 1.0
            low, high = probabilities[:half], probabilities[half:]
            for s in range(half):
                flow = switch * (high[s] - low[s])
                spare[2 * s], spare[2 * s + 1] = (low[s] + flow) * scale, (high[s] - flow) * scale
            for s in range(len(spare)):
                probabilities[s] = spare[s]
    return masses


@kernel
def _scale_paths(shocks: Array, states: Array, switches: Array, sd: Array, key: int) -> None:
    paths = len(states)
    for day in range(len(shocks)):
        for i in range(paths):
            shocks[day, i] *= sd[states[i]]
        for j in range(len(switches)):
            for i in range(paths):
                states[i] ^= np.uint32(uniform(key, (day * len(switches) + j) * paths + i) < switches[j]) << np.uint32(
                    j
                )
