"""Ten years of one stock with the default bank: this checkout, the release and one `arch` model, in turn."""

import time
import warnings

import numpy as np
from arch import arch_model

from benchmarks.common import US20, publish, records_in, returns_of, rows_by_symbol, scratch, table
from benchmarks.release import CHECKOUT, release_tree, run
from filters.classic.refitted import FIRST_FIT_DAYS
from filters.settings import ModelSettings
from tests.engine.test_publish_from import standing_and_outlook
from tests.support import write_csv

DAYS, MONTH = 2520, 21
ROUNDS = 3


def arch_seconds(returns, **forecasting):
    """TARCH with t errors, refitted as often as ours from its last estimates, with each day's quantiles."""
    began, estimates = time.process_time(), None
    for day in range(FIRST_FIT_DAYS, len(returns), ModelSettings.refit_days):
        known = returns[: day + ModelSettings.refit_days]
        model = arch_model(known, mean="AR", lags=1, o=1, power=1.0, dist="t", rescale=False)
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(last_obs=day, disp="off", show_warning=False, starting_values=estimates)
        estimates = fit.params.to_numpy()
        forecast = fit.forecast(start=day, reindex=False, **forecasting)
        if forecasting:
            np.quantile(forecast.simulations.values.cumsum(axis=2)[:, :, [0, 4, 9]], ModelSettings.levels, axis=1)
        else:
            np.outer(np.sqrt(forecast.variance), model.distribution.ppf(ModelSettings.levels, estimates[-1:]))
    return time.process_time() - began


def main():
    rows = rows_by_symbol(US20)["IBM"][-DAYS:]
    prices = [{key: row[key] for key in ("symbol", "date", "close")} for row in rows]
    simulation = {"horizon": 10, "method": "simulation", "simulations": ModelSettings.paths}
    with scratch() as folder, release_tree() as release:
        source = write_csv(folder / "prices.csv", prices)
        replay = ["replay", source, "--out"]
        runs = {
            "release 68092f9": lambda: run(release, *replay, folder / "release.jsonl"),
            "this checkout": lambda: run(CHECKOUT, *replay, folder / "full.jsonl"),
            "this checkout, publishing only the last month": lambda: run(
                CHECKOUT, *replay, folder / "late.jsonl", "--publish-from", rows[-MONTH]["date"]
            ),
            "one `arch` model, one-day forecasts": lambda: arch_seconds(returns_of(rows)),
            "one `arch` model, ten-day simulation": lambda: arch_seconds(returns_of(rows), **simulation),
        }
        for tree in (release, CHECKOUT):  # compiles
            run(tree, "replay", write_csv(folder / "start.csv", prices[:300]), "--out", folder / "start.jsonl")
        seconds = np.array([[timed() for timed in runs.values()] for _ in range(ROUNDS)])
        late, full = (list(records_in(folder / name)) for name in ("late.jsonl", "full.jsonl"))
    equal = sum(standing_and_outlook(a) == standing_and_outlook(b) for a, b in zip(late, full[-MONTH:], strict=True))
    results = [
        [title, f"{np.median(own):.1f}", f"**{np.median(ratios):.1f}**", f"{ratios.min():.1f} to {ratios.max():.1f}"]
        for title, own, ratios in zip(runs, seconds.T, (seconds[:, :1] / seconds).T, strict=True)
    ]
    publish(
        "ten years",
        table(["run", "CPU s", "times as fast as the release", "over the rounds"], results),
        f"In {equal} of the last month's {MONTH} records, every model's score, Bayes factor, weight, parameters and "
        "forecasts equal the full run's.",
    )


if __name__ == "__main__":
    main()
