"""Bonds' coupons, accrued interest, yields and durations, against QuantLib."""

import calendar
import datetime as dt
import math
from typing import get_args

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from filters.pricing.bonds import compounded, continuous_yield, tenor_weights
from streamer.coupons import PAR, Coupons, DayCount

COUNTS = {
    "actual/actual": ql.ActualActual(ql.ActualActual.ISMA),
    "actual/365": ql.Actual365Fixed(),
    "actual/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30e/360": ql.Thirty360(ql.Thirty360.European),
}
AWKWARD = [
    "2028-02-29",
    "2028-02-28",
    "2027-02-28",
    "2029-08-31",
    "2029-08-30",
    "2029-08-29",
    "2026-04-30",
    "2026-01-01",
]
every_day_count = pytest.mark.parametrize("day_count", get_args(DayCount))
every_frequency = pytest.mark.parametrize("frequency", [1, 2, 3, 4, 6, 12])


def peer_date(day):
    return ql.Date.from_date(dt.date.fromordinal(day))


def peer_bond(coupons, years):
    """Issued more than so many years before its maturity."""
    end = ql.Date.from_date(coupons.maturity)
    schedule = ql.Schedule(
        end - ql.Period(years + 2, ql.Years),
        end,
        ql.Period(12 // coupons.frequency, ql.Months),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        ql.Date.isEndOfMonth(end),
    )
    return ql.FixedRateBond(0, PAR, schedule, [coupons.percent / 100], COUNTS[coupons.day_count], ql.Unadjusted)


def cases(day_count, frequency):
    """Each bond, QuantLib's, its coupons by day, and some days: random ones, and those where rules differ."""
    rng = np.random.default_rng([get_args(DayCount).index(day_count), frequency])
    anywhere = [dt.date(2025, 1, 1) + dt.timedelta(int(days)) for days in rng.integers(0, 9000, 3)]
    for k, maturity in enumerate([*map(dt.date.fromisoformat, AWKWARD), *anywhere]):
        years = 30 if maturity == anywhere[0] else 4
        coupons = Coupons(0.0 if k % 4 == frequency % 4 else rng.uniform(0.1, 15), maturity, frequency, day_count)
        bond = peer_bond(coupons, years)
        payments = {flow.date().to_date().toordinal(): flow.amount() for flow in bond.cashflows()[:-1]}
        last = maturity.toordinal()
        first = last - 365 * years
        coupon_day = rng.choice([day for day in payments if first < day < last])
        leap = next(year for year in range(maturity.year - 1, 0, -1) if calendar.isleap(year))
        ends = [dt.date(leap, *end).toordinal() for end in ((2, 28), (2, 29), (3, 30), (3, 31))]
        days = [*rng.integers(first, last, 2), coupon_day - 1, coupon_day, coupon_day + 1, last - 20, last - 1, *ends]
        yield coupons, bond, payments, [int(day) for day in days if day >= first]


@every_day_count
@every_frequency
def test_accrued_interest_and_coupons(day_count, frequency):
    for coupons, bond, payments, days in cases(day_count, frequency):
        for day in days:
            flows = coupons.after(day)
            due = {when: amount for when, amount in payments.items() if when > day}
            due[max(due)] += PAR
            assert flows.accrued == pytest.approx(bond.accruedAmount(peer_date(day)), abs=1e-11)
            assert (day + flows.days).tolist() == list(due)
            assert np.allclose(flows.amounts, list(due.values()), rtol=0, atol=1e-11)
            for until in (day, day + 1, day + 400, day + 20_000):
                paid = sum(amount for when, amount in payments.items() if day < when <= until)
                assert abs(coupons.paid(day, until) - paid) < 1e-9


@every_day_count
@every_frequency
def test_yields_and_durations(day_count, frequency):
    rng = np.random.default_rng(frequency)
    for coupons, bond, _, days in cases(day_count, frequency):
        for day in days:
            date = peer_date(day)
            quoted = float(rng.choice([-0.02, 0.0, rng.uniform(0, 0.1), rng.uniform(0.1, 1.5)]))
            rate = ql.InterestRate(quoted, COUNTS[day_count], ql.Compounded, frequency)
            flows = coupons.after(day)
            worth = ql.BondFunctions.cleanPrice(bond, rate, date) + flows.accrued
            ours = continuous_yield(flows.amounts, flows.years, worth)
            values = flows.amounts * np.exp(-ours * flows.years)
            assert abs(values.sum() - worth) < 1e-10
            if flows.years[-1] > 0:
                assert abs(compounded(ours, frequency) - quoted) < 1e-9
            duration = ql.BondFunctions.duration(bond, rate, ql.Duration.Macaulay, date)
            assert abs(values @ flows.years / worth - duration) < 1e-9


def test_nothing_is_paid_after_the_maturity():
    coupons = Coupons(5.0, dt.date(2030, 6, 15))
    last = coupons.maturity.toordinal()
    assert [coupons.paid(last + days, last + 1000) for days in (-1, 0, 1, 400)] == [2.5, 0, 0, 0]


@pytest.mark.parametrize("worth", [0.0, -1.0, math.nan, math.inf])
def test_a_worth_that_no_yield_gives_has_none(worth):
    assert math.isnan(continuous_yield(np.array([5.0, 105.0]), np.array([0.5, 1.0]), worth))


def test_the_curve_is_straight_between_its_tenors_and_flat_beyond():
    weights = tenor_weights(np.array([1.0, 2.0, 10.0]), np.array([0.1, 1.5, 4.0, 30.0]))
    assert_allclose(weights.T, [[1, 0, 0], [0.5, 0.5, 0], [0, 0.75, 0.25], [0, 0, 1]])
