"""A report's figures as tables, for the terminal, the page and the spreadsheet alike."""

import csv
import io
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from streamer.report.contest import CHANCE_ERRORS
from streamer.report.series import Figures
from streamer.report.wording import FINDINGS, among_them, amount, light_in_words, money
from streamer.text import spreadsheet_text

Column = tuple[str, str, Callable[[float], str]]  # heading, path in a model's figures, and how a number is written


def _fixed(decimals: int) -> Callable[[float], str]:
    return lambda value: f"{value:.{decimals}f}"


def _in_unit(decimals: int) -> Callable[[float], str]:
    """For figures that shrink with the book's moves, and so get the decimals that they need."""
    return lambda value: amount(value, decimals, significant=3)


_DENSITY: tuple[Column, ...] = (
    ("days", "days", str),
    ("mean log score", "mean_log_score", _fixed(4)),
    ("log BF", "log_bayes_factor", _fixed(1)),
    ("sampling error", "sampling_error", _fixed(1)),
    ("MC error", "mc_error", _fixed(2)),
    ("evidence", "evidence", str),
    ("set p", "confidence_set_p", _fixed(3)),
    ("Vuong p", "vuong.p_value", _fixed(3)),
    ("CRPS", "crps", _in_unit(4)),
    ("DM p", "diebold_mariano.p_value", _fixed(3)),
    ("PIT KS p", "kolmogorov_smirnov.p_value", _fixed(3)),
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
    ("energy score", "energy_score", _in_unit(4)),
    ("mean log score", "mean_joint_log_score", _fixed(4)),
    ("log BF", "joint_log_bayes_factor", _fixed(1)),
    ("sampling error", "joint_sampling_error", _fixed(1)),
    ("MC error", "joint_mc_error", _fixed(2)),
    ("evidence", "joint_evidence", str),
    ("set p", "joint_confidence_set_p", _fixed(3)),
)
_OF_DENSITIES = (
    ("", _DENSITY, "Densities", "By period"),
    ("joint_", _JOINT, "Joint densities of the legs", "Joint densities by period"),
)
# Beyond one step there is no Bayes factor.
_GAINS: tuple[Column, ...] = (
    ("mean gain", "log_score_gain", _fixed(4)),
    ("sampling error", "log_score_gain_error", _fixed(4)),
)
_OF_A_BAYES_FACTOR = ("log_bayes_factor", "sampling_error", "mc_error", "evidence")
_DESCRIPTION: tuple[Column, ...] = (
    ("count", "count", str),
    ("mean", "mean", _in_unit(3)),
    ("sd", "sd", _in_unit(3)),
    ("skewness", "skewness", _fixed(2)),
    ("kurtosis", "kurtosis", _fixed(2)),
    ("lowest", "minimum", _in_unit(2)),
    ("highest", "maximum", _in_unit(2)),
    ("Jarque-Bera p", "jarque_bera_p", _fixed(3)),
    ("Ljung-Box p", "ljung_box_p", _fixed(3)),
    ("of squares", "ljung_box_of_squares_p", _fixed(3)),
)
_ACROSS: tuple[Column, ...] = (
    ("books", "books", str),
    ("mean summed gain", "mean_gain", _fixed(1)),
    ("sampling error", "sampling_error", _fixed(1)),
    ("best in", "best_in", str),
    ("in the set of", "in_confidence_set_of", str),
)
_VARIANCE: tuple[Column, ...] = (
    ("MSE", "mse", _in_unit(3)),
    ("MAE", "mae", _in_unit(3)),
    ("QLIKE", "qlike", _fixed(4)),
    ("direction", "directional_accuracy", _fixed(3)),
    ("MZ intercept", "mincer_zarnowitz.intercept", _in_unit(3)),
    ("its error", "mincer_zarnowitz.intercept_error", _in_unit(3)),
    ("MZ slope", "mincer_zarnowitz.slope", _fixed(3)),
    ("its error", "mincer_zarnowitz.slope_error", _fixed(3)),
    ("MZ R²", "mincer_zarnowitz.r_squared", _fixed(3)),
    ("MZ p", "mincer_zarnowitz.p_value", _fixed(3)),
)
_VAR: tuple[Column, ...] = (
    ("days", "days", str),
    ("breaches", "breaches", str),
    ("rate", "breach_rate", _fixed(4)),
    ("light", "traffic_light", str),
    ("Kupiec p", "kupiec.p_value", _fixed(3)),
    ("Christoffersen p", "christoffersen_coverage.p_value", _fixed(3)),
    ("ES p", "expected_shortfall.p_value", _fixed(3)),
    ("tick", "tick", _in_unit(4)),
    ("Lopez", "lopez", _fixed(4)),
    ("firm's", "firm", _in_unit(4)),
    ("loss beyond", "average_loss_beyond_var", _in_unit(2)),
)
_VERDICT: tuple[Column, ...] = (
    ("verdict", "finding", str),
    ("p", "p_value", _fixed(3)),
    ("strongest evidence", "measure", str),
    ("at level", "level", lambda level: f"{100 * level:g}%"),
    ("observed", "observed", lambda total: f"{round(total, 1):g}"),
    ("expected", "expected", _fixed(1)),
)
_MEASURES = {"breaches": "breaches", "shortfall": "their depth (ES)", "far_tail": "losses in the far tail"}
_IN_MONEY = tuple((heading, f"in_money.{path}", money) for heading, path, _ in _VAR[-4:])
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


def _cell(figures: Figures, path: str, write: Callable[[float], str]) -> str:
    value = figures.get(path, "")
    if path == "finding":
        return FINDINGS[value]
    if path == "measure":
        return _MEASURES[value]
    if path == "traffic_light":
        return light_in_words(value, figures["too_high"])
    if path.endswith("evidence") and value.endswith(("for", "against")):
        prefix = path.removesuffix("evidence")
        if abs(figures[f"{prefix}log_bayes_factor"]) < CHANCE_ERRORS * figures.get(f"{prefix}sampling_error", 0.0):
            return f"{value}, but within sampling error"
    return write(value) if isinstance(value, float) else str(value)


def _table(
    title: str, columns: tuple[Column, ...], models: Mapping[str, Figures | None], step: str = "day", of: str = "model"
) -> Iterator[Table]:
    rows = []
    for name, figures in models.items():
        flat = dict(_flat(figures or {}))
        if columns[0][1] in flat:
            rows.append([name, *(_cell(flat, path, write) for _, path, write in columns)])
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
    return (*kept[:2], *((heading, prefix + path, write) for heading, path, write in _GAINS), *kept[2:])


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
        title = f"Across {group['books']} books, against {group['reference']}"
        yield from _table(title + among_them(group["incomplete"]), _ACROSS, models)


def _leg_tables(book: Figures) -> Iterator[Table]:
    for name, legs in book.get("leg_quantiles", {}).items():
        headings = ["leg", *(f"{100 * float(probability):g}%" for probability in next(iter(legs.values())))]
        rows = [[leg, *map(amount, quantiles.values())] for leg, quantiles in legs.items()]
        yield Table(f"Quantiles of each leg's move after {book['to']}, from {name}", headings, rows)


def _var_tables(book: Figures, models: Figures) -> Iterator[Table]:
    verdicts = {name: model["var_verdict"] for name, model in models.items()}
    yield from _table("Verdict on VaR, over all levels", _VERDICT, verdicts)
    unit = _IN_TITLES.get(book.get("basis") or book["unit"], "")
    for level in dict.fromkeys(level for model in models.values() for level in model["var"]):
        tests = {name: model["var"].get(level) for name, model in models.items()}
        title = f"VaR at {100 * float(level):g}%"
        yield from _table(title + unit, _VAR, tests, book["step"])
        yield from _table(f"Losses of {title}, in money (Lopez's and the firm's square it)", _IN_MONEY, tests)
    for level, matrix in list(book.get("var_correlations", {}).items())[:1]:
        yield from matrix_table(f"Correlations between the models' {100 * float(level):g}% VaRs", "model", matrix)


def book_tables(book: Figures, horizon: int) -> Iterator[Table]:
    models = dict(sorted(book["models"].items(), key=_standing))
    densities = {name: model["density"] for name, model in models.items()}
    for prefix, columns, title, by_period in _OF_DENSITIES:
        against = f"{title}, against {book[f'{prefix}reference']}"
        yield from _table(against, _at_horizon(columns, prefix, horizon), densities, book["step"])
        yield from period_table(by_period, {name: model.get(f"{prefix}periods") for name, model in models.items()})
    yield from _table("Variances", _VARIANCE, {name: model["variance"] for name, model in models.items()})
    yield from _var_tables(book, models)
    yield from _leg_tables(book)
    yield from description_table(book.get("returns", {}))
    if live := book.get("live"):
        rows = [[f"{100 * float(level):g}%", *(_live_cell(own[name]) for name in _LIVE)] for level, own in live.items()]
        yield Table("Live VaR", ["level", *_LIVE.values()], rows)


def _live_cell(figure: float) -> str:
    return f"{figure:,}" if isinstance(figure, int) else "–" if math.isnan(figure) else f"{figure:.2%}"


def _csv_row(name: str, book: Figures, model: str, horizon: int) -> Figures:
    row: Figures = {"book": name, "model": model, "horizon": horizon}
    row |= {key: book[key] for key in ("step", "unit", "basis", "positions_as_of") if book.get(key)}
    row |= {"incomplete": bool(book["incomplete"]), "incomplete_days": book["incomplete_days"]}
    if book["incomplete"]:
        row["lacks"] = " ".join(lack["message"] for lack in book["incomplete"])
    row |= dict(_flat(book["models"].get(model, {})))
    if model == "pool":
        row |= dict(_flat({"live": book.get("live", {})}))
    return row | {key: spreadsheet_text(row[key]) for key in ("book", "model", "excluded", "lacks") if key in row}


def as_csv(report: Figures) -> bytes:
    """One row for each book and model."""
    rows = [
        _csv_row(name, book, model, report["horizon"])
        for name, book in report["books"].items()
        for model in book["models"] or ["pool"]  # a book with no statistics still says what it lacks
    ]
    return csv_of(list(dict.fromkeys(key for row in rows for key in row)), rows)


def csv_of(columns: Sequence[str], rows: Sequence[Figures]) -> bytes:
    """With a byte-order mark, which tells Excel that it is UTF-8."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode("utf-8-sig")
