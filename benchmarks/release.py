"""This checkout beside the release: how far their records and alerts differ.

VOLSTREAM_RELEASE_TREE may name a folder that already holds the release, and so its compiled kernels.
"""

import datetime as dt
import json
import os
import resource
import subprocess
import sys
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path

import numpy as np

from benchmarks.common import publish, records_in, scratch, table
from tests.support import FINISHED, by_book, made_up_market, pool_var

RELEASE = "68092f9"
CHECKOUT = Path(__file__).resolve().parent.parent
ABSENT = "<absent>"
PORTFOLIOS = """
[portfolio.HELD]
holdings = { A = 3, B = 2, C = -1 }

[portfolio.WEIGHED]
weights = { A = 0.5, B = 0.3, C = 0.2 }
value = 1000
"""


@contextmanager
def release_tree():
    if given := os.environ.get("VOLSTREAM_RELEASE_TREE"):
        tree = Path(given).resolve()
        # Without its own package there, the installed checkout would run and be compared with itself.
        if tree == CHECKOUT or not (tree / "streamer" / "__main__.py").is_file():
            raise SystemExit(f"VOLSTREAM_RELEASE_TREE: {tree} does not hold a copy of release {RELEASE}")
        yield tree
        return
    with scratch() as tree:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "-x", "-C", tree], input=archive.stdout, check=True)
        yield tree


def run(tree, *arguments, program=("-m", "streamer")):
    """The CPU seconds of a command under a tree's code, with those of its workers."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("VOLSTREAM_")}
    command, environment = [sys.executable, *program, *map(str, arguments)], {"PYTHONPATH": str(tree)}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, cwd=tree, env=inherited | environment, capture_output=True, text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode not in FINISHED:
        raise RuntimeError(f"in {tree}: {done.stderr}")
    return after.ru_utime - before.ru_utime + after.ru_stime - before.ru_stime


def write_messages(path, messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages))
    return path


def with_split(messages, symbol, date, ratio):
    def split(message):
        if message["symbol"] != symbol or message["date"] < date:
            return message
        return message | {"close": message["close"] / ratio} | ({"split": ratio} if message["date"] == date else {})

    return list(map(split, messages))


def with_correction(messages, symbol, date, sent_on):
    (wrong,) = (message for message in messages if (message["symbol"], message.get("date")) == (symbol, date))
    place = 1 + max(index for index, message in enumerate(messages) if message.get("date") == sent_on)
    return [*messages[:place], wrong | {"close": 1.01 * wrong["close"], "correction": True}, *messages[place:]]


def dates_at(messages, *shares):
    dates = sorted({message["date"] for message in messages})
    return [dates[int(share * len(dates))] for share in shares]


def intraday_asset(days):
    """A price each half hour of the UTC day, and then the close."""
    daily, rng, messages = made_up_market(days, "A"), np.random.default_rng(2), []
    split, wrong, corrected = dates_at(daily, 0.4, 0.6, 0.7)
    for close in with_split(daily, "A", split, 2):
        path = rng.normal(0, np.sqrt(close.pop("realized_variance") / 48), 48).cumsum()
        midnight = dt.datetime.fromisoformat(f"{close['date']}T00:00Z")
        for step, price in enumerate((close["close"] * np.exp((path - path[-1]) / 100)).tolist()):
            time = midnight + dt.timedelta(minutes=30 * step + 15)
            messages.append({"symbol": "A", "timestamp": time.isoformat(), "price": price})
        messages.append(close)
    return with_correction(messages, "A", wrong, corrected)


def troubled_legs(days):
    messages = made_up_market(days, "ABC")
    holiday, split, wrong, corrected = dates_at(messages, 0.3, 0.4, 0.6, 0.7)
    messages = [message for message in messages if (message["symbol"], message["date"]) != ("C", holiday)]
    return with_correction(with_split(messages, "A", split, 3), "B", wrong, corrected)


def _is_compared(key):
    """The release understated the Monte Carlo errors, which are now estimated in another way."""
    return key not in ("mc_error", "joint_mc_error")


def differences(old, new, path):
    """Each value that differs, with its path. 1, 1.0 and true are three values, and an added field is no difference."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in filter(_is_compared, old):
            yield from differences(old[key], new.get(key, ABSENT), f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list):
        for index, pair in enumerate(zip_longest(old, new, fillvalue=ABSENT)):
            yield from differences(*pair, f"{path}/{index}")
    elif type(old) is not type(new) or old != new:
        yield f"`{path}`: {str(old)[:60]} in the release, {str(new)[:60]} here"


def of_the_same_books(old, new):
    books = {record["book"] for record in old}
    return [record for record in new if record["book"] in books]


def differing_values(old, new):
    """Between two outputs, book by book; and then in the order of their lines. The release had fewer kinds of book."""
    new = of_the_same_books(old, new)
    old_books, new_books, found = by_book(old), by_book(new), []
    for book in old_books | new_books:
        for pair in zip_longest(old_books.get(book, ()), new_books.get(book, ()), fillvalue=ABSENT):
            date = next(record["date"] for record in pair if record is not ABSENT)
            found += differences(*pair, f"{book}/{date}")
    if len(old) == len(new) and [record["book"] for record in old] != [record["book"] for record in new]:
        found.append("the books' records come in another order")
    return found


def var_changes(old, new):
    """The median and the largest change in the pool's one-day 1% VaR."""
    pairs = zip(old, of_the_same_books(old, new), strict=True)
    changes = [abs(pool_var(here) / pool_var(released) - 1) for released, here in pairs]
    return f"{np.median(changes):.1%}, {max(changes):.1%}"


def cases(folder, days, particles, demo):
    """Each one's command, less its `--out`."""
    (folder / "portfolios.toml").write_text(PORTFOLIOS)
    asset = write_messages(folder / "asset.jsonl", intraday_asset(days))
    legs = write_messages(folder / "legs.jsonl", troubled_legs(days))
    replay = ["replay", "--particles", particles]
    if demo is not None:
        yield "`demo`", ["demo", "--html", folder / "demo.html", *demo]
    yield "an asset with intraday prices, a split and a correction", [*replay, asset, "--calendar", "24/5"]
    yield (
        "portfolios by holdings and by weights; a holiday, a split and a correction in their legs",
        [*replay, legs, "--config", folder / "portfolios.toml"],
    )


def compare_outputs(release, days=300, particles=2048, demo=()):
    """`demo` is that command's further flags, or None to leave it out. Alerts are compared inside their records."""
    rows = []
    with scratch() as folder:
        for title, command in cases(folder, days, particles, demo):
            outputs = []
            for tree in (release, CHECKOUT):
                run(tree, *command, "--out", folder / "out.jsonl")
                outputs.append(list(records_in(folder / "out.jsonl")))
                (folder / "out.jsonl").unlink()
            old, found = outputs[0], differing_values(*outputs)
            revised, alerts = sum("revision" in record for record in old), sum(len(record["alerts"]) for record in old)
            rows.append(
                [title, f"{len(old):,}", f"{revised:,}", f"{alerts:,}", f"{len(found):,}", var_changes(*outputs)]
            )
    changes = ["values that differ", "change in VaR: median, largest"]
    return table(["prices", "records", "of them revised", "alerts", *changes], rows)


def main():
    with release_tree() as release:
        publish("release", compare_outputs(release))


if __name__ == "__main__":
    main()
