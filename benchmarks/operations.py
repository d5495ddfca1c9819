"""The daemon against a real broker: latency, restart, failover, throughput, memory and the HTTP side under load."""

import time
from contextlib import contextmanager

import numpy as np

from benchmarks.common import memory_of, publish, scratch, table
from tests.kafka.harness import Site
from tests.kafka_broker import Broker
from tests.support import made_up_market, wait_until

LIGHT = 'models = "sv"\nparticles = 256\npaths = 256\nhorizons = "1"'


@contextmanager
def deployment(broker, engine, partitions=4):
    with scratch() as folder, Site(broker.address, folder, engine) as site:
        # The product's own defaults, rather than the tests' impatient ones.
        site.config.write_text(
            site.config.read_text()
            .replace("session_seconds = 4", "")
            .replace("partitions = 3", f"partitions = {partitions}")
        )
        yield site


def symbols(count):
    return [f"S{k}" for k in range(count)]


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def await_records(daemons, count):
    while sum(daemon.metric("volstream_records_total") for daemon in daemons) < count:
        assert all(daemon.process.poll() is None for daemon in daemons)
        time.sleep(0.5)


def one_book(broker):
    with deployment(broker, "") as site:
        market = made_up_market(402, "A")
        daemon = site.start().ready()
        site.send(market[:300])
        site.wait_for("forecasts", 299)

        def round_trip(count):
            site.send([market[count]])
            while len(site.read("forecasts", 0.001)) < count:
                pass

        latencies = []
        for count in range(300, 400):
            time.sleep(0.3)
            latencies.append(1e3 * seconds(lambda count=count: round_trip(count)))
        daemon.stop()
        restart = seconds(lambda: (site.start(), round_trip(400)))
        owner = site.daemons[-1]
        other = site.start(state="other").ready()
        wait_until(lambda: owner.metric("volstream_books") + other.metric("volstream_books") == 1, "one owner")
        victim = owner if owner.metric("volstream_books") else other
        failover = seconds(lambda: (victim.kill(), round_trip(401)))
    return [
        [
            "price in to record out, default bank",
            f"median {np.median(latencies):.0f} ms, 99th percentile {np.quantile(latencies, 0.99):.0f} ms",
        ],
        ["start to the next record, from a snapshot", f"{restart:.1f} s"],
        [
            "SIGKILL of the owner to the next record, 400 days of history",
            f"{failover:.1f} s; the group waits 10 s from the last heartbeat",
        ],
    ]


def throughput(broker, count):
    with deployment(broker, "") as site:
        market, daemons = made_up_market(92, symbols(24)), [site.start(state=f"state{k}") for k in range(count)]
        for daemon in daemons:
            daemon.ready()
        site.send(market[:48])
        await_records(daemons, 24)
        return 24 * 90 / seconds(lambda: (site.send(market[48:]), await_records(daemons, 24 * 91)))


def memory(broker):
    with deployment(broker, LIGHT) as site:
        market, daemon, sizes = made_up_market(1001, symbols(100)), site.start("--workers", "2").ready(), []
        for part in range(5):
            site.send(market[20_000 * part + 100 * bool(part) : 20_000 * (part + 1) + 100])
            await_records([daemon], 20_000 * (part + 1))
            sizes.append(memory_of(daemon.process.pid) / 1e6)
    growth = np.polyfit(np.arange(5) * 20_000, sizes, 1)[0] * 1e3
    return [
        [
            "memory at each 20,000 of 100,000 book-days, `sv` alone",
            f"{', '.join(f'{size:.0f}' for size in sizes)} MB: {growth:.1f} kB a book-day",
        ]
    ]


def many_books(broker):
    with deployment(broker, "particles = 1024") as site:
        daemon = site.start("--workers", "2").ready()
        site.send(made_up_market(120, symbols(500)))
        wait_until(lambda: daemon.metric("volstream_books") == 500, "500 books")
        slowest = {
            path: max(seconds(lambda path=path: daemon.get(path)) for _ in range(10))
            for path in ("/metrics", "/api/books")
        }
        assert daemon.metric("volstream_backlog_books") > 0, "the engine should still be busy"
        series = sum(not line.startswith("#") for line in daemon.get("/metrics")[1].splitlines())
    return [
        [f"`{path}` with 500 books and a busy engine, slowest of ten", f"{spent:.2f} s"]
        for path, spent in slowest.items()
    ] + [["series in that scrape", f"{series:,}"]]


def main():
    with Broker() as broker:
        rows = one_book(broker.start())
        one, two = (throughput(broker, count) for count in (1, 2))
        rows.append(
            [
                "book-days a second, default bank, one worker a daemon",
                f"{one:.0f} with one daemon, {two:.0f} with two: {two / one:.2f} times",
            ]
        )
        publish("operations", table(["measure", "result"], rows + many_books(broker) + memory(broker)))


if __name__ == "__main__":
    main()
