"""Models for wide books: made-up books on which the defaults were chosen, and three others through the command.

python -m benchmarks.wide_books [young] [choice] [panel] [cost]
"""

import sys
import time
from collections import defaultdict
from datetime import date
from itertools import pairwise

import numpy as np

from benchmarks.common import data, publish, records_in, rows_by_symbol, scratch, table, timed_command
from filters.catalogue import CATALOGUE, DEFAULT_WIDE_MODELS
from filters.evaluation.pool import Pool
from filters.model import Context
from filters.numerics.distribution import Distribution
from filters.settings import ModelSettings
from filters.valuation.losses import risk
from filters.wide.backcast import Backcast
from filters.wide.scenarios import WINDOW, Past, Scenarios
from streamer.settings import Settings

LEVELS = np.array([0.01, 0.05])
OF_ONE_SERIES = ("sv", "gjr-t")
MODELS = [name for name, entry in CATALOGUE.items() if entry.reads == "gains"]
REFERENCE = "book-ewma"
POOLS = {
    "pool of dispersion and symmetric": ("book-dispersion", "book-symmetric"),
    "pool of the three defaults": DEFAULT_WIDE_MODELS,
}
WIDTHS = (20, 50, 150)
KINDS = ("long", "neutral", "traded")
WARM_UP = 300
HEDGES = """SPY,IWM SPY,QQQ QQQ,XLK EFA,EWG EEM,EWZ IEF,TLT AGG,LQD GLD,SLV GLD,GDX USO,DBC XLE,USO XLI,SPY HYG,SPY
    AGG,IEF XLY,SPY SPY,XLF,XLE,XLK TIP,IEF FXE,UUP"""
AGES = (100, 40, 20, 12, 5)
PANEL = "panel50_2005_2010.csv.gz"
PANEL_FROM = "2006-08-01"


def tick_loss(losses, var, level):
    return np.mean((losses - var) * ((losses > var) - level))


def fz0_loss(losses, var, es, level):
    """Fissler and Ziegel's joint loss of VaR and ES, in the form whose differences are free of scale."""
    return np.mean(np.maximum(losses - var, 0) / (level * es) + var / es + np.log(es) - 1)


def measures(days):
    """From rows of (loss, 1% VaR, 5% VaR, 1% ES, ten days' loss, its 1% VaR)."""
    loss, var1, var5, es1, long_loss, long_var = np.array(days).T
    known = ~np.isnan(long_loss)
    return {
        "breaches 1%": np.mean(loss > var1),
        "tick 1%": tick_loss(loss, var1, 0.01),
        "breaches 5%": np.mean(loss > var5),
        "tick 5%": tick_loss(loss, var5, 0.05),
        "fz0": fz0_loss(loss, var1, es1, 0.01),
        "loss over es": np.mean((loss / es1)[loss > var1]),
        "breaches 10": np.mean((long_loss > long_var)[known]),
        "tick 10": tick_loss(long_loss[known], long_var[known], 0.01),
    }


HEADINGS = ["1% VaR", "5% VaR", "FZ0", "loss / ES", "ten days, 1%"]


def cells(books, name):
    """Means over the books, each of which is {model: measures}, against RiskMetrics on the same book."""

    def mean(key):
        return np.mean([book[name][key] for book in books])

    def var_cell(suffix):
        ratio = np.mean([book[name][f"tick {suffix}"] / book[REFERENCE][f"tick {suffix}"] for book in books])
        return f"{mean(f'breaches {suffix}'):.1%}, {ratio:.3f}"

    fz0 = np.mean([book[name]["fz0"] - book[REFERENCE]["fz0"] for book in books])
    return [var_cell("1%"), var_cell("5%"), f"{fz0:+.3f}", f"{mean('loss over es'):.2f}", var_cell("10")]


def label(name):
    return f"`{name}`" if name in CATALOGUE else name


def other_stocks():
    """Dates, and the log returns (stocks, dates) of those that have every date and are not in the panel."""
    stocks = rows_by_symbol("us_bars_2000_2014.csv.gz")
    longest = max(stocks.values(), key=len)
    kept = sorted({symbol for symbol, rows in stocks.items() if len(rows) == len(longest)} - set(rows_by_symbol(PANEL)))
    closes = np.array([[float(row["close"]) for row in stocks[symbol]] for symbol in kept])
    days = np.array([date.fromisoformat(row["date"]).toordinal() for row in longest[1:]])
    return days, 100 * np.diff(np.log(closes))


def made_up_exposures(kind, width, dates, rng):
    """(dates, width), of gross 1. A traded book is redrawn every five days, from neutral to mostly long."""
    if kind == "long":
        weights = np.ones((dates, width))
    elif kind == "neutral":
        weights = np.tile(rng.permutation(np.resize([1.0, -1.0], width)), (dates, 1))
    else:
        draws = dates // 5 + 1
        weights = np.repeat(rng.normal(rng.uniform(0, 1, (draws, 1)), 1, (draws, width)), 5, axis=0)[:dates]
    return weights / np.abs(weights).sum(axis=1, keepdims=True)


class Trial:
    """Every model and candidate pool on one book, driven as the engine drives them."""

    def __init__(self):
        context = Context(ModelSettings(horizons=(1, 10), paths=2048), 0)
        self.models = {name: CATALOGUE[name].build(context).rule for name in MODELS}
        self.memories = dict.fromkeys(MODELS, ())
        starts = {name: [CATALOGUE[member].head_start for member in members] for name, members in POOLS.items()}
        self.pools = {name: Pool.of(own, Settings().pool_half_life) for name, own in starts.items()}
        self.days = defaultdict(list)

    def step(self, replayed, gain, long_gain):
        forecasts = {name: model.forecast(replayed, self.memories[name]) for name, model in self.models.items()}
        if not all(forecasts.values()):
            return
        parts = {name: forecast.distributions for name, forecast in forecasts.items()}
        for name, model in self.models.items():
            self.memories[name] = model.learn(self.memories[name], parts[name][1], gain)
        for name, members in POOLS.items():
            weights = self.pools[name].shares(np.ones(len(members), bool))
            parts[name] = {days: Distribution.mixture([parts[m][days] for m in members], weights) for days in (1, 10)}
            self.pools[name].update(np.array([parts[member][1].log_pdf(gain) for member in members]))
        for name, by_horizon in parts.items():
            var, es = risk(by_horizon[1], LEVELS, in_points=True)
            long_var = -by_horizon[10].quantiles(LEVELS[:1])[0]
            self.days[name].append((-gain, *var, es[0], -long_gain, long_var))


def choice():
    days, returns = other_stocks()
    rng = np.random.default_rng(1)
    books = defaultdict(list)
    for width in WIDTHS:
        moves = returns[rng.choice(len(returns), width, replace=False)]
        exposures = {kind: made_up_exposures(kind, width, len(days), rng) for kind in KINDS}
        trials = {kind: Trial() for kind in KINDS}
        for seen in range(1, len(days) - 10):
            window = slice(max(seen - WINDOW, 0), seen)
            scenes = Scenarios(Past(days[window], moves[:, window], np.zeros(width, bool)))
            changes = 100 * np.expm1(np.cumsum(moves[:, seen : seen + 10], axis=1)[:, [0, -1]] / 100)
            for kind, trial in trials.items():
                trial.step(Backcast(scenes, exposures[kind][seen]), *exposures[kind][seen] @ changes)
        for kind, trial in trials.items():
            books[kind].append({name: measures(rows[WARM_UP:]) for name, rows in trial.days.items()})
    every = [book for kind in KINDS for book in books[kind]]
    rows = [
        [label(name), *(cells(books[kind], name)[0] for kind in KINDS), *cells(every, name)[1:]]
        for name in [*MODELS, *POOLS]
    ]
    publish("wide-choice", table(["model", *(f"1% VaR, {kind}" for kind in KINDS), *HEADINGS[1:]], rows))


def replayed_days(prices, positions, first, *options):
    """{book: {model: rows for `measures`}}, from the records of the command."""
    with scratch() as folder:
        out = folder / "records.jsonl"
        timed_command("replay", prices, "--positions", positions, "--portfolios-only", "--out", out, *options)
        books = defaultdict(list)
        for record in records_in(out):
            books[record["book"]].append(record)
    return {book: days_of(records, first) for book, records in books.items()}


def days_of(records, first):
    long_gains = {outcome["since"]: outcome["return"] for r in records if (outcome := r.get("outcomes", {}).get("10"))}
    days = defaultdict(list)
    for before, record in pairwise(records):
        if record["date"] < first:
            continue
        for name, model in before["models"].items() if record["return"] is not None else ():
            one, ten = model["forecast"]["1"], model["forecast"]["10"]
            risks = one["var"]["0.01"], one["var"]["0.05"], one["es"]["0.01"]
            days[name].append((-record["return"], *risks, -long_gains.get(before["date"], np.nan), ten["var"]["0.01"]))
    return days


def panel():
    books = (data(PANEL), data("panel50_positions.csv.gz"), PANEL_FROM)
    pooled = replayed_days(*books)
    alone = replayed_days(*books, "--models", ",".join([*MODELS, *OF_ONE_SERIES]))
    rows = []
    ticks = []
    for book in sorted(pooled):
        measured = {name: measures(days) for name, days in alone[book].items()} | {
            "pool": measures(pooled[book]["pool"])
        }
        rows += [[book, label(name), *cells([measured], name)] for name in ("pool", *MODELS, *OF_ONE_SERIES)]
        ticks.append(f"{measured[REFERENCE]['tick 1%']:.5f} for {book}")
    note = f"RiskMetrics' tick loss at 1%, in percent of gross, is {', '.join(ticks)}."
    publish("wide-panel", table(["book", "model", *HEADINGS], rows), note)


def young():
    """One leg of each hedge is cut to its last days, on dates drawn at random."""
    funds = rows_by_symbol("funds_2007_2016.csv.gz")
    days = np.array([date.fromisoformat(row["date"]).toordinal() for row in funds["SPY"][1:]])
    returns = {name: 100 * np.diff(np.log([float(row["close"]) for row in rows])) for name, rows in funds.items()}
    models = [CATALOGUE[name].build(Context(ModelSettings(horizons=(1,)), 0)).rule for name in DEFAULT_WIDE_MODELS]
    weights = Pool.of([CATALOGUE[name].head_start for name in DEFAULT_WIDE_MODELS], 250.0).weights
    rng = np.random.default_rng(0)
    ratios = defaultdict(list)
    for hedge in HEDGES.split():
        for end in rng.integers(WINDOW, len(days), 20):
            window = slice(end - WINDOW, end)
            moves = np.array([returns[name][window] for name in rng.permutation(hedge.split(","))])
            exposures = np.r_[1, -np.linalg.lstsq(moves[1:, -250:].T, moves[0, -250:], rcond=None)[0]]
            risks = {}
            for age in (WINDOW, *AGES):
                moves[0, :-age] = np.nan
                replayed = Backcast(Scenarios(Past(days[window], moves, np.zeros(len(moves), bool))), exposures)
                parts = [model.forecast(replayed, ()).distributions[1] for model in models]
                risks[age] = -Distribution.mixture(parts, weights).quantiles(LEVELS[:1])[0]
                ratios[age].append(risks[age] / risks[WINDOW])
    rows = [
        [age, f"{np.mean((own >= 0.75) & (own <= 1.5)):.0%}", *(f"{x:.2f}" for x in np.quantile(own, [0, 0.5, 1]))]
        for age, own in ((age, np.array(ratios[age])) for age in AGES)
    ]
    publish("wide-young", table(["days of one leg", "from 0.75 to 1.5", "least", "median", "most"], rows))


def cost():
    rng = np.random.default_rng(0)
    models = [CATALOGUE[name].build(Context(ModelSettings(), 0)).rule for name in DEFAULT_WIDE_MODELS]
    rows = []
    for width in (200, 500, 2000):
        moves = rng.standard_normal((width, WINDOW)) + rng.standard_normal(WINDOW)
        past = Past(np.arange(WINDOW) + 730000, moves, np.zeros(width, bool))
        times = []
        for _ in range(21):
            began = time.process_time()
            scenes = Scenarios(past)
            prepared = time.process_time()
            replayed = Backcast(scenes, np.full(width, 1 / width))
            for model in models:
                model.forecast(replayed, ())
            replayed.marginal_shortfalls(LEVELS)
            times.append((prepared - began, time.process_time() - prepared))
        rows.append([f"{width:,}", *(f"{1000 * seconds:.1f}" for seconds in np.median(times, axis=0))])
    publish("wide-cost", table(["factors", "once a day, ms", "for each set of positions, ms"], rows))


if __name__ == "__main__":
    parts = {"young": young, "choice": choice, "panel": panel, "cost": cost}
    for part in sys.argv[1:] or parts:
        parts[part]()
