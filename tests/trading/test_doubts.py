"""Trading books on prices that leap, stop, or are put right."""

import numpy as np
import pandas as pd
import pytest

import volstream
from filters.wide.scenarios import WINDOW
from tests.cli.books import write_records
from tests.support import closes, in_process, open_session, records_of, write_csv
from tests.support import volstream as command
from tests.trading.desk import DATES, after, as_revised, desk_records, desk_settings, feed, held, tomorrow, until


def path(symbol, seed=1, first=100.0, leap=1.0, days=80):
    """From day 60 on, the price is `leap` times what it would be."""
    prices = closes(symbol, np.random.default_rng(seed).normal(0, 1, days - 1), first)
    return [price | {"close": price["close"] * (leap if day >= 60 else 1)} for day, price in enumerate(prices)]


def total(records):
    return sum(record["pnl"] or 0 for record in as_revised(records).values())


@pytest.mark.parametrize("splits", ["evidence", "infer"])
def test_an_exchange_rate_that_leaps_and_stays_is_at_its_new_level(splits):
    rate = path("VES", first=10, leap=6)
    terms = {"currency": "USD", "exchange_rates": {"USDVES": "VES"}, "splits": splits}
    records = desk_records(rate, [held(50, **{"cash:VES": 1e6})], **terms)
    assert records[-1]["value"] == pytest.approx(1e6 / rate[-1]["close"])
    assert total(records) == pytest.approx(records[-1]["value"] - records[0]["value"])
    assert [record["date"] for record in records if record["incomplete"]] == [DATES[60]] * (splits == "evidence")


@pytest.mark.parametrize(("splits", "ratio"), [("infer", 2), ("evidence", 100), ("evidence", 1 / 10)])
@pytest.mark.parametrize("daily", [False, True])
def test_positions_that_follow_an_unannounced_split_are_not_split_again(splits, ratio, daily):
    prices = path("A", leap=1 / ratio)
    books = [held(day, A=100 * (ratio if day >= 60 else 1)) for day in (range(50, 80) if daily else (50, 60))]
    records = desk_records(prices, books, splits=splits)
    worth = [100 * price["close"] for price in path("A")[50:]]
    assert [record["value"] for record in records] == pytest.approx(worth)
    assert max(abs(record["pnl"]) for record in records[1:]) < 0.04 * worth[0]


@pytest.mark.parametrize("days", [range(50, 80), (50, 60), (50, 70)])
def test_a_fall_that_was_held_out_is_a_loss_once_the_positions_show_no_split(days):
    prices = path("A", leap=0.025)
    records = desk_records(prices, [held(day, A=100) for day in days])
    assert records[-1]["value"] == pytest.approx(100 * prices[-1]["close"])
    assert total(records) == pytest.approx(records[-1]["value"] - records[0]["value"], abs=0.03 * records[0]["value"])
    worst = min(records[1:], key=lambda record: record["pnl"])
    assert "var_breach" in [alert["type"] for alert in worst["alerts"]]


def suspects(records):
    alerts = [alert for record in as_revised(records).values() for alert in record["alerts"]]
    return [(alert["date"], alert["if_real"]["date"]) for alert in alerts if alert["type"] == "suspect_price"]


@pytest.mark.parametrize(
    ("books", "told_on"),
    [
        ([held(79, A=100)], [79]),
        ([held(50, C=100), held(70, A=100, C=100)], [70]),
        ([held(65, A=100), held(68, C=100), held(72, A=100)], [65]),
        ([held(50, A=100), held(68, C=100), held(72, A=100)], [60]),
        ([held(50, C=100)], []),
    ],
)
def test_a_suspect_price_in_a_legs_past_is_told_once_and_until_its_verdict(books, told_on):
    session = open_session(desk_settings())
    records = feed(session, path("A", leap=0.5) + path("C", seed=2), books)
    assert suspects(records) == [(DATES[day], DATES[60]) for day in told_on]
    records += feed(session, [{"symbol": "A", "date": DATES[60], "verdict": "new_level", "split": 2}])
    assert suspects(records) == []


@pytest.mark.parametrize(("age", "told"), [(WINDOW - 1, 1), (WINDOW, 0)])
def test_a_suspect_price_is_told_for_as_long_as_the_risk_rests_on_it(age, told):
    prices = path("A", leap=0.5, days=61 + age)
    (record,) = desk_records(prices, [held(prices[-1]["date"], A=100)])
    assert len(suspects([record])) == told
    assert (record["worst_days"][0]["date"] == DATES[60]) == bool(told)


def test_todays_holdings_are_reported_with_each_doubt_in_their_past(tmp_path):
    prices = [p | {"close": p["close"] / (2 if day >= 100 else 1)} for day, p in enumerate(path("A", 1, 99, 0.5, 120))]
    (record,) = desk_records(prices, [held(119, A=100)])
    assert len({alert["id"] for alert in record["alerts"]}) == 2
    text = " ".join(in_process("report", write_records(tmp_path / "out", [record])).stdout.split())
    assert f"2 suspect prices with no verdict: A on {DATES[100]} and A on {DATES[60]}." in text
    assert "Needs attention: an earlier price is in doubt" in text


def test_a_date_that_a_correction_removes_loses_its_gain():
    prices = [price for price in path("A") if price["date"] != DATES[61]] + path("C", seed=2)
    session = open_session(desk_settings())
    records = feed(session, prices, [held(55, C=100)]) + feed(session, positions=[held(55, A=100)])
    assert as_revised(records)["DESK", DATES[61]]["held"] == "withdrawn"
    assert total(records) == pytest.approx(total(desk_records(prices, [held(55, A=100)])))


def test_a_dividend_after_a_long_gap_is_a_gain_in_both_kinds_of_portfolio():
    whole = path("A")
    prices = [*whole[:30], whole[60] | {"dividend": 5}, whole[61]]
    gain = 100 * (whole[60]["close"] + 5 - whole[29]["close"])
    configured = records_of("P", prices, portfolio={"P": {"holdings": {"A": 100}}}, models="ewma")
    for records in (configured, desk_records(prices, [held(20, A=100)])):
        assert records[-2]["pnl"] == pytest.approx(gain)


def test_a_stale_spread_near_zero_raises_an_alert():
    spread = [price | {"close": (price["close"] - 100) / 1000} for price in path("S", seed=2)[:60]]
    records = desk_records(path("A") + spread, [held(50, A=10**6, S=1000)], differences="S")
    assert [alert["legs"] for r in records for alert in r["alerts"] if alert["type"] == "stale_feed"] == [["S"]]


def test_weekly_prices_stay_weekly_under_daily_positions():
    records = desk_records(path("A", days=120)[4::5], [held(day, A=100) for day in range(4, 120)])
    assert records[-1]["step"] == "week"


def test_a_weekly_leg_beside_a_daily_one_has_a_weeks_risk():
    prices = path("A", days=400)[4::5] + path("B", seed=2, days=400)
    record = desk_records(prices, [held(398, A=100, B=20)])[0]
    fridays = [[price["close"] for price in path(*own, days=400)[4:398:5]] for own in (("A", 1), ("B", 2))]
    weeks = 100 * np.array([record["legs"]["A"], record["legs"]["B"]]) @ np.diff(np.log(fridays))
    assert tomorrow(record)["sd"] == pytest.approx(weeks.std(), rel=0.1)


def test_dust_is_no_position():
    (record,) = desk_records(path("A", first=0.1), [held(79, A=5e-324)])
    assert record["gross"] == 0


def test_a_book_whose_legs_have_all_stopped_is_told():
    frame = pd.DataFrame(path("A")[:60] + path("B"))
    positions = pd.DataFrame([{"date": DATES[50], "portfolio": "DESK", "symbol": "A", "quantity": 1}])
    with pytest.warns(UserWarning, match=f"DESK is out of date: its legs have no price after {DATES[59]}"):
        volstream.replay(frame, positions=positions, portfolios_only=True)


def test_a_leg_that_a_changed_config_leaves_unpriced_is_told(tmp_path):
    prices = sorted(path("A") + path("B", seed=2), key=lambda price: price["date"])
    with volstream.Engine(portfolios_only=True, state=tmp_path, currency="USD") as engine:
        for message in [held(50, A=1, B=1), *until(prices, 60)]:
            engine.push(**message)
    terms = {"currency": "USD", "instrument": {"A": {"currency": "CHF"}}}
    with volstream.Engine(portfolios_only=True, state=tmp_path, **terms) as engine:
        for price in until(after(prices, 60), 61):
            engine.push(**price)
    with volstream.Engine(portfolios_only=True, state=tmp_path, **terms) as engine:
        (record,) = engine.flush()
        assert engine.what_if("DESK", {"B": 1})["gaps"]["unpriced"] == {"A": 1}
    assert [alert["legs"] for alert in record["alerts"] if alert["type"] == "stale_feed"] == [["A"]]


def test_a_proposed_trade_sees_a_close_that_came_since_the_last_one():
    engine, other = volstream.Engine(portfolios_only=True), path("C", seed=2)
    for message in [held(70, A=1), *path("A"), *other[:-1]]:
        engine.push(**message)
    calm = engine.what_if("DESK", {"C": 100})
    engine.push(**other[-1] | {"close": 0.8 * other[-2]["close"], "verdict": "real"})
    assert calm["gaps"]["stale"].keys() == {"C"}
    (record,) = engine.push(**held(79, A=1, C=100))
    engine.push(**held(79, A=1))
    assert engine.what_if("DESK", {"C": 100})["after"]["1"]["var"] == tomorrow(record)["var"]


@pytest.mark.slow
def test_a_resumed_replay_keeps_the_prices_that_stored_positions_need(tmp_path):
    prices = path("A") + path("B", seed=2)
    positions = write_csv(tmp_path / "DESK.csv", [{"date": DATES[50], "symbol": "B", "quantity": 1}])
    flags = ["--symbols", "A", "--models", "ewma", "--workers", 1, "--state", tmp_path / "state", "--out", "-"]
    command("replay", write_csv(tmp_path / "first.csv", until(prices, 60)), "--positions", positions, *flags)
    later = command("replay", write_csv(tmp_path / "later.csv", after(prices, 60)), *flags).stdout
    assert later.count('"book":"DESK","kind"') == 19


def test_a_breach_in_money_is_told_while_a_portfolio_has_no_value():
    rising = closes("B", [*[1, 0] * 30, 15], first=90)
    rising[-1]["verdict"] = "real"
    records = records_of(
        "P", path("A", days=62) + rising, portfolio={"P": {"holdings": {"A": 1, "B": -1}}}, models="ewma"
    )
    (breach,) = (alert for alert in records[-1]["alerts"] if alert["type"] == "var_breach")
    assert breach["loss"] == pytest.approx(-records[-1]["pnl"])
    assert breach["var"] == tomorrow(records[-2])["var_money"]["0.01"]
