"""The GARCH paper's study: GARCH models, stochastic volatility and the multifractal on three Russian series."""

import orjson

from benchmarks.common import data, publish, scratch, table, timed_command

MODELS = ("garch", "egarch", "gjr", "tarch", "sv", "msm")
SERIES = ("AFLT", "GAZP", "USDRUB_CBR")
FIRST, LAST = "2010-05-14", "2012-05-16"  # about the paper's last 500 days


def main():
    with scratch() as folder:
        flags = ("--models", ",".join(MODELS), "--symbols", ",".join(SERIES), "--horizons", 1, "--out", folder / "out")
        timed_command("replay", data("russia_2006_2012.csv"), *flags)
        report = orjson.loads(timed_command("report", folder / "out", "--from", FIRST, "--to", LAST, "--json")[2])
    rows = []
    for series in SERIES:
        for name in MODELS:
            density, variance = (report["books"][series]["models"][name][part] for part in ("density", "variance"))
            figures = (
                variance["mse"],
                variance["qlike"],
                variance["directional_accuracy"],
                density["kolmogorov_smirnov"]["statistic"],
            )
            rows.append(
                [
                    series,
                    f"`{name}`",
                    f"{density['log_bayes_factor']:.1f}",
                    f"{density['mc_error']:.1f}",
                    *(f"{figure:.3f}" for figure in figures),
                ]
            )
    publish(
        "garch study",
        table(
            ["series", "model", "log Bayes factor against `sv`", "MC error", "MSE", "QLIKE", "direction", "KS"], rows
        ),
    )


if __name__ == "__main__":
    main()
