"""Mutates valid files and messages, and fails on anything but a reading or a clear refusal.

python -m tests.market.fuzz SECONDS
"""

import gzip
import random
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from pathlib import Path

import msgspec

from streamer.errors import UserError
from streamer.market.files.reader import read_prices
from streamer.market.messages import Rejection, already_checked, parse
from streamer.published.rejections import Origin, rejected
from streamer.series.series import Series
from streamer.settings import Settings
from tests.market.samples import DAILY, INTRADAY

SEEDS = [text.encode() for text in (*DAILY.values(), *INTRADAY.values())]
SEEDS += [
    b"Date,High,Close,Dividends,Stock Splits\n2021-03-11,51,50.1234,0,0\n2021-03-12,52,51,0.5,2\n2021-03-15,,,1,0\n",
    b"date,close,adj close,ccy,roll\n2021-03-11,100,49.5,GBp,\n2021-03-12,50,49.5,GBp,1\n2021-03-15,49.5,49.5,GBp,\n",
]
MESSAGES = [
    b'{"symbol":"A","date":"2008-10-10","close":87.75,"dividend":0.5,"split":2,"correction":true,"verdict":"real"}',
    b'{"symbol":"A","timestamp":"2008-10-10T14:40:00+02:00","price":88.1}',
]
PIECES = [
    *(bytes([c]) for c in b",;\t\n\r\"'.-/: 0019{}[]\\\0\xff\xc3"),
    b"1e999",
    b"NaN",
    b"null",
    b"\\ud800",
    b"9" * 25,
    b"0001",
    b"9999",
    "²٣−".encode(),
]
SETTINGS = [
    Settings(),
    Settings(differences="*"),
    Settings(timezone="Europe/Moscow"),
    Settings(decimal="comma", date_order="mdy"),
    Settings(column="2", timezone="UTC", bar_times="start"),
]


def mutated(rng, seeds):
    data = bytearray(rng.choice(seeds))
    for _ in range(rng.choice((1, 1, 2, 3, 8))):
        at, other = rng.randrange(len(data) + 1), rng.choice(seeds)
        start = rng.randrange(len(other))
        data[at : at + rng.choice((0, 1, 1, 4, 30))] = rng.choice(
            (b"", rng.choice(PIECES), rng.choice(PIECES), other[start : start + rng.randrange(60)])
        )
    return bytes(data)


def try_file(data, path, settings):
    path.write_bytes(data)
    with suppress(UserError):
        by_symbol = {}
        for message in read_prices([path], settings, lambda _: None):
            data = message.json_bytes()
            assert parse(data, in_points=lambda _: True) == already_checked(data) == message
            if "date" in message.fields():
                series = by_symbol.setdefault(message.symbol, Series(message.symbol, settings))
                with suppress(Rejection):
                    series.accept(message)
                series.settle()
                series.finish()


def try_message(data):
    try:
        message = parse(data)
    except Rejection as reason:
        assert msgspec.json.decode(msgspec.json.encode(rejected(str(reason), data, Origin())))["reason"]
    else:
        assert parse(message.json_bytes()) == already_checked(message.json_bytes()) == message


def try_case(seed, path):
    rng = random.Random(seed)
    data = mutated(rng, SEEDS)
    try_file(mutated(rng, [gzip.compress(data, mtime=0)]) if seed % 20 == 0 else data, path, rng.choice(SETTINGS))
    try_message(mutated(rng, MESSAGES))


def main():
    deadline, seed, failures = time.monotonic() + float(sys.argv[1]), 0, set()
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < deadline:
            try:
                try_case(seed := seed + 1, Path(folder) / "prices.csv")
            except Exception as error:
                if (place := traceback.extract_tb(error.__traceback__)[-1][:2]) not in failures:
                    failures.add(place)
                    print(f"seed {seed}", traceback.format_exc(limit=-3), flush=True)
    print(
        f"{seed:,} files and as many messages in {time.process_time():.0f} CPU seconds; "
        f"{len(failures)} kinds of failure"
    )
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
