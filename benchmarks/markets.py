"""The default bank on what a desk holds besides large stocks, beside two rules that estimate nothing."""

import csv
import itertools
from collections import Counter, defaultdict

import numpy as np

from benchmarks.common import data, in_parallel, publish, records_in, rows_by_symbol, scratch, table, timed_command
from filters.evaluation.backtests import tick_loss
from filters.valuation.losses import loss_of
from tests.support import closes, records_of

LEVEL = 0.01
PEERS = ("ewma", "historical")
SCALED = ("EEM", "EURUSD", "SIF")
SCALED_DAYS = 300


def sources(folder):
    """Each file, with its flags."""
    with data("eia_energy.csv").open() as whole, (folder / "energy.csv").open("w") as part:
        rows = csv.reader(whole)
        csv.writer(part).writerows([next(rows), *(row for row in rows if "2019" <= row[0] < "2022")])
    yield data("zoo.csv.gz"), []
    yield data("rates_2015_2022.csv.gz"), ["--differences", "*"]
    yield folder / "energy.csv", ["--differences", "WTI"]


def replayed(folder, source, *flags):
    """By book and date, as last revised: the loss, whether it is warming up, each model's VaR, and the alerts."""
    timed_command("replay", source, "--horizons", 1, "--out", folder / "out.jsonl", *flags)
    books = defaultdict(dict)
    for record in records_in(folder / "out.jsonl"):
        move = 0.0 if record.get("held") == "stale_feed" and record["return"] is None else record["return"]
        books[record["book"]][record["date"]] = {
            "loss": None if move is None else loss_of(move, "unit" in record),
            "unit": " points" if "unit" in record else "%",
            "warming_up": record["warming_up"],
            "var": {
                name: m["forecast"]["1"]["var"][repr(LEVEL)] for name, m in record["models"].items() if "forecast" in m
            },
            "alerts": [" ".join(filter(None, (alert["type"], alert.get("cause")))) for alert in record["alerts"]],
            "runaways": [alert["model"] for alert in record["alerts"] if alert.get("cause") == "runaway"],
        }
    return books


def judged(days, peer_days):
    """Each day's loss, and the VaRs of the pool and the peers for it: (days, 4)."""
    dates, rows = sorted(days), []
    for before, date in itertools.pairwise(dates):
        forecasts = [days[before]["var"].get("pool"), *map(peer_days[before]["var"].get, PEERS)]
        if not days[before]["warming_up"] and None not in (days[date]["loss"], *forecasts):
            rows.append([days[date]["loss"], *forecasts])
    return np.array(rows)


def marked(ratio, limit):
    return f"**{ratio:.2f}**" if ratio > limit else f"{ratio:.2f}"


def all_markets():
    rows, breaches, alerts, runaways = [], [], Counter(), []
    with scratch() as folder:
        for source, flags in sources(folder):
            own = replayed(folder, source, *flags)
            peers = replayed(folder, source, *flags, "--models", ",".join(PEERS))
            for book, days in sorted(own.items()):
                losses, var, *others = judged(days, peers[book]).T
                best = min(tick_loss(losses, other, LEVEL).mean() for other in others)
                unit, median = next(iter(days.values()))["unit"], np.median(var)
                size = marked(median / np.quantile(losses, 1 - LEVEL), 2)
                tick = marked(tick_loss(losses, var, LEVEL).mean() / best, 1.1)
                shares = (f"{share:.1%}" for share in (np.mean(losses == 0), np.mean(losses > var)))
                rows.append([book, len(losses), *shares, f"{median:.3g}{unit}", size, tick])
                breaches += list(losses > var)
                alerts.update(kind for day in days.values() for kind in day["alerts"])
                runaways += [(book, model) for day in days.values() for model in day["runaways"]]
    headings = [
        "series",
        "days",
        "unchanged",
        "breached",
        "median VaR",
        "over the losses' quantile",
        "tick loss over the better rule's",
    ]
    counts = ", ".join(f"{count} `{kind}`" for kind, count in sorted(alerts.items()))
    overall = f"Over all, {np.mean(breaches):.2%} of {len(breaches):,} days breach. Alerts: {counts}."
    return table(headings, rows), overall, where_models_ran_away(runaways)


def where_models_ran_away(runaways):
    of_rv = sum(model == "rv" or "c-rv-" in model for _, model in runaways)
    books = ", ".join(f"{book} ({count})" for book, count in Counter(book for book, _ in runaways).most_common(4))
    return f"Of the `runaway` alerts, {of_rv} are of `rv` and its copulas. The series with the most are {books}."


def pooled_quantiles(symbol, factor):
    """(days after warm-up, horizons × 1%, 5%, 95% and 99%), over the factor."""
    prices = [float(row["close"]) for row in rows_by_symbol("zoo.csv.gz")[symbol][: SCALED_DAYS + 1]]
    records = records_of(
        symbol, closes(symbol, factor * 100 * np.diff(np.log(prices))), models="default", particles=24576, paths=8192
    )
    latest = {record["date"]: record for record in records}
    forecasts = [record["models"]["pool"]["forecast"].values() for record in list(latest.values())[120:]]
    quantiles = [
        [part["quantiles"][p] for part in parts for p in ("0.01", "0.05", "0.95", "0.99")] for parts in forecasts
    ]
    return np.array(quantiles) / factor


def any_scale():
    cases = [(symbol, factor) for symbol in SCALED for factor in (1, 0.01, 10)]
    found = dict(zip(cases, in_parallel(pooled_quantiles, *zip(*cases, strict=True)), strict=True))
    rows = []
    for symbol, factor in cases:
        if factor != 1:
            gaps = np.abs(found[symbol, factor] / found[symbol, 1] - 1)
            rows.append(
                [
                    symbol,
                    factor,
                    *(
                        f"{figure:.1%}"
                        for part in (gaps[:, :4], gaps[:, 4:])
                        for figure in (np.median(part), np.mean(part <= 0.1), part.max())
                    ),
                ]
            )
    others = ["within 10%", "largest"]
    return table(["series", "times", "one day: median gap", *others, "5 and 10 days: median gap", *others], rows)


def main():
    publish("markets", *all_markets())
    publish("any scale", any_scale())


if __name__ == "__main__":
    main()
