"""Thin trading, series in points, long steps, and prices at other hours than the calendar's."""

import csv
import datetime as dt

import numpy as np
import pytest

from streamer.errors import UserError
from tests.market.feeding import Fed, case
from tests.market.test_days import CALM, scaled, ticks
from tests.support import closes, output_of, weekdays

POINTS = {"differences": "A"}


def levels(values):
    return [{"date": date, "close": float(value)} for date, value in zip(weekdays(len(values)), values, strict=True)]


@pytest.mark.parametrize(("name", "most"), [("thin.csv", 0), ("penny.csv", 0), ("cash_fund.csv", 1)])
def test_a_thin_series_is_not_a_stale_feed(name, most):
    assert len(Fed(case(name)).alerts) <= most


def test_a_frozen_feed_is_stale_sooner_the_more_liquid_it_was():
    liquid = Fed(closes("A", [*CALM, *[0] * 100, *CALM, *[0] * 10]))
    assert [alert.days for alert in liquid.alerts.values()] == [6, 6]
    trades = np.random.default_rng(3).random(400) < 0.5
    (alert,) = Fed(closes("A", [*(np.tile(CALM, 5) * trades), *[0] * 60, 2.0])).alerts.values()
    assert alert.days == pytest.approx(1 + np.log(1e-4) / np.log(0.5), abs=4)
    assert len(Fed(closes("A", [0] * 60)).alerts) == 1


@pytest.mark.parametrize("scale", [0.001, 1, 1000])
def test_a_series_in_points_moves_in_differences_at_any_scale(scale):
    values = scale * np.cumsum([0, *CALM])
    messages = levels(values)
    messages[30] |= {"split": 2, "dividend": scale}
    assert (values < 0).any()
    assert Fed(messages, **POINTS).returns == pytest.approx(scale * (CALM + (np.arange(80) == 29)))
    values[60] += 40 * scale
    fed = Fed(levels(values), **POINTS)
    assert (list(fed.alerts), fed.returns[59:61]) == ([60], [None, pytest.approx(scale * (CALM[59] + CALM[60]))])


@pytest.mark.parametrize("factor", [100, 0.01])
def test_a_change_of_unit_in_points_is_held(factor):
    fed = Fed(scaled(levels(2 + np.cumsum([0, *CALM]) / 50), range(60, 99), factor), **POINTS)
    assert (list(fed.alerts), fed.returns[59:61]) == ([60], [None, pytest.approx(factor * CALM[60] / 50)])


def test_real_spikes_in_points_stay(reference):
    with (reference / "eia_energy.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["date"] > "2019"]
    for symbol, date, move in (("WTI", "2020-04-20", -55.29), ("HENRYHUB", "2024-01-12", 10.05)):
        days = Fed([row for row in rows if row["symbol"] == symbol], **POINTS).days
        assert next(day.log_return for day in days if str(day.date) == date) == pytest.approx(move)


def test_realized_variance_in_points():
    moves = CALM[:39] / 100
    day = [
        tick | {"price": level} for tick, level in zip(ticks("2021-01-05", moves), np.cumsum([0, *moves]), strict=True)
    ]
    assert Fed(day, **POINTS).days[0].realized_variance == pytest.approx(moves @ moves)


def test_a_change_of_differences_revises_every_day_or_is_refused():
    messages = closes("A", CALM, first=20)
    session = [
        tick | {"price": tick["price"] / 5} for tick in ticks(messages[-1]["date"], CALM[:39] / 9, start="13:30")
    ]
    fed = Fed(messages + session).reopen(**POINTS)
    fresh = Fed(messages + session, **POINTS)
    assert (fed.returns, [revision.urgent for revision in fed.revisions]) == (fresh.returns, [True])
    assert fed.days[-1].realized_variance == pytest.approx(fresh.days[-1].realized_variance, rel=0.03)
    assert fed.reopen().returns == pytest.approx(CALM)
    fed.reopen(**POINTS).feed([{"date": "2015-04-28", "close": -1}])
    with pytest.raises(UserError, match=r"has had the price -1.*--differences"):
        fed.reopen()


@pytest.mark.parametrize("step", [7, 31, 91])
def test_long_steps_neither_wait_nor_count_as_gaps(step):
    fed = Fed()
    for k, message in enumerate(closes("A", CALM[:20])):
        fed.feed([message | {"date": str(dt.date(2010, 1, 1) + dt.timedelta(step * k))}])
        assert (len(fed.days), fed.series.obstacle()) == (k + 1, None)
    assert (fed.alerts, Fed(case("monthly.csv")).alerts) == ({}, {})


def test_a_mistyped_second_date_is_withdrawn():
    messages = closes("A", CALM)
    mistyped = [messages[0], messages[1] | {"date": "2015-03-06"}, *messages[1:]]
    assert Fed(mistyped).days == Fed(*([message] for message in mistyped)).reopen().days == Fed(messages).days


@pytest.mark.parametrize("name", ["tokyo.csv", "frankfurt.csv"])
def test_a_calendar_that_does_not_fit_is_named_once(name):
    messages = case(name)
    (alert,) = [alert for alert in output_of("A", messages, models="ewma").alerts if alert["type"] == "stale_feed"]
    assert alert["calendar"] == "XNYS"
    assert messages[0]["timestamp"][:10] <= alert["date"] <= messages[-1]["timestamp"][:10]
    assert "--calendar" in alert["message"]
    whole = Fed(messages)
    halves = Fed(messages[:300]).reopen().feed(messages[300:]).reopen()
    assert halves.days == whole.days
    assert [day for day in whole.days if day.realized_variance] == []


def test_daily_closes_tell_of_discarded_prices_too():
    dates = weekdays(8)
    tokyo = [tick for date in dates for tick in ticks(date, CALM[:36] / 9, start="00:00")]
    fed = Fed(tokyo + closes("A", CALM[:7]))
    assert {k: alert.calendar for k, alert in fed.alerts.items()} == {3: "XNYS"}


def test_extended_hours_are_no_misfit():
    dates = weekdays(6)
    fed = Fed()
    for tick in (tick for date in dates for tick in ticks(date, np.tile(CALM, 2)[:96] / 9, start="09:00")):
        assert fed.feed([tick]).series.obstacle() is None
    assert (fed.alerts, [bool(day.realized_variance) for day in fed.days]) == ({}, [True] * 6)
