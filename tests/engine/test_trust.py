"""Thin, quiet and unusual markets through a whole book, and what its records say of their own worth."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from filters.classic.rules import RiskMetrics
from streamer.errors import UserError
from streamer.settings import load
from tests.engine.test_book import stored
from tests.support import closes, drive, made_up_market, output_of, pool_var, records_of, small_settings, weekdays

QUICK = {"horizons": "1,5", "particles": 2048}


def returns_of(days, seed=1):
    return 100 * np.diff(np.log([message["close"] for message in made_up_market(days + 1, "A", seed)]))


def levels(symbol, changes, first):
    values = first + np.cumsum([0, *changes])
    return [
        {"symbol": symbol, "date": d, "close": v} for d, v in zip(weekdays(len(values)), values.tolist(), strict=True)
    ]


def thin_returns(days):
    rng = np.random.default_rng(4)
    return rng.normal(0, 3, days) * (rng.random(days) < 0.6)


@pytest.mark.slow
def test_a_thin_stock_has_the_var_of_its_process_and_even_pits():
    records = records_of("A", closes("A", thin_returns(400)), models="sv,ewma", **QUICK)[150:]
    assert np.median([pool_var(record) for record in records]) == pytest.approx(
        -100 * math.expm1(3 * stats.norm.ppf(0.01 / 0.6) / 100), rel=0.15
    )
    assert (
        stats.kstest([r["models"]["pool"]["pit"] for r in records if r["return"] is not None], "uniform").pvalue > 0.01
    )
    for before, today in itertools.pairwise(records):
        if today["return"] == 0:
            scores = [entry["log_score"] for entry in today["models"].values()]
            assert scores == pytest.approx([math.log(before["unchanged_chance"])] * 3, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.01, 10])
def test_the_pools_quantiles_follow_the_scale_of_the_returns(factor):
    returns, given = returns_of(170), {"models": "sv,sv-t-lev,tarch-t", "horizons": "1", "particles": 8192}
    plain, scaled = (records_of("A", closes("A", k * returns), **given)[120:] for k in (1, factor))
    assert ("scale" in plain[-1], "scale" in scaled[-1]) == (False, True)
    for one, other in zip(plain, scaled, strict=True):
        ours, theirs = (record["models"]["pool"]["forecast"]["1"]["quantiles"] for record in (one, other))
        assert [theirs[p] / factor for p in ("0.01", "0.99")] == pytest.approx([ours["0.01"], ours["0.99"]], rel=0.1)
    gaps = [b["models"]["sv"]["log_score"] - a["models"]["sv"]["log_score"] for a, b in zip(plain, scaled, strict=True)]
    assert np.mean(gaps) == pytest.approx(-math.log(factor), abs=0.03)


@pytest.mark.parametrize("with_snapshot", [False, True])
def test_a_thin_and_rescaled_book_reopens_unchanged(tmp_path, with_snapshot):
    prices = closes("A", thin_returns(90) * np.where(np.arange(90) < 40, 0.003, 0.03))
    settings = small_settings(models="sv,ewma")
    whole, first = records_of("A", prices, models="sv,ewma"), stored(tmp_path, settings)
    early = drive(first, "A", prices[:60]).records
    if with_snapshot:
        first.save()
    assert len({record.get("scale") for record in early}) > 2
    assert early + drive(stored(tmp_path, settings), "A", prices).records == whole


@pytest.mark.parametrize("size", [1e-4, 300])
def test_a_series_in_points_has_risk_in_points_at_any_size(size):
    changes = size * np.random.default_rng(0).standard_normal(200)
    records = records_of("Y", levels("Y", changes, 0.0), models="sv,garch", differences="Y", **QUICK)
    assert {record["unit"] for record in records} == {"points"}
    assert [record["return"] for record in records] == pytest.approx(changes)
    for name in ("sv", "garch"):
        assert records[-1]["models"][name]["forecast"]["1"]["var"]["0.01"] == pytest.approx(2.33 * size, rel=0.2)
    breaches = [after["date"] for before, after in itertools.pairwise(records) if -after["return"] > pool_var(before)]
    assert [a["date"] for r in records for a in r["alerts"] if a["type"] == "var_breach"] == breaches != []
    assert not [a for r in records for a in r["alerts"] if a.get("cause") == "restart"]


@pytest.mark.slow
def test_a_leg_in_points_is_valued_by_its_change():
    rng = np.random.default_rng(0)
    stock, spread = closes("A", rng.normal(0, 1, 200)), levels("Y", rng.normal(0, 0.04, 200), 0.1)
    given = {"portfolio": {"P": {"holdings": {"A": 100, "Y": 5000}}}, "differences": "Y", "sbekk": {"draws": 32}}
    records = records_of("P", stock + spread, models="ewma,vector-ar", **given)
    values = np.array([100 * a["close"] + 5000 * y["close"] for a, y in zip(stock, spread, strict=True)])
    assert [record["value"] for record in records] == pytest.approx(values[1:])
    assert [record["return"] for record in records] == pytest.approx(100 * np.diff(np.log(values)))
    assert records[-1]["outcomes"]["5"]["return"] == pytest.approx(100 * math.log(values[-1] / values[-6]))
    assert sum(records[-1]["legs"].values()) == pytest.approx(1)
    money = records[-1]["models"]["vector-ar"]["forecast"]["1"]["var_money"]["0.01"]
    assert money == pytest.approx(2.33 * math.hypot(stock[-1]["close"], 5000 * 0.04), rel=0.2)
    with pytest.raises(UserError, match="give holdings"):
        load(portfolio={"P": {"weights": {"A": 0.5, "Y": 0.5}}}, differences="Y")


def test_the_loss_of_all_the_equity_is_a_breach():
    long, short = closes("A", returns_of(40)), closes("B", [*returns_of(39, seed=2) / 9, 25.0])
    holdings = {"A": 1, "B": -0.85 * long[-2]["close"] / short[-2]["close"]}
    long[-1]["close"] = long[-2]["close"]
    long[:-2] = [message | {"close": long[-2]["close"] * (1 + k % 2 / 1000)} for k, message in enumerate(long[:-2])]
    before, last = records_of("P", long + short, models="ewma", portfolio={"P": {"holdings": holdings}})[-2:]
    loss = 100 * (1 - last["value"] / before["value"])
    assert (last["held"], last["ruin"]["loss"]) == ("portfolio_worthless", pytest.approx(loss))
    assert last["backtest"]["breaches"] == before["backtest"]["breaches"] + 1
    assert {alert["type"]: alert.get("loss") for alert in last["alerts"]}["var_breach"] == pytest.approx(loss)


def test_a_model_that_runs_away_leaves_the_pool_until_it_recovers(monkeypatch, tmp_path):
    prices, honest = closes("A", returns_of(90)), RiskMetrics._sd
    monkeypatch.setattr(
        RiskMetrics, "_sd", lambda model: honest(model) * (50 if 60 <= len(model.state.returns) < 70 else 1)
    )
    records = records_of("A", prices, models="sv,ewma")
    out = [index for index, record in enumerate(records) if "excluded" in record["models"].get("ewma", {})]
    assert out == list(range(59, 69))
    for before, today in ((records[index], records[index + 1]) for index in out):
        assert before["models"]["ewma"]["weight"] == 0
        assert pool_var(before) == pytest.approx(before["models"]["sv"]["forecast"]["1"]["var"]["0.01"], rel=1e-4)
        assert today["models"]["pool"]["log_score"] == today["models"]["sv"]["log_score"]
    assert records[69]["models"]["ewma"]["weight"] > 0.05
    assert [(a["date"], a["model"]) for r in records for a in r["alerts"] if a.get("cause") == "runaway"] == [
        (records[59]["date"], "ewma")
    ]
    settings = small_settings(models="sv,ewma")
    early = drive(stored(tmp_path, settings), "A", prices[:85]).records
    assert early + drive(stored(tmp_path, settings), "A", prices).records == records


def test_var_that_is_far_too_high_is_told_under_a_green_light():
    returns = np.random.default_rng(0).standard_normal(420) * np.where(np.arange(420) < 150, 4, 0.5)
    output = output_of("A", closes("A", returns), models="historical", horizons="1")
    assert [record["backtest"]["too_high"] for record in (output.records[260], output.records[-1])] == [False, True]
    assert output.records[-1]["backtest"]["light"] == "green"
    assert [alert["type"] for alert in output.alerts].count("var_too_high") == 1


def test_the_leader_and_the_probabilities_follow_from_the_days_that_all_scored():
    records = records_of("A", made_up_market(60, "A"), models="sv,rv,ewma")
    record = records[-1]
    common = [own for own in records if own["models"].get("ewma", {}).get("log_score") is not None]
    odds = {name: math.exp(sum(own["models"][name]["log_score"] for own in common)) for name in ("sv", "rv", "ewma")}
    assert record["compared_since"] == common[0]["date"]
    assert record["leader"] == max(odds, key=odds.get)
    assert {name: record["models"][name]["probability"] for name in odds} == pytest.approx(
        {name: value / sum(odds.values()) for name, value in odds.items()}, abs=1e-5
    )
