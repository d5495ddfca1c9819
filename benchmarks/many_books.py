"""Hundreds of different books with years of history, loaded through Kafka into one daemon, and then some new days.

python -m benchmarks.many_books --books 6 --days 300 --engine "particles = 64"
"""

import argparse
import threading
import time
import uuid
from contextlib import closing, contextmanager

import numpy as np
import psutil
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from benchmarks.common import memory_of, publish, table
from benchmarks.operations import deployment, seconds, symbols
from tests.kafka_broker import Broker
from tests.support import weekdays

BOOKS, DAYS, PUBLISHED_DAYS, NEW_DAYS = 500, 2520, 2, 3
PARTITIONS = 4
_SENT_AT_ONCE = 50_000  # below the size of the producer's queue
_QUIET_SHARE = 0.2  # of one core


class Market:
    """Books that each have their own volatility, persistence, tails and draws. They share one factor."""

    def __init__(self, books, days, realized):
        rng = np.random.default_rng(0)
        level, persistence = rng.uniform(-0.5, 1.5, books), rng.uniform(0.9, 0.99, books)
        shocks = rng.standard_normal((days, books)) * rng.uniform(0.5, 0.9, books) * np.sqrt(1 - persistence**2)
        h = np.zeros((days, books))
        for t in range(1, days):
            h[t] = persistence * h[t - 1] + shocks[t]
        degrees = rng.uniform(5, 30, books)
        own = rng.standard_t(degrees, (days, books)) * np.sqrt(1 - 2 / degrees)
        returns = np.exp((level + h) / 2) * (0.6 * rng.standard_normal((days, 1)) + 0.8 * own)
        self.columns = {"close": 100 * np.exp(np.cumsum(returns, axis=0) / 100)}
        if realized:
            self.columns["realized_variance"] = np.exp(level + h + 0.3 * rng.standard_normal((days, books)))
        self.dates, self.symbols = weekdays(days), symbols(books)

    def messages(self, first, end):
        """Date by date, as a feed would send them."""
        return [
            {"symbol": symbol, "date": self.dates[t]} | {name: own[t, k].item() for name, own in self.columns.items()}
            for t in range(first, end)
            for k, symbol in enumerate(self.symbols)
        ]


class Records:
    """Counts the committed records without parsing them, which would take a core from the daemon."""

    def __init__(self, site, daemon):
        self._daemon, self._count = daemon, 0
        options = {"group.id": uuid.uuid4().hex, "isolation.level": "read_committed", "enable.auto.commit": False}
        self._consumer = Consumer(site.client | options | {"fetch.wait.max.ms": 50})
        topic = site.topic("forecasts")
        self._consumer.assign([TopicPartition(topic, index, OFFSET_BEGINNING) for index in range(PARTITIONS)])

    def wait_for(self, count):
        while self._count < count:
            assert self._daemon.process.poll() is None, self._daemon.log.read_text()
            message = self._consumer.poll(1.0)
            self._count += message is not None and not message.error()

    def close(self):
        self._consumer.close()


@contextmanager
def watching_memory(pid):
    """Gives a list that grows by a reading a second."""
    readings, done = [], threading.Event()

    def watch():
        while not done.wait(1.0):
            readings.append(memory_of(pid))

    threading.Thread(target=watch).start()
    try:
        yield readings
    finally:
        done.set()


def cpu_seconds_of(pid):
    """Of a process, and of its children."""
    parent = psutil.Process(pid)
    return sum(parent.cpu_times()[:2]), sum(sum(child.cpu_times()[:2]) for child in parent.children(recursive=True))


def wait_for_quiet(pid):
    """Until the refreshes and shared snapshots that follow a day are done, as they would be long before the next."""
    while True:
        before = sum(cpu_seconds_of(pid))
        time.sleep(2.0)
        if sum(cpu_seconds_of(pid)) - before < 2.0 * _QUIET_SHARE:
            return


def gigabytes_in(folder):
    total = 0
    for path in folder.rglob("*"):
        try:
            total += path.stat().st_blocks * 512
        except FileNotFoundError:  # a snapshot that was being written
            continue
    return total / 1e9


def measure(books=BOOKS, days=DAYS, published=PUBLISHED_DAYS, new_days=NEW_DAYS, realized=False, engine=""):
    """Rows of a table. The last `published` of the `days` have records."""
    market = Market(books, days + new_days, realized)
    engine = f'publish_from = "{market.dates[days - published]}"\n{engine}'
    with Broker() as broker, deployment(broker.start(), engine, PARTITIONS) as site:
        site.create("daily", PARTITIONS)
        stride = max(_SENT_AT_ONCE // books, 1)
        for first in range(0, days, stride):
            site.send(market.messages(first, min(first + stride, days)), **{"linger.ms": 20})
        began = time.perf_counter()
        daemon = site.start("--workers", "2")
        pid = daemon.process.pid
        with watching_memory(pid) as memory, closing(Records(site, daemon.ready())) as records:
            records.wait_for(books * published)
            load = time.perf_counter() - began
            own_cpu, workers_cpu = cpu_seconds_of(pid)
            print(f"loaded in {load:.0f} s, at most {max(memory) / 1e9:.2f} GB so far", flush=True)
            waits = []
            for day in range(days, days + new_days):
                wait_for_quiet(pid)
                began = time.perf_counter()
                site.send(market.messages(day, day + 1))
                records.wait_for(books * (published + len(waits) + 1))
                waits.append(time.perf_counter() - began)
            scrapes = [seconds(lambda: daemon.get("/metrics")) for _ in range(5)]
            wait_for_quiet(pid)
            final = memory_of(pid)
        assert daemon.metric("volstream_books") == books
        disk = gigabytes_in(daemon.state), gigabytes_in(broker.folder)
        broker_memory = memory_of(broker.process.pid)
    what = f"{books} different books with {days:,} days of closes" + " and realized variances" * realized
    return [
        [
            f"loading {what} through Kafka, two workers, the last {published} days published",
            f"{load:.0f} s; {workers_cpu:.0f} s of CPU in the workers and {own_cpu:.0f} s in the daemon",
        ],
        [
            "memory of the daemon and its workers",
            f"{max(*memory, final) / 1e9:.2f} GB at the peak and {final / 1e9:.2f} GB at the end; "
            f"the broker has {broker_memory / 1e9:.2f} GB",
        ],
        ["a new day's closes, to its last record", ", ".join(f"{wait:.1f}" for wait in waits) + " s"],
        ["`/metrics`", f"{scrapes[0]:.2f} s after a new day, and then {np.median(scrapes[1:]):.2f} s"],
        ["disk", f"{disk[0]:.2f} GB in the state folder, and {disk[1]:.2f} GB in the broker"],
    ]


def main():
    publish("many_books", table(["measure", "result"], measure()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--books", "--days", "--published", "--new-days"):
        parser.add_argument(flag, type=int, default=argparse.SUPPRESS)
    parser.add_argument("--realized", action="store_true", default=argparse.SUPPRESS, help="send realized variances")
    parser.add_argument("--engine", default=argparse.SUPPRESS, help="further lines of the config")
    if given := vars(parser.parse_args()):  # a trial, which the docs do not get
        print(table(["measure", "result"], measure(**given)))
    else:
        main()
