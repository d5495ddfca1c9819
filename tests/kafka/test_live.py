"""Live updates, the index and announced jumps, through Apache Kafka."""

import datetime as dt
import json
import shutil
import time
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playwright.sync_api import expect

from streamer.kafka.books import live
from streamer.kafka.inbound.plain import PlainTicks
from streamer.market.messages import IntradayPrice, parse
from tests.live.sessions import DAYS, NIGHT, TODAY, history, in_order, read_updates, stamp, ticks, walk
from tests.support import by_book, wait_until
from tests.trading.desk import as_revised
from tests.web.conftest import page  # noqa: F401

HOSTILE = "<img src=x onerror=alert(1)>"


def session(day, seed, start):
    """A leg that slides through its VaR, one that trades rarely, and one that has only closes."""
    a = walk(200, seed, start) * [1 - k / 4000 for k in range(200)]
    b = walk(12, seed + 1, 50)
    last = {"A": a[-1], "B": b[-1], "C": 20 + seed / 10}
    evening = [{"symbol": symbol, "date": day, "close": float(price)} for symbol, price in last.items()]
    return in_order(ticks("A", a, every=117, day=day), ticks("B", b, every=1900, first=7, day=day), evening)


def test_a_kill_in_mid_session_leaves_the_topic_equal_to_a_replay(site):
    site.configure('models = "ewma"\nhorizons = "1"\nportfolio = "P=A,B"')
    held = {"portfolio": "DESK", "date": DAYS[25], "positions": {"A": 30, "B": -40, "C": 5}}
    past = in_order(history("A"), history("B", 50, seed=1), history("C", 20, seed=2))
    first = session(TODAY, 0, 100)
    second = session(DAYS[31], 2, first[-3]["close"])[:-3]
    site.config.write_text(f'live = "{site.folder / "live.jsonl"}"\n{site.config.read_text()}')
    site.replayed(past + first + second, [held])
    expected = by_book(read_updates(site.folder / "live.jsonl"))
    assert expected.keys() == {"A", "B", "P", "DESK"}

    daemon = site.start().ready()
    site.send([held, *past, *first[:70]])
    wait_until(lambda: by_book(site.read("live")).keys() == expected.keys(), daemon.log.read_text)
    site.send(first[70:150])
    daemon.kill()
    shutil.rmtree(site.folder / "state")
    site.send(first[150:] + second)
    daemon = site.start()
    site.wait_for("live", sum(map(len, expected.values())))
    assert (
        json.loads(wait_until(lambda: daemon.get("/api/books/P/live")[1], "the session"))["latest"]["date"] == DAYS[31]
    )
    daemon.stop()
    assert by_book(site.read_to_the_end("live")) == expected
    breaches = [(a["book"], a["date"]) for a in site.read_to_the_end("alerts") if a["type"] == "var_breach_intraday"]
    beyond = {(u["book"], u["date"]) for own in expected.values() for u in own if u["var_used"] > 1}
    assert (sorted(breaches), len(beyond)) == (sorted(beyond), 6)


def test_a_trade_in_the_session_reaches_the_live_var_survives_a_kill_and_equals_a_replay(site):
    site.configure('models = "book-ewma"\nhorizons = "1"\nportfolios_only = true\nbook.DESK.var_limit = 1000', wait=8)
    past = in_order(history("A"), history("B", 50, seed=1))
    held = {"portfolio": "DESK", "date": NIGHT, "positions": {"A": 100}}
    trade = {"symbol": "B", "quantity": 2000, "price": 50.02, "timestamp": stamp(1830)}
    changes = [
        {"portfolio": "DESK", "date": TODAY, "trades": [trade]},
        {"portfolio": "DESK", "timestamp": stamp(3630), "positions": {"A": 50, "B": 100}},
    ]
    prices = in_order(ticks("A", walk(91, 1)), ticks("B", walk(91, 2, 50)))
    site.config.write_text(f'live = "{site.folder / "live.jsonl"}"\n{site.config.read_text()}')
    site.replayed(past + prices, [held, *changes])
    expected = read_updates(site.folder / "live.jsonl")

    def reach(seconds):
        wait_until(lambda: any(own["timestamp"] >= stamp(seconds) for own in site.read("live")), daemon.log.read_text)

    def alerts(kind):
        return [alert for alert in site.read("alerts") if alert["type"] == kind]

    daemon = site.start().ready()
    site.send([held, *past])
    site.wait_for("forecasts", 1)
    site.send(prices[:62])
    reach(1800)
    site.send(changes[:1])
    wait_until(lambda: alerts("var_limit"), daemon.log.read_text)
    site.send(prices[62:122])
    reach(3600)
    daemon.kill()
    shutil.rmtree(site.folder / "state")
    site.send(changes[1:])
    daemon = site.start().ready()
    wait_until(lambda: alerts("var_limit_cleared"), daemon.log.read_text)
    site.send(prices[122:])
    reach(5400)
    daemon.stop()
    assert site.read_to_the_end("live") == expected
    risks = {own["timestamp"]: own["next_day"]["var_money"]["0.01"] for own in expected}
    assert risks[stamp(2100)] > 5 * max(risks[stamp(1800)], risks[stamp(3900)])
    assert (len(alerts("var_limit")), len(alerts("var_limit_cleared"))) == (1, 1)


def test_a_tick_moves_the_page_and_a_late_index_and_an_announcement_revise_the_record(site, page):  # noqa: F811
    site.configure('models = "learnt-skewt"\nhorizons = "1"\nindex = "SPY"\nsymbols = ["' + HOSTILE + '"]', wait=0.3)
    stock, index = history(HOSTILE), history("SPY", seed=1)
    announcement = {"symbol": HOSTILE, "date": TODAY, "expect_jump": True}
    daemon = site.start().ready()
    site.send(stock + index[:-2])
    assert [record["index"]["return"] is None for record in site.wait_for("forecasts", 29)] == [False] * 27 + [True] * 2
    for count, close in ((31, index[-2]), (32, index[-1])):  # together, they may or may not bring one revision
        site.send([close])
        site.wait_for("forecasts", count)
    assert as_revised(site.read("forecasts")) == as_revised(site.replayed(stock + index))
    site.send([announcement])
    assert site.wait_for("forecasts", 33)[-1] == site.replayed([*stock, *index, announcement])[-1] | {"revision": 3}

    page.goto(f"http://127.0.0.1:{daemon.port}/")
    site.send(ticks(HOSTILE, [100.5, 100.6], every=300))
    expect(page.locator("#books tbody tr")).to_contain_text("+0.60%")
    page.get_by_role("link", name=HOSTILE).click()
    expect(page.locator("#session h2")).to_contain_text(stamp(300)[11:19])
    expect(page.locator("#session-path")).to_contain_text("central 98%")
    site.send(ticks(HOSTILE, [85, 85], every=300, first=600))
    expect(page.locator("#session h2")).to_contain_text(stamp(900)[11:19])
    expect(page.locator("#session .red")).to_be_visible()
    assert page.evaluate("document.getElementById('session-path').data.at(-1).y.length") == 4
    update = site.wait_for("live", 4)[-1]
    assert daemon.metric("volstream_live_var_used_ratio") == update["var_used"] > 1
    assert (update["since"], daemon.metric("volstream_live_updates_total")) == (NIGHT, 4)

    site.send([{"symbol": HOSTILE, "date": TODAY, "close": 85.0}, index[-1] | {"date": TODAY}])
    expect(page.locator("#headline")).to_contain_text(f"on {TODAY}")
    expect(page.locator("#session")).to_be_hidden()
    assert (page.problems, page.locator("img").count(), daemon.metric("volstream_live_var_used_ratio")) == ([], 0, 0)


def test_a_daemon_that_is_told_to_skip_keeps_only_recent_updates_and_the_latest():
    def kept(ages, seconds):
        updates = [
            SimpleNamespace(age=age, timestamp=dt.datetime.fromtimestamp(time.time() - age, dt.UTC)) for age in ages
        ]
        return [update.age for update in live._wanted(updates, seconds)]

    assert kept([900, 600, 300, 0], 400) == [300, 0]
    assert kept([900, 600], 400) == [600]
    assert kept([900, 600], None) == [900, 600]


@pytest.mark.slow
@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.from_regex(
        r"20[0-2]\d-[01]\d-[0-3]\d[T ][0-2]\d:[0-6]\d:[0-6]\d(\.\d{1,10})?(Z|[-+][0-2]\d:[03]0)?", fullmatch=True
    ),
    st.sampled_from(["1", "0", "-2.5", "1e-200", "1e400", "12.345678901234567", "true", '"3"', "null", "9" * 30]),
    st.sampled_from(["", "", "", ', "price": 2', ', "size": 1']),
)
def test_the_short_cut_takes_nothing_that_the_full_checks_read_otherwise(timestamp, price, more):
    plain = PlainTicks()
    plain.trust("A")

    def both(data):
        if tick := plain.read(SimpleNamespace(value=data, headers=(), offset=0)):
            message = parse(data, IntradayPrice)
            assert (tick.time, tick.price) == (message.timestamp.timestamp(), message.price)
            assert tick.json_bytes() == message.json_bytes()
        return tick

    both(f'{{"symbol": "A", "timestamp": "{timestamp}", "price": {price}{more}}}'.encode())
    assert both(b'{"price": 3, "symbol": "A", "timestamp": "2020-03-02T15:00:00.1234567-05:00"}')
