"""VaR from prices as traded, with and without their splits, against VaR from clean prices; and the reader's scaling."""

import time

import numpy as np

from benchmarks.common import US20, in_parallel, publish, rows_by_symbol, scratch, table
from streamer.market.files.reader import read_prices
from streamer.settings import Settings
from tests.support import made_up_market, pool_var, records_of, write_csv

UNADJUSTED = "us20_unadjusted_2000_2015.csv.gz"
BANK = {"models": "ewma,beta-t-egarch", "horizons": "1", "refit_days": 252}  # no Monte Carlo noise in the comparison


def outcome(symbol, rows):
    """VaR by date, and the dates of `suspect_price` alerts."""
    records = records_of(symbol, [{name: cell for name, cell in row.items() if cell != ""} for row in rows], **BANK)
    flagged = {
        record["date"] for record in records if any(alert["type"] == "suspect_price" for alert in record["alerts"])
    }
    return {record["date"]: pool_var(record) for record in records if "pool" in record["models"]}, flagged


def ten_days_after(date, found, right):
    later = [day for day in right if day > date][9:10]
    return f"{found[later[0]] / right[later[0]] - 1:+.0%}" if later else "no data"


def stock(symbol):
    traded, clean = rows_by_symbol(UNADJUSTED)[symbol], outcome(symbol, rows_by_symbol(US20)[symbol])
    recent = outcome(symbol, [row for row in traded if row["date"] >= "2001"])[0]
    gaps = {date: abs(recent[date] / var - 1) for date, var in clean[0].items() if date in recent and date >= "2002"}
    splits, rows = [row for row in traded if float(row["split"]) != 1], []
    if splits:
        right, (found, flagged) = outcome(symbol, traded)[0], outcome(symbol, [row | {"split": ""} for row in traded])
        rows = [
            [
                f"{symbol} {r['date']}, {float(r['split']):g} for 1",
                "yes" if r["date"] in flagged else "no",
                ten_days_after(r["date"], found, right),
            ]
            for r in splits
        ]
    return gaps, rows, len(clean[1])


def planted():
    rows, day = rows_by_symbol(US20)["IBM"][:1000], 800
    right, results = outcome("IBM", rows)[0], []
    for title, factor, end in (
        ("IBM, one price times 100", 100, day + 1),
        ("IBM, a 1-for-15 reverse split", 15, len(rows)),
    ):
        found, flagged = outcome(
            "IBM",
            [row | {"close": float(row["close"]) * factor} if day <= k < end else row for k, row in enumerate(rows)],
        )
        results.append(
            [title, "yes" if rows[day]["date"] in flagged else "no", ten_days_after(rows[day]["date"], found, right)]
        )
    ticks, date = rows_by_symbol("intraday_15min_aapl_2020.csv.gz")["AAPL"], "2020-08-31"
    right = outcome(
        "AAPL", [tick | {"price": float(tick["price"]) / (4 if tick["timestamp"] < date else 1)} for tick in ticks]
    )[0]
    found, flagged = outcome("AAPL", ticks)
    return [
        *results,
        ["AAPL's intraday prices, 4 for 1", "yes" if date in flagged else "no", ten_days_after(date, found, right)],
    ]


def reading_seconds(count):
    with scratch() as folder:
        path, began = (
            write_csv(folder / "prices.csv", made_up_market(2500, [f"S{k}" for k in range(count)])),
            time.process_time(),
        )
        read_prices([path], Settings(), lambda _: None)
        return time.process_time() - began


def main():
    names = list(rows_by_symbol(US20))
    results = dict(zip(names, in_parallel(stock, names), strict=True))
    gaps = np.concatenate([list(own.values()) for own, *_ in results.values()])
    apart = {symbol: [date for date, gap in own.items() if gap > 0.1] for symbol, (own, *_) in results.items()}
    exceptions = "; ".join(f"{symbol} on {len(dates)} days from {dates[0]}" for symbol, dates in apart.items() if dates)
    usual, large = reading_seconds(10), reading_seconds(100)
    publish(
        "dirty prices",
        "From prices as traded, with their splits and dividends, "
        f"the 1% VaR differs from that of adjusted prices by {np.median(gaps):.2%} at the median "
        f"and {np.quantile(gaps, 0.99):.1%} at the 99th percentile. It is over 10% apart for: {exceptions}.",
        f"The adjusted prices of the 20 stocks raise {sum(count for *_, count in results.values())} "
        "`suspect_price` alerts. With no `split` given:",
        table(
            ["event", "flagged", "VaR ten days later, against the right one"],
            [row for _, rows, _ in results.values() for row in rows] + planted(),
        ),
        f"Reading 25,000 rows takes {usual:.2f} s, and ten times as many take {large / usual:.1f} times as long.",
    )


if __name__ == "__main__":
    main()
