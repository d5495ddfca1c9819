"""Real crashes and unannounced splits; VaR from prices as traded against VaR from clean ones."""

import csv
import datetime as dt
from collections import Counter

import numpy as np

from benchmarks.common import US20, data, in_parallel, publish, rows_by_symbol, table
from streamer.series.cleaning.screen import Screen
from streamer.series.events import Close
from tests.support import pool_var, records_of

UNADJUSTED = "us20_unadjusted_2000_2015.csv.gz"
BANK = {"models": "ewma,beta-t-egarch", "horizons": "1", "refit_days": 252}  # no Monte Carlo noise in the comparison
BARS = "us_bars_2000_2014.csv.gz"
PRICES = ("open", "high", "low", "close")
FORMS = {"bars": (*PRICES, "volume"), "close and volume": ("close", "volume"), "bare closes": ("close",)}
SPLITS = {"5 for 4": 5 / 4, "3 for 2": 3 / 2, "2 for 1": 2, "3 for 1": 3, "4 for 1": 4, "1 for 5": 1 / 5}
DAYS_BEFORE = 60
LARGE = 18  # percent; a smaller move is near no split ratio


def outcome(symbol, rows, splits="evidence"):
    """VaR by date, and the dates of `suspect_price` alerts."""
    records = records_of(
        symbol, [{name: cell for name, cell in row.items() if cell != ""} for row in rows], splits=splits, **BANK
    )
    flagged = {
        record["date"] for record in records if any(alert["type"] == "suspect_price" for alert in record["alerts"])
    }
    return {record["date"]: pool_var(record) for record in records if "pool" in record["models"]}, flagged


def stock(symbol):
    """VaR's gaps from that of adjusted prices; each split, and whether `infer` flags it; alerts on adjusted prices."""
    traded, clean = rows_by_symbol(UNADJUSTED)[symbol], outcome(symbol, rows_by_symbol(US20)[symbol])
    recent = outcome(symbol, [row for row in traded if row["date"] >= "2001"])[0]
    gaps = [abs(recent[date] / var - 1) for date, var in clean[0].items() if date in recent and date >= "2002"]
    splits = [row for row in traded if float(row["split"]) != 1]
    flagged = outcome(symbol, [row | {"split": ""} for row in traded], "infer")[1] if splits else set()
    return gaps, [(float(row["split"]), row["date"] in flagged) for row in splits], len(clean[1])


def crash(event, rows):
    """For each form, by how much VaR rose on the day, and whether an alert went out."""
    day = next(k for k, row in enumerate(rows) if row["date"] == event["date"])
    cells = []
    for columns, more in ((FORMS["bars"], {}), (("close",), {"adjusted": True}), (("close",), {})):
        messages = [{name: row[name] for name in ("symbol", "date", *columns)} | more for row in rows[: day + 6]]
        records = {
            record["date"]: record for record in records_of(event["symbol"], messages, models="ewma", horizons="1")
        }
        before, after = records[rows[day - 1]["date"]], records[event["date"]]
        told = any(alert["type"] == "suspect_price" for alert in after["alerts"])
        cells.append((pool_var(after) / pool_var(before), told))
    return cells


def crashes():
    rows = rows_by_symbol("crashes.csv.gz")
    with data("crashes_events.csv").open() as file:
        events = list(csv.DictReader(file))
    results = [crash(event, rows[event["symbol"]]) for event in events]
    lines = []
    for form, cells in zip(("bars", "adjusted closes", "bare closes"), zip(*results, strict=True), strict=True):
        rises = [rise for rise, _ in cells]
        raised = f"{sum(rise > 1 for rise in rises)} of {len(rises)}"
        lines.append([form, raised, f"{min(rises):.2f}", f"{np.median(rises):.1f}", sum(told for _, told in cells)])
    return table(["form", "VaR rose on the day", "least factor", "median factor", "alerts"], lines)


def screened(rows, columns):
    """The days, as last revised, with no models."""
    screen, days = Screen("X", in_points=False), {}
    for row in rows:
        close = Close(dt.date.fromisoformat(row["date"]), **{name: float(row[name]) for name in columns if row[name]})
        days |= {day.date: day for day in screen.step(close, "evidence")}
    return list(days.values())


def fate(day):
    if day.held == "suspect_price":
        return "held"
    return "told" if any(notice.alert.type == "suspect_price" for notice in day.notices) else "silent"


def unadjusted(rows, split):
    """As traded, had the shares split on the last day."""
    earlier = [
        row | {name: float(row[name]) * split for name in PRICES} | {"volume": float(row["volume"] or 0) / split}
        for row in rows[:-1]
    ]
    return [*earlier, rows[-1]]


def real_moves(rows, columns):
    """What became of each large move, and of any smaller one that was doubted."""
    days = screened(rows, columns)
    moves = 100 * np.abs(np.diff(np.log([day.value for day in days])))
    return Counter(
        fate(day) for day, move in zip(days[1:], moves, strict=True) if move > LARGE or fate(day) != "silent"
    )


def splits_and_real_moves():
    stocks = rows_by_symbol(BARS)
    rng = np.random.default_rng(0)
    planted_splits = {(title, form): Counter() for title in SPLITS for form in FORMS}
    for rows in stocks.values():
        for title, split in SPLITS.items():
            day = rng.integers(DAYS_BEFORE, len(rows))
            traded = unadjusted(rows[day - DAYS_BEFORE : day + 1], split)
            for form, columns in FORMS.items():
                planted_splits[title, form][fate(screened(traded, columns)[-1])] += 1
    series = [*stocks.values(), *rows_by_symbol("zoo.csv.gz").values()]
    real = [sum((real_moves(rows, columns) for rows in series), Counter()) for columns in FORMS.values()]

    def cell(fates):
        return f"{fates['held']} / {fates['told']} / {fates['silent']}"

    lines = [[f"splits of {title}", *(cell(planted_splits[title, form]) for form in FORMS)] for title in SPLITS]
    lines.append([f"real moves, in {sum(map(len, series)):,} days", *map(cell, real)])
    return table(["held / counted with an alert / counted without", *FORMS], lines)


def main():
    publish("crashes", crashes())
    publish("splits", splits_and_real_moves())
    results = in_parallel(stock, list(rows_by_symbol(US20)))
    gaps = np.concatenate([own for own, *_ in results])
    splits = [split for _, own, _ in results for split in own]
    missed = ", ".join(f"{ratio:.4g}" for ratio, flagged in sorted(splits) if not flagged)
    publish(
        "dirty prices",
        f"With splits and dividends given, the 1% VaR differs from that of adjusted prices by {np.median(gaps):.2%} "
        f"at the median, and by over 10% on {np.count_nonzero(gaps > 0.1)} of {len(gaps):,} days. "
        f"The adjusted prices raise {sum(count for *_, count in results)} `suspect_price` alerts. "
        f"With no `split` given, `infer` flags {sum(flagged for _, flagged in splits)} of the {len(splits)} splits "
        f"and spin-offs. Those that it misses have ratios of {missed}.",
    )


if __name__ == "__main__":
    main()
