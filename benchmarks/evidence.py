"""How exact the Bayes factors are, and what that costs beside the `particles` library's SMC²."""

import time
from collections import OrderedDict
from itertools import dropwhile, product

import numpy as np
import particles
from particles import distributions, smc_samplers, state_space_models

from benchmarks.common import US20, evidence, in_parallel, observations_of, publish, rows_by_symbol, started, table
from filters.catalogue import CATALOGUE
from filters.settings import ModelSettings
from tests.models.test_particle import EXACT_SUMS

SEEDS = 10
COPULA_SEEDS = 6
SMC2_DAYS = 250


def run(case):
    name, symbol, seed, settings = case
    days = observations_of(rows_by_symbol(US20)[symbol])
    if "realized_variance" in CATALOGUE[name].needs:  # as in a book, where a model starts once its input exists
        days = list(dropwhile(lambda day: not day.realized_variance > 0, days))
    return evidence(name, days, seed, **settings)


def accuracy():
    cases = [("sv", symbol, seed, {}) for symbol, seed in product(EXACT_SUMS, range(SEEDS))]
    results, rows = np.reshape(in_parallel(run, cases), (len(EXACT_SUMS), SEEDS, 3)), []
    for (symbol, exact), (totals, reported, seconds) in zip(
        EXACT_SUMS.items(), results.transpose(0, 2, 1), strict=True
    ):
        errors = totals - exact
        figures = (
            np.sqrt(np.mean(errors**2)),
            errors.mean(),
            reported.mean(),
            seconds.mean(),
        )
        rows.append(
            [
                symbol,
                exact,
                *(f"{figure:.2f}" for figure in figures),
                f"{(np.abs(errors) < 2 * reported).sum()} of {SEEDS}",
            ]
        )
    headings = [
        "stock",
        "exact",
        "RMS error",
        "mean error",
        "`mc_error`",
        "CPU s",
        "within 2 × `mc_error`",
    ]
    names, spreads = ("nc-sv-h-r", "cc-sv-d-dy", "cc-rv-h-r"), []
    results = np.reshape(
        in_parallel(
            run, [(name, "JNJ" if "sv" in name else "IBM", seed, {}) for name, seed in product(names, range(SEEDS))]
        ),
        (3, SEEDS, 3),
    )
    for name, (totals, reported, _) in zip(names, results.transpose(0, 2, 1), strict=True):
        spreads.append([f"`{name}`", f"{totals.std(ddof=1):.2f}", f"{reported.mean():.2f}"])
    publish("evidence", table(headings, rows), table(["model", "sd across seeds", "`mc_error`"], spreads))


class PeerModel(state_space_models.StateSpaceModel):
    def PX0(self):
        return distributions.Normal(self.mu, np.sqrt(0.36 * self.phi**2 + self.tau2))

    def PX(self, t, xp):
        return distributions.Normal(self.mu + self.phi * xp, np.sqrt(self.tau2))

    def PY(self, t, xp, x):
        return distributions.Normal(0, np.exp(x / 2))


class PeerPrior(distributions.StructDist):
    """The same prior: restricted jointly to |φ| < 1."""

    def __init__(self):
        phi = distributions.Cond(lambda p: distributions.Normal(0.85, np.sqrt(np.abs(p["tau2"]))))
        super().__init__(OrderedDict(mu=distributions.Normal(0, 0.1), tau2=distributions.InvGamma(1.5, 0.18), phi=phi))

    def rvs(self, size=1):
        draws = super().rvs(10 * size)
        return draws[np.abs(draws["phi"]) < 1][:size]

    def logpdf(self, theta):
        return np.where((np.abs(theta["phi"]) < 1) & (theta["tau2"] > 0), super().logpdf(theta), -np.inf)


def smc2(seed):
    np.random.seed(seed)
    returns = [day.log_return for day in observations_of(rows_by_symbol(US20)["IBM"])[1 : SMC2_DAYS + 1]]
    problem = smc_samplers.SMC2(
        ssm_cls=PeerModel, prior=PeerPrior(), data=returns, init_Nx=200, wastefree=False, len_chain=4
    )
    smc, began = particles.SMC(fk=problem, N=200), time.process_time()
    with np.errstate(all="ignore"):
        smc.run()
    return smc.logLt, time.process_time() - began


def other_stocks():
    """Those without an exact value, against their mean across seeds."""
    symbols = [symbol for symbol in rows_by_symbol(US20) if symbol not in EXACT_SUMS]
    results = in_parallel(run, [("sv", symbol, seed, {}) for symbol, seed in product(symbols, range(4))])
    totals, reported, _ = np.reshape(results, (len(symbols), 4, 3)).transpose(2, 0, 1)
    variances = totals.var(axis=1, ddof=1)
    publish(
        "other stocks",
        f"On the other {len(symbols)} stocks, with four seeds each, the sd across seeds is "
        f"{np.sqrt(variances.mean()):.2f} in all and at most {np.sqrt(variances.max()):.2f} "
        f"({symbols[variances.argmax()]}); `mc_error` is {np.sqrt(np.mean(reported**2)):.2f}.",
    )


def copula_factors(case):
    """A hierarchical copula's log Bayes factor against `sv`: on its carrier, or by the full filter."""
    name, symbol, seed, full = case
    days = observations_of(rows_by_symbol(US20)[symbol])
    model = started(name, days[0], seed)
    if full:
        model = model.copula.full
        model.start(days[0])
    total = -EXACT_SUMS[symbol] if full else 0.0
    for day in days[1:]:
        total += model.observe(day).log_score - (0 if full else model.carrier.score_of(day.day).log_score)
        model.maintain()
    return total


def weak_copulas():
    rows = []
    for name, symbol in product(("nc-sv-h-r", "cc-sv-h-r"), ("IBM", "JNJ")):
        weak, full = (
            np.array(in_parallel(copula_factors, [(name, symbol, seed, full) for seed in range(COPULA_SEEDS)]))
            for full in (False, True)
        )
        rows.append([f"`{name}`", symbol, *(f"{own.mean():.2f} ({own.std(ddof=1):.2f})" for own in (weak, full))])
    publish("weak copulas", table(["model", "stock", "on its carrier", "full filter, less the exact `sv`"], rows))


def against_smc2():
    days = observations_of(rows_by_symbol(US20)["IBM"])[: SMC2_DAYS + 1]
    exact = np.mean([evidence("sv", days, seed, particles=2**18)[0] for seed in range(4)])
    peer, peer_seconds = np.transpose(in_parallel(smc2, range(6)))
    runs = {"SMC², 200 × 200 particles": (peer, peer_seconds)}
    for count in (1024, ModelSettings.particles):
        totals, _, seconds = np.transpose([evidence("sv", days, seed, particles=count) for seed in range(10, 30)])
        runs[f"`sv`, {count:,} particles"] = totals, seconds
    rows = [
        [
            title,
            f"{np.sqrt(np.mean((totals - exact) ** 2)):.2f}",
            f"{spent.mean():.2f}",
            f"{peer_seconds.mean() / spent.mean():.0f}",
        ]
        for title, (totals, spent) in runs.items()
    ]
    publish("smc2", table(["method", "RMS error", "CPU s", "times as fast"], rows))


def main():
    accuracy()
    other_stocks()
    weak_copulas()
    against_smc2()


if __name__ == "__main__":
    main()
