"""The copula paper's study: its 20 models on its 20 stocks, beside plain `sv` and `rv`, and under a wider prior."""

import datetime as dt
import math
from collections import defaultdict

import numpy as np

from benchmarks.common import US20, in_parallel, publish, rows_by_symbol, table
from filters.catalogue import select
from filters.evaluation.comparisons import sampling_error
from streamer.models.bank import Bank
from streamer.models.observer import BookDay, Observer
from streamer.settings import Settings

MODELS = select(["sv", "rv", "[nc]c-*-[hd]-*", "l-*"])
WIDENED = select(["[nc]c-*-h-r"])
# The mean dependence m_x then has a prior sd of 0.1, where the paper's has 0.01.
WIDE_PRIOR = {"vx_scale": 0.02, "mx_ratio": 1.0}
FIRST = "2004"  # a year after realized variance begins, so that no model is still showing its prior
PARTICLES = 2048


def matching(pattern):
    return [name for name in select([pattern]) if name in MODELS]


def paired(first, second):
    return list(zip(matching(first), matching(second), strict=True))


def against_plain(names):
    return [(name, "rv" if "-rv-" in name else "sv") for name in names]


# Each claim is that the first model of each pair beats the second.
CLAIMS = {
    "hierarchical beats static": paired("nc-*-h-*", "l-*"),
    "static beats dynamic": paired("l-*", "nc-*-d-*"),
    "hierarchical beats dynamic": paired("[nc]c-*-h-*", "[nc]c-*-d-*"),
    "hierarchical beats no dependence": against_plain(matching("[nc]c-*-h-*")),
    "the same, under the wider prior": against_plain(f"wide {name}" for name in WIDENED),
    "static beats no dependence": against_plain(matching("l-*")),
    "RV beats SV": paired("[ncl]*-rv-*", "[ncl]*-sv-*"),
    "Clayton beats Gaussian": paired("cc-*", "nc-*"),
    "yield beats lagged return": paired("[ncl]*-dy", "[ncl]*-r"),
}


def scores_of(symbol, rows, settings):
    """By model: its score on each date from FIRST on, and the Monte Carlo variance of their sum."""
    bank, observer = Bank(symbol, settings), Observer(settings)
    scores, before, after = defaultdict(dict), {}, {}
    for previous, row in zip([None, *rows], rows, strict=False):
        log_return = 100 * math.log(float(row["close"]) / float(previous["close"])) if previous else None
        extras = (float(row[name]) if row[name] else None for name in ("realized_variance", "dividend_yield"))
        day = BookDay(dt.date.fromisoformat(row["date"]), 1.0, log_return, *extras)
        for name, score in bank.observe(observer.see(day)).items():
            (before if row["date"] < FIRST else after)[name] = score.mc_error**2
            if row["date"] >= FIRST:
                scores[name][row["date"]] = score.log_score
    return {name: (own, max(after[name] - before.get(name, 0.0), 0.0)) for name, own in scores.items()}


def study(symbol):
    """By claim: the pairs' mean gain on each date, and the Monte Carlo error of its sum."""
    rows = rows_by_symbol(US20)[symbol]
    models = scores_of(symbol, rows, Settings(models=MODELS, particles=PARTICLES))
    wide = scores_of(symbol, rows, Settings(models=WIDENED, particles=PARTICLES, priors=WIDE_PRIOR))
    models |= {f"wide {name}": own for name, own in wide.items()}
    found = {}
    for claim, pairs in CLAIMS.items():
        if both := [(models[a], models[b]) for a, b in pairs if a in models and b in models]:
            dates = sorted(set.intersection(*(set(scores) for pair in both for scores, _ in pair)))
            gains = {date: np.mean([a[date] - b[date] for (a, _), (b, _) in both]) for date in dates}
            found[claim] = gains, math.sqrt(sum(variance for pair in both for _, variance in pair)) / len(both)
    return found


def verdict(stocks):
    """The stocks share their days, so the error of their mean comes from each day's mean over them."""
    daily = [np.array(list(gains.values())) for gains, _ in stocks]
    sums = np.array([gains.sum() for gains in daily])
    errors = np.array([sampling_error(gains) for gains in daily])
    dates = sorted({date for gains, _ in stocks for date in gains})
    together = np.array([sum(gains.get(date, 0.0) for gains, _ in stocks) / len(stocks) for date in dates])
    return [
        f"{sums.mean():+.1f} ({sampling_error(together):.1f})",
        f"{errors.mean():.1f}",
        f"{np.mean([error for _, error in stocks]):.1f}",
        (sums > 2 * errors).sum(),
        (sums < -2 * errors).sum(),
        (np.abs(sums) <= 2 * errors).sum(),
    ]


def main():
    results = in_parallel(study, list(rows_by_symbol(US20)))
    rows = [[claim, *verdict([found[claim] for found in results if claim in found])] for claim in CLAIMS]
    errors = ["one stock's sampling error", "its Monte Carlo error"]
    headings = ["claim", "mean log Bayes factor (sampling error)", *errors, "stocks for", "against", "undecided"]
    publish("copula study", table(headings, rows))


if __name__ == "__main__":
    main()
