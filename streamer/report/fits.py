"""A fit's results as tables, as a page's data, and as a spreadsheet of paths."""

import csv
import datetime as dt
import io
import math
from collections.abc import Iterator, Sequence

from filters.model import BAND, Fit
from streamer.errors import UserError
from streamer.report.series import Figures
from streamer.report.tables import Table, description_table, matrix_table
from streamer.text import some, spreadsheet_text

_IN_TABLES = ("model", "book", "days", "parameters", "sample", "orders", "log_likelihood_by_order", "dendrogram")
_MOST_CORRELATED = 12  # legs; a wider matrix is in the JSON alone
_NAMED = 4


def sample_tables(summary: Figures) -> Iterator[Table]:
    sample = summary["sample"]
    legs = {f"leg {leg}": own for leg, own in sample.get("legs", {}).items()}
    tables = list(description_table(sample["returns"] | legs))
    if len(sample.get("correlations", ())) <= _MOST_CORRELATED:
        tables += matrix_table("Correlations of the legs", "leg", sample.get("correlations", {}))
    if points := sample.get("signature"):
        rows = [[str(own["minutes"]), str(own["sessions"]), f"{own['mean_realized_variance']:.4g}"] for own in points]
        tables.append(Table("Volatility signature", ["minutes apart", "sessions", "mean realized variance"], rows))
    return (table._replace(title=f"{summary['book']}. {table.title}") for table in tables)


def _estimate(value: float) -> str:
    return "on a bound" if math.isnan(value) else f"{value:.5g}"


def _parameter_table(summary: Figures) -> Table:
    parameters = summary["parameters"]
    title = f"{summary['model']} on {summary['book']}, {summary['days']} days"
    if not any("mean" in own for own in parameters.values()):
        rows = [[name, *map(_estimate, own.values())] for name, own in parameters.items()]
        return Table(title, ["parameter", "estimate", "standard error"], rows)
    rows = []
    for name, own in parameters.items():
        numbers = (f"{value:.4f}" for value in (own["mean"], own["sd"], *own["quantiles"].values()))
        rows.append([name, *numbers, f"{own['r_hat']:.3f}", f"{own['ess']:.0f}"])
    return Table(title, ["parameter", "mean", "sd", "2.5%", "median", "97.5%", "R-hat", "ESS"], rows)


def _order_table(orders: Sequence[Figures]) -> Table:
    names = list(orders[-1]["parameters"])
    rows = []
    for own in orders:
        found = (own["parameters"].get(name) for name in names)
        estimates = (f"{p['estimate']:.4g} ({_estimate(round(p['standard_error'], 4))})" if p else "" for p in found)
        test = ("" if math.isnan(value) else f"{value:.3f}" for value in own["vuong"].values())
        rows.append([str(own["order"]), *estimates, f"{own['log_likelihood']:.2f}", *test])
    headings = ["order", *names, "log likelihood", "Vuong", "p"]
    return Table("Each order: estimates (standard errors), and Vuong's test against the best", headings, rows)


def _merge_table(tree: Figures) -> Table:
    clusters = [[leg] for leg in tree["legs"]]
    rows = []
    for merge in tree["merges"]:
        sides = [clusters[merge["left"]], clusters[merge["right"]]]
        rows.append([*(some(side, _NAMED) for side in sides), f"{merge['height']:.3f}"])
        clusters.append(sides[0] + sides[1])
    return Table("Ward's clustering of the legs, closest first", ["these", "join these", "at a height of"], rows)


def fit_tables(summary: Figures) -> Iterator[Table]:
    yield _parameter_table(summary)
    if "orders" in summary:
        yield _order_table(summary["orders"])
    if "dendrogram" in summary:
        yield _merge_table(summary["dendrogram"])


def remarks(summary: Figures) -> list[str]:
    """The figures that no table has."""
    rest = {key.replace("_", " "): value for key, value in summary.items() if key not in _IN_TABLES}
    return [f"{key}: {round(value, 2) if isinstance(value, float) else value}" for key, value in rest.items()]


def _dates(fit: Fit) -> list[str]:
    return [dt.date.fromordinal(day).isoformat() for day in fit.band_days]


def sections(fitted: Sequence[tuple[Figures, Fit]]) -> list[Figures]:
    """For assets/fit.js."""
    return [
        {
            "title": f"{summary['model']} on {summary['book']}",
            "tables": [*fit_tables(summary), *sample_tables(summary)],
            "remarks": remarks(summary),
            "dates": _dates(fit),
            "paths": [
                name._asdict() | {"bands": own.astype(float).round(6).tolist()} for name, own in fit.bands.items()
            ],
            "dendrogram": summary.get("dendrogram"),
            "signature": summary["sample"].get("signature"),
        }
        for summary, fit in fitted
    ]


def paths_as_csv(fitted: Sequence[tuple[Figures, Fit]]) -> bytes:
    if not any(fit.bands for _, fit in fitted):
        raise UserError(
            "--paths needs a model of the MSF-SBEKK family, such as ln-msf-sbekk, or sv-garch for one series"
        )
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["book", "model", "of", "legs", "date", *(f"quantile_{probability}" for probability in BAND)])
    for summary, fit in fitted:
        for quantity, bands in fit.bands.items():
            names = (summary["book"], summary["model"], quantity.of, " & ".join(quantity.legs))
            head = list(map(spreadsheet_text, names))
            for date, band in zip(_dates(fit), bands.tolist(), strict=True):
                writer.writerow([*head, date, *(f"{value:.6g}" for value in band)])
    return text.getvalue().encode("utf-8-sig")
