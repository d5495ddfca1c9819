"""The GARCH paper's study: GARCH models, stochastic volatility and the multifractal on three Russian series."""

from benchmarks.common import data, publish, report_on, scratch, table, timed_command

MODELS = ("garch", "egarch", "gjr", "tarch", "sv", "msm")
SERIES = ("AFLT", "GAZP", "USDRUB_CBR")
FIRST, LAST = "2010-05-14", "2012-05-16"  # about the paper's last 500 days
# The paper's (1 + φ) / 2 is Beta(20, 1.1). This normal has its mean, and its sd where τ² is 0.1.
PRIORS = "priors = { phi_mean = 0.896, phi_ratio = 0.09 }"


def main():
    with scratch() as folder:
        flags = ("--models", ",".join(MODELS), "--symbols", ",".join(SERIES), "--horizons", 1, "--out", folder / "out")
        (folder / "config").write_text(PRIORS)
        timed_command("replay", data("russia_2006_2012.csv"), "--config", folder / "config", *flags)
        books = report_on(folder / "out", "--from", FIRST, "--to", LAST)
    rows = []
    for series in SERIES:
        for name in MODELS:
            density, variance = (books[series]["models"][name][part] for part in ("density", "variance"))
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
                    f"{density['log_bayes_factor']:.1f} ({density['sampling_error']:.1f})",
                    f"{density['confidence_set_p']:.2f}",
                    *(f"{figure:.3f}" for figure in figures),
                    "{slope:.2f} ({slope_error:.2f})".format(**variance["mincer_zarnowitz"]),
                ]
            )
    publish(
        "garch study",
        table(
            [
                "series",
                "model",
                "log Bayes factor against `sv` (sampling error)",
                "set p",
                "MSE",
                "QLIKE",
                "direction",
                "KS",
                "MZ slope (error)",
            ],
            rows,
        ),
    )


if __name__ == "__main__":
    main()
