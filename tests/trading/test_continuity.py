"""Risk is continuous in the positions, and does not depend on how they are written."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volstream
from tests.support import open_session
from tests.trading.desk import desk_settings, feed, tomorrow

LAST = "2023-06-30"
WEEKDAYS = pd.bdate_range(end=LAST, periods=800).strftime("%Y-%m-%d")
EVERY_DAY = pd.date_range(end=LAST, periods=1150).strftime("%Y-%m-%d")


class Market:
    """Stocks with a common factor and changing volatility; some are young, and one trades at weekends."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        level = np.exp(np.cumsum(rng.normal(0, 0.03, len(EVERY_DAY))))
        common = rng.standard_t(5, len(EVERY_DAY))
        self.closes = {}
        for name, days in {"A": 800, "B": 800, "C": 300, "D": 45, "E": 800, "F": 20, "G": 4, "COIN": None}.items():
            moves = level * (rng.uniform(-0.3, 1) * common + rng.standard_t(5, len(common))) / level.mean()
            series = pd.Series(100 * np.exp(np.cumsum(moves.clip(-8, 8)) / 100), EVERY_DAY)
            self.closes[name] = series if days is None else series[WEEKDAYS[-days:]]

    def book(self):
        names = self.rng.choice(list("ABCD"), self.rng.integers(1, 5), replace=False)
        return {str(name): float(self.rng.choice([1, 1, -1]) * self.rng.integers(2000, 10_000)) for name in names}

    def risks(self, *books):
        prices = pd.DataFrame(self.closes).sort_index()
        rows = [(LAST, f"BOOK{number}", *own) for number, book in enumerate(books) for own in book.items()]
        held = pd.DataFrame(rows, columns=["date", "portfolio", "symbol", "quantity"])
        records = volstream.replay(prices, positions=held, portfolios_only=True, horizons="1,10", workers=1)
        forecasts = (record["models"]["pool"]["forecast"] for record in records)
        return [[own[days]["var_money"]["0.01"] for days in ("1", "10")] for own in forecasts]


@pytest.mark.slow
@settings(max_examples=20)
@given(seed=st.integers(0, 2**32))
def test_tiny_positions_scaling_and_twins(seed):
    market = Market(seed)
    book = market.book()
    gross = sum(abs(count) * market.closes[name].iloc[-1] for name, count in book.items())
    tiny = {name: 1e-6 * gross / own.iloc[-1] for name, own in market.closes.items() if name not in book}
    first = next(iter(book))
    market.closes["TWIN"] = market.closes[first]
    split = book | {first: 0.3 * book[first], "TWIN": 0.7 * book[first]}
    plain, with_tiny, scaled, with_twin = market.risks(book, book | tiny, {k: 7 * v for k, v in book.items()}, split)
    assert with_tiny == pytest.approx(plain, rel=1e-3)
    assert scaled == pytest.approx([7 * own for own in plain], rel=1e-5)
    assert with_twin == pytest.approx(plain, rel=1e-4)  # the fitted models' optimiser stops at about 1e-5


@pytest.mark.slow
def test_a_small_trade_changes_the_shortfall_by_its_contribution():
    errors = []
    for seed in range(8):
        market = Market(seed)
        book = {"A": 5000, "B": 3000, "E": -2000}
        prices = [
            {"symbol": name, "date": date, "close": close}
            for name in book
            for date, close in market.closes[name].items()
        ]
        session = open_session(desk_settings(horizons="1"))
        (record,) = feed(session, prices, [{"portfolio": "DESK", "date": LAST, "positions": book}])
        whole = tomorrow(record)
        for name, count in book.items():
            after = session.what_if("DESK", {name: count / 100}).after["1"].es_money["0.01"]
            share = whole["es_contributions"]["0.01"][name] / whole["es"]["0.01"]
            errors.append(100 * (after / whole["es_money"]["0.01"] - 1) - share)
    assert np.sqrt(np.mean(np.square(errors))) < 0.05


@pytest.mark.slow
def test_a_share_each_of_eighteen_stocks_moves_no_limit(reference):
    prices = pd.read_csv(reference / "us20_unadjusted_2000_2015.csv.gz").query("'2005' < date < '2009'")
    large = {"KO": 100_000, "JNJ": 100_000}
    books = {"TWO": large, "ALL": dict.fromkeys(prices.symbol, 1) | large}
    rows = [(dt.date(2008, 1, 2), name, *own) for name, book in books.items() for own in book.items()]
    held = pd.DataFrame(rows, columns=["date", "portfolio", "symbol", "quantity"])
    frame = volstream.to_frame(volstream.replay(prices, positions=held, portfolios_only=True, horizons="1"))
    risks = frame.xs("pool", level="model")["var_money_1_0.01"]
    assert (risks["ALL"] / risks["TWO"] - 1).abs().max() < 0.005


@pytest.mark.slow
def test_a_tiny_leg_that_trades_on_the_books_holidays_moves_no_days_var():
    market = Market(0)
    holidays = WEEKDAYS[-150::23]
    prices = pd.DataFrame({name: market.closes[name].drop(holidays) for name in "AB"} | {"COIN": market.closes["COIN"]})
    book = {"A": 5000, "B": -2000}
    books = {"PLAIN": book, "TINY": book | {"COIN": 0.005}}
    rows = [(WEEKDAYS[-160], name, *own) for name, held in books.items() for own in held.items()]
    held = pd.DataFrame(rows, columns=["date", "portfolio", "symbol", "quantity"])
    records = volstream.replay(prices.sort_index(), positions=held, portfolios_only=True, horizons="1,10", workers=1)
    risks = volstream.to_frame(records).xs("pool", level="model")[["var_money_1_0.01", "var_money_10_0.01"]]
    in_force = risks.loc["PLAIN"].reindex(risks.loc["TINY"].index, method="ffill")
    assert (risks.loc["TINY"] / in_force - 1).abs().max().max() < 1e-3
