"""500 symbols' ticks through Kafka: how long a breach takes to its alert, at rising rates. It all shares the cores."""

import datetime as dt
import json
import sys
import threading
import time

import numpy as np
from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks.common import publish, table
from benchmarks.operations import await_records, deployment, symbols
from streamer.market.calendars import session_of
from tests.kafka_broker import Broker
from tests.support import made_up_market

SYMBOLS = symbols(500)
DAYS = 12
STAGES = [(5_000, 60, 200), (10_000, 20, 60), (15_000, 20, 60), (20_000, 20, 60), (30_000, 20, 60), (40_000, 20, 60)]
SD_A_SECOND = 0.01 / 23_400**0.5
PATIENCE = 30


class Market:
    """Random walks in real time, from half a minute before a point of the grid. A crash stays."""

    def __init__(self, site, history):
        self.prices = np.array([message["close"] for message in history[-len(SYMBOLS) :]])
        evening = dt.datetime.fromisoformat(history[-1]["date"] + "T23:00:00Z").timestamp()
        self.offset = session_of("XNYS", evening).open + 270 - time.time()
        self.producer = Producer(site.client | {"linger.ms": 25, "queue.buffering.max.messages": 10**6})
        self.topic = site.topic("intraday")
        self.random = np.random.default_rng(0)
        self.unhurt = list(range(len(SYMBOLS)))
        self.sent = 0

    def play(self, rate, seconds, crashes):
        """Gives when each crash's first tick was due. A producer that falls behind counts against the daemon."""
        began, first, crashed = time.time(), self.sent, {}
        total = rate * seconds
        due = dict(zip(np.linspace(rate, total - rate, crashes).astype(int).tolist(), self.unhurt, strict=False))
        self.unhurt = self.unhurt[crashes:]
        falling = set()
        while (done := self.sent - first) < total:
            time.sleep(0.005)
            count = min(int((time.time() - began) * rate), total) - done
            steps = np.exp(SD_A_SECOND * (len(SYMBOLS) / rate) ** 0.5 * self.random.standard_normal(count)).tolist()
            stamp = dt.datetime.fromtimestamp(time.time() + self.offset, dt.UTC).isoformat()
            for number, step in enumerate(steps, done):
                falling.update([due[number]] if number in due else [])
                k = (first + number) % len(SYMBOLS)
                if k in falling:
                    falling.remove(k)
                    crashed[SYMBOLS[k]] = began + number / rate
                    step *= 0.85
                self.prices[k] *= step
                message = f'{{"symbol":"{SYMBOLS[k]}","timestamp":"{stamp}","price":{self.prices[k]:.4f}}}'
                self.producer.produce(self.topic, message, SYMBOLS[k])
            self.sent += count
            self.producer.poll(0)
        assert self.producer.flush(60) == 0
        return crashed


def listen(site, heard, finished):
    consumer = Consumer(
        site.client | {"group.id": "listener", "isolation.level": "read_committed", "fetch.wait.max.ms": 20}
    )
    consumer.assign([TopicPartition(own.topic, own.partition, 0) for own in site.partitions("alerts")])
    while not finished.is_set():
        if (message := consumer.poll(0.1)) and not message.error():
            alert = json.loads(message.value())
            if alert["type"] == "var_breach_intraday":
                heard[alert["book"]] = time.time()
    consumer.close()


def stage(market, heard, rate, seconds, crashes):
    crashed = market.play(rate, seconds, crashes)
    deadline = time.time() + PATIENCE
    while not crashed.keys() <= heard.keys() and time.time() < deadline:
        time.sleep(0.1)
    waits = np.array([heard.get(symbol, deadline) - at for symbol, at in crashed.items()])
    assert waits.min() > 0, "an alert came before its crash"
    figures = [np.median(waits), np.quantile(waits, 0.99), np.median(waits[-10:])]
    row = [f"{rate:,}", seconds, len(waits), *(f"{1000 * figure:,.0f}" for figure in figures)]
    print(row, flush=True)
    return row, figures[-1] < 3


def main(engine="", stages=STAGES):
    rows, heard, finished = [], {}, threading.Event()
    with Broker().start() as broker, deployment(broker, engine) as site:
        site.config.write_text(site.config.read_text().replace("intraday_wait = 1.0", ""))
        daemon = site.start("--workers", "2").ready()
        history = made_up_market(DAYS, SYMBOLS)
        site.send(history)
        await_records([daemon], len(SYMBOLS) * (DAYS - 1))
        listener = threading.Thread(target=listen, args=(site, heard, finished))
        listener.start()
        try:
            market = Market(site, history)
            market.play(500, 10, 0)  # the first ticks load the calendar
            for rate, seconds, crashes in stages:
                row, keeps_up = stage(market, heard, rate, seconds, crashes)
                rows.append(row)
                if not keeps_up:
                    break
        finally:
            finished.set()
            listener.join()
    headings = [
        "ticks a second",
        "seconds",
        "breaches",
        "median (ms)",
        "99th percentile (ms)",
        "median of the last ten (ms)",
    ]
    publish("live load", table(headings, rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
