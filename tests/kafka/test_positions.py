"""Books that come by message, through Apache Kafka."""

import json
import shutil

import pytest

from tests.support import made_up_market, volstream, wait_until, write_csv
from tests.trading.desk import DATES, after, as_revised, held, tomorrow, until

ENGINE = 'models = "ewma"\nhorizons = "1,3"\n'
SYMBOLS = ["A", "B", "C", "BRK/B", "^GSPC", "EUR=X"]


def books_of(daemon):
    status, body = daemon.get("/api/books?scope=daemon")
    return {view["book"] for view in json.loads(body)["books"]} if status == 200 else set()


def desk(site):
    return [record for record in site.read("forecasts") if record["book"] == "DESK"]


def reach(site, day):
    wait_until(lambda: desk(site) and desk(site)[-1]["date"] == DATES[day], site.daemons[-1].log.read_text)


def send_positions(site, message):
    """And wait until it is in the journal, since nothing orders it before prices on another topic."""
    site.send([message])
    entry = {"kind": "positions", "date": message["date"], "positions": message["positions"]}.items()
    wait_until(lambda: any(entry <= event.items() for event in site.read("journal")), "the positions")


def test_a_book_appears_buys_from_the_other_daemon_and_survives_kills_and_a_rebalance(site):
    site.configure(ENGINE)
    prices = made_up_market(90, SYMBOLS)
    daemons = [site.start(state="first").ready(), site.start(state="second").ready()]
    site.send(until(prices, 40))
    site.wait_for("forecasts", 40 * len(SYMBOLS))
    books = [held(40, A=100, B=-60)]
    site.send(books)
    reach(site, 40)

    def owners():
        shown = [books_of(daemon) for daemon in daemons]
        return sum(map(len, shown)) == len(SYMBOLS) + 1 and all(shown) and shown

    shown = wait_until(owners, "both daemons to own books")
    owner, other = daemons if "DESK" in shown[0] else daemons[::-1]
    bought = min(books_of(other) - {"A", "B"})
    status, answer = owner.get("/api/books/DESK/what-if", json.dumps({"trade": {bought: 500}}).encode())
    assert status == 200, answer
    assert json.loads(answer)["after"]["1"]["var_money"]["0.01"] > 2 * tomorrow(desk(site)[0])["var_money"]["0.01"]

    books.append(held(45, A=100, **{bought: 500}))
    send_positions(site, books[-1])
    site.send(after(until(prices, 55), 40))
    site.wait_for("forecasts", len(site.read("forecasts")) + 1)
    owner.kill()
    reach(site, 55)

    books.append(held(60, **dict.fromkeys(SYMBOLS, -10)))
    send_positions(site, books[-1])
    shutil.rmtree(owner.state)
    site.start(state="third")
    site.send([*after(until(prices, 75), 55), books[1]])
    reach(site, 75)
    other.kill()
    site.send(after(prices, 75))
    site.check(site.replayed(prices, books))
    assert desk(site)[5]["legs"].keys() == {"A", bought}


def test_a_delisted_leg_late_positions_and_bad_ones(site, tmp_path):
    site.configure(ENGINE + "portfolios_only = true\n", wait=0.5)
    prices = [price for price in made_up_market(50, "ABC") if price["symbol"] != "C" or price["date"] < DATES[40]]
    books = [held(30, A=100, B=-60, C=20)]
    rows = [
        {"date": DATES[30], "portfolio": "DESK", "symbol": s, "quantity": q} for s, q in books[0]["positions"].items()
    ]
    files = [write_csv(tmp_path / "prices.csv", prices), "--positions", write_csv(tmp_path / "positions.csv", rows)]
    volstream("feed", *files, "--bootstrap", site.address, "--config", site.config)
    site.start()
    reach(site, 49)
    assert desk(site) == site.replayed(prices, books)
    assert desk(site)[-1]["gaps"]["stale"].keys() == {"C"}

    site.send([held(49, A="lots"), held(49, "A", B=1), {"symbol": "DESK", "date": DATES[49], "close": 1}])
    reasons = sorted(item["reason"] for item in site.wait_for("rejected", 3))
    assert [reason.split(";")[0].split(",")[0] for reason in reasons] == [
        "A is the name of a symbol",
        "DESK is the name of a portfolio",
        "positions.A: should be a valid number",
    ]
    books.append(held(48, A=5))
    site.send(books[-1:])
    revised = site.wait_for("forecasts", 22)[20:]
    assert [(record["date"], record["revision"]) for record in revised] == [(DATES[48], 1), (DATES[49], 1)]
    assert as_revised(desk(site)) == as_revised(site.replayed(prices, books))
    assert site.daemons[0].metric("volstream_messages_total", feed="positions") == pytest.approx(4)
