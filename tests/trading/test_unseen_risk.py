"""Risk that a book's own past does not show: announced jumps, slow prices, pegs, and legs with no past."""

import numpy as np
import pandas as pd
import pytest

from tests.support import closes, open_session
from tests.trading.desk import DATES, as_revised, desk_records, desk_settings, feed, held, tomorrow, until

DAYS = 400


def series(symbol, seed, sd=1.0):
    return closes(symbol, np.random.default_rng(seed).normal(0, sd, DAYS - 1))


def sd_in_money(record, days="1"):
    base = record["gross"] if "basis" in record else record["value"]
    return record["models"]["pool"]["forecast"][days]["sd"] * base / 100


def worth(record, symbol):
    return next(position["value"] for position in record["positions"] if position["symbol"] == symbol)


@pytest.mark.parametrize("on_gross", [True, False])
def test_a_legs_announced_jump_adds_its_own_variance_and_leaves_none_behind(on_gross):
    prices = series("A", 1) + series("B", 2)
    jumped = [p | {"close": p["close"] * 0.96} if p["symbol"] == "A" and p["date"] >= DATES[390] else p for p in prices]
    positions = [held(300, A=100, B=100)] * on_gross
    terms = {} if on_gross else {"portfolio": {"DESK": {"holdings": {"A": 100, "B": 100}}}, "models": "tarch-t,ewma"}
    announcement = {"symbol": "A", "date": DATES[390], "expect_jump": True}
    plain, told, untold = (
        {record["date"]: record for record in desk_records(own, positions, **terms)}
        for own in (prices, [announcement, *jumped], jumped)
    )
    eve = DATES[389]
    more = sd_in_money(told[eve]) ** 2 - sd_in_money(plain[eve]) ** 2
    (alone,) = desk_records(until(prices, 389), [held(389, A=100)])
    assert more == pytest.approx(5 * sd_in_money(alone) ** 2, rel=0.3)
    assert told[eve]["expected_jumps"]["dates"] == [DATES[390]]
    shares = tomorrow(told[eve])["es_contributions"]["0.01"]
    assert shares["A"] > 3 * shares["B"]
    earlier = DATES[387]
    assert sd_in_money(told[earlier]) == sd_in_money(plain[earlier])
    assert sd_in_money(told[earlier], "3") > 1.2 * sd_in_money(plain[earlier], "3")
    assert sd_in_money(told[DATES[390]]) <= sd_in_money(untold[DATES[390]])


def test_a_trade_out_of_the_leg_that_may_jump_sheds_the_jump():
    announcement = {"symbol": "A", "date": DATES[390], "expect_jump": True}
    prices = until(series("A", 1) + series("B", 2), 389)
    risks = []
    for told in ([], [announcement]):
        session = open_session(desk_settings())
        feed(session, [*told, *prices], [held(380, A=100, B=100)])
        risks.append(session.what_if("DESK", {"A": -100}))
    assert risks[1].after["1"].var_money == risks[0].after["1"].var_money
    assert risks[1].before["1"].var_money["0.01"] > 1.5 * risks[0].before["1"].var_money["0.01"]


@pytest.mark.slow
@pytest.mark.parametrize("monthly_shares", [100, 1000])
def test_the_day_of_a_monthly_price_has_a_months_risk(monthly_shares):
    dates = pd.bdate_range("2019-01-01", periods=1000)
    levels = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (2, len(dates))).cumsum(axis=1))
    ends = (dates + pd.offsets.BDay()).month != dates.month
    prices = [
        {"symbol": symbol, "date": f"{date:%Y-%m-%d}", "close": close}
        for symbol, own in zip("DM", levels, strict=True)
        for date, close, is_end in zip(dates, own, ends, strict=True)
        if symbol == "D" or is_end
    ]
    records = as_revised(desk_records(prices, [held(f"{dates[500]:%Y-%m-%d}", D=100, M=monthly_shares)]))
    ratios = []
    for eve in dates[600:-1][ends[601:]]:
        record = records["DESK", f"{eve:%Y-%m-%d}"]
        ratios.append(sd_in_money(record) / (np.hypot(worth(record, "D"), np.sqrt(21.7) * worth(record, "M")) / 100))
    assert min(ratios) > 0.65
    assert 0.85 < np.median(ratios) < 1.3


@pytest.mark.parametrize("sd", [0.0, 0.02])
def test_a_peg_may_break(sd):
    (record,) = desk_records(series("USDHKD", 1, sd), [held(399, **{"cash:HKD": 1e6})], currency="USD")
    assert record["gaps"]["pegged"] == ["USDHKD"]
    assert tomorrow(record)["sd"] >= 0.2


def test_a_rate_that_floats_is_no_peg():
    (record,) = desk_records(series("EURUSD", 1, 0.3), [held(399, **{"cash:EUR": 1e6})], currency="USD")
    assert "gaps" not in record
    assert tomorrow(record)["sd"] == pytest.approx(0.3, rel=0.15)


def stormy_index_and_its_young_fund():
    rng = np.random.default_rng(3)
    market = rng.normal(0, 1, DAYS - 1) * np.where(np.arange(DAYS - 1) // 50 == 4, 5, 1)
    return closes("INDEX", market), closes("FUND", 2 * market + rng.normal(0, 0.2, DAYS - 1))


def test_a_young_leg_has_its_past_from_its_index_outside_the_book():
    index, fund = stormy_index_and_its_young_fund()
    positions = [held(399, FUND=100)]
    (whole,) = desk_records(fund, positions)
    (young,) = desk_records(index + fund[-30:], positions, index="INDEX")
    assert young["gaps"]["proxied"] == {"FUND": ["INDEX"]}
    assert [position["symbol"] for position in young["positions"]] == ["FUND"]
    for days in ("1", "3"):
        assert sd_in_money(young, days) == pytest.approx(sd_in_money(whole, days), rel=0.1)


def test_an_index_that_comes_late_revises_the_days_of_a_young_leg():
    index, fund = stormy_index_and_its_young_fund()
    positions = [held(395, FUND=100)]
    session = open_session(desk_settings(index="INDEX"))
    early = feed(session, fund[-30:], positions)
    assert len(early) == 5
    in_turn = desk_records(index + fund[-30:], positions, index="INDEX")
    assert as_revised(early + feed(session, index)) == as_revised(in_turn)


def test_a_rate_is_taken_for_a_peg_by_degrees():
    def added(sd):
        prices = closes("EURCHF", sd * np.resize([1, -1, -1, 1], DAYS - 1))
        (record,) = desk_records(prices, [held(399, **{"cash:EUR": 1e6})], currency="CHF")
        return tomorrow(record)["sd"] ** 2 - sd**2

    assert [added(sd) for sd in (0.099, 0.135, 0.17)] == pytest.approx([0.04, 0.01, 0.0], abs=0.003)


def test_an_index_with_slow_prices_brings_no_jump_to_a_book_that_does_not_hold_it():
    index, fund = stormy_index_and_its_young_fund()
    (record,) = desk_records(index[5::10] + fund[-15:], [held(399, FUND=100)], index="INDEX")
    assert "expected_jumps" not in record
