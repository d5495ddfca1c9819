"""Stresses on today's positions, against plain calculations and closed forms."""

import math

import numpy as np
import pytest

from filters.wide.stress import expected_changes, worst_year
from streamer.errors import UserError
from streamer.series.rows.table import Run
from streamer.stresses import Shock
from streamer.valuation import stress
from tests.support import closes, open_session, weekdays
from tests.trading.desk import desk_settings, feed

DAYS = 700
DATES = weekdays(DAYS + 1)
WINDOW = f"{DATES[100]}:{DATES[130]}"
LABELS = {"XOM": {"labels": {"sector": "Energy"}}, "CVX": {"labels": {"sector": "Energy"}}}
BETAS = {"SPY": 1.0, "IBM": 0.8, "XOM": 1.3, "CVX": 1.1, "SAP": 0.9, "NEW": 1.5, "ES": 1.0}


def returns_of(seed=1):
    rng = np.random.default_rng(seed)
    market = rng.standard_normal(DAYS)
    market[100:130] -= 0.7
    returns = {name: beta * market + 0.3 * (name != "SPY") * rng.standard_normal(DAYS) for name, beta in BETAS.items()}
    returns["EURUSD"] = 0.2 * market + 0.4 * rng.standard_normal(DAYS)
    returns["EURJPY"] = 0.4 * market + 0.4 * rng.standard_normal(DAYS)
    return returns


RETURNS = returns_of()
PRICES = {name: closes(name, own, first=1.2 if name == "EURUSD" else 100.0) for name, own in RETURNS.items()}
PRICES["NEW"] = PRICES["NEW"][400:]
PRICES["BABY"] = closes("BABY", RETURNS["IBM"])[-4:]
PRICES["YIELD"] = [
    {"symbol": "YIELD", "date": date, "close": level}
    for date, level in zip(DATES, 0.3 + np.cumsum([0, *RETURNS["IBM"]]) / 50, strict=True)
]
# Two for one on day 110, and a dividend on day 120.
PRICES["KO"] = [
    price | {"symbol": "KO", "close": price["close"] / (1 + (day >= 110))} for day, price in enumerate(PRICES["IBM"])
]
PRICES["KO"][110]["split"] = 2.0
PRICES["KO"][120]["dividend"] = 0.5
TERMS = LABELS | {"SAP": {"currency": "EUR"}, "ES": {"currency": "EUR", "multiplier": 50}}


def close(symbol, day=DAYS):
    return next(price["close"] for price in PRICES[symbol] if price["date"] == DATES[day])


def growth(symbol):
    return close(symbol, 130) / close(symbol, 100)


def exposures(books, prices, **settings):
    session = open_session(desk_settings(models="book-ewma", horizons="1", **settings))
    last = max(price["date"] for price in prices)
    feed(session, prices, [{"portfolio": name, "date": last, "positions": held} for name, held in books.items()])
    accounts = {name: session._workers.book(name).portfolio.accounts for name in books}
    return session, {name: own.exposure(own.latest_date.toordinal()) for name, own in accounts.items()}


@pytest.fixture(scope="module")
def books():
    held = {
        "MIXED": {"KO": 300, "SAP": -200, "ES": 2, "YIELD": 5000, "cash:JPY": 1e6, "cash:USD": 500},
        "STOCKS": {"IBM": 300, "XOM": -100, "CVX": 200},
        "YOUNG": {"SPY": 100, "NEW": 100, "BABY": 10, "NOTHING": 5},
    }
    prices = [price for own in PRICES.values() for price in own]
    session, books = exposures(held, prices, currency="USD", instrument=TERMS, differences="YIELD")
    stocks = books["STOCKS"]
    lent = [Run(symbol, 0, session._table.since(symbol, 0)) for symbol in ("SPY", "EURUSD")]
    return books | {"LENT": stocks.accounts.holding(stocks.book.statement, lent).exposure(stocks.day)}


def test_a_window_is_a_plain_calculation(books):
    euro = close("EURUSD")
    plain = {
        "KO": 300 * close("KO") * (2 * growth("KO") * (1 + 0.5 / close("KO", 120)) - 1),
        "SAP": -200 * close("SAP") * euro * (growth("SAP") * growth("EURUSD") - 1),
        "ES": 2 * 50 * close("ES") * (growth("ES") - 1) * euro * growth("EURUSD"),
        "YIELD": 5000 * (close("YIELD", 130) - close("YIELD", 100)),
        "cash:JPY": 1e6 * euro / close("EURJPY") * (growth("EURUSD") / growth("EURJPY") - 1),
    }
    found = stress.window(books["MIXED"], WINDOW)
    assert found.positions == pytest.approx(plain, abs=0.005)
    assert found.gain == pytest.approx(sum(plain.values()), abs=0.005)
    assert not (found.proxied or found.unstressed or found.doubtful)


def test_a_leg_without_prices_then_is_proxied_or_named(books):
    found = stress.window(books["YOUNG"], WINDOW)
    assert found.proxied == {"NEW": ["SPY"]}
    assert found.unstressed == ["BABY", "NOTHING"]
    # Three standard errors of a slope from 120 days are 6% of it.
    assert math.log1p(found.positions["NEW"] / (100 * close("NEW"))) == pytest.approx(
        1.5 * math.log(growth("SPY")), rel=0.06
    )


def test_a_leg_that_lists_within_a_window_keeps_its_own_moves(books):
    found = stress.window(books["YOUNG"], f"{DATES[399]}:{DATES[500]}")
    first_day = math.exp(1.5 * RETURNS["SPY"][399] / 100)
    expected = 100 * close("NEW") * (first_day * close("NEW", 500) / close("NEW", 400) - 1)
    assert found.positions["NEW"] == pytest.approx(expected, abs=100 * close("NEW") * 0.002)
    assert "NEW" in found.proxied


def test_a_spin_off_is_no_loss_and_an_unsettled_leap_is_named():
    old, child, leaper = (closes(name, RETURNS["IBM"][:80]) for name in ("OLD", "CHILD", "LEAPER"))
    whole = old[60]["close"] / old[20]["close"] - 1
    for price in old[40:] + leaper[40:]:
        price["close"] *= 0.5
    becomes = {"symbol": "OLD", "date": DATES[40], "becomes": {"OLD": 1, "CHILD": 0.5}}
    _, found = exposures({"DESK": {"OLD": 10, "LEAPER": 1}}, [*old, *child[40:], *leaper, becomes])
    gains = stress.window(found["DESK"], f"{DATES[20]}:{DATES[60]}")
    assert gains.positions["OLD"] == pytest.approx(10 * old[-1]["close"] * whole, abs=0.005)
    assert gains.doubtful == ["LEAPER"]
    assert not stress.window(found["DESK"], f"{DATES[45]}:{DATES[60]}").doubtful


def test_the_named_windows_are_those_that_the_prices_cover(books):
    named = stress.named_windows(books["STOCKS"])
    assert list(named) == ["swiss-franc", "china-2015", "brexit"]
    assert named["brexit"] == stress.window(books["STOCKS"], "2016-06-23:2016-06-27")


def changes_of(*symbols):
    return 100 * np.expm1(np.array([RETURNS[symbol][1:] for symbol in symbols]) / 100)


def percents(exposure, found):
    return {leg.symbol: 100 * found.positions[leg.symbol] / leg.worth for leg in exposure.book.at_risk}


def test_a_shock_is_the_conditional_expectation(books):
    changes = changes_of("SPY", "XOM", "IBM", "CVX")
    covariance = changes @ changes.T
    ibm, cvx = covariance[2:, :2] @ np.linalg.solve(covariance[:2, :2], [-20, -10])
    found = stress.shock(books["LENT"], "SPY=-20, XOM=-10%")
    assert percents(books["LENT"], found) == pytest.approx({"XOM": -10, "IBM": ibm, "CVX": cvx})
    # And that of the distribution, within three standard errors.
    alone = percents(books["LENT"], stress.shock(books["LENT"], "SPY=-20"))
    assert alone == pytest.approx({name: -20 * BETAS[name] for name in alone}, abs=3 * 20 * 0.3 / DAYS**0.5)


def test_a_label_moves_all_that_have_it_but_for_a_symbol_that_is_named(books):
    book = books["STOCKS"]
    still = stress.shock(book, "sector:Energy=-30,XOM=5", others_still=True)
    assert percents(book, still) == pytest.approx({"XOM": 5, "CVX": -30, "IBM": 0})
    moved = percents(book, stress.shock(book, "sector:Energy=-30"))
    weights = np.array([100 * close("XOM"), 200 * close("CVX")])
    basket = 100 * np.expm1(weights @ [RETURNS["XOM"][1:], RETURNS["CVX"][1:]] / weights.sum() / 100)
    (ibm,) = -30 * changes_of("IBM") @ basket / (basket @ basket)
    assert moved == pytest.approx({"XOM": -30, "CVX": -30, "IBM": ibm})


def test_a_currency_moves_against_all_others_however_they_are_quoted(books):
    book = books["MIXED"]

    def still(text):
        found = percents(book, stress.shock(book, text, others_still=True))
        return [found[leg] for leg in ("SAP", "cash:JPY", "ES")]

    assert still("EUR=+5") == pytest.approx([5, 0, 0])
    assert still("JPY=-10,ES=-10,EUR=+5") == pytest.approx([5, -10, -10.5])
    assert still("USD=+25") == pytest.approx([-20, -20, 0])
    assert percents(book, stress.shock(book, "JPY=-10"))["cash:JPY"] == pytest.approx(-10)
    assert stress.shock(book, "YIELD=+0.5").positions["YIELD"] == pytest.approx(2500)
    assert stress.shock(books["LENT"], "EUR=+5") == stress.shock(books["LENT"], "EURUSD=+5")


def test_a_shock_names_what_it_could_not_move(books):
    assert stress.shock(books["YOUNG"], "SPY=-20").unstressed == ["BABY", "NOTHING"]
    found = stress.under_shock(books["YOUNG"], Shock({"sector:Energy": -30, "CHF": 10}))
    assert (found.gain, found.unmatched) == (0, ["sector:Energy", "CHF"])


def test_a_market_that_closes_earlier_takes_the_whole_shock():
    market, own = np.random.default_rng(1).standard_normal((2, 750))
    early = 0.3 * market + 0.7 * np.roll(market, 1) + 0.3 * own
    (found,) = expected_changes(np.array([market, early]), np.zeros(2, bool), np.array([-20.0]))
    assert found == pytest.approx(-20, rel=0.15)  # the same date alone gives -6


@pytest.mark.parametrize(
    ("run", "text", "said"),
    [
        (stress.window, "lehmann", "did you mean 'lehman'"),
        (stress.window, "2015-02-30:2015-03-05", "does not exist"),
        (stress.window, "2015-03-05:2015-03-05", "must end after"),
        (stress.window, "march-2020", "ends after the last close"),
        (stress.window, "lehman", "no leg and no index has prices"),
        (stress.shock, "IBM", "is no shock"),
        (stress.shock, "IBM=nan", "is no shock"),
        (stress.shock, "IBM=-5,IBM=3", "twice"),
        (stress.shock, "IBM=-120", "cannot fall by 120%"),
        (stress.shock, "IBN=-5", "did you mean 'IBM'"),
        (stress.shock, "IBM=-5,sector:Enrgy=-5", "did you mean 'sector:Energy'"),
    ],
)
def test_bad_text_is_refused_with_its_cause(books, run, text, said):
    with pytest.raises(UserError, match=said):
        run(books["STOCKS"], text)


def test_stressed_es_is_that_of_the_worst_year(books):
    worths = np.array([300 * close("IBM"), -100 * close("XOM"), 200 * close("CVX")])
    gains = worths @ np.expm1(np.array([RETURNS[name] for name in ("IBM", "XOM", "CVX")]) / 100)

    def es(first):
        worst = sorted(gains[first : first + 250])
        return -(worst[0] + worst[1] + worst[2] / 2) / 2.5

    found = stress.stressed_es(books["STOCKS"], 0.01)
    first = DATES.index(str(found.first)) - 1
    assert found.money == pytest.approx(max(map(es, range(DAYS - 249))))
    assert (es(first), str(found.last)) == (pytest.approx(found.money), DATES[first + 250])


def test_stressed_es_gives_a_young_leg_a_past():
    gains = np.r_[np.full(300, -1.0), np.full(250, -3.0), np.zeros(300)]
    assert worst_year(gains, 0.025) == (300, pytest.approx(3))
    wild = np.where(np.arange(DAYS) < 260, 3, 1)
    prices = closes("SPY", wild * RETURNS["SPY"]) + closes("NEW", wild * RETURNS["NEW"])[400:]
    _, found = exposures({"DESK": {"NEW": 100}, "OLD": {"SPY": 100}}, prices, index="SPY")
    young, old = (stress.stressed_es(own, 0.025) for own in found.values())
    assert young.proxied == {"NEW": ["SPY"]}
    assert young.money / found["DESK"].book.gross == pytest.approx(1.5 * old.money / found["OLD"].book.gross, rel=0.1)


def test_the_moves_behind_a_loss_bring_that_loss(books):
    book = books["STOCKS"]
    moves = {move.symbol: move for move in stress.reverse(book, 1000)}
    worths = np.array([300 * close("IBM"), 200 * close("CVX"), -100 * close("XOM")])
    betas = np.array([0.8, 1.1, 1.3])
    covariance = np.outer(betas, betas) + 0.09 * np.eye(3)
    likeliest = -1000 * 100 * covariance @ worths / (worths @ covariance @ worths)
    assert list(moves) == sorted(["IBM", "CVX"], key=lambda name: moves[name].gain)  # the short gains
    assert [moves["IBM"].change, moves["CVX"].change] == pytest.approx(likeliest[:2], rel=0.1)
    assert moves["IBM"].gain == pytest.approx(worths[0] * moves["IBM"].change / 100)


@pytest.fixture(scope="module")
def firm():
    held = {
        "LONG": {"NEW": 100, "SPY": 100, "XOM": 50, "cash:EUR": 1000},
        "SHORT": {"SPY": -100, "XOM": -50},
        "EURO": {"SAP": 100},
    }
    prices = [price for name in ("NEW", "SPY", "XOM", "SAP", "EURUSD") for price in PRICES[name]]
    book = {"FIRM": {"children": ["LONG", "SHORT"]}, "EURO": {"currency": "EUR"}}
    session, books = exposures(held, prices, currency="USD", instrument=TERMS, book=book, shock="EUR=-10")
    return books | {"FIRM": session._workers.book("FIRM").portfolio.accounts.exposure(books["LONG"].day)}


def test_a_parent_proxies_by_its_desks_series_though_they_cancel(firm):
    whole, long = (stress.window(firm[name], WINDOW) for name in ("FIRM", "LONG"))
    true = 100 * close("NEW") * math.expm1(RETURNS["NEW"][100:130].sum() / 100)
    assert whole.positions["NEW"] == pytest.approx(true, rel=0.15)
    assert whole.positions["NEW"] == pytest.approx(long.positions["NEW"], rel=0.02)
    assert "SPY" in whole.proxied["NEW"]


def test_a_label_whose_positions_cancel_still_moves_the_rest_of_a_parent(firm):
    whole, long = (stress.shock(firm[name], "sector:Energy=-30") for name in ("FIRM", "LONG"))
    assert whole.positions["NEW"] == pytest.approx(long.positions["NEW"])
    assert whole.positions["NEW"] < -0.2 * 100 * close("NEW")


def test_a_shock_to_a_books_only_currency_moves_its_stocks(firm):
    euro = RETURNS["EURUSD"]
    slope = np.expm1(RETURNS["SAP"] / 100)[1:] @ euro[1:] / (euro[1:] @ euro[1:])
    found = stress.shock(firm["EURO"], "EUR=-10")
    assert not found.unmatched
    assert found.gain == pytest.approx(100 * close("SAP") * slope * 100 * math.log(0.9), rel=0.01)
