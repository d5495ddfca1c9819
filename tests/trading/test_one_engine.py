"""Every model on every portfolio, whether its positions come from the config or in messages."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volstream
from filters.catalogue import DEFAULT_WIDE_MODELS
from tests.support import closes, in_process, made_up_market, open_session, write_csv
from tests.trading.desk import DATES, after, as_revised, desk_records, desk_settings, feed, held, tomorrow, until
from tests.trading.test_days import stored
from tests.trading.test_money import CENT, TERMS, account, world

HOLDINGS = {"A": 300, "B": 200, "C": -100}
CONFIGURED = {"portfolio": {"DESK": {"holdings": HOLDINGS}}}
MARKET = made_up_market(200, "ABC")
FEW_DRAWS = {"sbekk": {"draws": 32}}


def money_at_risk(record, model="pool"):
    return record["models"][model]["forecast"]["1"]["var_money"]["0.01"]


def delisted(prices, symbol, day):
    return [price for price in prices if price["symbol"] != symbol or price["date"] <= DATES[day]]


def calm(symbol, seed, days=300, sd=1.0):
    return closes(symbol, np.random.default_rng(seed).normal(0, sd, days - 1))


@pytest.mark.slow
def test_the_same_holdings_have_the_same_gains_and_risk_however_they_come_and_go_on_past_a_delisting(reference):
    frame = pd.read_csv(reference / "us20_2001_2015.csv.gz", usecols=["date", "symbol", "close"])
    frame = frame[frame.symbol.isin(["IBM", "KO", "XOM"]) & frame.date.between("2007", "2009-07")]
    prices = frame[(frame.symbol != "XOM") | (frame.date < "2009")].to_dict("records")
    holdings = {"IBM": 300, "KO": 900, "XOM": 200}
    given = {"models": "sv,gjr-t", "horizons": "1"}
    configured = desk_records(prices, portfolio={"DESK": {"holdings": holdings}}, **given)
    sent = desk_records(prices, [held(prices[0]["date"], **holdings)], **given)[1:]
    assert [record["date"] for record in configured] == sorted(set(frame.date))[1:]
    assert [record["pnl"] for record in sent] == pytest.approx([record["pnl"] for record in configured], abs=CENT)
    gaps = [
        abs(money_at_risk(one) / money_at_risk(other) - 1)
        for one, other in zip(sent[20:], configured[20:], strict=True)
    ]
    assert np.median(gaps) < 0.1
    assert np.median(gaps[-100:]) < 0.1
    assert sent[-1]["models"].keys() == {"sv", "gjr-t", "pool"}
    shares = [
        tomorrow(own[-1])["es_contributions"]["0.01"]["KO"] / tomorrow(own[-1])["es"]["0.01"]
        for own in (sent, configured)
    ]
    assert shares[0] == pytest.approx(shares[1])


@pytest.mark.slow
def test_a_configured_portfolio_has_cash_multipliers_and_currencies():
    levels, prices = world(36)
    holdings = {"A": 3000, "B": -500, "SAP": 700, "NK": 2, "YIELD": -4000, "cash:EUR": 25_000, "cash:USD": 10**6}
    records = desk_records(prices, portfolio={"P": {"holdings": holdings}}, models="ewma,vector-ar", **TERMS)
    assert {record["date"]: record["pnl"] for record in records} == pytest.approx(
        account(levels, {0: holdings}), abs=CENT
    )
    for before, record in pairwise(records):
        assert record["return"] == pytest.approx(100 * math.log1p(record["pnl"] / before["value"]), abs=1e-9)
    assert ("basis" in records[-1], len(records[-1]["worst_days"])) == (False, 10)


@pytest.mark.parametrize("sent", [False, True])
def test_a_leg_that_has_stopped_keeps_its_risk_under_a_model_of_one_series(sent):
    """Two independent legs of 10,000 and an sd of 1%: the book's sd is 141, and that of the one left 100."""
    prices = delisted(calm("A", 1) + calm("B", 2), "B", 150)
    book = {"A": 10_000 / prices[299]["close"], "B": 10_000 / prices[-1]["close"]}
    where = {"positions": [held(0, **book)]} if sent else {"portfolio": {"DESK": {"holdings": book}}}
    records = desk_records(prices, models="ewma", **where)
    assert (records[-1]["date"], list(records[-1]["gaps"]["stale"])) == (DATES[299], ["B"])
    assert np.mean([money_at_risk(record) for record in records[-80:]]) > 0.9 * 2.326 * 141
    today, sd = records[-1], records[-2]["models"]["ewma"]["forecast"]["1"]["sd"]
    assert today["models"]["ewma"]["log_score"] == pytest.approx(stats.norm.logpdf(today["return"], scale=sd), abs=2e-3)


def test_a_stopped_leg_gives_the_same_days_live_as_from_a_file_and_a_holiday_is_no_stop():
    away = [price for price in MARKET if price["symbol"] != "C" or not DATES[20] < price["date"] < DATES[28]]
    prices = until(delisted(away, "B", 40), 70)
    given = {"models": "ewma", "portfolios_only": True, "horizons": "1,3", **CONFIGURED}
    engine = volstream.Engine(**given)
    live = [record for price in prices for record in engine.push(**price)]
    assert [record["date"] for record in live] == DATES[1:21] + DATES[28:71]
    assert live == volstream.replay(pd.DataFrame(prices), **given)


def test_prices_that_were_only_late_give_the_records_of_a_feed_that_was_whole():
    given = {"models": "ewma", **CONFIGURED}
    session = open_session(desk_settings(**given))
    prices = until(MARKET, 70)
    records = feed(session, delisted(prices, "B", 40))
    assert records[-1]["date"] == DATES[70]
    records += feed(session, [price for price in after(prices, 40) if price["symbol"] == "B"])
    assert as_revised(records) == as_revised(desk_records(prices, **given))


@pytest.mark.slow
def test_todays_holdings_have_the_risk_of_their_past_at_once_and_after_a_flat_spell():
    returns = np.random.default_rng(3).standard_normal(299) * np.where(np.arange(299) < 260, 1, 4)
    prices = closes("A", returns)
    given = {"models": "sv,gjr-t", "horizons": "1"}
    always = desk_records(prices, [held(0, A=100)], **given)[-1]
    for books in ([held(299, A=100)], [held(100, A=100), held(200), held(299, A=100)]):
        record = desk_records(prices, books, **given)[-1]
        for model in ("sv", "gjr-t"):
            assert money_at_risk(record, model) == pytest.approx(money_at_risk(always, model), rel=0.2)


def test_a_trade_changes_the_risk_of_a_model_of_one_series_at_once_and_as_the_what_if_says():
    prices = calm("A", 1) + calm("B", 2, sd=3.0)
    session = open_session(desk_settings(models="sv,ewma"))
    before = feed(session, prices, [held(250, A=100)])[-1]
    quantity = 100 * prices[299]["close"] / prices[-1]["close"]
    doubled = session.what_if("DESK", {"A": 100}).after["1"].var_money["0.01"]
    assert doubled == pytest.approx(2 * money_at_risk(before), rel=1e-6)
    swapped = session.what_if("DESK", {"A": -100, "B": quantity}).after["1"].var_money["0.01"]
    assert swapped == pytest.approx(3 * money_at_risk(before), rel=0.15)
    (record,) = feed(session, positions=[held(299, B=quantity)])
    assert money_at_risk(record) == pytest.approx(swapped, rel=1e-6)


def test_a_multivariate_model_runs_on_positions_while_their_legs_stay_the_same():
    prices = calm("A", 1) + calm("B", 2, sd=2.0) + calm("C", 3)
    books = [held(280, A=100, B=-100), held(290, A=-300, B=100, **{"cash:USD": 5}), held(297, A=1, C=1)]
    records = desk_records(prices, books, models="vector-ar,ewma", currency="USD", **FEW_DRAWS)
    for record in (records[5], records[15]):
        sd = math.hypot(record["legs"]["A"], 2 * record["legs"]["B"])
        assert record["models"]["vector-ar"]["forecast"]["1"]["var"]["0.05"] == pytest.approx(1.645 * sd, rel=0.15)
        assert record["models"]["vector-ar"]["forecast"]["3"]["sd"] == pytest.approx(math.sqrt(3) * sd, rel=0.2)
        assert record["models"]["vector-ar"]["joint_log_score"] is not None
    assert records[-1]["waiting"] == {"vector-ar": "it needs the same legs every day, and at most 100 of them"}
    stops = [record["date"] for record in records for alert in record["alerts"] if "has stopped" in alert["message"]]
    assert stops == [DATES[297]]
    assert (records[-1]["reference"], list(records[-1]["models"])) == ("ewma", ["ewma", "pool"])


def test_a_chosen_model_that_cannot_run_is_named_and_nothing_takes_its_place():
    prices = [{key: price[key] for key in ("symbol", "date", "close")} for price in until(MARKET, 30)]
    given = {"models": "rv,ln-msf", "portfolios_only": False, "symbols": "A", "series": "B"}
    records = {record["book"]: record for record in desk_records(prices, [held(30, A=1)], **given, **FEW_DRAWS)}
    assert records["A"]["waiting"] == {"rv": "it needs realized_variance", "ln-msf": "it needs a portfolio's legs"}
    assert records["DESK"]["waiting"] == {"rv": "it needs realized_variance, which a portfolio does not have"}
    assert records["DESK"]["models"].keys() == {"ln-msf", "pool"}


def test_the_report_says_why_a_book_has_no_var(tmp_path):
    prices = write_csv(tmp_path / "prices.csv", calm("A", 1, 90) + calm("B", 2, 90))
    held_rows = [("DESK", DATES[70], "A"), ("DESK", DATES[80], "A"), ("DESK", DATES[80], "B")]
    pd.DataFrame(held_rows, columns=["portfolio", "date", "symbol"]).assign(quantity=1).to_csv(
        tmp_path / "held.csv", index=False
    )
    replay = ("replay", prices, "--positions", tmp_path / "held.csv", "--portfolios-only", "--out", tmp_path / "out")
    in_process(*replay, "--models", "rv")
    assert "rv: it needs realized_variance" in in_process("report", tmp_path / "out", status=2).stderr
    in_process(*replay, "--models", "vector-ar")
    told = " ".join(in_process("report", tmp_path / "out").stdout.split())
    assert "no model gives a forecast (vector-ar: it needs the same legs every day" in told
    assert "it is new" not in told


@pytest.mark.slow
@pytest.mark.parametrize("with_snapshots", [False, True])
def test_a_book_that_trades_carries_on_unchanged_after_a_restart_under_every_kind_of_model(tmp_path, with_snapshots):
    given = {"models": "default,sv,vector-ar", "particles": 128, **FEW_DRAWS}
    books = [held(30, A=5, B=-5), held(40), held(44, A=1, B=2)]
    records = []
    for part, positions in (
        (until(MARKET, 42), books),
        (after(until(MARKET, 52), 42), []),
        (after(until(MARKET, 60), 52), []),
    ):
        with stored(tmp_path, **given) as session:
            records += feed(session, part, positions)
        for file in () if with_snapshots else tmp_path.rglob("*.snapshot"):
            file.unlink()
    assert records == desk_records(until(MARKET, 60), books, **given)
    assert records[-1]["models"].keys() == {"sv", "vector-ar", "learnt-skewt", *DEFAULT_WIDE_MODELS, "pool"}


def test_a_trade_can_be_tried_on_a_configured_portfolio():
    prices = calm("A", 1) + calm("B", 2, sd=3.0)
    session = open_session(desk_settings(models="ewma", portfolio={"DESK": {"holdings": {"A": 100}}}))
    now = money_at_risk(feed(session, prices)[-1])

    def tried(**trade):
        answer = session.what_if("DESK", trade)
        assert answer.before["1"].var_money["0.01"] == pytest.approx(now, rel=1e-6)
        return answer.after["1"].var_money["0.01"]

    assert [tried(A=0), tried(A=100), tried(A=-100)] == pytest.approx([now, 2 * now, 0], rel=1e-6)
    assert tried(B=1e-6) == pytest.approx(now, rel=0.1)
    assert tried(A=-100, B=100) == pytest.approx(2.5 * 0.03 * 100 * prices[-1]["close"], rel=0.25)


def test_selling_a_leg_that_has_stopped_leaves_the_risk_of_the_rest():
    prices = delisted(calm("A", 1) + calm("B", 2), "B", 200)
    holdings = {"A": 10_000 / prices[299]["close"], "B": 10_000 / prices[-1]["close"]}
    session = open_session(desk_settings(models="sv", portfolio={"DESK": {"holdings": holdings}}))
    feed(session, prices)
    after = session.what_if("DESK", {"B": -holdings["B"]}).after["1"].var_money["0.01"]
    assert after == pytest.approx(2.326 * 100, rel=0.2)


def test_a_hedge_with_little_value_has_the_risk_of_its_gross_and_breaches_only_that():
    """Two independent legs with an sd of 1%, whose net value sinks to a hundredth of either."""
    prices = calm("A", 1, 200) + calm("B", 2, 200)
    a, b = (np.array([price["close"] for price in own]) for own in (prices[:200], prices[200:]))
    short = 0.99 * np.min(a / b)
    records = desk_records(prices, models="ewma", portfolio={"DESK": {"holdings": {"A": 1, "B": -short}}})
    levered = [(one, other) for one, other in pairwise(records[60:]) if one["legs"]["B"] < -5]
    assert len(levered) > 50
    sent = desk_records(prices, [held(0, A=1, B=-short)])
    on_gross = {record["date"]: money_at_risk(record) for record in sent[60:]}
    for record, following in levered:
        assert money_at_risk(record) > 0.9 * on_gross[record["date"]]
        share = min(money_at_risk(record) / record["value"], 1)
        assert tomorrow(record)["var"]["0.01"] == pytest.approx(100 * share, rel=1e-5)
        breached = any(alert["type"] == "var_breach" for alert in following["alerts"])
        assert breached == (-following["pnl"] > money_at_risk(record))


@pytest.mark.parametrize("market", ["delisted", "thin"])
def test_each_score_is_that_of_the_forecast_which_went_out_when_the_models_are_shown_another_move(market):
    prices = delisted(calm("A", 1, 120) + calm("B", 2, 120), "B", 70)
    if market == "thin":
        moves = np.random.default_rng(1).standard_normal(119)
        prices = closes("A", moves * (np.arange(119) % 3 > 0)) + closes("B", -moves * (np.arange(119) % 3 > 0) / 2)
    records = desk_records(prices, [held(50, A=1, B=1)], models="nc-sv-h-r,ewma", densities="all", horizons="1")
    for before, record in pairwise(records[-25:]):
        for name in ("nc-sv-h-r", "ewma"):
            density = before["models"][name]["forecast"]["1"]["density"]
            published = np.interp(record["return"], density["x"], np.log(density["pdf"]))
            assert record["models"][name]["log_score"] == pytest.approx(published, abs=0.08)
