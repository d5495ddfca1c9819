"""The default banks away from large US stocks: books of funds, Warsaw's stocks, and index and credit funds.

python -m benchmarks.calibration [books] [indexes]
"""

import sys
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd

from benchmarks.common import data, in_parallel, publish, records_in, rows_by_symbol, scratch, table, timed_command
from benchmarks.forecasts import arch_scores
from benchmarks.wide_books import HEADINGS, REFERENCE, cells, measures, replayed_days

FUNDS = "funds_2007_2016.csv.gz"
WARSAW = "warsaw34_2005_2010.csv.gz"
BOOKS = """SPY:.6,AGG:.4 SPY:.3,TLT:.4,IEF:.15,GLD:.075,DBC:.075 HYG:1,IEF:-.6 LQD:1,IEF:-.8 GLD:1,SLV:-.5 GDX:.5,GLD:-1
    USO:.5,XLE:-.6 FXE:1,FXY:-1 UUP:1,GLD:.5,FXY:.5 XLK:1,XLU:-1,XLF:.5,XLP:-.5 EEM:1,EWZ:.5,SPY:-1 TLT:1,SHY:-3
    TIP:1,IEF:-1,USO:-.05 DBC:1,DBA:1,USO:.5,SLV:.5 HYG:1,LQD:1,AGG:1 IWM:1,SPY:-1 SPY:-.5,TLT:1,UUP:1
    EFA:1,EWJ:.5,FXE:-.7,FXY:-.5,VNQ:.3,TLT:.5 QQQ:-1,XLV:.5,HYG:.5,GLD:.3 XLE:1,XLB:1,XLI:1,EWG:1,HYG:1,DBC:1"""
INDEXES = ("SPY", "QQQ", "IWM", "EFA", "EEM", "HYG", "LQD", "AGG")
WARM_UP = 250


def closes_of(name):
    return pd.read_csv(data(name)).pivot(index="date", columns="symbol", values="close").dropna()


def measured_books(name, weights):
    """By book, the measures of the pool and of RiskMetrics. Each book is reset to its weights at every close."""
    closes = closes_of(name)
    parts = {book: (1e6 * pd.Series(own) / closes[list(own)]).stack() for book, own in weights.items()}
    with scratch() as folder:
        held = folder / "positions.csv"
        pd.concat(parts, names=["portfolio", "date", "symbol"]).rename("quantity").to_csv(held)
        runs = [
            replayed_days(data(name), held, closes.index[WARM_UP], *flags) for flags in ([], ["--models", REFERENCE])
        ]
    return {
        book: {"pool": measures(runs[0][book]["pool"]), REFERENCE: measures(runs[1][book]["pool"])} for book in parts
    }


def books():
    legs = ((leg.split(":") for leg in book.split(",")) for book in BOOKS.split())
    weights = {f"F{number}": {symbol: float(share) for symbol, share in own} for number, own in enumerate(legs)}
    rows = [["twenty books of funds", *cells(measured_books(FUNDS, weights).values(), "pool")]]
    stocks = closes_of(WARSAW).columns
    signs = {"long": [1], "neutral": [1, -1]}
    weights = {kind: dict(zip(stocks, np.resize(own, len(stocks)), strict=True)) for kind, own in signs.items()}
    rows += [[f"Warsaw, {kind}", *cells([own], "pool")] for kind, own in measured_books(WARSAW, weights).items()]
    publish("calibration-books", table(["books", *HEADINGS], rows))


def replayed_assets(closes, first):
    """By symbol: the pool's log score each day, and whether the move passed each of its quantiles."""
    with scratch() as folder:
        closes.stack().rename("close").to_csv(folder / "prices.csv")
        timed_command("replay", folder / "prices.csv", "--records", "lean", "--out", folder / "out.jsonl")
        records = defaultdict(list)
        for record in records_in(folder / "out.jsonl"):
            records[record["book"]].append(record)
    found = {}
    for symbol, own in records.items():
        pools = pd.DataFrame(
            {"score": pool["log_score"]} | {days: scores["pit"] for days, scores in pool["scores"].items()}
            for pool in (record["models"]["pool"] for _, record in pairwise(own) if record["date"] >= first)
        )
        tails = [pools["1"] < 0.01, pools["1"] < 0.05, pools["1"] > 0.95, pools["1"] > 0.99, pools["10"] < 0.01]
        found[symbol] = [pools["score"].mean(), *(tail.mean() for tail in tails)]
    return found


def index_row(title, closes, first):
    found = np.mean(list(replayed_assets(closes, first).values()), axis=0)
    series = [[{"date": date, "close": close} for date, close in own.items()] for _, own in closes.items()]
    peers = pd.DataFrame(in_parallel(arch_scores, series, [first] * len(series))).mean()
    return [title, *(f"{rate:.2%}" for rate in found[1:]), f"{found[0] - peers.max():+.4f} ({peers.idxmax()})"]


def indexes():
    spy = pd.DataFrame(rows_by_symbol("spy_vix_2000_2022.csv.gz")["SPY"]).set_index("date")["close"].astype(float)
    warsaw = np.exp(np.log1p(closes_of(WARSAW).pct_change().mean(axis=1).fillna(0)).cumsum())
    rows = [
        index_row("eight index and credit funds, 2009-2016", closes_of(FUNDS)[list(INDEXES)], "2009"),
        index_row("SPY, 2015-2022", spy.to_frame("SPY").rename_axis(columns="symbol"), "2015"),
        index_row(
            "the mean of Warsaw's stocks",
            warsaw.to_frame("WARSAW").rename_axis(columns="symbol"),
            warsaw.index[WARM_UP],
        ),
    ]
    headings = ["closes of", "below 1%", "below 5%", "above 95%", "above 99%", "ten days, below 1%", "lead over `arch`"]
    publish("calibration-indexes", table(headings, rows))


if __name__ == "__main__":
    parts = {"books": books, "indexes": indexes}
    for part in sys.argv[1:] or parts:
        parts[part]()
