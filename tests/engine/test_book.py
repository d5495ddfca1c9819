import math
import shutil

import numpy as np
import pytest

from filters.particle.storvik import StorvikFilter
from streamer.errors import UserError
from streamer.storage.journal import Journal
from streamer.workers.session import InProcess, Session
from tests.market.test_days import CALM, scaled, ticks
from tests.support import (
    closes,
    drive,
    made_up_market,
    open_session,
    output_of,
    pool_var,
    records_of,
    small_settings,
    weekdays,
)

BANK = "sv,rv,nc-sv-h-r,garch-t,ln-msf"
PORTFOLIO = {"portfolio": "P=A,B", "sbekk": {"draws": 32}}


def stored(folder, settings):
    return Session(settings, InProcess(settings, folder), Journal(folder))


def test_bayes_factors_and_the_pool_follow_from_the_published_scores():
    records = records_of("A", made_up_market(130, "A"), models=BANK)
    for name in ("rv", "garch-t", "pool"):
        pairs = [(r["models"].get(name, {}).get("log_score"), r["models"]["sv"]["log_score"]) for r in records]
        assert records[-1]["models"][name]["log_bayes_factor"] == pytest.approx(
            sum(a - b for a, b in pairs if a is not None), abs=1e-5
        )
    before, today = (record["models"] for record in records[-2:])
    members = [name for name in before if name != "pool"]
    assert today["pool"]["log_score"] == pytest.approx(
        math.log(sum(before[m]["weight"] * math.exp(today[m]["log_score"]) for m in members)), abs=1e-5
    )
    assert today["pool"]["pit"] == pytest.approx(sum(before[m]["weight"] * today[m]["pit"] for m in members), abs=1e-4)
    forecast = today["pool"]["forecast"]["1"]
    assert forecast["var"]["0.01"] == pytest.approx(-100 * math.expm1(forecast["quantiles"]["0.01"] / 100), abs=1e-5)
    assert np.trapezoid(forecast["density"]["pdf"], forecast["density"]["x"]) == pytest.approx(1, abs=0.005)
    assert records[-1]["outcomes"]["5"] == {
        "since": records[-6]["date"],
        "return": pytest.approx(sum(r["return"] for r in records[-5:])),
    }


def test_a_portfolio_record_has_money_contributions_and_joint_scores():
    holdings = {"P": {"holdings": {"A": 3, "B": -1}}}
    record = records_of(
        "P", made_up_market(45, "AB"), models="sv,ln-msf,vector-ar", **PORTFOLIO | {"portfolio": holdings}
    )[-1]
    for name in ("ln-msf", "pool"):
        forecast = record["models"][name]["forecast"]["10"]
        assert sum(forecast["es_contributions"]["0.05"].values()) == pytest.approx(forecast["es"]["0.05"])
        assert forecast["var_money"]["0.01"] == pytest.approx(forecast["var"]["0.01"] / 100 * record["value"], rel=1e-6)
    entry = record["models"]["vector-ar"]
    assert (entry["estimation"], record["joint_reference"], list(entry["volatilities"])) == (
        "exact",
        "ln-msf",
        ["A", "B"],
    )
    assert entry["scores"]["5"]["joint_energy_score"] > 0 < entry["refresh"]["effective_sample_size"]
    assert entry["joint_log_bayes_factor"] != entry["log_bayes_factor"]


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        (closes("A", CALM), "no price has come for B"),
        (closes("A", CALM)[:30] + closes("B", CALM)[30:], "have no date in common"),
        (closes("A", CALM)[:17] + closes("B", -CALM)[:10], "prices for B have stopped"),
        (closes("A", CALM) + closes("B", CALM, first=50), "A and B have identical returns"),
        (closes("A", CALM[:5]) + closes("B", -CALM[:5]), "needs 24 days of returns for 2 series, and has 5"),
        (closes("A", [0.1] * 9) + closes("B", [9.0] * 9), "until it is positive, its risk is in money only"),
    ],
)
def test_a_portfolio_that_cannot_go_on_names_the_cause(messages, cause):
    output = output_of("P", messages, models="ln-msf", portfolio={"P": {"holdings": {"A": 2, "B": -1}}})
    assert cause in str([output.alerts, [record.get("waiting") for record in output.records]])


def test_a_failing_model_is_restarted_and_stops_no_other(monkeypatch):
    messages, observe = made_up_market(60, "A"), StorvikFilter.observe
    healthy = records_of("A", messages, models="sv,nc-sv-d-r")

    def poisoned(model, observation):
        if model.dependence and observation.log_return == healthy[40]["return"]:
            model.state.rows[0] = np.nan
        return observe(model, observation)

    monkeypatch.setattr(StorvikFilter, "observe", poisoned)
    records = records_of("A", messages, models="sv,nc-sv-d-r")
    (alert,) = (alert for record in records for alert in record["alerts"] if alert["type"] == "model_degraded")
    assert (alert["date"], alert["model"], alert["cause"]) == (records[40]["date"], "nc-sv-d-r", "restart")
    assert [r["models"]["sv"]["log_score"] for r in records] == [r["models"]["sv"]["log_score"] for r in healthy]
    assert pool_var(records[-1]) == pytest.approx(pool_var(healthy[-1]), rel=0.15)


@pytest.mark.slow
def test_breaches_miscalibration_and_a_shift_raise_alerts_with_their_numbers():
    rng = np.random.default_rng(0)
    returns = rng.standard_normal(420) * np.where(np.arange(420) < 200, 1, 4)
    alerts = {
        a["type"]: a for record in records_of("A", closes("A", returns), models="historical") for a in record["alerts"]
    }
    assert alerts["var_breach"]["loss"] > alerts["var_breach"]["var"]
    assert alerts["var_miscalibrated"]["e_value"] >= 60
    realized = np.exp(2 * np.sin(np.arange(621) / 5))
    moves = rng.standard_normal(620) * np.sqrt(np.where(np.arange(620) < 400, 1.0, realized[1:]))
    records = records_of("A", closes("A", moves, realized_variance=realized), models="sv,rv")
    shift = next(a for record in records for a in record["alerts"] if a.get("scope") == "volatility")
    assert (shift["from"], shift["to"], list(shift["var"])) == ("sv", "rv", ["sv", "rv"])
    assert shift["since"] < shift["date"] > weekdays(400)[-1]


@pytest.mark.parametrize("first_realized", [0, 150])
def test_the_first_naming_is_no_shift_and_waits_for_evidence(first_realized):
    rng, realized = np.random.default_rng(7), np.exp(2 * np.sin(np.arange(421) / 5))
    prices = closes("A", rng.standard_normal(420) * np.sqrt(realized[1:]), realized_variance=realized)
    for price in prices[:first_realized]:
        del price["realized_variance"]
    records = records_of("A", prices, models="sv,rv")
    assert not [a for record in records for a in record["alerts"] if a["type"] == "preference_shift"]
    assert {record["preferred"] for record in records[: first_realized + 120]} == {None}
    last = records[-1]
    assert (last["preferred"], last["traits"]["volatility"]["preferred"]) == ("rv", "rv")
    assert last["compared_since"] == weekdays(first_realized + 2)[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["A", "P"])
def test_a_correction_gives_the_forecasts_of_a_feed_that_was_right_all_along(name):
    right, given = made_up_market(50, "AB"), {"models": BANK, **PORTFOLIO}
    wrong = scaled(right, {60}, 1.05)
    records = records_of(name, [*wrong[:80], right[60] | {"correction": True}, *right[80:]], **given)
    assert [r["date"] for r in records if r.get("revision") == 1] == weekdays(40)[30:]
    latest = {record["date"]: {k: v for k, v in record.items() if k != "revision"} for record in records}
    assert list(latest.values()) == records_of(name, right, **given)


def test_intraday_prices_that_come_after_their_day_went_out_revise_it():
    daily = closes("A", CALM[:4])
    intraday = [tick for message in daily for tick in ticks(message["date"], CALM[:39] / 9)]
    session = open_session(small_settings(models="sv,rv"))
    drive(session, "A", daily)
    revised = [{k: v for k, v in record.items() if k != "revision"} for record in drive(session, "A", intraday).records]
    assert revised == records_of("A", intraday + daily, models="sv,rv")


@pytest.mark.slow
def test_two_hundred_identical_closes_leave_every_model_finite_and_var_up():
    returns = [*CALM, *CALM[:30], *[0.0] * 200, 1.0, -1.0]
    extras = {"realized_variance": 1.2 + np.sin(np.arange(313)) / 3, "dividend_yield": [2.0] * 313}
    for name, models in (("A", "*"), ("P", "*-msf-sbekk,vector-ar")):
        messages = closes("A", returns, **extras) + closes("B", np.random.default_rng(5).standard_normal(312))
        records = records_of(name, messages, models=models, **PORTFOLIO | {"particles": 256, "paths": 256})
        alerts = [alert for record in records for alert in record["alerts"]]
        assert [a["type"] for a in alerts].count("stale_feed") == 1
        assert not [a for a in alerts if a.get("cause") == "restart"]
        assert pool_var(records[309]) > 0.6 * pool_var(records[109])
        assert all(0 < entry["forecast"]["1"]["var"]["0.01"] < 20 for entry in records[-1]["models"].values())


@pytest.mark.slow
@pytest.mark.parametrize("with_snapshot", [False, True])
@pytest.mark.parametrize("name", ["A", "P"])
def test_a_book_reopened_from_its_journal_carries_on_unchanged(tmp_path, name, with_snapshot):
    market, settings = scaled(made_up_market(125, "AB"), {218}, 100), small_settings(models=BANK, **PORTFOLIO)
    market.insert(100, market[50] | {"close": 101.0, "correction": True})
    whole, first = drive(open_session(settings), name, market).records, stored(tmp_path, settings)
    early = drive(first, name, market[:221])
    if with_snapshot:
        first.save()
    else:
        shutil.rmtree(tmp_path / "checkpoints")
    second = stored(tmp_path, settings)
    opened = {result.name: result for result in second.accept([], quiet=True).results}
    assert (opened[name].effort.rebuilt_days, early.records[-1]["held"]) == (
        0 if with_snapshot else 110,
        "suspect_price",
    )
    assert early.records + drive(second, name, market).records == whole


def test_a_changed_config_catches_up_or_names_what_cannot_change(tmp_path):
    market = made_up_market(60, "A")
    drive(stored(tmp_path, small_settings(models="sv,ewma")), "A", market[:40])
    later = drive(stored(tmp_path, small_settings(models="sv,rv")), "A", market).records
    fresh = records_of("A", market, models="sv,rv")[39:]
    assert [record["models"] for record in later] == [record["models"] for record in fresh]
    for given, named in (({"seed": 1}, "seed"), ({"priors": {"phi_mean": 0.9}}, "priors.phi_mean")):
        with pytest.raises(UserError, match=f"^{named} cannot change under existing state"):
            drive(stored(tmp_path, small_settings(**given)), "A", market)
