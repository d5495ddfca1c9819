"""Nothing stops a daemon in silence, and no one book stops it at all."""

import asyncio
import json
from contextlib import suppress

import pytest
from confluent_kafka import Producer

from streamer.kafka import tasks
from tests.kafka.harness import BARE
from tests.market.test_sessions import until_the_last_second
from tests.own_model.example import changed, environment
from tests.support import by_book, closes, made_up_market, wait_until, weekdays

MARKET = made_up_market(30, ["A", "B", "GOLD"])
KILLER = """
    def observe(self, observation):
        import os

        if observation.log_return > 4 and os.path.exists(__file__ + ".armed"):
            os._exit(1)
        return super().observe(observation)
"""


def alerts_of(site, kind):
    wait_until(lambda: any(alert["type"] == kind for alert in site.read("alerts")), site.daemons[-1].log.read_text)
    return [alert for alert in site.read_to_the_end("alerts") if alert["type"] == kind]


def conditions(site):
    return {book["book"]: book["condition"] for book in json.loads(site.command("books", "--json").stdout)}


def test_a_price_under_a_removed_portfolios_name_is_quarantined_and_books_are_retired_and_released(site):
    site.configure(BARE + 'portfolio = "GOLD=A,B"')
    daemon = site.start().ready()
    site.send([price for price in MARKET[:30] if price["symbol"] != "GOLD"])
    site.wait_for("forecasts", 3 * 9)
    daemon.stop()

    site.configure(BARE)
    site.send([*MARKET[2:30:3], *MARKET[30:45]])
    daemon = site.start()
    (alert,) = alerts_of(site, "book_quarantined")
    assert (alert["book"], "GOLD was a portfolio" in alert["cause"]) == ("GOLD", True)
    site.wait_for("forecasts", 3 * 9 + 2 * 5)
    assert "retired" in site.command("retire", "B").stdout
    daemon.stop()

    site.configure(BARE + "stale_hours = 0.0005")
    daemon = site.start(state="empty").ready()
    site.send(MARKET[45:])
    assert conditions(site) == {"A": "running", "B": "retired", "GOLD": "quarantined"}
    assert daemon.metric("volstream_book_quarantined", book="GOLD") == daemon.metric("volstream_books") == 1
    assert not daemon.metric("volstream_data_timestamp_seconds", book="B")
    assert {alert["book"] for alert in alerts_of(site, "stale_feed")} == {"A"}
    assert "did you mean 'GOLD'" in site.command("release", "GOLF", status=2).stderr
    site.command("release", "GOLD", "B")
    published = site.wait_for("forecasts", 9 + 3 * 29)
    assert by_book(record for record in published if record["kind"] == "asset") == by_book(site.replayed(MARKET))
    assert (daemon.metric("volstream_book_quarantined"), len(alerts_of(site, "book_quarantined"))) == (0, 1)
    daemon.stop()


def test_a_book_that_kills_its_worker_is_quarantined_and_its_portfolio_goes_on(site):
    (site.folder / "killer.py").write_text(changed(KILLER))
    (armed := site.folder / "killer.py.armed").touch()
    site.configure('models = "ewma,killer:Changed"\nportfolio = "P=A,B"')
    prices = closes("A", [1, -1, 5, 1]) + closes("B", [1, -1, -1, 1])
    site.start(env=environment(site.folder)).ready()
    site.send(prices)
    (alert,) = alerts_of(site, "book_quarantined")
    assert (alert["book"], "worker process has died" in alert["cause"]) == ("A", True)
    wait_until(lambda: [len(by_book(site.read("forecasts")).get(name, ())) for name in "BP"] == [4, 4], "the others")
    armed.unlink()
    site.command("release", "A", env=environment(site.folder))
    assert [record["date"] for record in by_book(site.wait_for("forecasts", 12))["A"]] == weekdays(5)[1:]


def test_an_error_that_cannot_pass_stops_the_daemon_with_its_cause_and_loses_nothing(site):
    site.configure(BARE)
    site.create("forecasts", 1, **{"max.message.bytes": "300"})
    site.create("daily", 1)
    site.send(MARKET)
    refusal = site.start().refusal()
    assert f"is too large for {site.topic('forecasts')}; raise that topic's max.message.bytes" in refusal
    site.alter("forecasts", **{"max.message.bytes": "6000"})  # enough for a record, and not for a batch of them
    site.start()
    site.check(site.replayed(MARKET))


def test_a_blocked_partition_shows_as_stalled_and_a_fenced_owner_starts_again(site):
    site.configure(BARE)
    site.create("daily", 1)
    site.start().ready().stop()
    daemon = site.start().ready()  # whose stages have had nothing to commit
    for job, count in (("daily", 1), ("books", 3)):
        for index in range(count):
            Producer(site.client | {"transactional.id": f"{site.prefix}.{site.topic(job)}.{index}"}).init_transactions()
    blocker = Producer(site.client | {"transactional.id": f"{site.prefix}-feed"})
    blocker.init_transactions()
    blocker.begin_transaction()
    blocker.produce(site.topic("daily"), b"never committed")
    blocker.flush()
    site.send(MARKET)
    wait_until(lambda: daemon.metric("volstream_stalled_seconds", topic=site.topic("daily")) > 3, "the gauge")
    assert daemon.metric("volstream_stalled_seconds", topic=site.topic("intraday"), partition="0") < 3
    blocker.abort_transaction()
    site.wait_for("forecasts", 3 * 29)
    assert daemon.metric("volstream_recoveries_total") >= 3
    wait_until(lambda: daemon.metric("volstream_stalled_seconds", topic=site.topic("daily")) < 1, "progress")
    site.check(site.replayed(MARKET))


def test_a_session_whose_last_price_is_a_second_early_has_its_record_that_evening(site):
    site.configure(BARE)
    prices = [price for k, date in enumerate(weekdays(4)) for price in until_the_last_second(date, k)]
    site.start().ready()
    site.send(prices[:120])
    assert site.wait_for("forecasts", 2)[-1]["date"] == weekdays(3)[-1]
    site.send(prices[120:])
    site.check(site.replayed([*prices, {"symbol": "A", "timestamp": "2015-01-09T15:00:00Z", "price": 100}]))


@pytest.mark.parametrize(
    ("job", "settings", "kafka", "reason"),
    [
        ("books", {"cleanup.policy": "compact"}, "", "must not be compacted"),
        ("books", {"retention.ms": "60000"}, "", "drops prices within the hour"),
        ("state", {}, "", "set cleanup.policy=compact"),
        ("alerts", {}, "min_insync_replicas = 2", "more than the 1 replicas"),
    ],
)
def test_topics_that_would_lose_messages_are_refused(site, job, settings, kafka, reason):
    site.configure(BARE, kafka)
    site.create(job, 3, **settings)
    assert reason in site.start().refusal()


def test_compression_message_size_and_topic_settings_are_the_users(site, broker):
    kafka = 'compression = "gzip"\nmax_message_bytes = 900_000\nmin_insync_replicas = 1\n'
    kafka += 'topic_settings.all = { "retention.ms" = 172800000 }\ntopic_settings.state = { "segment.bytes" = "" }'
    site.configure(BARE, kafka)
    site.start().ready()
    site.send(MARKET)
    site.check(site.replayed(MARKET))
    assert site.settings_of("forecasts")["max.message.bytes"] == "900000"
    assert [site.settings_of(job)["retention.ms"] for job in ("books", "journal")] == ["172800000", "-1"]
    assert [site.settings_of(job)["segment.bytes"] for job in ("state", "snapshots")] == [str(2**30), str(2**27)]
    logs = broker.folder.glob(f"data/{site.topic('forecasts')}-*/*.log")
    assert {log.read_bytes()[22] & 7 for log in logs if log.stat().st_size} == {1}  # the first batch is in gzip
    site.configure(BARE, "min_insync_replicas = 2")
    assert "has min.insync.replicas=1 and 1 replicas" in site.start().refusal()


def test_a_task_that_swallows_its_cancellation_does_not_hold_up_a_stop(monkeypatch):
    async def stubborn():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    async def stop():
        task = asyncio.create_task(stubborn())
        await asyncio.sleep(0)
        await asyncio.wait_for(tasks.cancel_all([task]), 30)
        return task.cancelled()

    monkeypatch.setattr(tasks, "_AGAIN_SECONDS", 0.01)
    assert asyncio.run(stop())
