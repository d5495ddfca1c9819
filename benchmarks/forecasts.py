"""The default bank on 20 US stocks, against `arch` refitted every 63 days."""

import os
import warnings
from collections import Counter, defaultdict
from itertools import product

import numpy as np
from arch import arch_model

from benchmarks.common import (
    US20,
    data,
    in_parallel,
    publish,
    records_in,
    returns_of,
    rows_by_symbol,
    scratch,
    table,
    timed_command,
)

FIRST = "2008-01-01"
KINDS = {"GARCH": {}, "GJR": {"o": 1}, "TARCH": {"o": 1, "power": 1.0}, "EGARCH": {"vol": "EGARCH", "o": 1}}


def arch_scores(rows, refit_days=63):
    """Mean one-day log score from FIRST on, for each of the twelve models."""
    returns, start, scores = returns_of(rows), sum(row["date"] < FIRST for row in rows) - 1, {}
    for (kind, options), errors in product(KINDS.items(), ("normal", "t", "skewt")):
        found, estimates = [], None
        model = arch_model(returns, mean="AR", lags=1, dist=errors, rescale=False, **options)
        for day in range(start, len(returns), refit_days):
            with warnings.catch_warnings(action="ignore"):
                fit = model.fit(last_obs=day, disp="off", show_warning=False, starting_values=estimates)
                estimates = fit.params.to_numpy() if fit.convergence_flag == 0 or estimates is None else estimates
                fixed = model.fix(estimates)
            shape = estimates[len(estimates) - model.distribution.num_params :]
            block = slice(day, day + refit_days)
            variances = fixed.conditional_volatility[block] ** 2
            found.extend(model.distribution.loglikelihood(shape, fixed.resid[block], variances, individual=True))
        scores[f"{kind} {errors}"] = np.mean(found)
    return scores


def replayed(source):
    with scratch() as folder:
        seconds, gigabytes, _ = timed_command("replay", source, "--horizons", 1, "--out", folder / "out.jsonl")
        scores, alerts, count = defaultdict(lambda: defaultdict(list)), Counter(), 0
        for record in records_in(folder / "out.jsonl"):
            count += 1
            pool, own = record["models"]["pool"], scores[record["book"]]
            # Strict JSON has no NaN, so one would show as a missing number.
            assert record.get("held") or None not in (pool["log_score"], *pool["forecast"]["1"]["es"].values()), record
            alerts.update(" ".join(filter(None, (a["type"], a.get("scope"), a.get("cause")))) for a in record["alerts"])
            if record["date"] >= FIRST:
                own["breach"].append(any(alert["type"] == "var_breach" for alert in record["alerts"]))
                for name, entry in record["models"].items():
                    own[name].append(entry["log_score"])
    means = {book: {name: np.mean(values) for name, values in own.items()} for book, own in scores.items()}
    cost = f"{seconds:.0f} s on {len(os.sched_getaffinity(0))} of the cores, with a peak of {gigabytes:.2f} GB"
    return means, alerts, f"{count:,} records in {cost}"


def main():
    stocks = rows_by_symbol(US20)
    peer = dict(zip(stocks, in_parallel(arch_scores, stocks.values()), strict=True))
    with_rv = [symbol for symbol, rows in stocks.items() if rows[-1]["realized_variance"]]
    full, alerts, cost = replayed(data(US20))
    with scratch() as folder:
        lines = [f"{row['date']},{symbol},{row['close']}\n" for symbol in with_rv for row in stocks[symbol]]
        (folder / "closes.csv").write_text("".join(["date,symbol,close\n", *lines]))
        closes = full | replayed(folder / "closes.csv")[0]  # the other stocks have closes alone anyway
    rows = []
    for title, mine, symbols in (("closes alone", closes, list(stocks)), ("with realized variance", full, with_rv)):
        peers = {name: np.mean([peer[symbol][name] for symbol in symbols]) for name in peer[symbols[0]]}
        best, own = (
            max(peers, key=peers.get),
            {name: np.mean([mine[s][name] for s in symbols]) for name in ("pool", "breach")},
        )
        wins = sum(mine[symbol]["pool"] > peer[symbol][best] for symbol in symbols)
        gain = f"{own['pool'] - peers[best]:+.4f}"
        rows.append(
            [
                title,
                f"{own['pool']:.4f}",
                f"{peers[best]:.4f} ({best})",
                gain,
                f"{wins} of {len(symbols)}",
                f"{own['breach']:.2%}",
            ]
        )
    members = ", ".join(
        f"`{name}` {np.mean([full[s][name] for s in with_rv]):.4f}"
        for name in full[with_rv[0]]
        if name not in ("pool", "breach")
    )
    publish(
        "forecasts",
        table(
            ["input", "pool", "best `arch` model on average", "gain", "stocks won against it", "1% VaR breached"], rows
        ),
        f"The members, on the stocks with realized variance: {members}.",
        f"The whole file with the default bank and `--horizons 1`: {cost}. Its alerts, over 300 stock-years:",
        table(["alert", "count"], sorted(alerts.items())),
    )


if __name__ == "__main__":
    main()
