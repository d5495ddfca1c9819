"""Wrote `stored/`, in a checkout of the release. Never run it with later code: a new format adds files beside these.

python -m tests.release.record state|surface
"""

import datetime as dt
import gzip
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from confluent_kafka import Consumer, KafkaError, TopicPartition

from tests.kafka.harness import Site
from tests.kafka_broker import Broker
from tests.release import surface
from tests.release.history import (
    BEFORE_THE_STOP,
    FIRST_PORTFOLIOS,
    LATER_PORTFOLIOS,
    PARTITIONS,
    PREFIX,
    RELEASE,
    STORED,
    config,
    prices,
    replay,
)
from tests.support import made_up_market, wait_until

ROOT = Path(__file__).parents[2]
DAYS = 45  # from 2015-01-05 until just before New York's clocks change
EXCHANGE_HOLIDAYS = (10, 30)
SNAPSHOTS_KEPT = ("A", "TICKED", "HELD")  # they are large
AHEAD = 0  # the partition whose owner had consumed the `last` prices; in the others they were only routed


def session(date, close, rng):
    """A price each half hour, ending on the close."""
    moves = rng.normal(0, 0.003, 14).cumsum()
    opening = dt.datetime.fromisoformat(f"{date}T14:30Z")
    return [
        {
            "symbol": "TICKED",
            "timestamp": (opening + dt.timedelta(minutes=30 * step)).isoformat(),
            "price": round(close * float(np.exp(move - moves[-1])), 2),
        }
        for step, move in enumerate(moves)
    ]


def made_up_closes():
    symbols = ["A", "DIRTY", "ABROAD", "HIDDEN", "TICKED"]
    closes = {symbol: [] for symbol in symbols}
    for message in made_up_market(DAYS, symbols):
        kept = {name: message[name] for name in ("symbol", "date", "close")}
        if message["symbol"] == "A":
            kept["realized_variance"] = round(message["realized_variance"], 3)
        closes[message["symbol"]].append(kept)
    for symbol, day, ratio in (("A", 12, 3), ("HIDDEN", 7, 2), ("DIRTY", 20, 2)):
        for message in closes[symbol][day:]:
            message["close"] /= ratio
    closes["A"][12]["split"] = 3
    closes["HIDDEN"][7]["split"] = 2
    closes["A"][16]["dividend"] = 0.25
    closes["DIRTY"][35]["close"] *= 100
    for messages in closes.values():
        for message in messages:
            message["close"] = round(message["close"], 2)
    return closes


def made_up_parts():
    closes, rng = made_up_closes(), np.random.default_rng(2)
    holidays = {"ABROAD": (8, 35), "TICKED": EXCHANGE_HOLIDAYS}

    def changed(symbol, day, **fields):
        message = closes[symbol][day]
        return message | {"close": round(message["close"] * 1.01, 2)} | fields

    days = []
    for day in range(DAYS):
        today = {symbol: own[day] for symbol, own in closes.items() if day not in holidays.get(symbol, ())}
        ticks = session(today["TICKED"]["date"], today["TICKED"]["close"], rng) if "TICKED" in today else []
        days.append([*ticks, *today.values()])
    days[24].append(changed("A", 14, correction=True))
    days[27].append(changed("HIDDEN", 22, correction=True))
    days[34].append(changed("A", 33))

    def between(first, end):
        return [message for messages in days[first:end] for message in messages]

    return {
        "early": between(0, 18),
        "middle": between(18, 34) + days[34][:5],
        "last": days[34][5:] + days[35] + days[36][:8],
        "further": days[36][8:] + between(37, 41),
        "correction": [changed("DIRTY", 15, correction=True)],
        "final": between(41, DAYS),
        "hidden correction": [changed("HIDDEN", 28, correction=True)],
    }


def write(name, data):
    path = STORED / f"{name}.gz"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(data, mtime=0))


def write_json(name, content):
    write(f"{name}.json", json.dumps(content, separators=(",", ":")).encode())


def cut_down(record):
    fields = ("book", "date", "value", "return", "realized_variance", "legs", "held", "revision", "reference", "alerts")
    models = {
        name: {field: entry[field] for field in ("log_score", "log_bayes_factor")}
        for name, entry in record["models"].items()
    }
    return {field: record[field] for field in fields if field in record} | {"models": models}


def portfolios_during(part):
    return FIRST_PORTFOLIOS if part == "early" else LATER_PORTFOLIOS


def record_replay(folder):
    """Returns how many records there are after each part."""
    state, records, counts = folder / "replay", [], {}
    for part in BEFORE_THE_STOP:
        records += replay(folder, prices(part), config(portfolios_during(part)), "--state", state)[0]
        counts[part] = len(records)
    names = (hashlib.sha256(book.encode()).hexdigest()[:32] for book in SNAPSHOTS_KEPT)
    for file in [state / "journal.sqlite", *(state / "snapshots" / f"{name}.snapshot" for name in names)]:
        write(file.relative_to(folder), file.read_bytes())
    write_json("replay", list(map(cut_down, records)))
    return counts


def dump(site, job):
    """A topic's committed messages, in order within each partition."""
    consumer = Consumer(site.client | {"group.id": "dump", "enable.partition.eof": True, "enable.auto.commit": False})
    messages = []
    for partition in PARTITIONS:
        consumer.assign([TopicPartition(site.topic(job), partition, 0)])
        while not (message := consumer.poll(60)).error():
            messages.append(
                {
                    "partition": partition,
                    "offset": message.offset(),
                    "key": message.key().decode(),
                    "value": message.value() and message.value().decode(),
                    "headers": {name: value.decode() for name, value in message.headers() or ()},
                }
            )
        assert message.error().code() == KafkaError._PARTITION_EOF
    consumer.close()
    return messages


def run_daemon(site, part, count):
    """Its topics, once it has worked through a part of the prices and been stopped."""
    site.configure(config(portfolios_during(part)))
    daemon = site.start().ready()
    site.send(prices(part))
    site.wait_for("forecasts", count)
    wait_until(lambda: daemon.metric("volstream_messages_total") == len(prices(part)), "the routers")
    time.sleep(3)
    daemon.stop()
    return {job: dump(site, job) for job in ("journal", "books", "forecasts", "alerts")}


def record_kafka(site, counts):
    """Owners commit apart, so the partitions of two stops together are a state in which a daemon can stop."""
    site.prefix = PREFIX
    run_daemon(site, "early", counts["early"])
    earlier = run_daemon(site, "middle", counts["middle"])
    write("daemon/journal.sqlite", (site.folder / "state" / "journal.sqlite").read_bytes())
    later = run_daemon(site, "last", counts["last"])

    def at_the_stop(job):
        behind = [message for message in earlier[job] if message["partition"] != AHEAD]
        return behind + [message for message in later[job] if message["partition"] == AHEAD]

    records = [cut_down(json.loads(message["value"])) for message in at_the_stop("forecasts")]
    consumed = [sum(message["partition"] == partition for message in at_the_stop("books")) for partition in PARTITIONS]
    write_json(
        "kafka",
        {
            "journal": at_the_stop("journal"),
            "books": later["books"],
            "consumed": consumed,  # how many messages of each partition of `books`
            "records": records,
            "alerts": [json.loads(message["value"]) for message in at_the_stop("alerts")],
        },
    )


def record_surface(site):
    found = {name: gather() for name, gather in surface.IN_CODE.items()}
    found |= {"records": surface.records(), "daemon": surface.served(site)}
    (STORED / "surface.json").write_text(json.dumps(found, indent=1, sort_keys=True) + "\n")


def main(what):
    unchanged = ["git", "diff", "--quiet", RELEASE, "--", "filters", "streamer", "volstream"]
    if subprocess.run(unchanged, cwd=ROOT).returncode:
        sys.exit(f"only release {RELEASE} may write these files")
    os.environ["PYTHONPATH"] = str(ROOT)
    with tempfile.TemporaryDirectory() as name, Broker() as broker, Site(broker.start().address, Path(name)) as site:
        if what == "state":
            write_json("prices", made_up_parts())
            record_kafka(site, record_replay(site.folder))
        else:
            record_surface(site)


if __name__ == "__main__":
    main(*sys.argv[1:])
