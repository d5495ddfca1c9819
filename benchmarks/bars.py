"""Bars and the index: the pool on 20 US stocks against `arch`, on 24 unlike series against itself, and their cost."""

import csv
import resource
import statistics
from collections import defaultdict

import numpy as np

from benchmarks.common import US20, in_parallel, publish, records_in, rows_by_symbol, scratch, table, timed_command
from benchmarks.forecasts import FIRST, arch_scores, out_of_sample
from benchmarks.training import BARS, INDEXES

CLOSES = ("date", "symbol", "close")
WHOLE = (*CLOSES, "open", "high", "low", "volume")


def written(path, series, columns):
    with path.open("w") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(row for rows in series for row in rows)
    return path


def mean_scores(folder, first, *arguments):
    """By book: each model's mean log score from `first` on, and the share of days that breached the 1% VaR."""
    out = folder / "out.jsonl"
    timed_command("replay", *arguments, "--horizons", 1, "--records", "lean", "--out", out)
    days = defaultdict(dict)
    for record in records_in(out):  # the last revision of each day counts
        days[record["book"]][record["date"]] = record
    means = {}
    for book, records in days.items():
        scores = defaultdict(list)
        for date, record in records.items():
            if date >= first and record["models"].get("pool", {}).get("log_score") is not None:
                scores["breach"].append(any(alert["type"] == "var_breach" for alert in record["alerts"]))
                for name, entry in record["models"].items():
                    scores[name] += [] if entry["log_score"] is None else [entry["log_score"]]
        means[book] = {name: np.mean(values) for name, values in scores.items() if values}
    return means


def index_rows():
    return [row for row in rows_by_symbol(INDEXES)["SPY"] if row["date"] < "2015"]


def against_arch():
    everything = rows_by_symbol(BARS)
    stocks = {symbol: everything[symbol] for symbol in rows_by_symbol(US20)}
    peers = in_parallel(arch_scores, stocks.values())
    peer = dict(zip(stocks, peers, strict=True))
    averages = {name: np.mean([own[name] for own in peers]) for name in peers[0]}
    best = max(averages, key=averages.get)
    rows = []
    with scratch() as folder:
        common = [*out_of_sample(folder), "--symbols", ",".join(stocks)]
        bars = written(folder / "bars.csv", [*stocks.values(), index_rows()], WHOLE)
        for title, flags in (("bars", []), ("bars and SPY", ["--index", "SPY"])):
            mine = mean_scores(folder, FIRST, bars, *common, *flags)
            mean = {name: np.mean([mine[symbol][name] for symbol in stocks]) for name in mine["IBM"]}
            own_best = [max(peer[symbol].values()) for symbol in stocks]
            wins = sum(mine[symbol]["pool"] > score for symbol, score in zip(stocks, own_best, strict=True))
            gains = [mean["pool"] - averages[best], mean["pool"] - np.mean(own_best)]
            rows.append(
                [title, *(f"{gain:+.4f}" for gain in gains), f"{wins} of {len(stocks)}", f"{mean['breach']:.2%}"]
            )
    members = ", ".join(
        f"`{name}` {score - averages[best]:+.4f}" for name, score in mean.items() if name not in ("pool", "breach")
    )
    headings = [
        "input",
        f"gain on {best}, the best on average",
        "gain on each stock's own best",
        "stocks won against it",
    ]
    publish("bars", table([*headings, "1% VaR breached"], rows), f"The members' gains with bars and SPY: {members}.")


def unlike_series():
    series = rows_by_symbol("zoo.csv.gz").values()
    with scratch() as folder:
        closes, bars = (mean_scores(folder, "", written(folder / "zoo.csv", series, own)) for own in (CLOSES, WHOLE))
    gains = {book: bars[book]["pool"] - closes[book]["pool"] for book in closes}
    order = sorted(gains, key=gains.get)
    worst = ", ".join(f"{book} {gains[book]:+.4f}" for book in order[:3])
    publish(
        "bars-zoo",
        f"On the {len(gains)} series of `zoo.csv.gz`, bars change the pool's mean log score by "
        f"{statistics.median(gains.values()):+.4f} a day in the median. The three least gains are {worst}.",
    )


def cpu_seconds(*arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    timed_command("replay", *arguments, "--workers", 1, "--symbols", "IBM")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def cost():
    stock, index = (
        [row for row in rows if row["date"] >= "2005"] for rows in (rows_by_symbol(BARS)["IBM"], index_rows())
    )
    with scratch() as folder:
        closes = [written(folder / "closes.csv", [stock], CLOSES), "--out", folder / "out.jsonl"]
        bars = [written(folder / "bars.csv", [stock, index], WHOLE), "--out", folder / "out.jsonl", "--index", "SPY"]
        rounds = [(cpu_seconds(*closes), cpu_seconds(*bars)) for _ in range(5)]
    ratios = sorted(with_bars / without for without, with_bars in rounds)
    publish(
        "bars-cost",
        f"Ten years of IBM with bars and SPY take {ratios[2]:.2f} times the CPU time of its closes alone "
        f"({ratios[0]:.2f} to {ratios[-1]:.2f} in five rounds), with the default bank and all its forecasts.",
    )


if __name__ == "__main__":
    against_arch()
    unlike_series()
    cost()
