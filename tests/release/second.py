"""The deployment whose state release a72f4d4 left in `stored/a72f4d4/`, and the program that wrote it there.

python -m tests.release.second    # in a checkout of that release, and never with later code

| book | before the stop |
|---|---|
| A | an announced split, and a correction |
| HELD | holdings of A, B and C, of which B has had a bad tick and C has holidays |
| STOPPED | holdings of A and GONE, which that release left at GONE's last price |
| NEUTRAL, SHORT | on the gross basis: by their weights, and by their first prices |
| DESK | positions in messages, with a trade, and a late statement that revised it |
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.kafka.harness import Site
from tests.kafka_broker import Broker
from tests.release.history import STORED, replay
from tests.release.record import cut_down, dump, write, write_json
from tests.support import made_up_market, wait_until, weekdays

RELEASE = "a72f4d4"
DATES = weekdays(60)
STOP = DATES[44]
PREFIX = "second"
TOPICS = ("daily", "positions", "books", "journal", "market", "state")
CONFIG = """
models = "default,ewma"
symbols = "A"
series = "B,C"
particles = 64
paths = 256
horizons = "1,3"
sbekk.draws = 32
[portfolio.HELD]
holdings = { A = 3, B = 2, C = -1 }
[portfolio.STOPPED]
holdings = { A = 1, GONE = 1 }
[portfolio.NEUTRAL]
weights = { A = 0.5, B = -0.5 }
[portfolio.SHORT]
holdings = { A = 1, C = -3 }
"""


def made_up_input():
    closes = {symbol: [] for symbol in ("A", "B", "C", "GONE")}
    for message in made_up_market(len(DATES), list(closes), seed=4):
        closes[message["symbol"]].append({name: message[name] for name in ("symbol", "date", "close")})
    for message in closes["A"][12:]:
        message["close"] /= 2
    closes["A"][12]["split"] = 2
    closes["B"][33]["close"] *= 1.4
    closes["C"] = [message for day, message in enumerate(closes["C"]) if day not in (8, 38)]
    closes["GONE"] = closes["GONE"][:31]
    prices = sorted((message for own in closes.values() for message in own), key=lambda message: message["date"])
    prices = [message | {"close": round(message["close"], 2)} for message in prices]
    before = [message for message in prices if message["date"] <= STOP]
    correction = closes["A"][40] | {"close": round(1.01 * closes["A"][40]["close"], 2), "correction": True}
    held = [(10, {"A": 100, "B": -50}), (25, {"A": 50, "C": 80}), (42, {"A": 50, "B": 10, "C": 80})]
    positions = [{"portfolio": "DESK", "date": DATES[day], "positions": own} for day, own in held]
    return {
        "before": before,
        "positions": positions[:2],
        "correction": [correction],
        "late positions": positions[2:],
        "after": prices[len(before) :],
    }


def replay_with(folder, prices, positions, *flags):
    file = folder / "positions.jsonl"
    file.write_text("".join(json.dumps(message) + "\n" for message in positions))
    return replay(folder, prices, CONFIG, *(["--positions", file] if positions else []), *flags)[0]


def record_replay(folder, given):
    state = folder / "replay"
    records = replay_with(folder, given["before"], given["positions"], "--state", state)
    records += replay_with(folder, given["correction"], given["late positions"], "--state", state)
    smallest = min((state / "snapshots").iterdir(), key=lambda file: file.stat().st_size)
    for file in (state / "journal.sqlite", smallest):
        write(f"{RELEASE}/{file.relative_to(folder)}", file.read_bytes())
    write_json(f"{RELEASE}/replay", list(map(cut_down, records)))


def record_kafka(site, given):
    def settle():
        count = -1
        while count < (count := len(site.read("forecasts"))):
            time.sleep(15)

    site.prefix = PREFIX
    site.configure(CONFIG)
    daemon = site.start().ready()
    for part in ("positions", "before", "correction", "late positions"):
        site.send(given[part])
        wait_until(lambda part=part: part == "positions" or site.read("forecasts"), "the first records")
        settle()
    daemon.stop()
    site.command("backup", site.folder / "backup")
    (STORED / RELEASE / "volstream.backup").write_bytes((site.folder / "backup").read_bytes())
    for name in ("journal.sqlite", "market.sqlite"):
        write(f"{RELEASE}/daemon/{name}", (site.folder / "state" / name).read_bytes())
    topics = {job: dump(site, job) for job in TOPICS}
    write_json(f"{RELEASE}/kafka", topics | {"records": list(map(cut_down, site.read("forecasts", 1.0)))})


def main():
    root = Path(__file__).parents[2]
    if subprocess.run(["git", "diff", "--quiet", RELEASE, "--", "filters", "streamer"], cwd=root).returncode:
        sys.exit(f"only release {RELEASE} may write these files")
    os.environ["PYTHONPATH"] = str(root)
    given = made_up_input()
    write_json(f"{RELEASE}/input", given)
    with tempfile.TemporaryDirectory() as name, Broker() as broker, Site(broker.start().address, Path(name)) as site:
        record_replay(site.folder, given)
        record_kafka(site, given)


if __name__ == "__main__":
    main()
