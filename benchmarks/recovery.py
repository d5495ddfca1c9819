"""A ten-year book's new owner, with and without a shared snapshot; a correction; and a flood of intraday prices."""

import datetime as dt
import json
import time

from benchmarks.common import memory_of, publish, rows_by_symbol, table
from benchmarks.operations import deployment, seconds
from tests.kafka.test_recovery import session
from tests.kafka_broker import Broker
from tests.support import wait_until

DAYS = 2520
PATIENCE = 1800


def ten_years():
    rows = rows_by_symbol("us20_2001_2015.csv.gz")["IBM"][-DAYS:]
    return [{key: value for key, value in row.items() if value} for row in rows]


def take_over(site, state):
    """Seconds from joining the group to being ready, with an empty disk; and the days recomputed."""
    daemon = site.start(state=state)
    wait_until(lambda: daemon.get("/readyz")[0] == 200, "the new owner", PATIENCE)
    ready = time.time()
    lines = [json.loads(line) for line in daemon.log.read_text().splitlines()]
    assigned = next(line["timestamp"] for line in lines if line["event"] == "assigned")
    return ready - dt.datetime.fromisoformat(assigned).timestamp(), daemon.metric("volstream_rebuilt_steps_total")


def correct(site, price):
    count = len(site.read("forecasts"))
    site.send([price | {"close": float(price["close"]) * 1.001, "correction": True}])
    while len(site.read("forecasts", 0.001)) == count:
        pass


def one_book(broker):
    with deployment(broker, "") as site:
        prices = ten_years()
        daemon = site.start().ready()
        site.send(prices)
        wait_until(lambda: len(site.read("forecasts", 1.0)) == DAYS - 1, "the history", PATIENCE)
        on_first = seconds(lambda: correct(site, prices[-1]))
        daemon.stop()
        stored = sum(path.stat().st_size for path in daemon.state.rglob("*.snapshot")) / 1e6
        shared, shared_days = take_over(site, "second")
        on_new = seconds(lambda: correct(site, prices[-1] | {"close": float(prices[-1]["close"]) * 1.001}))
        site.daemons[-1].stop()
        site.delete("snapshots")
        whole, whole_days = take_over(site, "third")
    return [
        ["a new owner with an empty disk, and no shared snapshot", f"{whole:.1f} s, {whole_days:,.0f} days recomputed"],
        ["the same with one", f"{shared:.1f} s, {shared_days:,.0f} days: **{shared / whole:.3f}** of that"],
        ["correcting the last day, sent to record", f"{on_first:.2f} s; {on_new:.2f} s on the new owner"],
        ["the book's snapshot and checkpoints on disk", f"{stored:.0f} MB"],
    ]


def an_hour_of(broker, every):
    with deployment(broker, "") as site:
        daemon = site.start().ready()
        prices = session("A", 3600, every)
        for start in range(0, len(prices), 100):  # in many transactions, as when live
            site.send(prices[start : start + 100])
        wait_until(lambda: daemon.metric("volstream_messages_total") == len(prices), "the prices")
        time.sleep(5)
        journal = sum(len(message.value()) for message in site.dump("journal"))
        latest = {message.key(): len(message.value() or b"") for message in site.dump("state")}
        memory = memory_of(daemon.process.pid) / 1e6
    return f"{journal + latest[b'ticks A']:,} bytes of journal and latest prices, {memory:.0f} MB of memory"


def main():
    with Broker() as broker:
        rows = one_book(broker.start())
        rows.append(["an hour of one price a minute", an_hour_of(broker, 60)])
        rows.append(["an hour of ten prices a second", an_hour_of(broker, 0.1)])
    publish("recovery", table(["ten years of IBM, default bank", "result"], rows))


if __name__ == "__main__":
    main()
