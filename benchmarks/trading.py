"""What trading books cost: a day by the number of legs, a proposed trade, and six years of three books."""

import csv
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import msgspec
import numpy as np

from benchmarks.common import publish, rows_by_symbol, scratch, table, timed_command
from filters.wide.scenarios import WINDOW
from streamer.garbage import collect_less_often
from streamer.market.messages import validate
from streamer.market.positions import validate_positions
from streamer.settings import Settings
from streamer.storage.folder import open_state
from streamer.workers.session import InProcess, Session
from tests.support import weekdays

TIMED_DAYS = 20
TRADES = 20
STOCKS = 200
YEARS = ("2009", "2015")


def cost_of(legs):
    """In a process of its own. A day is all its work: checking each message, cleaning, the record and the journal."""
    collect_less_often()  # as the commands and their workers do
    rng = np.random.default_rng(0)
    dates, symbols = weekdays(WINDOW + TIMED_DAYS), [f"S{number}" for number in range(legs + 1)]
    closes = 100 * np.exp(
        np.cumsum(rng.normal(0, 0.01, (len(dates), 1)) + rng.normal(0, 0.01, (len(dates), legs + 1)), 0)
    )
    settings = Settings(portfolios_only=True)

    def prices(days):
        for day in days:
            for symbol, close in zip(symbols, closes[day].tolist(), strict=True):
                yield validate({"symbol": symbol, "date": dates[day], "close": close})

    with scratch() as folder, open_state(folder, "replay") as journal:
        session = Session(settings, InProcess(settings, folder), journal)
        for first in range(0, WINDOW, 25):
            session.accept(prices(range(first, first + 25)), quiet=True)
        seconds = []
        for day in range(WINDOW, len(dates)):
            held = dict(zip(symbols, rng.integers(-500, 1000, legs).tolist(), strict=False))
            began = time.perf_counter()
            message = validate_positions({"portfolio": "DESK", "date": dates[day], "positions": held})
            session.accept(prices([day]), quiet=True, positions=[message])
            (record,) = [msgspec.json.encode(r) for done in session.advance(["DESK"]) for r in done.records]
            seconds.append(time.perf_counter() - began)
        trades = []
        for symbol in (symbols[0], symbols[-1]):
            took = []
            for size in range(1, TRADES + 1):
                began = time.perf_counter()
                session.what_if("DESK", {symbol: 100.0 * size})
                took.append(time.perf_counter() - began)
            trades.append(1000 * np.median(took))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return np.mean(seconds[2:]), peak, len(record) / 1000, *trades  # the first two days load the history and kernels


def by_legs():
    costs = {}
    for legs in (200, 500, 2000):
        with ProcessPoolExecutor(1) as process:
            costs[legs] = process.submit(cost_of, legs).result()
    rows = [
        [
            f"{legs:,}",
            f"{seconds:.3f} ({seconds / costs[200][0]:.1f}×)",
            f"{peak:.2f} ({peak / costs[200][1]:.1f}×)",
            *(f"{figure:.0f}" for figure in others),
        ]
        for legs, (seconds, peak, *others) in costs.items()
    ]
    trades = ["what-if, a held symbol (ms)", "a new symbol (ms)"]
    return table(["legs", "a day (s)", "peak memory (GB)", "record (kB)", *trades], rows)


def write_books(folder):
    """Long, neutral and traded, each stated anew at every close."""
    stocks = list(rows_by_symbol("us_bars_2000_2014.csv.gz").items())[:STOCKS]
    rows = [row for _, own in stocks for row in own if YEARS[0] <= row["date"] < YEARS[1]]
    rng = np.random.default_rng(0)
    places = {symbol: place for place, (symbol, _) in enumerate(stocks)}
    weeks = {date: number // 5 for number, date in enumerate(sorted({row["date"] for row in rows}))}
    drawn = rng.normal(0.3, 1, (len(weeks), STOCKS))
    with (folder / "prices.csv").open("w") as prices, (folder / "positions.csv").open("w") as positions:
        writer = csv.DictWriter(prices, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
        positions.write("date,portfolio,symbol,quantity\n")
        for row in rows:
            place = places[row["symbol"]]
            sizes = {"LONG": 1, "NEUTRAL": (-1) ** place, "TRADED": drawn[weeks[row["date"]], place]}
            for book, size in sizes.items():
                positions.write(f"{row['date']},{book},{row['symbol']},{5000 * size / float(row['close']):.2f}\n")
    return len(weeks)


def six_years():
    with scratch() as folder:
        days = write_books(folder)
        command = ["replay", folder / "prices.csv", "--positions", folder / "positions.csv", "--portfolios-only"]
        runs = {
            name: timed_command(*command, "--models", name, "--out", folder / "out.jsonl")
            for name in ("book-ewma", "default")
        }
    rows = [
        [f"`{name}`", f"{seconds:.0f}", f"{seconds / runs['book-ewma'][0]:.2f}", f"{peak:.1f}"]
        for name, (seconds, peak, _) in runs.items()
    ]
    title = f"three books on {STOCKS} stocks, {days:,} days"
    return table([title, "seconds", "over RiskMetrics alone", "peak memory (GB)"], rows)


if __name__ == "__main__":
    publish("trading", by_legs(), six_years())
