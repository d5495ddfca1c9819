"""The copula paper's study: its 20 models on its 20 stocks."""

import datetime as dt
import math

import numpy as np

from benchmarks.common import US20, in_parallel, publish, rows_by_symbol, table
from filters.catalogue import select
from streamer.models.bank import Bank
from streamer.models.observer import BookDay, Observer
from streamer.settings import Settings

MODELS = select(["[nc]c-*", "l-*"])
FIRST = "2004"  # a year after realized variance begins, so that no model is still showing its prior
PARTICLES = 2048
# Each claim is that the first models beat the second.
CLAIMS = {
    "hierarchical beats static": ("nc-*-h-*", "l-*"),
    "static beats dynamic": ("l-*", "nc-*-d-*"),
    "hierarchical beats dynamic": ("[nc]c-*-h-*", "[nc]c-*-d-*"),
    "RV beats SV": ("[ncl]*-rv-*", "[ncl]*-sv-*"),
    "Clayton beats Gaussian": ("cc-*", "nc-*"),
    "Clayton beats Gaussian, hierarchical only": ("cc-*-h-*", "nc-*-h-*"),
    "yield beats lagged return": ("[ncl]*-dy", "[ncl]*-r"),
}


def study(symbol):
    """By model: the sum of its scores, and that sum's Monte Carlo variance."""
    settings, rows = Settings(models=MODELS, particles=PARTICLES), rows_by_symbol(US20)[symbol]
    bank, observer, totals, before = Bank(symbol, settings), Observer(settings), {}, {}
    for previous, row in zip([None, *rows], rows, strict=False):
        log_return = 100 * math.log(float(row["close"]) / float(previous["close"])) if previous else None
        extras = (float(row[name]) if row[name] else None for name in ("realized_variance", "dividend_yield"))
        for name, score in bank.observe(
            observer.see(BookDay(dt.date.fromisoformat(row["date"]), 1.0, log_return, *extras))
        ).items():
            if row["date"] < FIRST:
                before[name] = score.mc_error**2
            else:
                totals[name] = (
                    totals.get(name, (0.0,))[0] + score.log_score,
                    score.mc_error**2 - before.get(name, 0.0),
                )
    return totals


def main():
    results, rows = in_parallel(study, list(rows_by_symbol(US20))), []
    for claim, patterns in CLAIMS.items():
        pairs = list(
            zip(*([name for name in select([pattern]) if name in MODELS] for pattern in patterns), strict=True)
        )
        gaps = []
        for totals in results:
            if both := np.array([[totals[a], totals[b]] for a, b in pairs if a in totals and b in totals]).tolist():
                sums, variances = np.moveaxis(both, 2, 0)
                gaps.append(((sums[:, 0] - sums[:, 1]).mean(), math.sqrt(variances.sum()) / len(both)))
        gap, error = np.transpose(gaps)
        counts = ((gap > 2 * error).sum(), (gap < -2 * error).sum(), (np.abs(gap) <= 2 * error).sum())
        rows.append([claim, f"{gap.mean():+.1f}", f"{error.mean():.1f}", *counts])
    publish(
        "copula study",
        table(["claim", "mean log Bayes factor", "typical MC error", "stocks for", "against", "within MC error"], rows),
    )


if __name__ == "__main__":
    main()
