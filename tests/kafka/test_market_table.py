"""Portfolios take their legs' days from the market topic, which the journal can always fill again."""

import json

from tests.kafka.test_faults import ENGINE
from tests.kafka.test_journal import copy_journal
from tests.market.test_days import scaled
from tests.support import by_book, made_up_market

# A, D and F fall on the three partitions, and D has no book of its own.
CONFIG = ENGINE + 'portfolio = "P=A,D,F;Q=D,F"\nsymbols = "A,F"\n'
RIGHT = made_up_market(40, "ADF")


def test_each_day_is_cleaned_and_tabled_once_and_a_deleted_table_is_filled_again(site):
    site.configure(CONFIG)
    messages = [*scaled(RIGHT, {61}, 1.03)[:90], RIGHT[61] | {"correction": True}, *RIGHT[90:]]
    expected = site.replayed(messages)
    daemon = site.start().ready()
    site.send(messages[:75])
    site.wait_for("forecasts", 4 * 24)
    daemon.stop()
    site.wait_for("market", 3)
    rows = [(run["symbol"], row["kind"]) for run in site.read("market", 1.0) for row in run["rows"]]
    assert [rows.count((symbol, "finished")) for symbol in "ADF"] == [25, 25, 25]
    assert sum(entry["kind"] == "close" for entry in site.wait_for("journal", 75 + 75 + 100)) == 75
    site.delete("market")
    site.send(messages[75:])
    site.start(), site.start(state="second")  # one with a copy of the deleted topic, and one with none
    site.check(expected)
    assert [record["date"] for record in by_book(expected)["Q"] if "revision" in record] == [
        message["date"] for message in RIGHT[61:90:3]
    ]


def test_a_table_that_is_ahead_of_the_journal_is_refused(site):
    site.configure(CONFIG)
    daemon = site.start().ready()
    site.send(RIGHT[:9])
    site.wait_for("forecasts", 4 * 2)
    daemon.stop()
    older = [message for message in site.dump("journal") if b"2015-01-07" not in message.value()]
    for job in ("journal", "state"):
        site.delete(job)
    copy_journal(site, older)
    assert "delete the market topic" in site.start(state="empty").refusal()


def test_a_leg_that_never_comes_is_named_by_its_portfolios_only(site):
    site.configure(CONFIG)
    site.start().ready()
    site.send([message for message in RIGHT[:30] if message["symbol"] != "D"])
    site.wait_for("forecasts", 2 * 9)
    alerts = [alert for alert in site.wait_for("alerts", 2) if alert["type"] == "stale_feed"]
    assert sorted((alert["book"], json.dumps(alert["legs"])) for alert in alerts) == [("P", '["D"]'), ("Q", '["D"]')]
