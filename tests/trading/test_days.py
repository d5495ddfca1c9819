"""Which days a trading book publishes, when, and what it says of legs without a price."""

import contextlib
import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.market.messages import Rejection
from streamer.market.positions import parse_positions
from streamer.storage.folder import open_state
from streamer.workers.session import InProcess, Session
from tests.support import made_up_market, open_session
from tests.trading.desk import DATES, after, as_revised, desk_records, desk_settings, feed, held, tomorrow, until
from volstream import Engine, UserError

PRICES = made_up_market(70, "ABC")
CLOSE = {(price["symbol"], DATES.index(price["date"])): price["close"] for price in PRICES}


def without(symbol, days):
    return [price for price in PRICES if price["symbol"] != symbol or DATES.index(price["date"]) not in days]


def stale_alerts(records):
    return [(a["date"], a["legs"]) for record in records for a in record["alerts"] if a["type"] == "stale_feed"]


@contextlib.contextmanager
def stored(folder, **given):
    chosen = desk_settings(**given)
    with open_state(folder, "replay") as journal, contextlib.closing(InProcess(chosen, folder)) as driver:
        yield Session(chosen, driver, journal)


def test_a_new_book_and_a_new_leg_have_a_var_at_once():
    session = open_session(desk_settings())
    assert feed(session, until(PRICES, 50)) == []
    (first,) = feed(session, positions=[held(50, A=100)])
    (bought,) = feed(session, until(after(PRICES, 50), 51), [held(51, A=100, C=900)])
    assert 0.005 < tomorrow(first)["var_money"]["0.01"] / (100 * CLOSE["A", 50]) < 0.1
    assert tomorrow(bought)["var_money"]["0.01"] > 5 * tomorrow(first)["var_money"]["0.01"]
    assert "revision" not in bought


def test_late_and_corrected_positions_give_revisions_and_a_repeat_gives_none():
    session = open_session(desk_settings())
    records = feed(session, PRICES, [held(40, A=100)])
    late = feed(session, positions=[held(69, A=100, B=-50)])
    assert [(record["date"], record["revision"]) for record in late] == [(DATES[69], 1)]
    assert feed(session, positions=[held(69, B=-50, A=100, C=0)]) == []
    corrected = feed(session, positions=[held(60, C=7)])
    assert [(record["date"], record["revision"]) for record in corrected] == [(date, 2) for date in DATES[60:70]]
    at_once = desk_records(PRICES, [held(40, A=100), held(60, C=7), held(69, A=100, B=-50)])
    assert as_revised(records + late + corrected) == as_revised(at_once)


@pytest.mark.slow
@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_any_order_of_arrival_and_any_restarts_end_in_the_same_records(tmp_path_factory, seed):
    rng = random.Random(seed)
    prices = [price for price in until(PRICES, 39) if rng.random() > 0.1]
    wrong = rng.choice(prices[45:])
    prices.append(wrong | {"close": 1.02 * wrong["close"], "correction": True})
    days = sorted(rng.sample(range(15, 38), 5))
    books = [held(day, **{s: rng.randint(-9, 9) for s in rng.sample("ABC", rng.randint(0, 3))}) for day in days]
    books.append(held(38, A=1, B=1, C=1))
    queues = [[price for price in prices if price["symbol"] == symbol] for symbol in "ABC"]
    queues.append(rng.sample(books, len(books)))
    folder, records = tmp_path_factory.mktemp("state"), []
    while any(queues):
        with stored(folder) as session:
            for _ in range(3):
                cuts = [rng.randint(0, most) for most in (12, 12, 12, 2)]
                *own, positions = (queue[:cut] for queue, cut in zip(queues, cuts, strict=True))
                queues = [queue[cut:] for queue, cut in zip(queues, cuts, strict=True)]
                records += feed(session, [price for part in own for price in part], positions)
    expected, found = as_revised(desk_records(prices, books)), as_revised(records)
    assert {key: found.get(key) for key in expected} == expected


def test_a_restart_repeats_nothing_and_changes_nothing(tmp_path):
    books = [held(20, A=5, B=-5), held(48, A=1, C=2), held(60)]
    with stored(tmp_path) as session:
        records = feed(session, until(PRICES, 50), books)
    with stored(tmp_path) as session:
        opened = session.accept([], quiet=True).results
        assert feed(session, until(PRICES, 50), books) == []
        assert (
            next(result for result in opened if result.display.latest).display.previous_var
            == tomorrow(records[-2])["var"]["0.01"]
        )
        records += feed(session, after(PRICES, 50))
    assert records == desk_records(PRICES, books)


def test_an_empty_book_is_flat():
    records = desk_records(PRICES, [held(60, A=100), held(62), held(66, B=1)])
    assert [record["date"] for record in records] == DATES[60:70]
    assert records[2]["pnl"] == pytest.approx(100 * (CLOSE["A", 62] - CLOSE["A", 61]))
    for record in records[3:6]:
        assert (record["gross"], record["pnl"], record["return"], record["alerts"]) == (0, 0, None, [])
        assert set(tomorrow(record)["var_money"].values()) == {0}


def test_a_halted_leg_stays_in_the_book_and_its_loss_counts_when_it_returns():
    books = [held(40, A=100, B=100)]
    records = {r["date"]: r for r in desk_records(without("B", range(50, 60)), books)}
    assert list(records) == DATES[40:70]
    halted, worth = records[DATES[55]], 100 * CLOSE["B", 49]
    share = pytest.approx(worth / (worth + 100 * CLOSE["A", 55]))
    assert halted["gaps"]["stale"] == {"B": {"since": DATES[49], "share": share}}
    assert halted["gaps"]["stale_share"] == share
    assert tomorrow(halted)["var"]["0.01"] >= tomorrow(desk_records(PRICES, books)[15])["var"]["0.01"]
    assert stale_alerts(records.values()) == [(DATES[52], ["B"])]
    gain = 100 * (CLOSE["A", 60] - CLOSE["A", 59] + CLOSE["B", 60] - CLOSE["B", 49])
    assert records[DATES[60]]["pnl"] == pytest.approx(gain)
    assert "gaps" not in records[DATES[60]]


def test_a_gap_too_long_for_the_models_still_has_its_gain():
    records = desk_records(without("B", range(30, 60)), [held(20, A=1, B=100)])
    total = CLOSE["A", 69] - CLOSE["A", 20] + 100 * (CLOSE["B", 69] - CLOSE["B", 20])
    assert sum(record["pnl"] for record in records[1:]) == pytest.approx(total)


def test_a_holiday_is_listed_and_raises_no_alert():
    records = desk_records(without("B", [50]), [held(40, A=100, B=100)])
    assert [record["date"] for record in records if "gaps" in record] == [DATES[50]]
    assert stale_alerts(records) == []


def test_a_leg_with_no_price_is_told_and_never_looks_flat():
    records = desk_records(without("C", range(66)), [held(60, A=100, C=-7), held(60, "LONE", TYPO=5)])
    desk = [record for record in records if record["book"] == "DESK"]
    assert [record.get("gaps", {}).get("unpriced") for record in desk] == [{"C": -7}] * 6 + [None] * 4
    assert stale_alerts(desk) == [(DATES[60], ["C"])]
    assert tomorrow(desk[6])["es_contributions"]["0.01"]["C"] != 0


def test_a_leg_in_points_with_one_price_is_told_as_left_out_of_the_risk():
    records = desk_records(without("C", range(66)), [held(66, A=100, C=-7)], differences="C")
    assert [record.get("gaps", {}).get("unmeasured") for record in records] == [["C"], None, None, None]
    assert stale_alerts(records) == [(DATES[66], ["C"])]


def test_a_book_of_unknown_symbols_has_no_var():
    records = desk_records(PRICES, [held(60, A=1), held(65, TYPO=5)])
    assert records[-1]["date"] == DATES[65]
    assert "pool" not in records[-1]["models"]
    assert stale_alerts(records) == [(DATES[65], ["TYPO"])]


def test_positions_dated_on_a_weekend_are_valued_at_fridays_prices():
    saturday = "2015-03-21"
    assert DATES[54] < saturday < DATES[55]
    (alone,) = desk_records(until(PRICES, 54), [held(saturday, B=10)])
    assert alone["gross"] == pytest.approx(10 * CLOSE["B", 54])
    _, weekend, monday = desk_records(until(PRICES, 55), [held(54, A=1), held(saturday, B=10)])
    assert (weekend["date"], weekend["pnl"], weekend["held"]) == (saturday, 0, "no_prices")
    assert monday["pnl"] == pytest.approx(10 * (CLOSE["B", 55] - CLOSE["B", 54]))
    assert monday["outcomes"]["1"]["since"] == saturday


def test_a_day_on_which_little_trades_is_not_scored_but_can_breach():
    weekend = [("2015-03-21", 0.99 * CLOSE["B", 54]), ("2015-03-22", 0.7 * CLOSE["B", 54])]
    coin = [{"symbol": "B", "date": date, "close": close, "verdict": "real"} for date, close in weekend]
    prices = sorted(until(PRICES, 55) + coin, key=lambda price: price["date"])
    quantities = {"A": 800 / CLOSE["A", 54], "B": 200 / CLOSE["B", 54]}
    _, saturday, sunday, monday = desk_records(prices, [held(54, **quantities)])
    assert (saturday["pnl"], saturday["outcomes"], saturday["backtest"]["days"]) == (pytest.approx(-2), {}, 0)
    assert "var_breach" in [alert["type"] for alert in sunday["alerts"]]
    assert sunday["outcomes"] == {"1": {"since": "2015-03-21", "return": sunday["return"]}}
    assert [r["models"]["pool"]["log_score"] is None for r in (saturday, sunday, monday)] == [True, True, False]


def test_the_latest_day_waits_for_most_of_the_book_and_for_a_later_market():
    lacking = without("B", [69])
    assert desk_records(lacking, [held(60, A=9, B=1)])[-1]["date"] == DATES[69]
    assert desk_records(lacking, [held(60, A=1, B=9)])[-1]["date"] == DATES[68]
    assert desk_records(lacking, [held(60, A=9, B=1)], calendars={"A": "XTKS"})[-1]["date"] == DATES[68]


def test_python_publishes_a_day_with_its_last_close_or_when_the_rest_is_shut():
    assert DATES[10] == "2015-01-19"  # New York was shut
    engine = Engine(portfolios_only=True, calendars={"A": "XLON"})
    assert engine.push(**held(0, A=1, B=1)) == []
    last_close = {}
    for price in until(without("B", [10, 13]), 15):
        for record in engine.push(**price):
            assert "revision" not in record
            last_close[record["date"]] = (price["symbol"], price["date"])
    usual = {date: ("B", date) for date in DATES[:16]}
    assert last_close == usual | {DATES[10]: ("A", DATES[10]), DATES[13]: ("A", DATES[14])}


def test_a_proposed_trade_gives_the_record_that_the_trade_would_and_stores_nothing(tmp_path):
    def stored_bytes():
        return sum(file.stat().st_size for file in tmp_path.glob("journal*"))

    with Engine(portfolios_only=True, state=tmp_path) as engine:
        engine.push(**held(60, A=100, B=-40))
        last = [record for price in PRICES for record in engine.push(**price)][-1]
        before = stored_bytes()
        answer = engine.what_if("DESK", {"B": 40, "C": 25})
        assert stored_bytes() == before
        assert answer["before"]["10"]["var_money"] == last["models"]["pool"]["forecast"]["10"]["var_money"]
        with pytest.raises(UserError, match="no price or exchange rate for TYPO"):
            engine.what_if("DESK", {"TYPO": 1})
    with Engine(portfolios_only=True, state=tmp_path) as engine:
        assert engine.what_if("DESK", {"B": 40, "C": 25}) == answer
        (traded,) = engine.push(**held(69, A=100, C=25))
    assert answer["gross_after"] == pytest.approx(traded["gross"])
    for field in ("var_money", "es_money", "es_contributions"):
        assert answer["after"]["1"][field] == tomorrow(traded)[field]


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        ('{"A": "many"}', "positions.A: should be a valid number"),
        ('{"A": NaN}', "positions.A: should be a finite number"),
        ('{"A": true}', "positions.A: should be a number"),
        ('{"A": null}', "positions.A: should be a valid number"),
        ('{"A": 1e300}', "positions.A: should be less than"),
        ('{"A": 1, "A": 2}', "given twice"),
        ('{"A": 1, " A": 2}', "given twice"),
        ('{"": 1}', "a symbol cannot be empty"),
        ('{"DESK": 1}', "cannot hold itself"),
        ("[]", "positions: should be"),
        pytest.param(json.dumps(dict.fromkeys(range(10_001), 1)), "at most 10000 positions", id="too many"),
    ],
)
def test_a_bad_position_is_rejected_with_its_cause(positions, cause):
    with pytest.raises(Rejection, match=cause):
        parse_positions(f'{{"portfolio": "DESK", "date": "2020-03-06", "positions": {positions}}}'.encode())


def test_a_name_belongs_to_a_symbol_or_to_a_portfolio():
    engine = Engine(models="ewma", portfolio="P=A,B")
    engine.push(**PRICES[2])
    engine.push(**held(0, C=1))
    for message, cause in [
        (held(0, "C", A=1), "name of a symbol"),
        (held(0, "A", C=1), "name of a symbol"),
        (held(0, "P", C=1), "configured portfolio"),
        (PRICES[0] | {"symbol": "DESK"}, "name of a portfolio"),
    ]:
        with pytest.raises(Rejection, match=cause):
            engine.push(**message)
    assert [record["book"] for record in engine.push(**PRICES[5])] == ["C", "DESK"]
