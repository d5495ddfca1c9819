"""The MSF-SBEKK family on the papers' data.

python -m benchmarks.multivariate [stream]: `stream` runs only the three-factor stream beside the release's.
"""

import math
import sys
from collections import defaultdict

import numpy as np
import orjson

from benchmarks.common import data, in_parallel, publish, records_in, rows_by_symbol, scratch, table, timed_command
from benchmarks.release import CHECKOUT, release_tree, run

ZLOTY = ("pln_stooq_2017_2020.csv", "--portfolio", "PLN=USDPLN,EURPLN,GBPPLN")
# Mean decimal joint log scores: by exact integration, and as the paper prints them.
SCORES = {
    "ln-msf-sbekk": (-0.669, -0.658),
    "ig-msf-sbekk": (-0.673, -0.725),
    "ln-sbekk": (-0.687, -0.733),
    "ig-sbekk": (-0.687, -0.729),
    "ln-msf": (-0.666, -0.667),
    "ig-msf": (-0.668, -0.668),
    "vector-ar": (-0.896, -0.894),
}
WARM_UP = 250  # days
COMPILING_DAYS = 45  # a first fit and a few refreshes, so that no timed run compiles
ERROR_NOTE = (
    "The sums cover different numbers of days, each worth about −11, so compare their means. The two errors are not "
    "estimated alike: in the release, a shock could add at most 1 to the error's square."
)
MIXED = (
    'symbols = "none"\nportfolio = "P=WIG,SPX,GOLD,SILVER,BRENT,HENRYHUB"\n'
    'sbekk.groups = [["WIG", "SPX"], ["GOLD", "SILVER"], ["BRENT", "HENRYHUB"]]\n'
)


def _sound_records(path):
    records = list(records_in(path))
    assert not [alert for record in records for alert in record["alerts"] if alert.get("cause") == "restart"]
    return records


def zloty():
    found, times = defaultdict(list), []
    for seed in range(3):
        with scratch() as folder:
            flags = (*ZLOTY[1:], "--models", ",".join(SCORES), "--seed", seed, "--out", folder / "out")
            times.append(timed_command("replay", data(ZLOTY[0]), *flags)[0])
            records = [record for record in records_in(folder / "out") if record["book"] == "PLN"]
        for name in SCORES:
            scores = [
                r["models"][name]["joint_log_score"] for r in records if "2019-10-03" <= r["date"] <= "2020-08-20"
            ]
            found[name].append(f"{np.mean(scores) / math.log(10):.3f}")
    fresh = orjson.loads(timed_command("fit", data(ZLOTY[0]), *ZLOTY[1:], "--models", "ln-msf-sbekk", "--json")[2])[
        "parameters"
    ]
    streamed = records[-1]["models"]["ln-msf-sbekk"]["parameters"]
    publish(
        "zloty",
        table(
            ["model", "seed 0", "seed 1", "seed 2", "exact", "the paper"],
            [[f"`{name}`", *found[name], *SCORES[name]] for name in SCORES],
        ),
        f"One replay of all seven takes {min(times):.0f} to {max(times):.0f} s. "
        "`ln-msf-sbekk` on the last day, mean (sd):",
        table(
            ["", *streamed],
            [
                [title, *(f"{p[name]['mean']:.3f} ({p[name]['sd']:.3f})" for name in streamed)]
                for title, p in (("streamed", streamed), ("fresh `fit`", fresh))
            ],
        ),
    )


def _mixed_flags(folder, model, estimation):
    (folder / "config").write_text(f'{MIXED}sbekk.estimation = "{estimation}"\nsbekk.draws = 128')
    return "--config", folder / "config", "--models", model, "--horizons", 1, "--out", folder / "out"


def _joint_score(path, model, warm_up=WARM_UP):
    """The sum of the joint log scores after the warm-up, its error, and how many days have one."""
    entries = [record["models"][model] for record in _sound_records(path)[warm_up:]]
    error = math.sqrt(entries[-1]["joint_mc_error"] ** 2 - entries[0]["joint_mc_error"] ** 2)
    scores = [entry["joint_log_score"] for entry in entries if entry["joint_log_score"] is not None]
    return sum(scores), error, len(scores)


def _mixed_variant(variant):
    model, estimation = variant
    with scratch() as folder:
        seconds = timed_command("replay", data("mixed_1999_2006.csv"), *_mixed_flags(folder, model, estimation))[0]
        total, error, _ = _joint_score(folder / "out", model)
    return total, error, seconds


def _first_days(prices, days, path):
    heading, *lines = prices.read_text().splitlines(keepends=True)
    last = sorted({line.split(",")[0] for line in lines})[days - 1]
    path.write_text("".join([heading, *(line for line in lines if line.split(",")[0] <= last)]))
    return path


def three_factor_stream(prices=None, warm_up=WARM_UP):
    """The exact `gmsf-sbekk` under the release and under this checkout, in turn. `prices` may be a cut of the file."""
    prices, rows, times = (prices or data("mixed_1999_2006.csv")).resolve(), [], []
    with release_tree() as release:
        for title, tree in (("the release", release), ("this checkout", CHECKOUT)):
            with scratch() as folder:
                flags = _mixed_flags(folder, "gmsf-sbekk", "exact")
                run(tree, "replay", _first_days(prices, COMPILING_DAYS, folder / "start.csv"), *flags)
                (folder / "out").unlink()
                times.append(run(tree, "replay", prices, *flags))
                total, error, days = _joint_score(folder / "out", "gmsf-sbekk", warm_up)
            rows.append(
                [title, f"{times[-1]:.0f}", f"{times[-1] / times[0]:.2f}", days, f"{total:.1f}", f"{error:.1f}"]
            )
    headings = ["code", "CPU seconds", "of the release's", "days scored", "summed joint log score", "`joint_mc_error`"]
    publish("three-factor stream", table(headings, rows), ERROR_NOTE)


def three_factors():
    with scratch() as folder:
        (folder / "config").write_text(MIXED)
        seconds, _, output = timed_command(
            "fit", data("mixed_1999_2006.csv"), "--config", folder / "config", "--models", "gmsf-sbekk", "--json"
        )
    fit = orjson.loads(output)["parameters"]
    paper = {"stocks": 0.977, "metals": 0.503, "fuels": 0.613}
    phis = [
        [group, f"{fit[f'phi_{j}']['mean']:.3f} ({fit[f'phi_{j}']['sd']:.3f})", paper[group]]
        for j, group in enumerate(paper, 1)
    ]
    publish(
        "three factors",
        f"The exact fit of {len(fit)} parameters takes {seconds:.0f} s, "
        f"and its largest R-hat is {max(p['r_hat'] for p in fit.values()):.3f}.",
        table(["group", "φ (sd)", "the paper"], phis),
    )


def five_variants():
    variants = [
        ("gmsf-sbekk", "exact"),
        ("split-msf-sbekk", "exact"),
        ("gmsf-sbekk", "ols"),
        ("ln-msf-sbekk", "exact"),
        ("ln-msf-sbekk", "ols"),
    ]
    results = in_parallel(_mixed_variant, variants)
    best = max(total for total, *_ in results)
    rows = [
        [
            f"`{model}`, {estimation}",
            f"{total - best:.1f}",
            f"{error:.1f}",
            1 + sum(other > total for other, *_ in results),
            rank,
            f"{spent:.0f}",
        ]
        for rank, ((model, estimation), (total, error, spent)) in enumerate(zip(variants, results, strict=True), 1)
    ]
    publish(
        "five variants",
        table(
            [
                "variant",
                "log Bayes factor against the best",
                "`joint_mc_error`",
                "rank",
                "the paper's rank",
                "seconds to stream",
            ],
            rows,
        ),
    )


def _panel_variant(variant):
    models, estimation, shown = variant
    symbols = ",".join(rows_by_symbol("panel50_2005_2010.csv.gz"))
    with scratch() as folder:
        (folder / "config").write_text(
            f'symbols = "none"\nportfolio = "P={symbols}"\nsbekk.estimation = "{estimation}"'
        )
        flags = ("--config", folder / "config", "--models", models, "--out", folder / "out")
        seconds, gigabytes, _ = timed_command("replay", data("panel50_2005_2010.csv.gz"), *flags)
        records = [record for record in _sound_records(folder / "out")[125:] if not record.get("held")]
    rows = []
    for name in shown:
        pits, entries = np.array([r["models"][name]["pit"] for r in records]), [r["models"][name] for r in records]
        # A day on which a leg is stale has no joint score.
        joint = [entry["joint_log_score"] for entry in entries if entry.get("joint_log_score") is not None]
        breaches = [f"{(pits < level).sum()} ({(pits < level).mean():.1%})" for level in (0.01, 0.05)]
        rows.append(
            [
                f"`{name}`, {entries[-1].get('estimation', 'the headline')}",
                len(pits),
                *breaches,
                f"{np.mean([e['log_score'] for e in entries]):.3f}",
                f"{np.mean(joint):.2f} ({len(joint)} days)" if joint else "",
            ]
        )
    return rows, f"`--models {models}` with `{estimation}` estimation takes {seconds:.0f} s and {gigabytes:.2f} GB."


def fifty_assets():
    variants = [
        ("default,sv-garch", "auto", ["pool", "sv-garch", "ln-msf-sbekk"]),
        ("ln-msf-sbekk", "ols", ["ln-msf-sbekk"]),
    ]
    results = in_parallel(_panel_variant, variants)
    headings = ["model", "days", "breaches at 1%", "at 5%", "mean log score", "mean joint log score"]
    publish(
        "fifty assets",
        table(headings, [row for rows, _ in results for row in rows]),
        " ".join(cost for _, cost in results),
    )


def main(part=None):
    if part not in (None, "stream"):
        raise SystemExit(f"unknown part {part}; there is only stream")
    three_factor_stream()
    if part:
        return
    zloty()
    three_factors()
    five_variants()
    fifty_assets()


if __name__ == "__main__":
    main(*sys.argv[1:2])
