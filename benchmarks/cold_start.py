"""The first `volstream demo` after installing, beside the release's: every kernel is still to be compiled.

python -m benchmarks.cold_start [ROUNDS]. VOLSTREAM_RELEASE_TREE is as in benchmarks/release.py.
"""

import os
import sys
import time
from unittest import mock

import numpy as np

from benchmarks.common import publish, scratch, table
from benchmarks.release import CHECKOUT, release_tree, run

CORES = 2
NOTE = (
    f"The whole command, with an empty kernel cache, on {CORES} cores. Both have three currencies and their basket. "
    "This checkout's demo also has a trading book, which the release's lacks, and its time is included."
)


def cold_demo(tree):
    """Seconds on the clock, and of CPU."""
    with scratch() as folder, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "kernels")):
        began = time.perf_counter()
        cpu = run(tree, "demo", "--html", folder / "demo.html")
        return time.perf_counter() - began, cpu


def compare_cold_demos(release, rounds):
    # Turn about, so that both see the same neighbours on a shared machine.
    seconds = np.array([[cold_demo(tree) for tree in (release, CHECKOUT)] for _ in range(rounds)])
    old, new = np.median(seconds, axis=0)
    ratios = np.median(seconds[:, 1] / seconds[:, 0], axis=0)
    titles = ("on the clock", "of CPU")
    rows = [[title, f"{old[k]:.0f}", f"{new[k]:.0f}", f"**{ratios[k]:.2f}**"] for k, title in enumerate(titles)]
    return table(["seconds", "release", "this checkout", "ratio"], rows)


def main(rounds=3):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    with release_tree() as release:
        publish("cold start", compare_cold_demos(release, int(rounds)), NOTE)


if __name__ == "__main__":
    main(*sys.argv[1:2])
