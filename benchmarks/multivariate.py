"""The MSF-SBEKK family on the data of the papers on zloty rates and on three factors."""

import math

import msgspec
import numpy as np

from benchmarks.common import data, in_parallel, publish, records_in, report_on, scratch, table, timed_command
from filters.evaluation.comparisons import sampling_error
from filters.evaluation.confidence_set import confidence_p_values

ZLOTY = ("pln_stooq_2017_2020.csv", "--portfolio", "PLN=USDPLN,EURPLN,GBPPLN", "--portfolios-only")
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
PAPERS_PRIORS = 'sbekk.priors.preset = "portfolio-var"\n'  # those of the three-factor paper too
LOCKDOWN = "2020-03-12"
MIXED = (
    'symbols = "none"\nportfolio = "P=WIG,SPX,GOLD,SILVER,BRENT,HENRYHUB"\n'
    'sbekk.groups = [["WIG", "SPX"], ["GOLD", "SILVER"], ["BRENT", "HENRYHUB"]]\n'
)


def _sound_records(path):
    records = list(records_in(path))
    assert not [alert for record in records for alert in record["alerts"] if alert.get("cause") == "restart"]
    return records


def _zloty_reports(seed):
    """The models' figures by horizon, and the last day's parameters."""
    with scratch() as folder:
        flags = (*ZLOTY[1:], "--models", ",".join(SCORES), "--seed", seed, "--workers", 1, "--out", folder / "out")
        timed_command("replay", data(ZLOTY[0]), *flags)
        span = ("--from", "2019-10-03", "--to", "2020-08-20", "--split", LOCKDOWN)
        reports = {days: report_on(folder / "out", *span, "--horizon", days)["PLN"]["models"] for days in (1, 5, 10)}
        return reports, _sound_records(folder / "out")[-1]["models"]["ln-msf-sbekk"]["parameters"]


def _decimal(figure, digits=3):
    return f"{figure / math.log(10):.{digits}f}"


def zloty():
    (reports, streamed), (others, _) = in_parallel(_zloty_reports, (0, 1))
    scores, further = [], []
    for name, known in SCORES.items():
        density = reports[1][name]["density"]
        by_seed = (_decimal(own[1][name]["density"]["mean_joint_log_score"]) for own in (reports, others))
        factor = f"{_decimal(density['joint_log_bayes_factor'], 1)} ({_decimal(density['joint_sampling_error'], 1)})"
        scores.append([f"`{name}`", *by_seed, *known, factor, f"{density['joint_confidence_set_p']:.2f}"])
        periods = (reports[1][name]["joint_periods"][f"{side} {LOCKDOWN}"] for side in ("before", "from"))
        ahead = [reports[days][name]["density"] for days in (5, 10)]
        further.append(
            [
                f"`{name}`",
                *(_decimal(period["mean_log_score"]) for period in periods),
                *(f"{_decimal(own['mean_joint_log_score'])}, {own['joint_confidence_set_p']:.2f}" for own in ahead),
                *(f"{own['energy_score']:.3f}" for own in (density, ahead[1])),
            ]
        )
    flags = (*ZLOTY[1:], "--models", "ln-msf-sbekk", "--json")
    fresh = msgspec.json.decode(timed_command("fit", data(ZLOTY[0]), *flags)[2])["parameters"]
    moments = [
        [title, *(f"{own[name]['mean']:.3f} ({own[name]['sd']:.3f})" for name in streamed)]
        for title, own in (("streamed", streamed), ("fresh `fit`", fresh))
    ]
    by_period = ["one day, before the lockdown", "in it", "five days, set p", "ten days, set p"]
    publish(
        "zloty",
        table(
            ["model", "seed 0", "seed 1", "exact", "the paper", "log Bayes factor (sampling error)", "set p"], scores
        ),
        table(["model", *by_period, "energy score, one day", "ten days"], further),
        "`ln-msf-sbekk` on the last day, mean (sd):",
        table(["", *streamed], moments),
    )


def mixed_flags(folder, model, estimation, priors=""):
    (folder / "config").write_text(f'{MIXED}{priors}sbekk.estimation = "{estimation}"\nsbekk.draws = 128')
    return "--config", folder / "config", "--models", model, "--horizons", 1, "--out", folder / "out"


def joint_scores(path, model):
    """By date after the warm-up, and the Monte Carlo error of their sum."""
    entries = {record["date"]: record["models"][model] for record in _sound_records(path)[WARM_UP:]}
    first, *_, last = (entry["joint_mc_error"] for entry in entries.values())
    scores = {date: own["joint_log_score"] for date, own in entries.items() if own["joint_log_score"] is not None}
    return scores, math.sqrt(last**2 - first**2)


def _mixed_variant(variant):
    with scratch() as folder:
        timed_command("replay", data("mixed_1999_2006.csv"), *mixed_flags(folder, *variant, PAPERS_PRIORS))
        return joint_scores(folder / "out", variant[0])


def three_factors():
    with scratch() as folder:
        (folder / "config").write_text(MIXED + PAPERS_PRIORS)
        _, _, output = timed_command(
            "fit", data("mixed_1999_2006.csv"), "--config", folder / "config", "--models", "gmsf-sbekk", "--json"
        )
    fit = msgspec.json.decode(output)["parameters"]
    paper = {"stocks": 0.977, "metals": 0.503, "fuels": 0.613}
    phis = [
        [group, f"{fit[f'phi_{j}']['mean']:.3f} ({fit[f'phi_{j}']['sd']:.3f})", paper[group]]
        for j, group in enumerate(paper, 1)
    ]
    publish(
        "three factors",
        f"The largest R-hat of its {len(fit)} parameters is {max(p['r_hat'] for p in fit.values()):.3f}.",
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
    dates = sorted(set.intersection(*(set(scores) for scores, _ in results)))
    scores = np.array([[own[date] for date in dates] for own, _ in results]).T
    sums, p_values = scores.sum(axis=0), confidence_p_values(scores)
    rows = []
    for k, (model, estimation) in enumerate(variants):
        gains = scores[:, k] - scores[:, sums.argmax()]
        figures = (f"{gains.sum():.1f} ({sampling_error(gains):.1f})", f"{results[k][1]:.1f}", f"{p_values[k]:.2f}")
        rows.append([f"`{model}`, {estimation}", *figures, 1 + (sums > sums[k]).sum(), k + 1])
    headings = ["variant", "log Bayes factor against the best (sampling error)", "`joint_mc_error`", "set p", "rank"]
    pairs = {
        "three factors, exact against ols": (0, 2),
        "one factor, exact against ols": (3, 4),
        "three factors against one, exact": (0, 3),
    }
    gaps = {title: scores[:, a] - scores[:, b] for title, (a, b) in pairs.items()}
    in_words = "; ".join(f"{title}, {gap.sum():+.1f} ({sampling_error(gap):.1f})" for title, gap in gaps.items())
    publish("five variants", table([*headings, "the paper's rank"], rows), f"Pair by pair: {in_words}.")


if __name__ == "__main__":
    zloty()
    five_variants()
    three_factors()
