"""A group whose members are on several daemons."""

import json

from tests.engine.test_groups import last_revised, market
from tests.support import by_book, wait_until

ENGINE = 'models = "ewma,historical"\nhorizons = "1"\npaths = 256\n[group.G]\nmembers = ["[A-F]"]\n'


def until_equal(site, expected):
    wanted = last_revised(expected)
    wait_until(lambda: last_revised(site.read("forecasts")) == wanted, lambda: site.daemons[-1].log.read_text()[-2000:])


def test_a_group_on_two_daemons_survives_kills_and_equals_the_replay(site):
    site.configure(ENGINE)
    prices = market(480, "ABCDEF")
    correction = prices[6 * 440] | {"close": prices[6 * 440]["close"] * 1.01, "correction": True}
    expected = site.replayed(prices)
    first, second = (daemon.ready() for daemon in [site.start(state="first"), site.start(state="second")])
    site.send(prices[: 6 * 200])
    until_equal(site, [record for record in expected if record["date"] < prices[6 * 200]["date"]])

    def own_books(daemon):
        return sum(bool(daemon.metric("volstream_var_ratio", book=book)) for book in "ABCDEF")

    wait_until(lambda: 0 < own_books(first) < 6 and 0 < own_books(second) < 6, "members on both daemons")
    site.send(prices[6 * 200 : 6 * 300])
    first.kill()
    site.send(prices[6 * 300 : 6 * 400])
    site.wait_for("forecasts", 6 * 350)
    second.kill()
    site.start(state="first")
    site.start(state="third")
    site.send(prices[6 * 400 :])
    until_equal(site, expected)
    site.send([correction])
    until_equal(site, site.replayed([*prices, correction]))

    published = by_book(site.read_to_the_end("forecasts"))["G"]
    assert len({(record["date"], record.get("revision")) for record in published}) == len(published)
    alerts = [json.loads(message.value()) for message in site.dump("alerts")]
    assert [alert["to"] for alert in alerts if alert["book"] == "G" and alert["scope"] == "volatility"] == ["rv"]


def test_a_retired_member_holds_up_nothing_even_without_its_rows(site):
    site.configure(ENGINE)
    prices = market(140, "ABC")
    daemon = site.start().ready()
    site.send(prices[:-6])
    until_equal(site, site.replayed(prices[:-6]))
    site.command("retire", "C")
    wait_until(lambda: "retired" in site.command("books").stdout, "the book to retire")
    site.send(prices[-6:-3])
    until_equal(site, site.replayed(prices[:-4]))
    assert "group" in site.command("books").stdout
    daemon.stop()
    site.delete("market")
    site.start()
    site.send(prices[-3:])
    until_equal(site, site.replayed([price for price in prices if price["symbol"] != "C"]))
