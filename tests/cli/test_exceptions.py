"""`report --exceptions`, against the records themselves."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.cli import books
from tests.support import closes, in_process, pool_var, records_of

CALM = np.resize([1.0, -1.0, 0.3, -0.3], 90)


def listed(path, *flags):
    return json.loads(in_process("report", path, "--exceptions", "--json", *flags).stdout)["exceptions"]


def with_falls(symbol, *days):
    returns = CALM.copy()
    returns[list(days)] = -4
    return closes(symbol, returns)


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("records", [books.in_points, books.monthly, books.ruined])
def test_it_lists_the_breaches_that_the_report_counts(tmp_path, records, horizon):
    path = books.write_records(tmp_path / "out", records())
    (book,) = json.loads(in_process("report", path, "--json", "--horizon", horizon).stdout)["books"].values()
    found = [row for row in listed(path, "--horizon", horizon) if row["var"] is not None]
    by_date = {record["date"]: record for record in records()}
    assert found
    for level, test in book["models"]["pool"]["var"].items():
        assert sum(row["level"] == float(level) for row in found) == test["breaches"]
    for row in found:
        forecast = by_date[row["forecast_date"]]["models"]["pool"]["forecast"][str(horizon)]
        assert row["loss"] > row["var"] == forecast["var"][str(row["level"])]
        assert row["var_money"] == forecast.get("var_money", {}).get(str(row["level"]))
        assert (row["status"], row["revised"]) == ("stands", None)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_portfolio_has_them_in_money(tmp_path, horizon):
    prices = with_falls("A", 60) + with_falls("B", 60)
    records = records_of("P", prices, portfolio={"P": {"holdings": {"A": 1000, "B": 500}}}, **books.QUICK)
    path = books.write_records(tmp_path / "out", records)
    values = {record["date"]: record["value"] for record in records}
    found = listed(path, "--horizon", horizon)
    assert found
    for row in found:
        assert row["loss_money"] == pytest.approx(values[row["forecast_date"]] - values[row["date"]], abs=0.01)
    assert "VaR in money" in in_process("report", path, "--exceptions").stdout


def test_a_var_that_is_only_in_money_is_breached_in_money(tmp_path):
    *records, before, day = books.ruined()[:141]
    var = before["models"]["pool"]["forecast"]["1"]["var_money"]
    path = books.write_records(tmp_path / "out", [*records, before, day | {"pnl": -var["0.025"] * 1.001}])
    found = listed(path, "--from", day["date"])
    assert [(row["level"], row["loss"], row["var_money"]) for row in found] == [
        (0.025, None, var["0.025"]),
        (0.05, None, var["0.05"]),
    ]


def test_revisions_stand_beside_what_was_first_published(tmp_path):
    """One fall is corrected away, another appears, and a third is judged by a VaR that they have moved."""
    prices = with_falls("A", 50, 80)
    dates = [price["date"] for price in prices]
    first = records_of("A", prices, **books.QUICK)
    last = records_of("A", with_falls("A", 65, 80), **books.QUICK)
    revised = [record | {"revision": 1} for record in last if record["date"] >= dates[51]]
    path = books.write_records(tmp_path / "out", first, revised)
    found = {row["date"]: row for row in listed(path, "--from", dates[40]) if row["level"] == 0.01}
    statuses = {dates[51]: "revised_away", dates[66]: "after_revision", dates[81]: "stands"}
    assert {date: row["status"] for date, row in found.items()} == statuses
    for day in (50, 65, 80):
        row = found[dates[day + 1]]
        for figures, records in ((row, first), (row["revised"], last)):
            assert figures["var"] == pool_var(records[day - 1])
            assert figures["loss"] == pytest.approx(-100 * np.expm1(records[day]["return"] / 100), abs=1e-6)
    text = in_process("report", path, "--exceptions", "--csv", tmp_path / "out.csv").stdout
    assert all(words in text for words in ("revised VaR", "no breach as revised", "a breach only as revised"))
    table = pd.read_csv(tmp_path / "out.csv").set_index(["date", "level"])
    assert table.loc[(dates[81], 0.01), "revised_var"] == found[dates[81]]["revised"]["var"]


def test_a_breach_that_a_verdict_takes_back_is_still_listed(tmp_path):
    prices = with_falls("A", 60)
    date = prices[61]["date"]
    records = records_of("A", [*prices, {"symbol": "A", "date": date, "verdict": "bad_tick"}], **books.QUICK)
    row, *_ = listed(books.write_records(tmp_path / "out", records), "--from", date, "--to", date)
    assert (row["status"], row["revised"]["loss"]) == ("revised_away", None)
    assert row["loss"] == pytest.approx(-100 * np.expm1(-0.04), abs=1e-5)


def test_filters_spreadsheets_and_refusals(tmp_path):
    records = records_of("A", with_falls("A", 50, 80), **books.QUICK)
    path = books.write_records(tmp_path / "out", records, [record | {"book": "=1+1"} for record in records])
    day = records[50]["date"]
    found = listed(path, "--symbols", "A", "--from", day, "--to", day)
    assert [(row["book"], row["date"]) for row in found] == [("A", day)] * 3
    in_process("report", path, "--exceptions", "--csv", tmp_path / "all.csv")
    assert set(pd.read_csv(tmp_path / "all.csv")["book"]) == {"A", "'=1+1"}
    clean = ("--exceptions", "--from", records[-2]["date"], "--csv", tmp_path / "none.csv")
    assert "No VaR" in in_process("report", path, *clean).stdout
    assert list(pd.read_csv(tmp_path / "none.csv")) == list(pd.read_csv(tmp_path / "all.csv"))
    for flags, words in (
        (("--horizon", 2), "no forecast of 2 days"),
        (("--html", tmp_path / "page"), "--html does not go with"),
        (("--csv", path), "would overwrite"),
    ):
        assert words in in_process("report", path, "--exceptions", *flags, status=2).stderr
