"""Why VaR moved, where it lies and the best hedge, against closed forms and against books that hold the result."""

import datetime as dt
import math

import numpy as np
import pytest
from scipy import optimize

from filters.wide.hedges import least_risk, usual_sds
from streamer.errors import UserError
from streamer.report.risk import risk_report
from streamer.report.risk_request import RiskRequest
from streamer.report.risk_wording import main_cause
from streamer.series.rows.track import Track
from streamer.storage.kept_tracks import KeptTracks
from tests.support import closes, open_session, weekdays
from tests.trading.desk import desk_settings, feed, held, tomorrow

DAYS = 500
DATES = weekdays(DAYS + 1)
# Each stock's loadings on two markets, and its own sd.
LOADINGS = {"SPY": (1, 0, 0), "TLT": (-0.3, 0.7, 0), "IBM": (1.2, 0.5, 0.3), "KO": (0.6, -0.4, 0.3), "SAP": (1, 0, 1)}
LOADINGS |= {"EURUSD": (0, 0, 0.6), "ODD": (0, 0, 1), "ES": (1, 0, 0.1)}
TERMS = {
    "SAP": {"currency": "EUR", "labels": {"sector": "Tech"}},
    "IBM": {"labels": {"sector": "Tech"}},
    "ES": {"multiplier": 50, "expiry": DATES[-2]},
}
NOISE = 0.15  # against the true covariance: each series is rescaled to an estimate of its volatility today
PLAIN = {"IBM": 300, "KO": 200}
WIDE = PLAIN | {"SAP": 100, "ODD": 10, "TLT": -8, "cash:EUR": 2000, "cash:USD": 500}


def made_up_prices(seed=0):
    rng = np.random.default_rng(seed)
    markets = rng.standard_normal((2, DAYS))
    returns = {name: own[:2] @ markets + own[2] * rng.standard_normal(DAYS) for name, own in LOADINGS.items()}
    returns["CRASH"] = np.r_[rng.standard_normal(DAYS - 1), -9.0]
    return {name: closes(name, own, first=1.2 if name == "EURUSD" else 100.0) for name, own in returns.items()}


PRICES = made_up_prices()
PRICES["ES"].pop()
HISTORIES = {  # by days before the last
    "HELD": {4: PLAIN},
    "DOUBLED": {4: PLAIN, 0: {"IBM": 600, "KO": 400}},
    "NEWER": {4: PLAIN, -1: {"IBM": 600, "KO": 400}},
    "CRASHED": {1: {"CRASH": 300, "KO": 100}},
    "TWO": {1: PLAIN, 0: {"IBM": 100, "KO": 200, "ODD": 300}},
    "FLIPPED": {1: PLAIN, 0: {"IBM": -300, "KO": -200}},
    "CLOSED": {1: PLAIN, 0: {}},
    "OPENED": {2: PLAIN, 1: {}, 0: PLAIN},
    "EXPIRED": {3: {"ES": 20, "KO": 10}},
    "WIDE": {0: WIDE},
    "LACKING": {1: PLAIN | {"UNKNOWN": 5}, 0: PLAIN},
}


def date_of(days_before):
    return weekdays(DAYS + 2)[DAYS - days_before]


@pytest.fixture(scope="module")
def firm():
    limits = {"var_limit": 2000}
    books = {"DOUBLED": limits, "NEWER": limits}
    settings = desk_settings(currency="USD", horizons="1", index="SPY", instrument=TERMS, book=books)
    session = open_session(settings)
    statements = [
        {"portfolio": name, "date": date_of(ago), "positions": held}
        for name, history in HISTORIES.items()
        for ago, held in history.items()
    ]
    records = feed(session, [price for own in PRICES.values() for price in own], statements)
    return session, {(record["book"], record["date"]): record for record in records}


@pytest.fixture(scope="module")
def books(firm):
    return risk_report(firm[0], RiskRequest()).books


def ask(firm, book, **options):
    return firm[0].risk(book, RiskRequest.of(options).question_for(book))


def published_var(firm, book, days_before):
    return tomorrow(firm[1][book, date_of(days_before)])["var_money"]["0.01"]


def after(firm, book, trade, measure="var_money"):
    return getattr(firm[0].what_if(book, trade).after["1"], measure)["0.01"]


@pytest.mark.parametrize("name", sorted(HISTORIES.keys() - {"WIDE"}))
def test_the_parts_sum_to_the_change_between_the_records(firm, books, name):
    risk = books[name]
    assert name == "NEWER" or risk.var_money == published_var(firm, name, 0)
    change = risk.var_money - published_var(firm, name, 1)
    assert risk.change.positions + risk.change.market == pytest.approx(change, abs=1e-9)
    assert math.fsum(risk.change_detail.trades.values()) == pytest.approx(risk.change.positions, abs=1e-9)
    assert math.fsum(risk.change_detail.factors.values()) == pytest.approx(risk.change.market, abs=1e-9)
    assert risk.change_detail.was_incomplete == (name == "LACKING")


@pytest.mark.parametrize("name", ["DOUBLED", "NEWER"])
def test_doubling_is_put_down_to_positions_and_the_market_does_what_it_does_to_a_book_left_alone(books, name):
    assert books[name].change.positions == pytest.approx(books["HELD"].var_money, rel=1e-5)
    assert books[name].change.market == pytest.approx(books["HELD"].change.market, abs=0.01)


def test_a_crash_with_no_trade_is_put_down_to_the_market_and_its_factor(books):
    risk = books["CRASHED"]
    assert (risk.change.positions, risk.change_detail.trades) == (0, {})
    assert risk.change_detail.factors["CRASH"] > 0.9 * risk.change.market > 0.3 * risk.change_detail.var_money


def covariance(symbols):
    """Of the changes of these series, as they were drawn."""
    loadings = np.array([LOADINGS[symbol] for symbol in symbols])
    return loadings[:, :2] @ loadings[:, :2].T + np.diag(loadings[:, 2] ** 2)


def test_each_of_two_trades_gets_its_part_of_the_change_in_a_normal_sd(books):
    risk = books["TWO"]
    symbols = ["IBM", "KO", "ODD"]
    prices = np.array([PRICES[symbol][-1]["close"] for symbol in symbols])
    old, new = prices * [300, 200, 0], prices * [100, 200, 300]
    sds = sum(math.sqrt(own @ covariance(symbols) @ own) for own in (old, new))
    parts = (new - old) * (covariance(symbols) @ (new + old)) / sds * (2 * risk.var_money - risk.change.positions) / sds
    assert risk.change_detail.trades == pytest.approx({"IBM": parts[0], "ODD": parts[2]}, abs=NOISE * risk.var_money)


def test_a_change_counts_from_any_date_and_an_expiry_is_one_of_positions(firm):
    risk = ask(firm, "EXPIRED", since=date_of(3))
    assert risk.change_detail.var_money == published_var(firm, "EXPIRED", 3)
    assert risk.change_detail.trades["ES"] == pytest.approx(risk.var_money - risk.change_detail.var_money, rel=0.01)
    risk = ask(firm, "EXPIRED", since=dt.date(2001, 1, 1))
    assert (risk.change, risk.notes) == (None, ["It published no 1% VaR for 2001-01-01, so no change is given."])


@pytest.mark.parametrize("last_close", [59, 58])  # the new ticker's first; or the one before, with newer positions
@pytest.mark.parametrize("quantity", [300, 100])
def test_after_a_change_of_ticker_the_change_is_that_of_a_book_without_one_under_the_new_name(last_close, quantity):
    def risk_of(new):
        prices = [own | {"symbol": new} if own["date"] == DATES[59] else own for own in PRICES["IBM"][: last_close + 1]]
        prices += PRICES["KO"][: last_close + 1]
        prices += [{"symbol": "IBM", "date": DATES[59], "becomes": {new: 1}}] * (new != "IBM")
        stated = [held(56, **PLAIN), held(59, KO=200, **{new: quantity})]
        session = open_session(desk_settings(models="book-ewma", horizons="1"))
        feed(session, prices, stated)
        return risk_report(session, RiskRequest()).books["DESK"]

    def renamed(parts):
        return {symbol.replace("IBM", "NEW"): part for symbol, part in parts.items()}

    plain, changed = risk_of("IBM"), risk_of("NEW")
    assert changed.change_detail.factors == pytest.approx(renamed(plain.change_detail.factors), abs=0.01)
    assert changed.change_detail.trades == pytest.approx(renamed(plain.change_detail.trades), abs=0.01)
    assert main_cause(changed) == main_cause(plain).replace("IBM", "NEW")


def test_a_limit_alert_says_why(firm, books):
    (alert,) = [alert for alert in firm[1]["DOUBLED", DATES[-1]]["alerts"] if alert["type"] == "var_limit"]
    change = books["DOUBLED"].change
    assert f"{change.positions:+,.2f} from positions (IBM +" in alert["message"]
    assert f"{change.market:+,.2f} from the market" in alert["message"]


def test_the_parts_of_es_are_the_records_and_sum_to_it_in_every_way(firm, books):
    risk = books["WIDE"]
    forecast = tomorrow(firm[1]["WIDE", DATES[-1]])
    parts = {leg.symbol: leg.es_money for leg in risk.positions}
    in_record = {symbol: own * risk.gross / 100 for symbol, own in forecast["es_contributions"]["0.01"].items()}
    assert parts == pytest.approx(in_record, rel=1e-5)
    assert risk.es_by_label["sector"]["Tech"] == pytest.approx(parts["IBM"] + parts["SAP"])
    assert sum(risk.es_by_label["sector"].values()) == pytest.approx(risk.es_money)
    assert sum(own.prices + own.exchange_rate for own in risk.es_by_currency.values()) == pytest.approx(risk.es_money)


def test_a_foreign_stock_has_the_currency_risk_of_as_much_cash(books):
    risk = books["WIDE"]
    legs = {leg.symbol: leg for leg in risk.positions}
    of_a_euro = legs["cash:EUR"].es_money / legs["cash:EUR"].value
    assert legs["SAP"].exchange_rate_es_money == pytest.approx(of_a_euro * legs["SAP"].value)
    assert risk.es_by_currency["EUR"].prices == pytest.approx(legs["SAP"].es_money - of_a_euro * legs["SAP"].value)
    assert of_a_euro and risk.es_by_currency["USD"].exchange_rate == 0


def test_var_without_a_position_is_that_after_closing_it_or_says_that_it_is_an_estimate(firm, books, monkeypatch):
    closed = {leg.symbol: after(firm, "WIDE", {leg.symbol: -leg.quantity}) for leg in books["WIDE"].positions}
    assert {leg.symbol: leg.var_money_without for leg in books["WIDE"].positions} == pytest.approx(closed)
    monkeypatch.setattr("streamer.engine.portfolio.contributions._MEASURED_LEGS", 0)
    monkeypatch.setattr("streamer.engine.portfolio.contributions._LEAST_MEASURED", 3)
    estimates = {leg.symbol: leg.var_money_without for leg in ask(firm, "WIDE").positions if leg.without_is_estimate}
    assert estimates == pytest.approx({symbol: closed[symbol] for symbol in ("ODD", "TLT", "cash:EUR")}, rel=0.01)


def test_marginal_var_is_the_gradient_of_a_normal_sd(books):
    risk = books["TWO"]
    values = np.array([leg.value for leg in risk.positions])
    gradient = covariance([leg.symbol for leg in risk.positions]) @ values
    gradient *= risk.var_money / (gradient @ values)
    marginals = [leg.marginal_var for leg in risk.positions]
    assert marginals == pytest.approx(gradient, abs=NOISE * gradient.max())
    assert marginals @ values == pytest.approx(risk.var_money)


def at_todays_volatility(prices):
    """Each day's gain on one share, rescaled as docs/wide-models.md has it. No cap binds on normal data."""
    levels = np.array([price["close"] for price in prices])
    changes = levels[1:] / levels[:-1] - 1
    means = np.full(3, np.abs(changes[:31]).mean())
    sizes = [means.mean()]
    for change in changes:
        means += (1 - 0.5 ** (1 / np.array([5, 25, 150]))) * (abs(change) - means)
        sizes.append(means @ [0.2, 0.45, 0.35])
    return levels[-1] * changes * sizes[-1] / sizes[:-1]


def closed_form(book, hedges):
    """−Σ⁻¹c. The days' weights mix two fading ones, each over the hedged book's variance under it."""
    fadings = 0.5 ** (np.arange(len(book))[::-1] / np.array([[750], [20]]))
    quantities = np.zeros(len(hedges))
    for _ in range(100):
        weights = [0.75, 0.25] / (fadings @ (book + quantities @ hedges) ** 2) @ fadings
        quantities = -np.linalg.solve(weights * hedges @ hedges.T, weights * hedges @ book)
    return quantities


def hedged_desk(prices, *further):
    session = open_session(desk_settings(currency="USD", horizons="1", index="SPY"))
    messages = [*(price for symbol in ("IBM", "KO", "SPY", "TLT") for price in prices[symbol]), *further]
    feed(session, messages, [{"portfolio": "DESK", "date": DATES[-1], "positions": PLAIN}])
    return session, risk_report(session, RiskRequest(hedge="SPY,TLT")).books["DESK"]


@pytest.mark.parametrize("seed", range(8))
def test_on_normal_data_the_hedge_and_beta_are_the_closed_forms_of_the_sample(seed):
    prices = made_up_prices(seed)
    session, risk = hedged_desk(prices)
    book = sum(quantity * at_todays_volatility(prices[symbol]) for symbol, quantity in PLAIN.items())
    hedges = np.array([at_todays_volatility(prices[symbol]) for symbol in ("SPY", "TLT")])
    assert list(risk.hedge.quantities.values()) == pytest.approx(closed_form(book, hedges), rel=1e-5)
    assert risk.beta.money == pytest.approx(-closed_form(book, hedges[:1])[0] * prices["SPY"][-1]["close"], rel=1e-5)
    assert risk.hedge.es_money == session.what_if("DESK", risk.hedge.quantities).after["1"].es_money["0.01"]


def test_a_hedge_leaves_the_closed_form_for_a_risk_that_the_past_does_not_show():
    _, usual = hedged_desk(PRICES)
    session, risk = hedged_desk(PRICES, {"symbol": "SPY", "date": date_of(-1), "expect_jump": True})
    assert usual.hedge.quantities["SPY"] < risk.hedge.quantities["SPY"] < 0
    assert risk.hedge.es_money < 0.9 * session.what_if("DESK", usual.hedge.quantities).after["1"].es_money["0.01"]
    assert risk.hedge.es_money < risk.es_money


def test_a_book_is_hedged_away_by_its_own_legs_and_by_nothing_without_a_price(firm):
    assert ask(firm, "HELD", hedge="IBM,KO").hedge.quantities == pytest.approx({"IBM": -300, "KO": -200})
    for symbol, cause in {"NONE": "no price", "cash:USD": "hedges nothing", "ES": "hedges nothing"}.items():
        with pytest.raises(UserError, match=cause):
            ask(firm, "HELD", hedge=symbol)


def test_least_risk_is_the_minimum_and_for_a_residual_apart_from_the_hedges_the_regression():
    rng = np.random.default_rng(0)
    hedges = rng.standard_normal((2, 300)) * [[1], [1e4]]
    book = [3, -2e-4] @ hedges + rng.standard_normal(300)
    best = optimize.minimize(lambda own: usual_sds(book + own * [1, 1e-4] @ hedges), [0, 0], tol=1e-10).x
    assert least_risk(book, hedges) == pytest.approx(best * [1, 1e-4], rel=1e-5)
    hedges[:, ::2] = 0
    book = [3, -2e-4] @ hedges + np.tile([1, 0], 150)
    assert least_risk(book, hedges) == pytest.approx([-3, 2e-4])
    assert least_risk(book, hedges[[0, 0]] + 0.0).sum() == pytest.approx(least_risk(book, hedges[:1]).item())


def test_a_kept_track_is_the_one_that_its_rows_make(tmp_path):
    prices = closes("A", np.tile([1.0, -1.0], 40))
    for price in prices[60:]:
        price["close"] /= 3  # a leap that awaits a verdict
    prices[20] |= {"dividend": 0.5, "currency": "USD"}
    prices.insert(70, {"symbol": "A", "date": prices[75]["date"], "expect_jump": True})
    prices += [
        {"symbol": "A", "date": DATES[90], "split": 2.0},
        {"symbol": "A", "date": DATES[95], "becomes": {"B": 1}},
    ]
    session = open_session(desk_settings(models="book-ewma", horizons="1", currency="USD"))
    feed(session, prices[:70])
    feed(session, prices[70:], [{"portfolio": "DESK", "date": DATES[78], "positions": {"A": 1}}])
    timeline = session._workers.book("DESK").portfolio
    KeptTracks(tmp_path).save("DESK", timeline.track_states(), "the end")
    assert KeptTracks(tmp_path).load("DESK", "a later end") == {}
    made, restored = timeline.readers["A"], Track("DESK", in_points=False)
    restored.restore(KeptTracks(tmp_path).load("DESK", "the end")["A"])
    assert made.history.jumps and made.facts.announced and made.facts.conversions
    assert any(remark.doubt for remark in made.history.remarks.values())
    of_the_book = {"history": None, "known": None}
    assert vars(restored) | of_the_book == vars(made) | of_the_book
    assert repr(vars(restored.history)) == repr(vars(made.history))  # NaN equals nothing
