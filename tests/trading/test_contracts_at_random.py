"""Troubled prices of options, a bond and a chain: what must hold whatever is missing or wrong."""

import datetime as dt
import math
import random
from itertools import pairwise

import pytest

from tests.trading.contracts import CURVE, DATES, RATES, SPOT, STOCK, VIX, YIELDS, MadeOption, chain, date, series
from tests.trading.desk import as_revised, desk_records, held, tomorrow, until

FUTURES, CHAIN = chain()
LAST = 62


def troubled(prices, rng):
    found = []
    for price in prices:
        trouble = rng.choice([None] * 8 + ["missing", "repeated", "halved", "huge"])
        last = found[-1]["close"] if found else price["close"]
        close = {"repeated": last, "halved": price["close"] / 2, "huge": 500.0}.get(trouble, price["close"])
        found += [price | {"close": max(round(close, 2), 0.01)}] * (trouble != "missing")
    return found


@pytest.mark.parametrize("seed", range(8))
def test_cutting_the_input_changes_no_record_and_the_gains_sum_to_the_change_in_value(seed):
    rng = random.Random(seed)
    options = [
        MadeOption(rng.choice("CP"), SPOT[50] * rng.uniform(0.9, 1.1), expiry, first=rng.randrange(20, 48))
        for expiry in (rng.randrange(LAST + 1, LAST + 5), rng.randrange(70, 300), date(300) + dt.timedelta(400))
    ]
    marks = [price for option in options for price in troubled(option.prices, rng)]
    bond = series("B", 100 - 5 * (YIELDS["Y10"][45:] - 4.5), 45)
    bond = [own for own in bond if rng.random() < 0.8 or own["date"] == DATES[LAST]]  # or else that day would wait
    prices = until(STOCK + VIX * (seed % 2) + marks + RATES + bond + FUTURES, LAST)
    terms = CHAIN | {"B": {"coupon": 5, "maturity": "2021-01-15"}, "S": {"volatility": "VIX"} if seed % 2 else {}}
    quantities = {option.symbol: rng.choice([-7, 3]) for option in options} | {"B": rng.choice([-1e4, 1e5])}
    stated = [held(54, **quantities), held(54, "OIL", F79=1, F99=-1)]
    settings = {"models": "book-mixed,book-historical", "instrument": terms, "curve": CURVE}
    whole = as_revised(desk_records(prices, stated, **settings))
    cut = as_revised(desk_records(until(prices, rng.randrange(55, LAST)), stated, **settings))
    assert cut and cut == {key: whole[key] for key in cut}
    days = [whole["DESK", day] for day in DATES[54 : LAST + 1]]
    for before, after in pairwise(days):
        assert after["pnl"] == pytest.approx(after["value"] - before["value"], abs=0.005)
    for record in whole.values():
        forecast = tomorrow(record)
        assert 0 < forecast["var"]["0.01"] <= forecast["es"]["0.01"] < math.inf
        assert sum(forecast["es_contributions"]["0.01"].values()) == pytest.approx(forecast["es"]["0.01"], rel=1e-5)
        assert "model_degraded" not in {alert["type"] for alert in record["alerts"]}
