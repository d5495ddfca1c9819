"""The VaR paper's question: is a large portfolio's risk better taken from a model of its legs, or of its own return?"""

import csv
import resource
from itertools import pairwise

import numpy as np

from benchmarks.common import data, in_parallel, publish, records_in, rows_by_symbol, scratch, table, timed_command
from filters.evaluation.backtests import kupiec, var_losses
from filters.valuation.losses import losses_of

US = "panel50_2005_2010.csv.gz"
WARSAW = "warsaw34_2005_2010.csv.gz"
WARM_UP = 125
# The paper's levels, and the dates and cost of capital of its study of these years.
LEVELS = (0.01, 0.025, 0.05, 0.1)
FIRST_DAY = "2005-05-13"
FIRST_FORECAST = "2009-05-13"
LAST_DAY = "2010-02-23"
CAPITAL_COST = 0.000114


def _child_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _replay(source, portfolio, model, estimation):
    """The portfolio's records under one model, and the CPU seconds that they took."""
    with scratch() as folder:
        (folder / "config").write_text(f'symbols = "none"\nsbekk.estimation = "{estimation}"\n{portfolio}')
        flags = ("--config", folder / "config", "--models", model, "--out", folder / "out", "--workers", 1)
        before = _child_seconds()
        timed_command("replay", source, *flags, "--horizons", 1, "--levels", ",".join(map(str, LEVELS)))
        records = list(records_in(folder / "out"))
    assert not [alert for record in records for alert in record["alerts"] if alert.get("cause") == "restart"]
    return records, _child_seconds() - before


def _days(records, model):
    """After the warm-up: each day's date, loss and scores, with the VaR and correlations forecast for it."""
    days = []
    for before, record in pairwise(records[WARM_UP - 1 :]):
        if record.get("held"):
            continue
        outlook = before["models"][model]
        days.append(
            {
                "date": record["date"],
                "loss": losses_of(record["return"]),
                "var": outlook["forecast"]["1"]["var"],
                "correlation": _mean_correlation(outlook.get("correlations")),
                "log_score": record["models"][model].get("log_score"),
                "joint_log_score": record["models"][model].get("joint_log_score"),
            }
        )
    return days


def _mean_correlation(matrix):
    return np.array(matrix)[np.triu_indices(len(matrix), 1)].mean() if matrix else None


def _column(days, name):
    return np.array([day[name] for day in days if day[name] is not None])


def _mean(days, name, digits):
    values = _column(days, name)
    return f"{values.mean():.{digits}f}" if len(values) else ""


def _var(days, level):
    return np.array([day["var"][str(level)] for day in days])


def _breaches(days, level):
    return int((_column(days, "loss") > _var(days, level)).sum())


def _losses(days, level):
    return var_losses(_column(days, "loss"), _var(days, level), level, CAPITAL_COST)


def _run(source, portfolio, model, estimation):
    records, seconds = _replay(source, portfolio, model, estimation)
    return _days(records, model), seconds


def _title(model, estimation):
    return f"`{model}`" if estimation == "auto" else f"`{model}`, {estimation}"


SUMMARY = [
    "days",
    "breaches at 1%",
    "at 5%",
    "tick loss at 1%",
    "mean log score",
    "mean joint log score",
    "mean correlation, lowest to highest",
    "CPU seconds",
]


def _summary(days, seconds):
    breaches = [_breaches(days, level) for level in (0.01, 0.05)]
    correlations = _column(days, "correlation")
    return [
        len(days),
        *(f"{count} ({count / len(days):.1%})" for count in breaches),
        f"{_losses(days, 0.01)['tick']:.4f}",
        _mean(days, "log_score", 3),
        _mean(days, "joint_log_score", 2),
        f"{correlations.min():.2f} to {correlations.max():.2f}" if len(correlations) else "",
        f"{seconds:.0f}",
    ]


def _one_unit_each(symbols):
    return f'portfolio = "P={",".join(symbols)}"'


def _equal_weights(symbols):
    return "[portfolio.P.weights]\n" + "\n".join(f'"{symbol}" = {1 / len(symbols)}' for symbol in symbols)


def fifty_stocks():
    symbols = list(rows_by_symbol(US))
    portfolios = {"one unit each": _one_unit_each(symbols), "equal weights": _equal_weights(symbols)}
    cases = [
        ("one unit each", "market-msf-sbekk"),
        ("one unit each", "ln-msf-sbekk"),
        ("one unit each", "sv-garch"),
        ("equal weights", "market-msf-sbekk"),
        ("equal weights", "sv-garch"),
    ]
    arguments = [(data(US), portfolios[name], model, "auto") for name, model in cases]
    results = in_parallel(_run, *zip(*arguments, strict=True))
    rows = [[name, f"`{model}`", *_summary(*result)] for (name, model), result in zip(cases, results, strict=True)]
    publish("market factor", table(["portfolio", "model", *SUMMARY], rows))


def _write_paper_span(rows, path):
    kept = sorted((row for row in rows if FIRST_DAY <= row["date"] <= LAST_DAY), key=lambda row: row["date"])
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, kept[0])
        writer.writeheader()
        writer.writerows(kept)


def _criteria(days, level):
    """Those of the paper's Tables 2 to 4."""
    breaches = _breaches(days, level)
    losses = _losses(days, level)
    return [
        f"{breaches / len(days):.1%}",
        f"{kupiec(breaches, len(days), level).p_value:.3f}",
        *(f"{losses[name]:.4f}" for name in ("tick", "lopez", "firm")),
        f"{losses['average_loss_beyond_var']:.2f}" if breaches else "",
    ]


def warsaw():
    by_symbol = rows_by_symbol(WARSAW)
    cases = [
        ("market-msf-sbekk", "shrunk"),
        ("ln-msf-sbekk", "shrunk"),
        ("ln-msf-sbekk", "ols"),
        ("sv-garch", "auto"),
        ("caviar", "auto"),
    ]
    with scratch() as folder:
        _write_paper_span([row for rows in by_symbol.values() for row in rows], folder / "prices.csv")
        arguments = [(folder / "prices.csv", _one_unit_each(by_symbol), *case) for case in cases]
        results = in_parallel(_run, *zip(*arguments, strict=True))
    by_title = {_title(*case): result for case, result in zip(cases, results, strict=True)}
    publish("warsaw", table(["model", *SUMMARY], [[title, *_summary(*result)] for title, result in by_title.items()]))
    rows = [
        [f"{level:.1%}", title, *_criteria([day for day in days if day["date"] >= FIRST_FORECAST], level)]
        for level in LEVELS
        for title, (days, _) in by_title.items()
    ]
    headings = ["level", "model", "breaches", "Kupiec's p", "tick", "Lopez", "firm's", "mean loss beyond VaR"]
    publish("warsaw criteria", table(headings, rows))


def main():
    fifty_stocks()
    warsaw()


if __name__ == "__main__":
    main()
