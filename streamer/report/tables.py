"""A report's figures as tables, for the terminal, the page and the spreadsheet alike."""

import csv
import io
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from streamer.report.evaluate import Figures
from streamer.report.wording import amount, light_in_words

# Heading, path in a model's figures, and decimals.
Column = tuple[str, str, int]
_DENSITY: tuple[Column, ...] = (
    ("days", "days", 0),
    ("mean log score", "mean_log_score", 4),
    ("log BF", "log_bayes_factor", 1),
    ("MC error", "mc_error", 2),
    ("evidence", "evidence", 0),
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
    ("MC error", "joint_mc_error", 2),
    ("evidence", "joint_evidence", 0),
)
_VARIANCE: tuple[Column, ...] = (
    ("MSE", "mse", 3),
    ("MAE", "mae", 3),
    ("QLIKE", "qlike", 4),
    ("direction", "directional_accuracy", 3),
    ("MZ intercept", "mincer_zarnowitz.intercept", 3),
    ("MZ slope", "mincer_zarnowitz.slope", 3),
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
# These shrink with the book's moves, so they get the decimals that they need.
_IN_THE_BOOKS_UNIT = {
    "crps",
    "energy_score",
    "mse",
    "mae",
    "mincer_zarnowitz.intercept",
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


def _cell(figures: Figures, path: str, decimals: int) -> str:
    value = figures.get(path, "")
    if path == "traffic_light":
        return light_in_words(value, figures["too_high"])
    if not isinstance(value, float):
        return str(value)
    return amount(value, decimals, significant=3) if path in _IN_THE_BOOKS_UNIT else f"{value:.{decimals}f}"


def _table(title: str, columns: tuple[Column, ...], models: dict[str, Figures | None], step: str) -> Iterator[Table]:
    rows = []
    for name, figures in models.items():
        flat = dict(_flat(figures or {}))
        if columns[0][1] in flat:
            rows.append([name, *(_cell(flat, path, decimals) for _, path, decimals in columns)])
    if rows:
        yield Table(title, ["model", *(f"{step}s" if path == "days" else text for text, path, _ in columns)], rows)


def _standing(item: tuple[str, Figures]) -> float:
    """By the summed gain, as `replay` ranks: a mean would flatter a model that missed the hard days."""
    density = item[1]["density"] or {}
    gain: float = density.get("log_bayes_factor", density.get("log_score_gain", math.nan) * density.get("days", 0))
    return math.inf if math.isnan(gain) else -gain


def book_tables(book: Figures) -> Iterator[Table]:
    models = dict(sorted(book["models"].items(), key=_standing))
    densities = {name: model["density"] for name, model in models.items()}
    variances = {name: model["variance"] for name, model in models.items()}
    step = book["step"]
    unit = _IN_TITLES.get(book.get("basis") or book["unit"], "")
    yield from _table(f"Densities, against {book['reference']}", _DENSITY, densities, step)
    yield from _table(f"Joint densities of the legs, against {book['joint_reference']}", _JOINT, densities, step)
    yield from _table("Variances", _VARIANCE, variances, step)
    for level in dict.fromkeys(level for model in models.values() for level in model["var"]):
        tests = {name: model["var"].get(level) for name, model in models.items()}
        yield from _table(f"VaR at {100 * float(level):g}%{unit}", _VAR, tests, step)
    if live := book.get("live"):
        rows = [[f"{100 * float(level):g}%", *(_live_cell(own[name]) for name in _LIVE)] for level, own in live.items()]
        yield Table("Live VaR", ["level", *_LIVE.values()], rows)


def _live_cell(figure: float) -> str:
    return f"{figure:,}" if isinstance(figure, int) else "–" if math.isnan(figure) else f"{figure:.2%}"


def _as_text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, also after splitting it at a semicolon."""
    return re.sub(r"(^|;)(?=\s*[\"=+\-@＝＋－＠])", r"\1'", text)


def _csv_row(name: str, book: Figures, model: str, horizon: int) -> Figures:
    row = {"book": name, "model": model, "horizon": horizon, "step": book["step"], "unit": book["unit"]}
    if "basis" in book:
        row["basis"] = book["basis"]
    row |= dict(_flat(book["models"][model]))
    if model == "pool":
        row |= dict(_flat({"live": book.get("live", {})}))
    return row | {key: _as_text(row[key]) for key in ("book", "model", "excluded") if key in row}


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
