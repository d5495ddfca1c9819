"""Options in a book: money from their marks, and risk from their factors."""

import datetime as dt
import math
from itertools import pairwise

import numpy as np
import pytest

from streamer.errors import UserError
from streamer.published.risk import RiskQuestion
from streamer.valuation import stress
from streamer.valuation.overnight import Overnight, Revaluation
from streamer.workers import replay
from tests.support import open_session
from tests.trading.contracts import DATES, SPOT, STOCK, VIX, VOLATILITY, MadeOption, date, series
from tests.trading.desk import as_revised, desk_records, desk_settings, feed, held, tomorrow, until

LATER = date(329) + dt.timedelta(60)
CALL = MadeOption("C", SPOT[320], LATER, first=200)
PUT = MadeOption("P", SPOT[320], LATER, first=200)
MARKET = STOCK + VIX + CALL.prices + PUT.prices
EARLIER = [MadeOption("C", SPOT[first], date(first) + dt.timedelta(90), first) for first in range(0, 329, 20)]
OTHERS = [price for option in EARLIER for price in option.prices if price["close"] > 1e-6]  # which no book holds
WITH_VIX = {"instrument": {"S": {"volatility": "VIX"}}}
QUICK = {"models": "book-symmetric", "horizons": "1"} | WITH_VIX
STRADDLE = {CALL.symbol: 10, PUT.symbol: 10}


def days_of(prices, positions, **settings):
    records = as_revised(desk_records(prices, positions, **QUICK | settings))
    return {DATES.index(day): record for (book, day), record in records.items() if book == "DESK"}


def var(record, days="1"):
    return record["models"]["pool"]["forecast"][days]["var_money"]["0.01"]


def causes(record):
    return [(lack["cause"], lack.get("symbol")) for lack in record["incomplete"]]


def changed(prices, symbol, day, close):
    """None takes the price out."""
    is_it = lambda price: (price["symbol"], price["date"]) == (symbol, DATES[day])  # noqa: E731
    return [price | {"close": close} if is_it(price) else price for price in prices if close or not is_it(price)]


def test_the_gain_is_that_of_the_marks_and_expiry_pays_what_the_option_is_worth():
    call, put = MadeOption("C", SPOT[315] - 3, 315), MadeOption("P", SPOT[315] - 3, 315)
    days = days_of(STOCK + VIX + call.prices + put.prices, [held(310, S=7, **{call.symbol: 3, put.symbol: -2})])
    for day in range(311, 318):
        gain = 7 * (SPOT[day] - SPOT[day - 1])
        for option, quantity in ((call, 3), (put, -2)) if day <= 315 else ():
            gain += 100 * quantity * (option.price(day) - option.price(day - 1))
        assert days[day]["pnl"] == pytest.approx(gain, abs=0.005)
        assert not days[day]["incomplete"]
    assert [own["symbol"] for own in days[315]["positions"]] == ["S"]


def test_the_greeks_are_the_slopes_of_the_price_in_money():
    record = days_of(MARKET, [held(329, S=-300, **STRADDLE)])[329]

    def worth(spot=1.0, points=0.0, option=CALL):
        return 1000 * option.price(329, spot * SPOT[329], VOLATILITY[329] + points / 100)

    entries = {own["symbol"]: own for own in record["positions"]}
    call = entries[CALL.symbol]
    assert call["implied_volatility"] == pytest.approx(100 * VOLATILITY[329], rel=1e-6)
    assert call["delta"] == pytest.approx((worth(1.0001) - worth(0.9999)) / 2e-4, rel=1e-5)
    assert call["gamma"] == pytest.approx((worth(1.001) - 2 * worth() + worth(0.999)) / 1e-4, rel=1e-3)
    assert call["vega"] == pytest.approx((worth(points=0.01) - worth(points=-0.01)) / 0.02, rel=1e-5)
    a_day_sooner = MadeOption("C", CALL.strike, LATER - dt.timedelta(1))
    assert call["theta"] == pytest.approx(worth(option=a_day_sooner) - worth(), rel=0.01)
    total = call["delta"] + entries[PUT.symbol]["delta"] - 300 * SPOT[329]
    assert record["sensitivities"]["delta"] == pytest.approx(total, abs=0.005)


@pytest.mark.parametrize("close", [None, "repeated", 2 * SPOT[325], 1e-4])
def test_without_a_good_mark_an_option_is_priced_from_its_last_volatility(close):
    option = MadeOption("C", SPOT[320] * 0.93, LATER)
    close = option.price(324) if close == "repeated" else close
    prices = STOCK + VIX + changed(option.prices, option.symbol, 325, close)
    days = days_of(prices, [held(323, **{option.symbol: 1})])
    modelled = option.price(325, volatility=VOLATILITY[324])
    assert days[325]["value"] == pytest.approx(100 * modelled, abs=0.005)
    assert days[325]["gaps"]["modelled"] == {option.symbol: DATES[324]}
    assert days[325]["pnl"] + days[326]["pnl"] == pytest.approx(
        100 * (option.price(326) - option.price(324)), abs=0.005
    )
    assert not any(record["incomplete"] for record in days.values())
    assert "gaps" not in days[326]


@pytest.mark.parametrize("factor", [0.5, 3.0])
def test_an_option_that_halves_or_triples_is_no_suspect(factor):
    option = MadeOption("C", SPOT[320] * 1.1, LATER)
    prices = [own | {"close": own["close"] * (factor if own["date"] >= DATES[325] else 1)} for own in option.prices]
    days = days_of(STOCK + VIX + prices, [held(323, **{option.symbol: 1})])
    assert days[325]["pnl"] == pytest.approx(100 * (factor * option.price(325) - option.price(324)))
    assert not any(record["incomplete"] for record in days.values())
    assert {alert["type"] for record in days.values() for alert in record["alerts"]} <= {"var_breach"}


def test_no_model_lets_long_options_or_a_spread_lose_more_than_they_cost():
    near, far = (MadeOption("C", SPOT[320] + more, 322) for more in (0, 2))
    stated = [held(318, **{near.symbol: 5}), held(318, "SPREAD", **{near.symbol: 5, far.symbol: -5})]
    records = desk_records(until(STOCK + VIX + near.prices + far.prices, 321), stated, horizons="1,10", **WITH_VIX)
    for record in records:
        for model in record["models"].values():
            for forecast in model.get("forecast", {}).values():
                assert forecast["es_money"]["0.01"] <= record["value"] * (1 + 1e-6)
        assert var(record, "10") == pytest.approx(record["value"], rel=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_var_of_a_straddle_is_that_of_the_true_process(sign):
    """The market's own law is simulated, and the options priced again. A t would be alike for long and short."""
    record = days_of(MARKET, [held(320, **{name: sign * own for name, own in STRADDLE.items()})], models="default")[320]
    rng = np.random.default_rng(0)
    returns = 0.012 * rng.standard_normal(4000)
    moves = -1.5 * returns + 0.02 * rng.standard_normal(4000)
    worths = [
        sum(own.price(321, SPOT[320] * math.exp(r), VOLATILITY[320] * math.exp(m)) for own in (CALL, PUT))
        for r, m in zip(returns, moves, strict=True)
    ]
    gains = sign * (1000 * np.array(worths) - abs(record["value"]))
    assert var(record) == pytest.approx(-np.quantile(gains, 0.01), rel=0.2)


def test_decay_is_in_the_forecast_over_a_weekend_and_at_every_horizon():
    """The market hardly moves, so time is all that does."""
    rng = np.random.default_rng(0)
    calm = series("S", 100 + 1e-4 * rng.standard_normal(330)) + series("VIX", 20 + 1e-4 * rng.standard_normal(330))
    option = MadeOption("C", 100, LATER, first=200)
    prices = series(option.symbol, [option.price(day, 100, 0.2) for day in option.days], 200)
    friday = next(day for day in range(322, 330) if date(day).weekday() == 4)
    days = days_of(until(calm + prices, friday), [held(friday - 1, **{option.symbol: 1})], horizons="1,5")
    for day, steps in ((friday - 1, 1), (friday, 1), (friday, 5)):
        forecast = days[day]["models"]["pool"]["forecast"][str(steps)]
        decay = 100 * (option.price(day + steps, 100, 0.2) - option.price(day, 100, 0.2))
        assert forecast["mean"] * days[day]["gross"] / 100 == pytest.approx(decay, rel=0.01)


def test_risk_is_continuous_in_the_options_and_doubles_with_them():
    books = {"PLAIN": {"S": 1000}, "TRACE": {"S": 1000, PUT.symbol: 1e-6}, "ONE": STRADDLE}
    books["TWO"] = {symbol: 2 * quantity for symbol, quantity in STRADDLE.items()}
    records = desk_records(MARKET, [held(328, name, **own) for name, own in books.items()], **WITH_VIX)
    last = {record["book"]: var(record) for record in records}
    assert last["TRACE"] == pytest.approx(last["PLAIN"], rel=1e-4)
    assert last["TWO"] == pytest.approx(2 * last["ONE"], rel=1e-5)


def test_without_a_series_volatility_is_chained_from_the_options_seen_or_else_a_named_default():
    new = MadeOption("P", SPOT[329], LATER, first=329)
    short = [held(329, **{new.symbol: -10})]
    by_series = days_of(STOCK + VIX + OTHERS + new.prices, short)[329]
    chained = days_of(STOCK + OTHERS + new.prices, short, instrument={})[329]
    by_default = days_of(STOCK + new.prices, short, instrument={})[329]
    assert "gaps" not in chained
    assert var(chained) == pytest.approx(var(by_series), rel=0.1)
    assert by_default["gaps"]["default_volatility"] == ["S"]
    assert var(by_series) < var(by_default) < 1.5 * var(by_series)
    assert not by_default["incomplete"]


@pytest.mark.parametrize(
    ("terms", "named"),
    [
        ({"underlying": "NOTHING"}, "no price has come for its underlying, NOTHING"),
        ({"underlying": "VIX"}, "goes by a future"),
        ({"right": None}, "its terms lack `right`"),
        ({"strike": 0.01}, "its prices do not fit its terms"),
    ],
)
def test_a_bad_term_is_named_and_the_money_still_follows_the_marks(terms, named):
    terms = {"underlying": "S", "expiry": LATER.isoformat(), "strike": CALL.strike, "right": "call"} | terms
    prices = STOCK + VIX + [price | {"symbol": "X"} for price in CALL.prices]
    given = {key: own for key, own in terms.items() if own}
    record = days_of(prices, [held(328, X=100) | {"instruments": {"X": given}}], instrument={})[329]
    assert causes(record) == [("terms", "X")]
    assert named in record["incomplete"][0]["message"]
    assert record["pnl"] == pytest.approx(100 * (CALL.price(329) - CALL.price(328)))
    assert var(record) > 0


def test_an_option_with_no_price_at_all_keeps_its_risk_and_says_so():
    record = days_of(STOCK + VIX, [held(329, **{PUT.symbol: -10})])[329]
    assert record["value"] == pytest.approx(-1000 * PUT.price(329))
    assert causes(record) == [("unpriced", PUT.symbol)]
    assert var(record) > 0.8 * var(days_of(MARKET, [held(329, **{PUT.symbol: -10})])[329])


def test_a_split_of_the_underlying_is_no_loss_on_an_option_and_asks_for_its_new_terms():
    stock = [own | {"close": own["close"] / 2} if own["date"] >= DATES[325] else own for own in STOCK]
    stock[325] |= {"split": 2}
    days = days_of(stock + VIX + until(CALL.prices, 324), [held(323, **{CALL.symbol: 1})])
    assert days[325]["value"] == pytest.approx(100 * CALL.price(325, volatility=VOLATILITY[324]))
    assert causes(days[325]) == [("corporate_action", "S")]


def test_day_by_day_with_a_correction_and_a_restart_gives_the_records_of_one_replay(tmp_path):
    terms = {"underlying": "S", "expiry": LATER.isoformat(), "strike": PUT.strike, "right": "put", "multiplier": 100}
    prices = STOCK + CALL.prices + [price | {"symbol": "X"} for price in PUT.prices]
    stated = [held(322, **{CALL.symbol: -3}), held(326, X=2, **{CALL.symbol: -3}) | {"instruments": {"X": terms}}]
    settings = {"models": "book-symmetric,tarch-skewt", "horizons": "1,3"}
    whole = as_revised(desk_records(prices, stated, **settings))
    wrong = changed(prices, CALL.symbol, 324, 1.2 * CALL.price(324))
    records = []
    for first, last in pairwise([-1, 323, 325, 327, 329]):
        with replay.open_session(desk_settings(**settings, state=tmp_path)) as session:
            for day in range(max(first + 1, 323), last + 1):
                since = DATES[day - 1] if day > 323 else ""
                new = [own for own in wrong if since < own["date"] <= DATES[day]]
                new += [own | {"correction": True} for own in CALL.prices if day == 327 and own["date"] == DATES[324]]
                records += feed(session, new, [own for own in stated if since < own["date"] <= DATES[day]])
    assert as_revised(records) == whole


@pytest.fixture(scope="module")
def firm():
    session = open_session(desk_settings(**QUICK, total="FIRM"))
    stated = [held(328, "LONG", **STRADDLE), held(328, "SHORT", S=100, **{PUT.symbol: -25})]
    records = feed(session, MARKET + OTHERS, stated)
    books = {
        name: session._workers.book(name).portfolio.accounts.exposure(date(329).toordinal()) for name in session.books
    }
    return session, {record["book"]: record for record in records}, books


def gain_of_straddle(spot, volatility):
    return 1000 * sum(own.price(329, spot, volatility) - own.price(329) for own in (CALL, PUT))


def test_a_stress_prices_options_again_and_may_move_their_volatility(firm):
    book = firm[2]["LONG"]
    still = stress.shock(book, "S=-20", others_still=True)
    assert still.gain == pytest.approx(gain_of_straddle(0.8 * SPOT[329], VOLATILITY[329]), abs=0.005)
    both = stress.shock(book, "S=-20,volatility=+10")
    assert both.gain == pytest.approx(gain_of_straddle(0.8 * SPOT[329], VOLATILITY[329] + 0.1), abs=0.005)
    assert stress.shock(book, "S=-20").gain > still.gain
    by_index = stress.shock(book, "VIX=+50", others_still=True)
    assert by_index.gain == pytest.approx(gain_of_straddle(SPOT[329], 1.5 * VOLATILITY[329]), rel=0.1)
    assert stress.shock(book, f"{CALL.symbol}=-50", True).gain == pytest.approx(-500 * CALL.price(329))
    window = stress.window(book, f"{DATES[100]}:{DATES[160]}")
    moved = (own[329] * own[160] / own[100] for own in (SPOT, VOLATILITY))
    assert window.gain == pytest.approx(gain_of_straddle(*moved), rel=0.05)


def test_a_parent_a_what_if_and_the_mornings_risk_need_nothing_further(firm):
    session, records, _ = firm
    netted = days_of(MARKET + OTHERS, [held(328, S=100, **{CALL.symbol: 10, PUT.symbol: -15})])[329]
    assert var(records["FIRM"]) == pytest.approx(var(netted), rel=1e-6)
    es = tomorrow(records["FIRM"])["es_money"]["0.01"]
    assert sum(own["es_money"]["0.01"] for own in records["FIRM"]["children"].values()) == pytest.approx(es)
    tried = session.what_if("LONG", {"S": 100, PUT.symbol: -25})
    assert tried.after["1"].var_money["0.01"] == pytest.approx(var(netted), rel=0.05)
    risk = session.risk("SHORT", RiskQuestion(hedge=(PUT.symbol,)))
    assert sum(own.es_money for own in risk.positions) == pytest.approx(risk.es_money)
    assert risk.hedge.es_money < 0.3 * risk.es_money
    assert risk.stressed_es_money > 0.5 * risk.es_money
    assert sum(own.gain for own in risk.reverse_stress) == pytest.approx(-risk.es_money, rel=0.2)
    assert risk.reverse_stress[0].symbol == "S" and -6 < risk.reverse_stress[0].change < -2


def test_during_a_session_options_follow_their_underlying(firm):
    book = firm[2]["LONG"]
    session = Revaluation(Overnight.of(book.accounts.marks, book.book, book.day + 1))
    session.mark(CALL.symbol, CALL.price(329) + 1)
    assert session.gain == pytest.approx(1000)
    session.mark("S", 0.95 * SPOT[329])
    assert session.gain == pytest.approx(gain_of_straddle(0.95 * SPOT[329], VOLATILITY[329]), abs=0.005)
    assert session.stale_share == 0


def test_an_option_without_marks_is_priced_from_its_statement_and_its_first_mark_is_no_gain():
    stated = held(325, **{PUT.symbol: 1}) | {"prices": {PUT.symbol: PUT.price(325, volatility=0.4)}}
    days = days_of(STOCK + VIX + PUT.prices[-2:], [stated])
    for day in (325, 326, 327):
        assert days[day]["value"] == pytest.approx(100 * PUT.price(day, volatility=0.4))
        assert causes(days[day]) == [("unpriced", PUT.symbol)]
    assert days[328]["pnl"] == pytest.approx(100 * (PUT.price(328, volatility=0.4) - PUT.price(327, volatility=0.4)))
    assert (days[328]["value"], causes(days[328])) == (pytest.approx(100 * PUT.price(328)), [])


def test_losing_the_whole_cost_of_a_spread_is_no_breach():
    strikes = [round(SPOT[322]) + more for more in (1, 2, 3, 4)]
    calls = [MadeOption("C", strike, 322) for strike in strikes]
    stated = [held(321, f"B{k}", **{calls[0].symbol: 7, own.symbol: -7}) for k, own in enumerate(calls[1:])]
    records = desk_records(until(STOCK + VIX + [price for own in calls for price in own.prices], 322), stated, **QUICK)
    by_day = {day: [record for record in records if record["date"] == DATES[day]] for day in (321, 322)}
    for before, after in zip(by_day[321], by_day[322], strict=True):
        assert after["pnl"] == pytest.approx(-before["value"]) == pytest.approx(-var(before))
        assert not after["alerts"]


@pytest.mark.parametrize(
    ("factor", "cause"), [(1e-3, None), (0.1, "0.1 times its price"), (9, "9 times"), (100, "do not fit")]
)
def test_a_mark_that_cannot_be_true_is_replaced_or_doubted(factor, cause):
    """The European option is a little in the money, so that an unknown rate could explain any small price."""
    option = MadeOption("P", SPOT[325] + (1 if factor < 0.01 else -1), LATER + dt.timedelta(60))
    prices = series(
        option.symbol,
        [option.price(day, volatility=0.3) * (factor if day >= 325 else 1) for day in range(300, 328)],
        300,
    )
    terms = {"S": {"volatility": "VIX"}, option.symbol: {"exercise": "european"}}
    days = days_of(until(STOCK + VIX, 327) + prices, [held(323, **{option.symbol: -1})], instrument=terms)
    if cause is None:
        assert days[325]["value"] == pytest.approx(-100 * option.price(325, volatility=0.3))
        assert option.symbol in days[325]["gaps"]["modelled"]
    else:
        assert cause in days[327 if factor == 100 else 325]["incomplete"][0]["message"]
    assert all(var(record) > 0 for record in days.values())


def test_an_option_on_a_future_has_its_multiplier_and_follows_it_below_zero():
    put = {"underlying": "F", "expiry": LATER.isoformat(), "strike": PUT.strike, "right": "put"}
    terms = {"F": {"multiplier": 1000}, "X": put, "BARE": put | {"underlying": "S"}}
    session = open_session(desk_settings(**QUICK | {"instrument": terms}))
    prices = STOCK + [own | {"symbol": name} for own in PUT.prices for name in ("X", "BARE")]
    (record,) = feed(session, prices + series("F", SPOT), [held(329, X=-1, BARE=1)])
    assert record["value"] == pytest.approx(-999 * PUT.price(329))
    assert record["gaps"]["multiplier_assumed"] == ["BARE"]
    book = session._workers.book("DESK").portfolio.accounts.exposure(date(329).toordinal())
    lost = 1000 * (PUT.strike + 0.5 * SPOT[329] - PUT.price(329))
    assert stress.shock(book, "F=-150", others_still=True).gain == pytest.approx(-lost, abs=0.005)


def test_a_shock_to_volatility_moves_the_underlying_alike_in_every_book(firm):
    by_index = stress.shock(firm[2]["SHORT"], f"VIX={10 / VOLATILITY[329]}").positions["S"]
    assert by_index < 0
    for book in ("SHORT", "FIRM"):
        assert stress.shock(firm[2][book], "volatility=+10").positions["S"] == pytest.approx(by_index)


def test_a_trade_in_an_expired_option_is_refused(firm):
    with pytest.raises(UserError, match="has expired"):
        firm[0].what_if("LONG", {EARLIER[3].symbol: -100})


def test_a_mark_that_rounding_puts_under_its_bound_still_counts():
    option = MadeOption("C", SPOT[328] * 0.7, 329)
    close = SPOT[328] - option.strike - 0.004
    prices = until(STOCK + VIX, 328) + changed(option.prices, option.symbol, 328, close)
    terms = {option.symbol: {"exercise": "american"}}
    assert days_of(prices, [held(327, **{option.symbol: 100})], instrument=terms)[328]["value"] == pytest.approx(
        1e4 * close
    )
