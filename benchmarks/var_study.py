"""The VaR paper's question: is a large portfolio's risk better taken from a model of its legs, or of its own return?"""

from itertools import groupby

from scipy import stats

from benchmarks.bars import written
from benchmarks.common import data, in_parallel, publish, report_on, rows_by_symbol, scratch, table, timed_command

US = "panel50_2005_2010.csv.gz"
WARSAW = "warsaw34_2005_2010.csv.gz"
# The paper's levels and priors, and the dates of its study of these years.
LEVELS = ("0.01", "0.025", "0.05", "0.1")
PAPERS_PRIORS = 'sbekk.priors.preset = "portfolio-var"'
FIRST_DAY = "2005-05-13"
FIRST_FORECAST = "2009-05-13"
LAST_DAY = "2010-02-23"
WARM_UP = 125
HORIZONS = (1, 5, 10)


def papers_p(test):
    """The paper reads Kupiec's statistic against the chi-squared law, where the report gives the exact p-value."""
    return stats.chi2.sf(test["kupiec"]["statistic"], 1)


def replayed(source, symbols, models, config, out):
    """One unit of each symbol."""
    out.with_suffix(".toml").write_text(f'symbols = "none"\nportfolio = "P={",".join(symbols)}"\n{config}')
    flags = ("--config", out.with_suffix(".toml"), "--models", models, "--levels", ",".join(LEVELS), "--workers", 1)
    timed_command("replay", source, *flags, "--out", out)
    return out


def after_warm_up(series):
    return sorted(set.intersection(*({row["date"] for row in rows} for rows in series)))[WARM_UP + 1]


def breaches(model, level):
    test = model["var"].get(level)
    return f"{test['breach_rate']:.1%}" if test else ""


def whole_span(records, first, titles):
    """A row for each model that has a title."""
    reports = {horizon: report_on(records, "--from", first, "--horizon", horizon)["P"] for horizon in HORIZONS}
    for name, title in titles.items():
        model = reports[1]["models"][name]
        density = model["density"] or {}
        scores = [(density.get("mean_log_score"), 3), (density.get("mean_joint_log_score"), 2)]
        yield [
            title,
            model["var"]["0.01"]["days"],
            *(
                ", ".join(filter(None, (breaches(own["models"][name], level) for level in ("0.01", "0.05"))))
                for own in reports.values()
            ),
            f"{model['var']['0.01']['tick']:.4f}",
            *("" if score is None else f"{score:.{digits}f}" for score, digits in scores),
        ]


WHOLE_SPAN = [
    "model",
    "days",
    "1% and 5% VaR breached, one day",
    "five days",
    "ten days",
    "tick loss at 1%",
    "mean log score",
    "mean joint log score",
]


def criteria(records, titles):
    """Those of the paper's Tables 8 to 10, with losses in zloty."""
    models = report_on(records, "--from", FIRST_FORECAST)["P"]["models"]
    for name, title in titles.items():
        for level in ("0.01", "0.05"):
            test = models[name]["var"][level]
            losses = (f"{test['in_money'][loss]:.2f}" for loss in ("tick", "lopez", "average_loss_beyond_var"))
            yield [f"{float(level):.0%}", title, test["breaches"], f"{papers_p(test):.2f}", *losses]


def main():
    us = rows_by_symbol(US)
    rows = (row for own in rows_by_symbol(WARSAW).values() for row in own if FIRST_DAY <= row["date"] <= LAST_DAY)
    warsaw = {symbol: list(own) for symbol, own in groupby(rows, lambda row: row["symbol"])}
    named = {name: f"`{name}`" for name in ("market-msf-sbekk", "ln-msf-sbekk", "sv-garch", "caviar")}
    with scratch() as folder:
        prices = written(folder / "warsaw.csv", warsaw.values(), ("date", "symbol", "close"))
        runs = [
            (data(US), us, "default,sv-garch", "", folder / "us"),
            (prices, warsaw, ",".join(named), PAPERS_PRIORS, folder / "shrunk"),
            (prices, warsaw, "ln-msf-sbekk", f'{PAPERS_PRIORS}\nsbekk.estimation = "ols"', folder / "ols"),
        ]
        of_us, shrunk, ols = in_parallel(
            replayed, *zip(*((source, list(own), *rest) for source, own, *rest in runs), strict=True)
        )
        parts = [(shrunk, named), (ols, {"ln-msf-sbekk": "`ln-msf-sbekk` with `ols`"})]
        first = after_warm_up(warsaw.values())
        publish("warsaw", table(WHOLE_SPAN, [row for out, titles in parts for row in whole_span(out, first, titles)]))
        headings = ["level", "model", "breaches", "Kupiec's p", "tick", "Lopez", "mean loss beyond VaR"]
        found = sorted((row for part in parts for row in criteria(*part)), key=lambda row: row[0])
        publish("warsaw criteria", table(headings, found))
        titles = {name: f"`{name}`" for name in ("pool", "market-msf-sbekk", "ln-msf-sbekk", "sv-garch")}
        publish("fifty stocks", table(WHOLE_SPAN, whole_span(of_us, after_warm_up(us.values()), titles)))


if __name__ == "__main__":
    main()
