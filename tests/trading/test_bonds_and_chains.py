"""Bonds, and futures in a chain."""

import datetime as dt
from itertools import pairwise

import numpy as np
import pytest

from streamer.valuation import stress
from tests.support import open_session
from tests.trading.contracts import CURVE, DATES, RATES, STOCK, YIELDS, chain, date, series
from tests.trading.desk import as_revised, desk_records, desk_settings, feed, held, tomorrow

QUICK = {"models": "book-symmetric", "horizons": "1"}
TEN_YEARS = date(329).replace(year=date(329).year + 10)
PAR_BOND = {"coupon": round(YIELDS["Y10"][329], 3), "maturity": TEN_YEARS.isoformat()}
FUTURES, CHAIN = chain()


def days_of(prices, positions, **settings):
    records = as_revised(desk_records(prices, positions, **QUICK | settings))
    return {DATES.index(day): record for (_, day), record in records.items()}


def sd(record):
    return tomorrow(record)["sd"] * record["gross"] / 100


def price_at(percent, coupon=PAR_BOND["coupon"]):
    """Of the ten-year bond, on its first day."""
    discounts = (1 + percent / 200) ** -np.arange(1, 21)
    return coupon / 2 * discounts.sum() + 100 * discounts[-1]


def test_the_gain_has_accrued_interest_a_coupon_and_the_redemption():
    terms = {
        "LONG": {"coupon": 6, "maturity": date(322).replace(year=2030).isoformat(), "day_count": "actual/365"},
        "SHORT": {"coupon": 4, "maturity": DATES[325], "frequency": 1, "day_count": "actual/360"},
    }
    clean = {"LONG": 101 + np.sin(np.arange(330)), "SHORT": 99.9 + np.sin(np.arange(325)) / 50}
    prices = RATES + [price for name, own in clean.items() for price in series(name, own[300:], 300)]
    days = days_of(prices, [held(318, LONG=1e6, SHORT=-5e5)], curve=CURVE, instrument=terms)
    for day in range(319, 330):
        passed = (date(day) - date(day - 1)).days
        gain = 1e4 * (clean["LONG"][day] - clean["LONG"][day - 1] + 6 * passed / 365)
        if day <= 325:
            gain -= 5e3 * ((100 if day == 325 else clean["SHORT"][day]) - clean["SHORT"][day - 1] + 4 * passed / 360)
        assert days[day]["pnl"] == pytest.approx(gain, abs=0.005)
        assert not days[day]["incomplete"]
    assert days[322]["positions"][0]["accrued"] == 0
    assert days[329]["value"] == pytest.approx(1e4 * (clean["LONG"][329] + 6 * (date(329) - date(322)).days / 365))


def test_a_bond_far_below_par_is_not_taken_to_be_repaid():
    terms = {"B": {"coupon": 8, "maturity": DATES[325]}}
    days = days_of(
        RATES + series("B", 40 + np.sin(np.arange(25)), 300), [held(323, B=1e6)], curve=CURVE, instrument=terms
    )
    assert days[325]["pnl"] <= 0
    assert [(lack["cause"], lack["symbol"]) for lack in days[325]["incomplete"]] == [("expired", "B")]


@pytest.fixture(scope="module")
def new_bond():
    session = open_session(desk_settings(**QUICK, curve=CURVE, instrument={"B": PAR_BOND}))
    (record,) = feed(session, RATES + series("B", [100.0], 329), [held(329, B=1e6)])
    return record, session._workers.book("DESK").portfolio.accounts.exposure(date(329).toordinal())


def test_a_bond_has_the_risk_of_the_curve_on_its_first_day(new_bond):
    record, _ = new_bond
    (entry,) = record["positions"]
    coupon = PAR_BOND["coupon"]
    dv01 = 1e4 * (price_at(coupon - 0.01) - price_at(coupon + 0.01)) / 2
    assert entry["yield"] == pytest.approx(coupon)
    assert entry["duration"] == pytest.approx(dv01 / 100, rel=1e-5)
    assert sum(record["sensitivities"]["dv01"].values()) == pytest.approx(dv01, rel=1e-5)
    assert max(entry["dv01"], key=entry["dv01"].get) == "10Y"
    assert sd(record) == pytest.approx(dv01 * 100 * np.diff(YIELDS["Y10"]).std(), rel=0.2)
    assert not record["incomplete"]


def test_a_shock_may_shift_or_twist_the_curve(new_bond):
    record, book = new_bond
    shifted = stress.shock(book, "curve=+3", others_still=True)
    assert shifted.gain == pytest.approx(1e4 * (price_at(PAR_BOND["coupon"] + 3) - 100), abs=0.005)
    dv01 = record["sensitivities"]["dv01"]
    twisted = stress.shock(book, "twist:USD=+0.02", others_still=True)
    assert twisted.gain == pytest.approx(dv01["1Y"] + dv01["2Y"] - dv01["10Y"], rel=1e-3)
    assert stress.shock(book, "B=-5", others_still=True).gain == pytest.approx(-50_000)
    assert stress.shock(book, "curve:EUR=+1").unmatched == ["curve:EUR"]


@pytest.mark.parametrize("curve", [CURVE, {}])
def test_a_bonds_own_spread_adds_to_its_risk_and_without_a_curve_its_yield_is_all(curve):
    """A bill of ten years, whose spread moves twice as much as the curve."""
    yields = YIELDS["Y10"] + 3 + np.cumsum(0.1 * np.random.default_rng(5).standard_normal(330))
    years = np.array([(TEN_YEARS - date(day)).days / 365.25 for day in range(330)])
    prices = RATES + series("B", 100 * (1 + yields / 200) ** (-2 * years))
    record = days_of(prices, [held(329, B=1e6)], curve=curve, instrument={"B": PAR_BOND | {"coupon": 0}})[329]
    dv01 = sum(record["sensitivities"]["dv01"].values())
    assert sd(record) == pytest.approx(dv01 * 100 * np.diff(yields).std(), rel=0.2)
    assert (list(record["sensitivities"]["dv01"]) == ["yield"]) == (not curve)


def test_a_tenor_with_a_gap_of_years_moves_with_its_neighbours(new_bond):
    gappy = [own for own in RATES if own["symbol"] != "Y10" or not DATES[20] < own["date"] < DATES[320]]
    record = days_of(gappy + series("B", [100.0], 329), [held(329, B=1e6)], curve=CURVE, instrument={"B": PAR_BOND})[
        329
    ]
    assert sd(record) == pytest.approx(sd(new_bond[0]), rel=0.1)


def closes_of(symbol):
    return {DATES.index(own["date"]): own["close"] for own in FUTURES if own["symbol"] == symbol}


def test_a_roll_is_no_loss():
    days = days_of(FUTURES, [held(315, F319=2), held(317, F339=2)], instrument=CHAIN)
    for before, day in pairwise(range(315, 322)):
        closes = closes_of("F319" if before < 317 else "F339")
        assert days[day]["pnl"] == pytest.approx(2000 * (closes[day] - closes[before]), abs=0.005)
    assert sd(days[319]) == pytest.approx(sd(days[316]), rel=0.15)


def test_a_calendar_spread_with_a_contract_listed_today_has_the_risk_of_a_spread():
    assert min(closes_of("F379")) == 319
    record = days_of(FUTURES, [held(319, F359=1, F379=-1)], instrument=CHAIN)[319]
    near, far = closes_of("F359")[319], closes_of("F379")[319]
    # The level moves both alike, and the slope the far one by one place more.
    true = 1000 * np.hypot(0.02 * (far - near), 0.001 * (3 * far - 2 * near))
    assert sd(record) == pytest.approx(true, rel=0.25)
    assert "gaps" not in record


def test_a_window_gives_a_contract_the_moves_of_those_in_its_place():
    session = open_session(desk_settings(**QUICK, instrument=CHAIN))
    feed(session, FUTURES, [held(329, F339=1)])
    book = session._workers.book("DESK").portfolio.accounts.exposure(date(329).toordinal())
    growth = closes_of("F119")[119] / closes_of("F119")[110] * closes_of("F139")[125] / closes_of("F139")[119]
    found = stress.window(book, f"{DATES[110]}:{DATES[125]}")
    assert found.gain == pytest.approx(1000 * closes_of("F339")[329] * (growth - 1), abs=0.005)
    assert not found.proxied


def test_a_contract_that_a_later_statement_names_changes_no_earlier_record():
    def naming(day, symbol):
        return held(day, **{symbol: 1}) | {"instruments": {symbol: CHAIN[symbol]}}

    stated = [naming(322, "F359"), naming(326, "F339")]
    whole, cut = days_of(FUTURES, stated), days_of(FUTURES, stated[:1])
    assert [whole[day] for day in range(322, 326)] == [cut[day] for day in range(322, 326)]


def test_a_configured_portfolio_of_bonds_is_on_the_gross_basis():
    terms = {"B": {"coupon": 5, "maturity": (date(329) + dt.timedelta(900)).isoformat()}}
    prices = RATES + series("B", [99.0, 99.1], 328)
    record = days_of(prices, [], curve=CURVE, instrument=terms, portfolio={"P": {"holdings": {"B": 1e6}}})[329]
    assert record["basis"] == "gross" and sd(record) > 0


def test_what_the_curve_has_done_since_a_bonds_last_price_adds_to_its_risk():
    risen = [own | {"close": own["close"] + 0.05 * max(DATES.index(own["date"]) - 324, 0)} for own in RATES]
    stale = series("B", [100.0], 324)
    record = days_of(risen + stale + STOCK, [held(324, B=1e6, S=1)], curve=CURVE, instrument={"B": PAR_BOND})[329]
    missed = 100 * (YIELDS["Y10"][329] + 0.25 - YIELDS["Y10"][324])
    assert sd(record) > 0.9 * abs(missed) * sum(record["sensitivities"]["dv01"].values())
    assert list(record["gaps"]["stale"]) == ["B"]


def test_a_bond_in_distress_is_no_sure_gain_as_it_matures(new_bond):
    terms = {"B": PAR_BOND, "BAD": {"coupon": 8, "maturity": (date(329) + dt.timedelta(3)).isoformat()}}
    prices = RATES + series("B", [100.0], 329) + series("BAD", 60 + np.sin(np.arange(330)))
    record = days_of(prices, [held(329, B=1e6, BAD=1e5)], curve=CURVE, instrument=terms, shock="spread=+2")[329]
    assert record["stress"]["spread=+2"]["unstressed"] == ["BAD"]
    assert tomorrow(record)["var_money"]["0.01"] > tomorrow(new_bond[0])["var_money"]["0.01"] * 0.95
    assert not record["incomplete"]


@pytest.mark.parametrize(
    ("price", "rates", "said"),
    [
        (1.0, RATES, "not to be for 100"),
        (100.0, [own for own in RATES if own["symbol"] == "Y1"], "no price has come for Y2"),
        (100.0, [own for own in RATES if own["date"] < DATES[250]], "has had no price since"),
        (100.0, [own | {"close": own["close"] / 100} for own in RATES], "in fractions"),
    ],
)
def test_a_price_or_a_curve_that_does_not_serve_is_named(price, rates, said):
    record = days_of(rates + series("B", [price], 329), [held(329, B=1e6)], curve=CURVE, instrument={"B": PAR_BOND})[
        329
    ]
    assert [said in lack["message"] for lack in record["incomplete"] if lack["cause"] == "terms"] == [True]


@pytest.mark.parametrize(("curve", "text"), [({}, "curve=+2"), (CURVE, "spread:B=+2"), (CURVE, "spread=+1,curve=+1")])
def test_a_shock_reaches_a_bonds_own_yield_and_spread(curve, text):
    session = open_session(desk_settings(**QUICK, curve=curve, instrument={"B": PAR_BOND}))
    feed(session, RATES + series("B", [99.0, 99.5, 100.0], 327), [held(329, B=1e6)])
    book = session._workers.book("DESK").portfolio.accounts.exposure(date(329).toordinal())
    found = stress.shock(book, text)
    assert (found.gain, found.unmatched) == (
        pytest.approx(1e4 * (price_at(PAR_BOND["coupon"] + 2) - 100), abs=0.005),
        [],
    )
