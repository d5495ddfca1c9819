"""A report's figures as tables, for the terminal, the page and the spreadsheet alike."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from streamer.report.series import Figures
from streamer.report.wording import amount, light_in_words, money

# Heading, path in a model's figures, and decimals.
Column = tuple[str, str, int]
_DENSITY: tuple[Column, ...] = (
    ("days", "days", 0),
    ("mean log score", "mean_log_score", 4),
    ("log BF", "log_bayes_factor", 1),
    ("sampling error", "sampling_error", 1),
    ("MC error", "mc_error", 2),
    ("evidence", "evidence", 0),
    ("set p", "confidence_set_p", 3),
    ("Vuong p", "vuong.p_value", 3),
    ("CRPS", "crps", 4),
    ("DM p", "diebold_mariano.p_value", 3),
    ("PIT KS p", "kolmogorov_smirnov.p_value", 3),
)
_LIVE = {
    "sessions": "sessions",
    "updates": "updates",
    "breach_rate": "breached by the close",
    "wild_updates": "wild updates",
    "wild_breach_rate": "of them breached",
    "next_day_breach_rate": "next day's breached",
}
_JOINT: tuple[Column, ...] = (
    ("energy score", "energy_score", 4),
    ("mean log score", "mean_joint_log_score", 4),
    ("log BF", "joint_log_bayes_factor", 1),
    ("sampling error", "joint_sampling_error", 1),
    ("MC error", "joint_mc_error", 2),
    ("evidence", "joint_evidence", 0),
    ("set p", "joint_confidence_set_p", 3),
)
# Beyond one step there is no Bayes factor.
_GAINS: tuple[Column, ...] = (("mean gain", "log_score_gain", 4), ("sampling error", "log_score_gain_error", 4))
_OF_A_BAYES_FACTOR = ("log_bayes_factor", "sampling_error", "mc_error", "evidence")
_DESCRIPTION: tuple[Column, ...] = (
    ("count", "count", 0),
    ("mean", "mean", 3),
    ("sd", "sd", 3),
    ("skewness", "skewness", 2),
    ("kurtosis", "kurtosis", 2),
    ("lowest", "minimum", 2),
    ("highest", "maximum", 2),
    ("Jarque-Bera p", "jarque_bera_p", 3),
    ("Ljung-Box p", "ljung_box_p", 3),
    ("of squares", "ljung_box_of_squares_p", 3),
)
_ACROSS: tuple[Column, ...] = (
    ("books", "books", 0),
    ("mean summed gain", "mean_gain", 1),
    ("sampling error", "sampling_error", 1),
    ("best in", "best_in", 0),
    ("in the set of", "in_confidence_set_of", 0),
)
_VARIANCE: tuple[Column, ...] = (
    ("MSE", "mse", 3),
    ("MAE", "mae", 3),
    ("QLIKE", "qlike", 4),
    ("direction", "directional_accuracy", 3),
    ("MZ intercept", "mincer_zarnowitz.intercept", 3),
    ("its error", "mincer_zarnowitz.intercept_error", 3),
    ("MZ slope", "mincer_zarnowitz.slope", 3),
    ("its error", "mincer_zarnowitz.slope_error", 3),
    ("MZ R²", "mincer_zarnowitz.r_squared", 3),
    ("MZ p", "mincer_zarnowitz.p_value", 3),
)
_VAR: tuple[Column, ...] = (
    ("days", "days", 0),
    ("breaches", "breaches", 0),
    ("rate", "breach_rate", 4),
    ("light", "traffic_light", 0),
    ("Kupiec p", "kupiec.p_value", 3),
    ("Christoffersen p", "christoffersen_coverage.p_value", 3),
    ("ES p", "expected_shortfall.p_value", 3),
    ("tick", "tick", 4),
    ("Lopez", "lopez", 4),
    ("firm's", "firm", 4),
    ("loss beyond", "average_loss_beyond_var", 2),
)
# Beyond one step, the light and the tests see only forecasts that do not overlap.
_SEPARATE: tuple[Column, ...] = (("separate periods", "tested_days", 0), ("of them breached", "tested_breaches", 0))
_IN_MONEY = tuple((heading, f"in_money.{path}", 2) for heading, path, _ in _VAR[-4:])
# These shrink with the book's moves, so they get the decimals that they need.
_IN_THE_BOOKS_UNIT = {
    "crps",
    "energy_score",
    "mse",
    "mae",
    "mincer_zarnowitz.intercept",
    "mincer_zarnowitz.intercept_error",
    "mean",
    "sd",
    "minimum",
    "maximum",
    "tick",
    "firm",
    "average_loss_beyond_var",
}

_IN_TITLES = {"points": ", in points", "gross": ", in percent of the gross"}


class Table(NamedTuple):
    """Figures as text, ready to show."""

    title: str
    headings: list[str]
    rows: list[list[str]]


def _flat(figures: Figures, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in figures.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None and not isinstance(value, list) and not (isinstance(value, float) and math.isnan(value)):
            yield prefix + key, value


def _is_within_chance(figures: Figures, prefix: str) -> bool:
    takes_a_side = figures.get(f"{prefix}evidence", "").endswith(("for", "against"))
    error: float = figures.get(f"{prefix}sampling_error", 0.0)
    return bool(takes_a_side and abs(figures[f"{prefix}log_bayes_factor"]) < 2 * error)


def _cell(figures: Figures, path: str, decimals: int) -> str:
    value = figures.get(path, "")
    if path == "traffic_light":
        return light_in_words(value, figures["too_high"])
    if path.endswith("evidence") and _is_within_chance(figures, path.removesuffix("evidence")):
        return f"{value}, but within sampling error"
    if not isinstance(value, float):
        return str(value)
    if path.startswith("in_money."):
        return money(value)
    return amount(value, decimals, significant=3) if path in _IN_THE_BOOKS_UNIT else f"{value:.{decimals}f}"


def _table(
    title: str, columns: tuple[Column, ...], models: Mapping[str, Figures | None], step: str = "day", of: str = "model"
) -> Iterator[Table]:
    rows = []
    for name, figures in models.items():
        flat = dict(_flat(figures or {}))
        if columns[0][1] in flat:
            rows.append([name, *(_cell(flat, path, decimals) for _, path, decimals in columns)])
    if rows:
        yield Table(title, [of, *(f"{step}s" if path == "days" else text for text, path, _ in columns)], rows)


def _standing(item: tuple[str, Figures]) -> float:
    """By the summed gain, as `replay` ranks: a mean would flatter a model that missed the hard days."""
    density = item[1]["density"] or {}
    gain: float = density.get("log_bayes_factor", density.get("log_score_gain", math.nan) * density.get("days", 0))
    return math.inf if math.isnan(gain) else -gain


def _at_horizon(columns: tuple[Column, ...], prefix: str, horizon: int) -> tuple[Column, ...]:
    if horizon == 1:
        return columns
    kept = [column for column in columns if column[1].removeprefix(prefix) not in _OF_A_BAYES_FACTOR]
    return (*kept[:2], *((heading, prefix + path, decimals) for heading, path, decimals in _GAINS), *kept[2:])


def period_table(title: str, models: Mapping[str, Figures | None]) -> Iterator[Table]:
    """From each model's figures by period."""

    def gain(own: Figures) -> str:
        error = "" if math.isnan(own["sampling_error"]) else f" ({own['sampling_error']:.1f})"
        return f"{own['gain']:.1f}{error}"

    found = {name: own for name, own in models.items() if own}
    periods = list(dict.fromkeys(period for own in found.values() for period in own))
    rows = [[name, *(gain(own[period]) if period in own else "" for period in periods)] for name, own in found.items()]
    if len(rows) > 1:
        yield Table(f"{title}: summed gain in log score (sampling error)", ["model", *periods], rows)


def matrix_table(title: str, of: str, matrix: Mapping[str, Mapping[str, float]]) -> Iterator[Table]:
    rows = [
        [name, *("" if math.isnan(value) else f"{value:.2f}" for value in row.values())] for name, row in matrix.items()
    ]
    if len(rows) > 1:
        yield Table(title, [of, *matrix], rows)


def description_table(descriptions: Figures) -> Iterator[Table]:
    return _table("Descriptive statistics", _DESCRIPTION, descriptions, of="of")


def across_tables(report: Figures) -> Iterator[Table]:
    for group in report["across_books"]:
        models = dict(sorted(group["models"].items(), key=lambda item: -item[1]["mean_gain"]))
        yield from _table(f"Across {group['books']} books, against {group['reference']}", _ACROSS, models)


def _leg_tables(book: Figures) -> Iterator[Table]:
    for name, legs in book.get("leg_quantiles", {}).items():
        headings = ["leg", *(f"{100 * float(probability):g}%" for probability in next(iter(legs.values())))]
        rows = [[leg, *map(amount, quantiles.values())] for leg, quantiles in legs.items()]
        yield Table(f"Quantiles of each leg's move after {book['to']}, from {name}", headings, rows)


def _var_tables(book: Figures, models: Figures, horizon: int) -> Iterator[Table]:
    columns = _VAR if horizon == 1 else (*_VAR[:3], *_SEPARATE, *_VAR[3:])
    unit = _IN_TITLES.get(book.get("basis") or book["unit"], "")
    for level in dict.fromkeys(level for model in models.values() for level in model["var"]):
        tests = {name: model["var"].get(level) for name, model in models.items()}
        title = f"VaR at {100 * float(level):g}%"
        yield from _table(title + unit, columns, tests, book["step"])
        yield from _table(f"Losses of {title}, in money (Lopez's and the firm's square it)", _IN_MONEY, tests)
    for level, matrix in list(book.get("var_correlations", {}).items())[:1]:
        yield from matrix_table(f"Correlations between the models' {100 * float(level):g}% VaRs", "model", matrix)


def book_tables(book: Figures, horizon: int = 1) -> Iterator[Table]:
    models = dict(sorted(book["models"].items(), key=_standing))
    densities = {name: model["density"] for name, model in models.items()}
    variances = {name: model["variance"] for name, model in models.items()}
    step = book["step"]
    joint = f"Joint densities of the legs, against {book['joint_reference']}"
    for title, columns, prefix in (
        (f"Densities, against {book['reference']}", _DENSITY, ""),
        (joint, _JOINT, "joint_"),
    ):
        yield from _table(title, _at_horizon(columns, prefix, horizon), densities, step)
        periods = {name: model.get(f"{prefix}periods") for name, model in models.items()}
        yield from period_table("Joint densities by period" if prefix else "By period", periods)
    yield from _table("Variances", _VARIANCE, variances, step)
    yield from _var_tables(book, models, horizon)
    yield from _leg_tables(book)
    yield from description_table(book.get("returns", {}))
    if live := book.get("live"):
        rows = [[f"{100 * float(level):g}%", *(_live_cell(own[name]) for name in _LIVE)] for level, own in live.items()]
        yield Table("Live VaR", ["level", *_LIVE.values()], rows)


def _live_cell(figure: float) -> str:
    return f"{figure:,}" if isinstance(figure, int) else "–" if math.isnan(figure) else f"{figure:.2%}"


def spreadsheet_text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, also after splitting it at a semicolon."""
    return re.sub(r"(^|;)(?=\s*[\"=+\-@＝＋－＠])", r"\1'", text)


def _csv_row(name: str, book: Figures, model: str, horizon: int) -> Figures:
    row = {"book": name, "model": model, "horizon": horizon, "step": book["step"], "unit": book["unit"]}
    if "basis" in book:
        row["basis"] = book["basis"]
    row |= dict(_flat(book["models"][model]))
    if model == "pool":
        row |= dict(_flat({"live": book.get("live", {})}))
    return row | {key: spreadsheet_text(row[key]) for key in ("book", "model", "excluded") if key in row}


def as_csv(report: Figures) -> bytes:
    """One row for each book and model; with a byte-order mark, which tells Excel that it is UTF-8."""
    books = report["books"].items()
    rows = [_csv_row(name, book, model, report["horizon"]) for name, book in books for model in book["models"]]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode("utf-8-sig")
