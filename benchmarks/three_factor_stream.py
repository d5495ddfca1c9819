"""The exact three-factor model, streamed by the release and by this checkout."""

from benchmarks.common import data, publish, scratch, table
from benchmarks.multivariate import joint_scores, mixed_flags
from benchmarks.release import CHECKOUT, release_tree, run

COMPILING_DAYS = 45  # a first fit and a few refreshes, so that no timed run compiles


def _first_days(prices, days, path):
    heading, *lines = prices.read_text().splitlines(keepends=True)
    last = sorted({line.split(",")[0] for line in lines})[days - 1]
    path.write_text("".join([heading, *(line for line in lines if line.split(",")[0] <= last)]))
    return path


def main():
    prices, rows, times = data("mixed_1999_2006.csv").resolve(), [], []
    with release_tree() as release:
        for title, tree in (("release 68092f9", release), ("this checkout", CHECKOUT)):
            with scratch() as folder:
                flags = mixed_flags(folder, "gmsf-sbekk", "exact")
                run(tree, "replay", _first_days(prices, COMPILING_DAYS, folder / "start.csv"), *flags)
                (folder / "out").unlink()
                times.append(run(tree, "replay", prices, *flags))
                scores, _ = joint_scores(folder / "out", "gmsf-sbekk")
            mean = sum(scores.values()) / len(scores)
            rows.append([title, f"{times[-1]:.0f}", f"{times[-1] / times[0]:.2f}", len(scores), f"{mean:.3f}"])
    headings = ["code", "CPU seconds", "of the release's", "days scored", "mean joint log score"]
    publish("three-factor stream", table(headings, rows))


if __name__ == "__main__":
    main()
