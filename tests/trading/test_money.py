"""Profit and loss, and risk in money, against sums done by hand."""

import json
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import limits
from tests.support import closes, made_up_market, records_of
from tests.trading.desk import DATES, desk_records, held, tomorrow

CENT = 0.005
TERMS = {
    "currency": "USD",
    "differences": "YIELD",
    "exchange_rates": {"USDJPY": "JPY=X"},
    "instrument": {
        "SAP": {"currency": "EUR", "labels": {"sector": "software"}},
        "NK": {"currency": "JPY", "multiplier": 500},
        "YIELD": {"currency": "EUR", "multiplier": 10},
        "[AB]": {"labels": {"sector": "banks"}},
    },
}


def world(days=60, seed=0):
    """Closes by symbol, and their messages. A splits 3-for-1 on day 20, and B pays 1.25 on day 25."""
    rng = np.random.default_rng(seed)
    starts = {"A": 90, "B": 40, "SAP": 120, "NK": 21000, "EURUSD": 1.1, "JPY=X": 110}
    levels = {name: first * np.exp(np.cumsum(rng.normal(0, 0.01, days))) for name, first in starts.items()}
    levels["YIELD"] = 0.05 + np.cumsum(rng.normal(0, 0.04, days))
    levels["A"][20:] /= 3
    actions = {("A", 20): {"split": 3}, ("B", 25): {"dividend": 1.25}}
    messages = [
        {"symbol": name, "date": DATES[day], "close": float(path[day])} | actions.get((name, day), {})
        for day in range(days)
        for name, path in levels.items()
    ]
    return levels, messages


def account(levels, statements):
    """Each day's gain, as a broker would book it: shares, cash and a margin account, valued in dollars."""
    shares, gains = {}, {}

    def worth(day):
        euro = levels["EURUSD"][day]
        prices = {"A": levels["A"][day], "B": levels["B"][day], "SAP": levels["SAP"][day] * euro}
        prices |= {"NK": 0, "cash:EUR": euro, "cash:USD": 1, "YIELD": 0}
        return sum(count * prices[name] for name, count in shares.items())

    for day in range(min(statements), len(levels["A"])):
        if day > min(statements):
            before = worth(day - 1)
            if day == 20 and "A" in shares:
                shares["A"] *= 3
            margin = 10 * shares.get("YIELD", 0) * (levels["YIELD"][day] - levels["YIELD"][day - 1])
            gains[DATES[day]] = worth(day) - before + margin * levels["EURUSD"][day]
            yen = 500 * shares.get("NK", 0) * (levels["NK"][day] - levels["NK"][day - 1])
            gains[DATES[day]] += yen / levels["JPY=X"][day]
            gains[DATES[day]] += 1.25 * shares.get("B", 0) * (day == 25)
        shares = dict(statements.get(day, shares))
    return gains


quantities = st.dictionaries(
    st.sampled_from(["A", "B", "SAP", "NK", "YIELD", "cash:EUR", "cash:USD"]), st.integers(-(10**6), 10**6), max_size=7
)


@pytest.mark.slow
@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(11, 34), quantities, max_size=5))
def test_profit_and_loss_is_the_brokers_to_the_cent(trades):
    levels, prices = world(36)
    first = {"A": 3000, "B": -5000, "SAP": 700, "NK": -2, "YIELD": -4000, "cash:EUR": 25_000, "cash:USD": 10**6}
    statements = {10: first} | trades
    records = desk_records(prices, [held(day, **book) for day, book in statements.items()], **TERMS)
    gains = account(levels, statements)
    assert records[0]["pnl"] is None
    published = {record["date"]: record["pnl"] for record in records[1:]}
    # A book of cash in dollars alone has no prices, and so no days.
    assert all(gains[date] == 0 for date in gains.keys() - published.keys())
    assert published == pytest.approx({date: gains[date] for date in published}, abs=CENT, rel=0)
    for before, record in pairwise(records):
        if before["gross"] and record["return"] is not None:
            assert record["return"] == pytest.approx(100 * record["pnl"] / before["gross"])
        for forecast in record["models"]["pool"]["forecast"].values():
            for level, shortfall in forecast["es"].items():
                assert sum(forecast["es_contributions"][level].values()) == pytest.approx(shortfall, abs=1e-6)
                assert forecast["es_money"][level] == pytest.approx(shortfall * record["gross"] / 100, rel=1e-6)


def test_contributions_by_label_and_the_worst_days():
    levels, prices = world()
    (record,) = desk_records(prices, [held(59, A=300, B=-100, SAP=50, NK=1)], **TERMS)
    parts = tomorrow(record)["es_contributions"]["0.01"]
    sectors = {"banks": parts["A"] + parts["B"], "software": parts["SAP"], "(none)": parts["NK"]}
    assert tomorrow(record)["es_by_label"]["0.01"] == {"sector": pytest.approx(sectors, abs=1e-8)}
    (record,) = desk_records(prices, [held(59, B=-100, NK=0)], **TERMS)
    paid = np.where(np.arange(1, 60) == 25, 1.25, 0)
    gains = -100 * levels["B"][-1] * ((levels["B"][1:] + paid) / levels["B"][:-1] - 1)
    worst = np.argsort(gains)[:10]
    assert record["worst_days"] == [{"date": DATES[day + 1], "pnl": pytest.approx(gains[day])} for day in worst]


def test_the_exchange_rate_is_a_risk_which_borrowed_cash_hedges():
    rng = np.random.default_rng(3)
    prices = closes("SAP", rng.normal(0, 0.1, 200)) + closes("EURUSD", rng.normal(0, 1, 200), first=1.1)
    euros = 1000 * prices[200]["close"]
    books = [held(200, "OPEN", SAP=1000), held(200, "HEDGED", **{"SAP": 1000, "cash:EUR": -euros})]
    risk = {r["book"]: tomorrow(r)["var_money"]["0.05"] for r in desk_records(prices, books, **TERMS)}
    dollars = euros * prices[-1]["close"]
    assert risk["OPEN"] == pytest.approx(1.645 * 0.01 * dollars, rel=0.3)
    assert risk["HEDGED"] == pytest.approx(1.645 * 0.001 * dollars, rel=0.3)


def test_a_forecast_for_several_days_is_judged_on_the_positions_of_its_day():
    levels, prices = world()
    records = desk_records(prices, [held(30, A=300), held(31, B=100)], **TERMS)
    gain = 100 * (levels["A"][33] / levels["A"][30] - 1)
    assert records[3]["outcomes"]["3"] == {"since": DATES[30], "return": pytest.approx(gain)}


def test_a_limit_raises_an_alert_when_it_is_passed_and_when_it_is_cleared():
    _, prices = world()
    books = [held(40, B=100), held(50, B=100_000), held(53, B=100)]
    records = desk_records(prices, books, book={"DESK": {"var_limit": 5000}}, **TERMS)
    alerts = [alert for record in records for alert in record["alerts"] if "limit" in alert["type"]]
    assert [(alert["type"], alert["date"]) for alert in alerts] == [
        ("var_limit", DATES[50]),
        ("var_limit_cleared", DATES[53]),
    ]
    assert alerts[0]["var_money"] == pytest.approx(tomorrow(records[10])["var_money"]["0.01"])
    assert records[0]["limit"]["used"] == pytest.approx(tomorrow(records[0])["var_money"]["0.01"] / 5000)


@pytest.mark.parametrize(
    "definition",
    [{"holdings": {"A": -3, "B": -2}}, {"holdings": {"A": 1, "B": -2}}, {"holdings": {"A": 1}, "basis": "gross"}],
)
def test_configured_holdings_on_the_gross_basis_are_those_positions(definition):
    prices = made_up_market(40, "AB")
    configured = desk_records(prices, portfolio={"DESK": definition})
    assert len(configured) == 40
    stated = desk_records(prices, [held(0, **definition["holdings"])])
    assert configured == [record | {"positions_as_of": record["date"]} for record in stated]


def test_net_zero_weights_are_reset_at_each_close():
    levels, prices = world(20)
    records = desk_records(prices, portfolio={"P": {"weights": {"A": 0.5, "B": -0.5}, "value": 1000}}, **TERMS)
    gains = 500 * (levels["A"][1:20] / levels["A"][:19] - levels["B"][1:] / levels["B"][:-1])
    assert [record["pnl"] for record in records[1:]] == pytest.approx(gains, abs=1e-9)
    assert [(r["basis"], r["gross"]) for r in records] == [("gross", pytest.approx(1000))] * 20


def test_a_portfolio_in_percent_of_its_value_goes_on_in_money_without_one():
    rng = np.random.default_rng(1)
    prices = closes("A", rng.normal(0, 1, 150)) + closes("B", rng.normal(0.4, 1, 150), first=70)
    spread = np.array([price["close"] for price in prices]).reshape(2, -1)
    records = records_of("P", prices, portfolio={"P": {"holdings": {"A": 10, "B": -10}}}, models="ewma")
    assert [record["pnl"] for record in records] == pytest.approx(10 * np.diff(spread[0] - spread[1]), abs=1e-9)
    last = records[-1]
    assert (last["held"], "basis" in last, tomorrow(last)["var"]) == ("portfolio_worthless", False, {})
    assert last["gross"] == pytest.approx(10 * spread[:, -1].sum())
    assert tomorrow(last)["var_money"]["0.05"] == pytest.approx(1.645 * 0.1 * np.hypot(*spread[:, -1]), rel=0.35)
    nearly_ruined = [record for record in records[30:] if 0 < record["value"] < 15]
    assert nearly_ruined
    assert all(tomorrow(record)["var_money"]["0.01"] > record["value"] for record in nearly_ruined)


def test_a_record_stays_under_a_megabyte_with_the_longest_names():
    names = [f"{number:04}".rjust(limits.SYMBOL_LENGTH, '"') for number in range(1200)]
    moves = np.random.default_rng(0).normal(0, 1, (len(names), 12))
    prices = [price for name, own in zip(names, moves, strict=True) for price in closes(name, own)]
    labels = {name: {"labels": {"name": name}} for name in names}
    book = held(12, **dict.fromkeys(names, 1), **{name[1:]: 1 for name in names})
    (record,) = desk_records(prices, [book], instrument=labels)
    assert 500_000 < len(json.dumps(record, separators=(",", ":"))) < 1_000_000
    assert record["gaps"]["unpriced_count"] == 1200
    assert sum(record["legs"].values()) == pytest.approx(1, abs=1e-6)
    for parts in (tomorrow(record)["es_contributions"]["0.01"], tomorrow(record)["es_by_label"]["0.01"]["name"]):
        assert "(others)" in parts
        assert sum(parts.values()) == pytest.approx(tomorrow(record)["es"]["0.01"], abs=1e-5)
