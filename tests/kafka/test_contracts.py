"""Contracts that come and go, through Apache Kafka."""

from tests.support import wait_until
from tests.trading.desk import DATES


def put(day):
    return f"A{DATES[day][2:].replace('-', '')}P00090000"


def test_expired_options_count_against_no_limit_and_leave_the_listing(site):
    site.configure('models = "ewma"\nhorizons = "1"\nworkers = 1\nmax_books = 6', wait=0.2)
    daemon = site.start().ready()
    for day in range(12):
        closes = {"A": 100.0 + day % 3, put(day): 0.0, put(day + 1): 2.0}
        site.send([{"symbol": symbol, "date": DATES[day], "close": close} for symbol, close in closes.items()])
        site.wait_for("forecasts", day)

    def closes_of(symbol):
        runs = (run for run in site.read("market") if run["symbol"] == symbol)
        return [row["day"]["value"] for run in runs for row in run["rows"] if row["kind"] == "finished"]

    def is_unlisted(symbol):
        return any(symbol.encode() in own.key() and own.value() is None for own in site.dump("state"))

    wait_until(lambda: is_unlisted(put(3)), "the option to be dropped", 60)
    site.send([{"symbol": put(3), "date": DATES[3], "close": 0.5}])
    wait_until(lambda: closes_of(put(3)) == [2.0, 0.5], "its late price", 60)
    daemon.stop()
    daemon = site.start().ready()
    listed = site.command("books").stdout
    assert put(12) in listed and put(2) not in listed
    assert {record["book"] for record in site.read("forecasts")} == {"A"}
    assert not site.read("rejected") and not site.read("alerts")
