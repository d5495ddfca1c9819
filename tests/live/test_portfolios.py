"""Portfolios between two closes."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volstream
from tests.live.sessions import DAYS, NIGHT, PLAIN, TODAY, Watched, history, in_order, stamp, ticks, walk

PAST = in_order(history("A", 100), history("B", 50, seed=1))
HELD = {"portfolio": "DESK", "date": NIGHT, "positions": {"A": 30, "B": -40}}
BOOKS = {"portfolio": {"P": {"holdings": {"A": 2, "B": 1}}, "W": {"weights": {"A": 0.25, "B": 0.75}}}}


def test_the_gain_so_far_is_that_of_last_nights_positions():
    a, b = walk(61, 0), walk(61, 1, start=50)
    run = Watched([HELD, *PAST, *in_order(ticks("A", a), ticks("B", b))], **BOOKS)
    a, b = a[::5], b[::5]
    gains = {
        "DESK": 30 * (a - 100) - 40 * (b - 50),
        "P": 2 * (a - 100) + (b - 50),
        "W": 0.25 * (a - 100) + 1.5 * (b - 50),
    }
    for book, gain in gains.items():
        assert [update["pnl"] for update in run.of(book)] == pytest.approx(gain, abs=1e-9)
    desk, fixed = run.of("DESK")[-1], run.of("P")[-1]
    assert (desk["basis"], desk["return"]) == ("gross", pytest.approx(100 * desk["pnl"] / 5000))
    assert (desk["gross"], fixed["value"]) == pytest.approx((30 * a[-1] + 40 * b[-1], 2 * a[-1] + b[-1]))
    assert fixed["return"] == pytest.approx(100 * math.log(fixed["value"] / 250))
    for update, base in ((desk, desk["gross"]), (fixed, fixed["value"])):
        assert update["to_close"]["var_money"]["0.01"] == pytest.approx(
            update["to_close"]["var"]["0.01"] * base / 100, rel=1e-5
        )


def test_the_last_update_has_the_gain_that_the_record_then_gives_with_currencies_cash_points_and_multipliers():
    last = {"A": 101.0, "B": 49.0, "USDEUR": 0.93, "Y": -0.2}
    past = in_order(PAST, history("USDEUR", 0.9, seed=2), history("Y", 0.1, seed=3))
    held = HELD | {"positions": {"A": 30, "B": -40, "Y": 500, "CASH:EUR": 700}}
    day = [tick for symbol, price in last.items() for tick in ticks(symbol, [price] * 2, every=300)]
    evening = [
        {"symbol": symbol, "date": stamp(0)[:10], "close": price, "verdict": "real"} for symbol, price in last.items()
    ]
    instruments = {"A": {"currency": "EUR"}, "B": {"multiplier": 10}, "Y": {"currency": "EUR"}}
    terms = {"currency": "USD", "exchange_rates": {"USDEUR": "USDEUR"}, "differences": "Y", "instrument": instruments}
    run = Watched([held, *past, *in_order(day), *evening], portfolios_only=True, **terms)
    assert run.updates[-1]["pnl"] == pytest.approx(run.records[-1]["pnl"])
    assert run.updates[-1]["stale_share"] == 0


def test_a_foreign_leg_in_points_is_watched_though_nothing_else_is_in_its_currency():
    past = in_order(history("USDEUR", 0.9, seed=2), history("Y", 0.1, seed=3))
    terms = {"currency": "USD", "exchange_rates": {"USDEUR": "USDEUR"}, "instrument": {"Y": {"currency": "EUR"}}}
    messages = [HELD | {"positions": {"Y": 500}}, *past, *ticks("Y", [0.3] * 2, every=300)]
    run = Watched(messages, portfolios_only=True, differences="Y", **terms)
    assert run.updates[-1]["pnl"] == pytest.approx(500 * 0.2 / 0.9)


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.randoms(use_true_random=True))
def test_the_legs_may_arrive_in_any_order_and_across_restarts(random):
    legs = [ticks("A", walk(70, 0, sd=0.5), every=41), ticks("B", walk(9, 1, start=50), every=333, first=5)]
    expected = Watched([HELD, *PAST, *in_order(*legs)], **BOOKS)
    turns = random.sample([0] * 70 + [1] * 9, 79)
    queues = list(map(iter, legs))
    mixed, cut = [next(queues[turn]) for turn in turns], random.randrange(1, 79)
    run = Watched([HELD, *PAST, *mixed[:cut]], mixed[cut:], **BOOKS)
    for book in ("DESK", "P", "W"):
        assert run.of(book) == expected.of(book)
        assert len(run.of(book)) >= 10
    assert sorted(map(str, run.alerts)) == sorted(map(str, expected.alerts))


def test_a_leg_without_intraday_prices_keeps_its_whole_days_risk():
    run = Watched([HELD, *PAST, *ticks("A", [100] * 70, every=300)], portfolios_only=True)
    last = run.updates[-1]
    assert last["stale_share"] == pytest.approx(0.4)
    assert 0.85 < last["to_close"]["var"]["0.01"] / run.night("DESK")["var"]["0.01"] <= 1


def test_a_hedge_that_opens_a_moment_later_raises_no_alert_and_a_real_loss_does():
    hedged = in_order(ticks("A", [94] * 30, every=1), ticks("B", [45.5] * 25, every=1, first=5))
    assert Watched([HELD, *PAST, *hedged], portfolios_only=True).alerts == []
    squeeze = in_order(
        ticks("A", [94] * 60, every=1, first=30), ticks("B", np.linspace(45.5, 52, 60), every=1, first=30)
    )
    run = Watched([HELD, *PAST, *hedged, *squeeze], portfolios_only=True)
    losses = (180 + 40 * (np.linspace(45.5, 52, 60) - 50)) / 50
    first = int(np.argmax(losses > run.night("DESK")["var"]["0.01"]))
    assert [alert["timestamp"] for alert in run.alerts] == [stamp(30 + first)]


def test_one_legs_close_does_not_end_the_wait_for_anothers_prices():
    legs = [
        [*ticks(symbol, [price] * 3, every=300), {"symbol": symbol, "date": TODAY, "close": price}]
        for symbol, price in (("A", 96.0), ("B", 58.0))
    ]
    run = Watched(PAST + legs[0] + legs[1], portfolios_only=True, **BOOKS)
    assert ([update["pnl"] for update in run.of("P")], run.alerts) == ([0, 0, 0], [])


def test_a_leg_that_has_only_closes_is_waited_for_only_once(tmp_path):
    evening = [{"symbol": "A", "date": TODAY, "close": 100.0}, {"symbol": "B", "date": TODAY, "close": 50.0}]
    with volstream.Engine(live=tmp_path / "live", portfolios_only=True, **PLAIN | BOOKS) as engine:
        for message in [*PAST, *ticks("A", [100]), *evening, *ticks("A", [90, 90], day=DAYS[31])]:
            engine.push(**message)
        assert {alert["book"] for alert in engine.take_alerts() if alert["date"] == DAYS[31]} == {"P", "W"}


def test_a_portfolio_with_no_value_is_watched_in_money():
    past = in_order(history("A", 100), history("B", 50, seed=1)[:-1], [{"symbol": "B", "date": NIGHT, "close": 57.0}])
    day = in_order(ticks("A", [70] * 2), ticks("B", [57] * 2))
    run = Watched(past + day, portfolios_only=True, portfolio={"P": {"holdings": {"A": 1, "B": -1.76}}})
    assert run.records[-1]["held"] == "portfolio_worthless"
    assert (run.updates[-1]["pnl"], run.updates[-1]["basis"]) == (-30, "gross")
    assert run.alerts[0]["var"] == pytest.approx(100 * run.night("P")["var_money"]["0.01"] / (100 + 1.76 * 57))
