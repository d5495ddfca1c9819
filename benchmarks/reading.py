"""`volstream prices` on five million rows of tidy CSV: this checkout and the release."""

import hashlib
import os
import subprocess
import sys
import time

import numpy as np

from benchmarks.common import publish, scratch, table
from benchmarks.release import CHECKOUT, release_tree
from tests.support import weekdays

SYMBOLS, DAYS = 2000, 2500


def write(path, symbols, days):
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.015, (days, symbols)).cumsum(0))
    with path.open("w") as file:
        file.write("date,symbol,close\n")
        for day, row in zip(weekdays(days), closes, strict=True):
            file.writelines(f"{day},S{k},{close:.3f}\n" for k, close in enumerate(row.tolist()))
    return path


def measured(tree, path):
    """Seconds on the clock, peak bytes, and a digest of the output."""
    began, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(tree)}
    command = [sys.executable, "-m", "streamer", "prices", path]
    with subprocess.Popen(command, cwd=tree, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        digest = hashlib.file_digest(run.stdout, "sha256").hexdigest()
        _, status, usage = os.wait4(run.pid, 0)
    assert status == 0
    return time.perf_counter() - began, 1024 * usage.ru_maxrss, digest


def main():
    rows, digests, seconds = [], set(), []
    with scratch() as folder, release_tree() as release:
        small, large = write(folder / "small.csv", 2, 20), write(folder / "large.csv", SYMBOLS, DAYS)
        size = large.stat().st_size
        for title, tree in (("release 68092f9", release), ("this checkout", CHECKOUT)):
            start_up = measured(tree, small)[1]
            taken, peak, digest = measured(tree, large)
            seconds.append(taken)
            digests.add(digest)
            rows.append([title, f"{taken:.1f}", f"{seconds[0] / taken:.1f}", f"{(peak - start_up) / size:.1f}"])
    headings = [
        f"{SYMBOLS * DAYS:,} rows, {size / 1e6:.0f} MB",
        "seconds",
        "times as fast",
        "memory beyond start-up, in sizes of the file",
    ]
    publish("reading", table(headings, rows), f"Their outputs are {'identical' if len(digests) == 1 else 'different'}.")


if __name__ == "__main__":
    main()
