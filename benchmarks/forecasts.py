"""The default bank on 20 US stocks: its scores against `arch`'s, and its backtests at 1, 5 and 10 days."""

import warnings
from collections import defaultdict
from itertools import product

import numpy as np
from arch import arch_model

from benchmarks.common import (
    US20,
    data,
    in_parallel,
    publish,
    records_in,
    report_on,
    returns_of,
    rows_by_symbol,
    scratch,
    table,
    timed_command,
)
from benchmarks.training import train
from filters.settings import ModelSettings

FIRST = "2008-01-01"
KINDS = {"GARCH": {}, "GJR": {"o": 1}, "TARCH": {"o": 1, "power": 1.0}, "EGARCH": {"vol": "EGARCH", "o": 1}}


def arch_scores(rows, first=FIRST, refit_days=ModelSettings.refit_days):
    """Mean one-day log score from `first` on, for each of the twelve models."""
    returns, start, scores = returns_of(rows), sum(row["date"] < first for row in rows) - 1, {}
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


def out_of_sample(folder):
    """Flags under which nothing has been trained on the years that are scored."""
    train(FIRST, folder / "weights.npz")
    (folder / "config.toml").write_text(f'learnt_weights = "{folder / "weights.npz"}"')
    # The days before need no forecasts, and the pool learns from them all the same.
    return ["--config", folder / "config.toml", "--publish-from", "2007-12-01"]


def replayed(source, out, *flags):
    timed_command("replay", source, "--records", "lean", "--out", out, *flags)
    scores = defaultdict(lambda: defaultdict(list))
    for record in (record for record in records_in(out) if record["date"] >= FIRST):
        pool, own = record["models"]["pool"], scores[record["book"]]
        # Strict JSON has no NaN, so one would show as a missing number.
        assert record.get("held") or None not in (pool["log_score"], *pool["forecast"]["1"]["es"].values()), record
        own["breach"].append(any(alert["type"] == "var_breach" for alert in record["alerts"]))
        for name, entry in record["models"].items():
            own[name].append(entry["log_score"])
    return {book: {name: np.mean(values) for name, values in own.items()} for book, own in scores.items()}


def backtests(records):
    rows = []
    for horizon in ModelSettings.horizons:
        books = report_on(records, "--from", FIRST, "--horizon", horizon)
        for level in ("0.01", "0.05"):
            tests = [book["models"]["pool"]["var"][level] for book in books.values()]
            rates = [test["breach_rate"] for test in tests]
            rejected = [
                sum(test[name]["p_value"] < 0.05 for test in tests) for name in ("kupiec", "expected_shortfall")
            ]
            spread = f"{min(rates):.1%} to {max(rates):.1%}"
            rows.append([horizon, f"{float(level):.0%}", f"{np.mean(rates):.2%}", spread, *rejected])
    headings = ["days ahead", "level", "breached", "by stock", "stocks that fail Kupiec's test", "the test of ES"]
    publish("backtests", table(headings, rows))


def main():
    stocks = rows_by_symbol(US20)
    with_rv = [symbol for symbol, rows in stocks.items() if rows[-1]["realized_variance"]]
    with scratch() as folder:
        flags = out_of_sample(folder)
        lines = [f"{row['date']},{symbol},{row['close']}\n" for symbol, rows in stocks.items() for row in rows]
        (folder / "closes.csv").write_text("".join(["date,symbol,close\n", *lines]))
        closes = replayed(folder / "closes.csv", folder / "closes.jsonl", *flags)
        backtests(folder / "closes.jsonl")
        full = replayed(data(US20), folder / "full.jsonl", *flags, "--horizons", 1, "--symbols", ",".join(with_rv))
    peer = dict(zip(stocks, in_parallel(arch_scores, stocks.values()), strict=True))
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
    )


if __name__ == "__main__":
    main()
