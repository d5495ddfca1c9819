"""Input that retention has removed, and offsets that Kafka has forgotten."""

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from streamer.kafka.broker.cluster import partition_of
from tests.kafka.harness import BARE
from tests.kafka.test_stalls import alerts_of
from tests.support import by_book, closes, made_up_market, wait_until, weekdays

# Eight days that each lose a usual 1%, and together would be a breach.
RETURNS = [1, -1] * 15 + [-1] * 8 + [1, -1]
FALLING = sorted(closes("A", RETURNS) + closes("B", RETURNS), key=lambda price: price["date"])
DATES = weekdays(41)


@pytest.mark.parametrize("where", ["daily", "daily, with the offsets", "books"])
def test_lost_days_are_reported_and_not_scored_as_one(site, where):
    site.configure(BARE + 'portfolio = "P=A,B"')
    daemon = site.start().ready()
    site.send([{"portfolio": "DESK", "date": DATES[0], "positions": {"A": 1, "B": 2}}, *FALLING[:62]])
    wait_until(lambda: sum(record["date"] == DATES[30] for record in site.read("forecasts")) == 4, "the 30th day")
    daemon.stop()
    if where == "books":
        producer = Producer(site.client)
        for name in ("A", "B", "DESK"):
            producer.produce(site.topic("books"), b"routed, and never read", name, partition_of(name, 3))
        assert producer.flush(60) == 0
    else:
        site.send(FALLING[62:76])
    job = where.partition(",")[0]
    site.expire(job)
    if "offsets" in where:
        site.forget_offsets()
    site.send(FALLING[76:])
    daemon = site.start()
    wait_until(lambda: sum(record["date"] == DATES[-1] for record in site.read("forecasts")) == 4, "the last day")
    for book, records in by_book(site.read("forecasts")).items():
        assert [(r["date"], r.get("held")) for r in records[-4:-1]] == [
            (DATES[30], None),
            (DATES[38], "long_gap"),
            (DATES[39], None),
        ], book
        assert (records[-3]["return"], records[-3]["models"]["pool"]["log_score"]) == (None, None), book
    gap = by_book(site.read("forecasts"))["DESK"][-3]
    assert gap["pnl"] == pytest.approx(3 * (FALLING[76]["close"] - FALLING[60]["close"]))
    lost = alerts_of(site, "input_lost")
    assert {alert["topic"] for alert in lost} == {site.topic(job)}
    assert sum(alert["offsets"] for alert in lost if not alert["book"]) == (3 if job == "books" else 14)
    assert ("DESK" in {alert["book"] for alert in lost}) == (job == "books")
    assert not [alert for alert in site.read("alerts") if alert["type"] == "var_breach" and alert["date"] > DATES[30]]
    assert daemon.metric("volstream_input_lost_timestamp_seconds", topic=site.topic(job))
    daemon.stop()


def test_forgotten_or_rewound_offsets_repeat_no_correction_and_no_rejection(site):
    site.configure(BARE)
    prices = made_up_market(24, "A")
    twice = [prices[15] | {"close": prices[15]["close"] * factor, "correction": True} for factor in (1.01, 1.02)]
    messages = [*prices[:19], twice[0], prices[19], twice[1], *prices[20:]]
    daemon = site.start().ready()
    site.send([b"{", *messages[:22]])
    site.wait_for("forecasts", 19 + 4 + 5)
    daemon.stop()
    site.forget_offsets()
    site.send(messages[22:24])
    daemon = site.start()
    wait_until(lambda: site.read("forecasts")[-1]["date"] == prices[21]["date"], daemon.log.read_text)
    daemon.stop()
    consumer = Consumer(site.client | {"group.id": site.prefix})
    starts = [TopicPartition(own.topic, own.partition, 0) for job in ("daily", "books") for own in site.partitions(job)]
    consumer.commit(offsets=starts, asynchronous=False)
    consumer.close()
    site.send(messages[24:])
    site.start()
    site.check(site.replayed(messages))
    assert len(site.read("rejected", 0.5)) == 1


def test_a_replaced_input_topic_is_read_from_its_start_and_reported(site):
    site.configure(BARE)
    prices = made_up_market(24, "A")
    daemon = site.start().ready()
    site.send(prices[:8])
    site.wait_for("forecasts", 7)
    daemon.stop()
    site.delete("daily")
    site.create("daily", 3)
    site.send(prices[8:], **{"linger.ms": 0})  # more than before, so the old offset exists in it too
    site.start()
    assert [alert["offsets"] for alert in alerts_of(site, "input_lost")] == [None]
    site.check(site.replayed(prices), besides=["input_lost"])
    site.delete("state")  # with the latest intraday prices
    site.start()
    wait_until(lambda: site.topic("state") in {a["topic"] for a in alerts_of(site, "input_lost")}, "its alert")
