"""VaR to the close, backtested on real intraday prices. `live_load` has the daemon's speed."""

import sys
from collections import defaultdict
from itertools import pairwise

import numpy as np

from benchmarks.common import data, publish, records_in, scratch, table, timed_command

PRICES = "intraday_tsla_tqqq.csv.gz"
WARM_UP_DAYS = 120


def log_density(forecast, outcomes, factors):
    """Of last night's pool, stretched. Beyond the points of its density, the tail falls as x⁻⁴."""
    x, logs = np.array(forecast["density"]["x"]), np.log(forecast["density"]["pdf"])
    z = outcomes / factors
    edge = np.clip(z, x[0], x[-1])
    beyond = np.divide(z, edge, out=np.ones_like(z), where=z != edge)
    return np.interp(edge, x, logs) - 4 * np.log(beyond) - np.log(factors)


def columns_of(records, updates):
    """By name, a number for each update whose session has a record and a next day."""
    sessions = defaultdict(list)
    for update in updates:
        sessions[update["date"]].append(update)
    columns = defaultdict(list)
    days = list(records.values())[WARM_UP_DAYS:]
    for (night, today), tomorrow in zip(pairwise(days), days[2:], strict=False):
        own = [update for update in sessions[today["date"]] if update["since"] == night["date"]]
        if not own or None in (today["return"], tomorrow["return"]):
            continue
        forecast = night["models"]["pool"]["forecast"]["1"]
        moves, shares, surprises = (
            np.array([update[name] for update in own]) for name in ("return", "share_left", "surprise")
        )
        rest = today["return"] - moves
        loss = -100 * np.expm1(rest / 100)
        steps = np.abs(np.diff(moves, prepend=moves[0]))
        by_time = log_density(forecast, rest, np.sqrt(shares))
        found = {
            "gain": log_density(forecast, rest, np.sqrt(shares * surprises)) - by_time,
            "size": np.abs(moves) / forecast["sd"],
            "wild": surprises > 2,
            "after its largest step": np.arange(len(own)) == steps.argmax(),
            "night 0.01": rest < np.sqrt(shares) * forecast["quantiles"]["0.01"],
            "next": [-100 * np.expm1(tomorrow["return"] / 100) > update["next_day"]["var"]["0.05"] for update in own],
        }
        found |= {level: loss > [update["to_close"]["var"][level] for update in own] for level in ("0.01", "0.05")}
        for name, values in found.items():
            columns[name].extend(values)
    return {name: np.array(values) for name, values in columns.items()}


def figures(out, live):
    records, updates = defaultdict(dict), defaultdict(list)
    for record in records_in(out):
        records[record["book"]][record["date"]] = record
    for update in records_in(live):
        updates[update["book"]].append(update)
    rows = {}
    for book in sorted(updates):
        own = columns_of(records[book], updates[book])
        breached, wild = own["0.05"], own["wild"]
        far = own["size"] > np.quantile(own["size"], 0.9)
        rows[book] = {
            "updates": f"{len(breached):,}",
            "5% VaR to the close breached": f"{breached.mean():.2%}",
            "... when the move so far is among the largest tenth": f"{breached[far].mean():.2%}",
            "... right after each day's largest step": f"{breached[own['after its largest step']].mean():.2%}",
            "... when the surprise is over 2": f"{breached[wild].mean():.2%}",
            "1% VaR to the close breached": f"{own['0.01'].mean():.2%}",
            "... when the surprise is over 2 ": f"{own['0.01'][wild].mean():.2%}",
            "... and then, last night's scaled by time of day": f"{own['night 0.01'][wild].mean():.2%}",
            "log score over last night's scaled by time of day": f"{own['gain'].mean():+.4f}",
            "tomorrow's 5% VaR breached": f"{own['next'].mean():.2%}",
        }
    names = next(iter(rows.values()))
    return table(["", *rows], [[name.strip(), *(own[name] for own in rows.values())] for name in names])


def main():
    with scratch() as folder:
        out, live = folder / "out.jsonl", folder / "live.jsonl"
        timed_command("replay", data(PRICES), "--horizons", 1, "--out", out, "--live", live, *sys.argv[1:])
        publish("live", figures(out, live))


if __name__ == "__main__":
    main()
