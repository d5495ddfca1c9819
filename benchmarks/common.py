"""What the benchmarks share: the reference data, timing, and their sections of docs/benchmarks.md."""

import csv
import gzip
import math
import os
import re
import subprocess
import tempfile
import threading
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import msgspec
import numpy as np
import psutil

from filters.catalogue import CATALOGUE
from filters.model import Context, Observation
from filters.numerics.random import derive
from filters.settings import ModelSettings
from tests.support import FINISHED, VOLSTREAM

DOCS = Path(__file__).parent.parent / "docs"
US20 = "us20_2001_2015.csv.gz"


def data(name):
    folder = os.environ.get("VOLSTREAM_REFERENCE_DATA")
    if not folder:
        raise SystemExit("set VOLSTREAM_REFERENCE_DATA to the folder of reference data")
    return Path(folder) / name


def rows_by_symbol(name):
    rows = defaultdict(list)
    with (gzip.open if name.endswith(".gz") else open)(data(name), "rt") as file:
        for row in csv.DictReader(file):
            rows[row["symbol"]].append(row)
    return rows


def returns_of(rows):
    return 100 * np.diff(np.log([float(row["close"]) for row in rows]))


def observations_of(rows):
    """With a zero mean."""
    extras = ([float(row.get(name) or "nan") for name in ("realized_variance", "dividend_yield")] for row in rows)
    return [
        Observation(t, r, *extra)
        for t, (r, extra) in enumerate(zip([math.nan, *returns_of(rows)], extras, strict=True))
    ]


def started(name, first, seed=0, **settings):
    model = CATALOGUE[name].build(Context(ModelSettings(**settings), derive(seed, name)))
    model.start(first)
    return model


def evidence(name, observations, seed, **settings):
    """The sum of the log scores, its reported error, and the CPU seconds that it took."""
    began, model, total = time.process_time(), started(name, observations[0], seed, **settings), 0.0
    for observation in observations[1:]:
        total += (score := model.observe(observation)).log_score
        model.maintain()
    return total, score.mc_error, time.process_time() - began


def in_parallel(function, *arguments):
    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return list(pool.map(function, *arguments))


def memory_of(pid):
    """Bytes in a process and its children, shared pages counted once."""
    try:
        parent = psutil.Process(pid)
        return sum(process.memory_full_info().pss for process in [parent, *parent.children(recursive=True)])
    except psutil.Error:
        return 0


def timed_command(*arguments):
    """Seconds, peak gigabytes and standard output of a `volstream` command."""
    began, peak, done = time.perf_counter(), [0], threading.Event()
    process = subprocess.Popen([VOLSTREAM, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def watch():
        while not done.wait(1.0):
            peak.append(memory_of(process.pid))

    threading.Thread(target=watch).start()
    output, errors = process.communicate()
    done.set()
    if process.returncode not in FINISHED:
        raise RuntimeError(errors.decode())
    return time.perf_counter() - began, max(peak) / 1e9, output


def report_on(records, *flags):
    """By book."""
    return msgspec.json.decode(timed_command("report", records, *flags, "--json")[2])["books"]


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix="volstream-benchmark-") as folder:
        yield Path(folder)


def records_in(path):
    with path.open("rb") as file:
        yield from map(msgspec.json.decode, file)


def table(headings, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [headings, ["---"] * len(headings), *rows])


def publish(name, *parts):
    """Print a result, and put it between its markers in the docs."""
    text = "\n\n".join(parts)
    print(f"\n## {name}\n\n{text}", flush=True)
    for page in DOCS.glob("*.md"):
        pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        if pattern.search(content := page.read_text()):
            page.write_text(pattern.sub(lambda match: f"{match[1]}{text}\n{match[2]}", content))
