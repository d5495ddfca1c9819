import csv
import gzip
import json

import pytest

from streamer.market import ecb
from tests.kafka.harness import ENGINE, Site
from tests.kafka_broker import free_port
from tests.support import made_up_market, pool_var, volstream, wait_until, write_csv

BASKET = 'portfolio = "BASKET=EURPLN,GBPPLN,USDPLN"\n'


def test_real_daily_prices_come_out_as_in_replay_across_a_restart(site):
    site.configure(ENGINE + BASKET)
    messages = [price.fields() for price in ecb.zloty_rates()][-450:]
    expected = site.replayed(messages)
    daemon = site.start().ready()
    volstream(
        "feed",
        write_csv(site.folder / "first.csv", messages[:225]),
        "--bootstrap",
        site.address,
        "--config",
        site.config,
    )
    site.wait_for("forecasts", 100)
    daemon.stop()
    site.send(messages[:225])  # again, and through a client that hashes keys another way
    site.send(messages[225:])
    daemon = site.start().ready()
    site.wait_for("forecasts", len(expected))
    wait_until(
        lambda: (
            daemon.metric("volstream_var_ratio", book="USDPLN", horizon="1", level="0.01")
            == pool_var(expected[-1]) / 100
        ),
        "the gauge",
    )
    assert daemon.metric("volstream_rebuilt_steps_total") == 0
    assert daemon.metric("volstream_step_seconds_count") > 0
    assert (
        daemon.metric("volstream_log_bayes_factor", book="USDPLN", model="pool")
        == expected[-1]["models"]["pool"]["log_bayes_factor"]
    )
    assert daemon.get("/healthz") == (200, "ok\n")
    site.check(expected)


@pytest.mark.parametrize("order", ["by time", "daily first", "intraday first"])
def test_real_intraday_prices_give_the_same_days_however_the_topics_interleave(site, reference, order):
    with gzip.open(reference / "intraday_5min_2018_2019.csv.gz", "rt") as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if row["symbol"] == "SPXUSD" and "2018-01-10" < row["timestamp"] < "2018-02-17"
        ]
    ticks = [row | {"price": float(row["price"])} for row in rows]
    daily = [
        {"symbol": "SPXUSD", "date": t["timestamp"][:10], "close": t["price"]}
        for t in ticks
        if "T21:00" in t["timestamp"]
    ]
    by_time = sorted(ticks + daily, key=lambda message: message.get("timestamp") or message["date"] + "U")
    expected = site.replayed(by_time)
    assert next(r for r in expected if r["date"] == "2018-02-06")["realized_variance"] == pytest.approx(
        8.008402, abs=1e-6
    )
    site.configure(wait=60)
    messages = {"by time": by_time, "daily first": daily + ticks, "intraday first": ticks + daily}[order]
    daemon = site.start().ready()
    site.send(messages[: len(messages) // 2])
    if order != "intraday first":
        site.wait_for("forecasts", 5)
    daemon.stop()
    site.send(messages[len(messages) // 2 :])
    site.configure()
    site.start()
    site.check(expected)


def test_bad_input_is_rejected_with_its_reason_and_the_daemon_goes_on(site):
    good = made_up_market(6, "A")
    bad = {
        b"{not json": "malformed JSON",
        b'{"symbol": "A", "date": "2015-02-02"}': "close is missing",
        b'{"symbol": "A", "date": "2015-02-02", "close": 0}': "close: should be positive",
        b'{"symbol": "A", "date": "2015-02-02", "close": -3}': "close: should be positive",
        b'{"symbol": "A", "date": "2015-02-02", "close": NaN}': "finite",
    }
    daemon = site.start().ready()
    site.send(good[:4])
    site.send(bad)
    site.send([good[0] | {"date": "2015-01-02"}, good[2], *good[4:]])
    reasons = {item["message"].encode(): item["reason"] for item in site.wait_for("rejected", len(bad) + 1)}
    for message, reason in bad.items():
        assert reason in reasons.pop(message)
    (late,) = reasons.items()
    assert json.loads(late[0])["date"] == "2015-01-02"
    assert "older than the book's last date, 2015-01-08" in late[1]
    site.wait_for("forecasts", 5)
    assert (daemon.metric("volstream_repeats_total"), daemon.metric("volstream_rejections_total")) == (1, 6)
    site.check(site.replayed(good))


def test_an_unreachable_broker_is_named_and_retried(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    with Site(address, tmp_path) as site:
        daemon = site.start()
        wait_until(lambda: len(daemon.log.read_text().splitlines()) >= 3, "three attempts")
        lines = [json.loads(line) for line in daemon.log.read_text().splitlines()[:3]]
        assert all(f"cannot reach Kafka at {address}" in line["event"] for line in lines)
        assert [line["retry_in_seconds"] for line in lines] == [0.5, 1, 2]
        assert (daemon.get("/healthz")[0], daemon.get("/readyz")) == (200, (503, "waiting for Kafka\n"))
        daemon.stop()
