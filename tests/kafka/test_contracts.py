"""Contracts that come and go, through Apache Kafka."""

from tests.engine.test_misdated import as_last_published
from tests.support import wait_until
from tests.trading.contracts import RATES, SPOT, STOCK, MadeOption, series
from tests.trading.desk import DATES, held, until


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


def test_a_book_of_options_and_bonds_equals_the_replay_whichever_prices_come_last(site):
    held_call, unheld = (MadeOption("C", SPOT[50] + more, 90, first=20) for more in (0, 2))
    site.configure(
        'models = "book-symmetric"\nhorizons = "1"\nworkers = 1\nportfolios_only = true\n'
        'curve.USD = {2Y = "Y2", 10Y = "Y10"}\ninstrument.B = {coupon = 4, maturity = 2022-05-15}'
    )
    early = until(STOCK + held_call.prices + series("B", [99.0, 99.2, 99.1, 99.4, 99.3], 56), 60)
    late = until([own for own in RATES if own["symbol"] in ("Y2", "Y10")] + unheld.prices, 60)
    positions = [held(57, B=1e5, **{held_call.symbol: -20})]
    site.start()
    site.send([*positions, *early])
    site.wait_for("forecasts", 4)
    site.send(late)
    wanted = as_last_published(site.replayed(early + late, positions))
    wait_until(lambda: as_last_published(site.read("forecasts")) == wanted, site.daemons[-1].log.read_text)
    assert "gaps" not in max(site.read("forecasts"), key=lambda record: (record["date"], record.get("revision", 0)))
