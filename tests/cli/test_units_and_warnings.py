"""The terminal, the report and the metrics say what a record says: its unit, its step, and when not to trust it."""

import copy
import csv
import io
import re

import msgspec
import numpy as np
import pytest

import volstream as api
from streamer.cli.report import run_report
from streamer.cli.tables import print_summary
from streamer.published.records import Record
from streamer.published.summaries import overview_of, summary_of
from streamer.report.evaluate import Question, evaluate
from streamer.report.records import read_records
from streamer.report.tables import as_csv
from streamer.web.latest import Latest
from streamer.web.metrics import Metrics
from streamer.workers.jobs import Display, Result
from tests.cli import books
from tests.support import pool_var, scraped

DAY_WORDS = re.compile(r"tomorrow|daily|\bdays?\b", re.IGNORECASE)


def typed(record):
    return msgspec.convert(record, Record)


def figures(tmp_path, *records, horizon=1):
    path = books.write_records(tmp_path / "records", *records)
    return evaluate(read_records(path, horizon, "9", charts=False), Question(horizon=horizon))


def printed(tmp_path, capsys, records, horizon=1):
    """The closing summary and the report."""
    print_summary([typed(records[-1])])
    summary = capsys.readouterr().out
    run_report(books.write_records(tmp_path / "records", records), Question(horizon=horizon), None, None, False)
    return summary, capsys.readouterr().out


def test_a_book_in_points_is_backtested_on_its_falls(tmp_path):
    # Falls as large as these would lose several percent less as log returns.
    records = copy.deepcopy([record for record in books.in_points() if "pool" in record["models"]])
    for record in records[1:]:
        record["outcomes"]["1"]["return"] *= 1e4
    falls = -1e4 * np.diff([record["value"] for record in records])
    var = np.array([pool_var(record, "0.05") for record in records[:-1]])
    book = figures(tmp_path, records)["books"]["YIELD"]
    test = book["models"]["pool"]["var"]["0.05"]
    assert (book["unit"], test["breaches"]) == ("points", (falls > var).sum())
    assert test["tick"] == pytest.approx(np.mean(np.maximum(0.95 * (falls - var), 0.05 * (var - falls))))


def test_a_book_in_points_shows_no_percent_and_no_zero_for_a_small_var(tmp_path, capsys):
    last = books.in_points()[-1]
    for text in printed(tmp_path, capsys, books.in_points()):
        assert not re.search(r"percent|return", text)
        assert "as falls in points" in text
        assert f"{pool_var(last):.4f}" in text.split()
    assert summary_of(typed(last), 1).with_loss().loss == -last["return"]
    shortfall = last["models"]["pool"]["forecast"]["1"]["es"]["0.01"]
    assert overview_of(typed(last), None, []).es_return["0.01"] == -shortfall


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_monthly_book_is_never_called_daily(tmp_path, capsys, horizon):
    summary, report = printed(tmp_path, capsys, books.monthly(), horizon)
    assert not DAY_WORDS.search(summary + report)
    assert "Next month's risk" in summary
    assert f"{horizon}-month forecasts" in report


def test_capital_costs_a_twelfth_of_its_yearly_rate_a_month(tmp_path):
    records = [record for record in books.monthly() if "pool" in record["models"]]
    var = np.array([pool_var(record) for record in records[:-1]])
    values = np.array([record["value"] for record in records])
    losses = 100 * (1 - values[1:] / values[:-1])
    test = figures(tmp_path, records)["books"]["FUND"]["models"]["pool"]["var"]["0.01"]
    assert test["firm"] == pytest.approx(np.mean(np.where(losses > var, (losses - var) ** 2, 0.04 / 12 * var)))


def test_mixed_books_keep_their_own_units_and_steps(tmp_path, capsys):
    kinds = {"YIELD": ("points", "day"), "FUND": ("percent", "month")}
    mixed = [books.in_points(), books.monthly()]
    print_summary([typed(records[-1]) for records in mixed])
    in_points, monthly = capsys.readouterr().out.split("Tomorrow's risk")[1].split("Next month's risk")
    assert all(word in in_points for word in ("in points", "YIELD"))
    assert all(word in monthly for word in ("in percent", "FUND"))
    rows = csv.DictReader(io.StringIO(as_csv(figures(tmp_path, *mixed)).decode("utf-8-sig")))
    assert {row["book"]: (row["unit"], row["step"]) for row in rows} == kinds
    frame = api.to_frame([records[-1] for records in mixed])
    assert {book: (row["unit"], row["step"]) for (book, *_), row in frame.iterrows()} == kinds
    assert not {"unit", "step"} & set(api.to_frame(books.becalmed()[-1:]))


def test_the_metrics_keep_points_apart_from_ratios():
    latest = Latest()
    for records in (books.in_points(), books.monthly(), books.becalmed()):
        latest.show(Result(records[-1]["book"], display=Display(latest=typed(records[-1]))))
    sample = scraped(Metrics(latest))

    def gauge(name, book, **labels):
        return sample(f"volstream_{name}", {"book": book} | labels)

    at = {"horizon": "1", "level": "0.01"}
    last = books.in_points()[-1]
    assert gauge("var_points", "YIELD", **at) == pool_var(last) < gauge("expected_shortfall_points", "YIELD", **at)
    assert gauge("var_ratio", "FUND", **at) == pool_var(books.monthly()[-1]) / 100
    for name, book in (("var_ratio", "YIELD"), ("expected_shortfall_ratio", "YIELD"), ("var_points", "FUND")):
        assert gauge(name, book, **at) is None
    assert [gauge("step_length_seconds", book) for book in ("YIELD", "FUND")] == [86400, 31 * 86400]
    assert [gauge("var_too_high", book) for book in ("YIELD", "CALM")] == [0, 1]
    assert gauge("leader_model_info", "YIELD", model=last["leader"]) == 1
    assert gauge("model_probability_ratio", "YIELD", model="ewma") == last["models"]["ewma"]["probability"]


def test_a_green_light_does_not_stand_alone_over_a_var_that_is_far_too_high(tmp_path, capsys):
    assert books.becalmed()[-1]["backtest"]["too_high"]
    for text in printed(tmp_path, capsys, books.becalmed()):
        assert "green, but VaR far too high" in text
    assert "too high" not in "".join(printed(tmp_path, capsys, books.in_points()))


def test_the_leader_the_preferred_model_and_an_exclusion_are_told(tmp_path, capsys):
    *records, last = books.in_points()
    models = last["models"] | {"ewma": last["models"]["ewma"] | {"excluded": "its tails have run away"}}
    last = last | {"leader": "historical", "preferred": "ewma", "models": models}
    summary, report = printed(tmp_path, capsys, [*records, last])
    assert all(mark in summary for mark in ("historical +", "ewma *"))
    assert re.search(r"Leader: historical \(probability .*Preferred: ewma", report)
    for text in (summary, report):
        assert "may need years" in text
        assert "YIELD: ewma is out of the pool: its tails have run away" in text


@pytest.mark.parametrize("through", [139, 140, 150])
def test_a_ruin_is_a_breach_for_every_model(tmp_path, through):
    records = books.ruined()[:through]
    models = figures(tmp_path, records)["books"]["P"]["models"]
    pool = models["pool"]["var"]["0.01"]
    assert [pool["days"], pool["breaches"]] == [records[-1]["backtest"][key] for key in ("days", "breaches")]
    assert ["ruin" in record for record in books.ruined()].index(True) == 139
    if through == 140:
        before = figures(tmp_path, records[:-1])["books"]["P"]["models"]
        for name, model in models.items():
            assert [
                test["breaches"] - before[name]["var"][level]["breaches"] for level, test in model["var"].items()
            ] == [1] * 3


def test_a_ruin_breaches_each_longer_forecast_that_is_open_once(tmp_path):
    before, at, after = (
        figures(tmp_path, books.ruined()[:through], horizon=3)["books"]["P"]["models"]["pool"]["var"]["0.01"]
        for through in (139, 140, 146)
    )
    assert [at[key] - before[key] for key in ("days", "breaches")] == [3, 3]
    assert after["days"] == at["days"]
    losses = [100 * (1 - books.ruined()[139]["value"] / record["value"]) for record in books.ruined()[136:139]]
    earlier = before["breaches"] * np.nan_to_num(before["average_loss_beyond_var"])
    assert at["average_loss_beyond_var"] * at["breaches"] == pytest.approx(earlier + sum(losses))
