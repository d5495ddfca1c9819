"""The copulas' log Bayes factors under strong dependence, in a bank and by `fit`, against exact ones."""

from itertools import product

import numpy as np

from benchmarks.common import in_parallel, publish, table
from benchmarks.exact_copulas import log_bayes_factor, simulate
from tests.models.test_strong_copulas import DAYS, FIRST_SEED, by_fit, days_for, in_a_bank

KINDS = ("sv-h-r", "rv-h-r", "sv-s-r", "rv-s-r")
TAUS = (0.4, 0.2, -0.4)
SEEDS = range(FIRST_SEED, FIRST_SEED + 3)


def compare(case):
    """The exact value; and the error and `mc_error` in a bank, and then by `fit`."""
    kind, tau, copula, seed = case
    name = f"{copula}-{kind}"
    returns, realized = simulate(copula, tau, DAYS, seed)
    exact, its_error = log_bayes_factor(name, tau, returns, realized)
    line = f"{name}, tau {tau}, seed {seed}: exact {exact:.2f} ({its_error:.2f})"
    figures = [exact]
    for way in (in_a_bank, by_fit):
        found, mc_error = way(name, days_for(name, returns, realized), seed)
        line += f", {way.__name__} {found:.2f} ({mc_error:.2f})"
        figures += [found - exact, mc_error]
    print(line, flush=True)
    return figures


def main():
    rows = []
    for kind, tau in product(KINDS, TAUS):
        results = np.array(in_parallel(compare, list(product([kind], [tau], ("nc", "cc"), SEEDS))))
        exact, errors, reported = results[:, 0], results[:, 1::2], results[:, 2::2]
        figures = (*np.abs(errors).max(axis=0), np.sqrt(np.mean(errors**2)), reported.mean())
        rows.append(
            [
                f"`[nc]c-{kind}`",
                tau,
                f"{exact.min():.0f} to {exact.max():.0f}",
                *(f"{figure:.2f}" for figure in figures),
                f"{(np.abs(errors) < 2 * reported).sum()} of {errors.size}",
            ]
        )
    headings = [
        "models",
        "Kendall's τ",
        "exact",
        "worst error in a bank",
        "by `fit`",
        "RMS error",
        "`mc_error`",
        "within 2 × `mc_error`",
    ]
    publish("strong copulas", table(headings, rows))


if __name__ == "__main__":
    main()
