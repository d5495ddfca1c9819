"""Lists of trades, and a statement's own prices and values, in the accounts."""

import json

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volstream
from tests.support import in_process, open_session, read_records
from tests.trading.desk import DATES, as_revised, desk_settings, feed, held
from tests.trading.test_doubts import path
from tests.trading.test_timing_of_events import QUICK, A, B, by_day, days_of, marked, scaled, told


def traded(day, *trades):
    items = [dict(zip(("symbol", "quantity", "price", "corporate_action"), own, strict=False)) for own in trades]
    return {"portfolio": "DESK", "date": DATES[day], "trades": items}


def close(prices, day):
    return prices[day]["close"]


def quantities(record):
    return {leg["symbol"]: leg["quantity"] for leg in record["positions"]}


def split_on_60():
    prices = path("A", leap=0.5)
    prices[60]["split"] = 2
    return prices


@settings(max_examples=25)
@given(
    deals=st.lists(
        st.tuples(st.integers(56, 70), st.sampled_from("AB"), st.integers(-500, 500), st.floats(0.98, 1.02))
    ),
    order=st.randoms(),
)
def test_the_gains_add_up_to_the_worth_less_the_cash_paid_in_any_order(deals, order):
    prices = {"A": split_on_60()[:72], "B": B[:72]}
    fills = [(day, name, count, slip * close(prices[name], day)) for day, name, count, slip in deals]
    messages = [traded(day, *(own[1:] for own in fills if own[0] == day)) for day in {own[0] for own in fills}]
    batches = [([], [own]) for own in [held(55, A=100, B=1), *messages]] + [(own, []) for own in prices.values()]
    order.shuffle(batches)
    session = open_session(desk_settings(**QUICK))
    days = by_day([record for batch in batches for record in feed(session, *batch)])
    shares = {
        "A": 200 + sum(count * (1 + (day < 60)) for day, name, count, _ in fills if name == "A"),
        "B": 1 + sum(count for _, name, count, _ in fills if name == "B"),
    }
    worth = sum(count * close(prices[name], 71) for name, count in shares.items())
    paid = 100 * close(prices["A"], 55) + close(B, 55) + sum(count * price for _, _, count, price in fills)
    assert days[71]["value"] == pytest.approx(worth, abs=0.005)
    assert sum(record["pnl"] or 0 for record in days.values()) == pytest.approx(worth - paid, abs=0.005)
    assert not marked(days)


def test_a_trades_own_gain_is_in_no_return():
    days = days_of(A, [held(55, A=100), traded(60, ("A", 50, close(A, 60) - 1))])
    plain = days_of(A, [held(55, A=100)])
    assert (days[60]["pnl"], days[60]["trading_pnl"]) == pytest.approx((plain[60]["pnl"] + 50, 50))
    assert days[60]["return"] == plain[60]["return"]


def test_a_statement_includes_the_trades_of_its_date_and_a_later_list_adds_to_them():
    session = open_session(desk_settings(**QUICK))
    feed(session, A, [held(55, A=100), traded(55, ("A", 30)), traded(60, ("A", 5))])

    def after(*trades, **fields):
        records = feed(session, [], [{"portfolio": "DESK", "date": DATES[60], "trades": list(trades), **fields}])
        return quantities(records[-1])["A"] if records else None

    seven = {"symbol": "A", "quantity": 7}
    assert [after(seven), after(seven), after(seven | {"price": 99}), after(seven, seven)] == [112, None, 112, 119]
    assert [after(seven | {"id": "x", "quantity": own}) for own in (1, 2, 0)] == [120, 121, 119]
    assert after(seven, correction=True) == 107


@pytest.mark.parametrize("is_stated", [True, False])
def test_a_split_that_the_broker_books_too_counts_once(is_stated):
    prices = split_on_60() if is_stated else path("A", leap=0.5)
    days = days_of(prices, [traded(55, ("A", 100)), traded(61, ("A", 100, None, True))])
    assert quantities(days[79]) == {"A": 200}
    assert bool(days[79]["incomplete"]) != is_stated


def test_trades_are_no_evidence_about_a_leap():
    assert days_of(path("A", leap=0.5), [traded(55, ("A", 100)), traded(62, ("A", 5))])[79]["incomplete"]


def test_trades_follow_a_new_ticker():
    prices = A[:60] + scaled(A[60:], "N", 1) + [told("A", 60, becomes={"N": 1})]
    assert quantities(days_of(prices, [traded(55, ("A", 100)), traded(62, ("N", -40))])[79]) == {"N": 60}


def test_a_trade_at_a_price_before_a_split_that_the_closes_hide():
    days = days_of(A, [traded(55, ("A", 100, 4 * close(A, 55))), traded(62, ("A", 1, close(A, 62)))])
    assert days[55]["pnl"] is None
    assert "a factor of 4," in days[79]["incomplete"][0]["message"]


def test_trades_do_not_clear_a_rejected_statement():
    rejected = {"portfolio": "DESK", "date": DATES[58], "rejected": "line 3"}
    assert marked(days_of(A, [held(55, A=1), rejected, traded(60, ("A", 5)), held(62, A=6)])) == [58, 59, 60, 61]


def test_an_option_leaves_at_its_expiry():
    terms = {"instruments": {"A 1P": {"type": "option", "expiry": DATES[60]}}}
    assert marked(days_of(A, [traded(58, ("A", 5), ("A 1P", 1)) | terms])) == [58, 59, 60]


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (1.03, None),
        (0.01, "factor of 100, as between pence"),
        (50, "factor of 50,"),
        (1.31, "exchange rate"),
        (-1, "short"),
    ],
)
def test_a_statements_value_checks_the_arithmetic(factor, words):
    statement = held(55, A=100, B=1) | {"values": {"A": factor * 100 * close(A, 55)}}
    messages = [entry["message"] for entry in days_of(A + B, [statement, traded(60, ("B", 1))])[79]["incomplete"]]
    assert [words in message for message in messages] == [True] * bool(words)


@pytest.mark.parametrize("rate", [1, 1.5])
def test_a_value_may_be_in_either_currency(rate):
    prices = A + [price | {"close": 1.5} for price in path("GBPUSD")]
    statement = held(55, A=100) | {
        "values": {"A": rate * 100 * close(A, 55)},
        "instruments": {"A": {"currency": "GBP"}},
    }
    assert not marked(days_of(prices, [statement], currency="USD"))


def test_a_leg_with_no_other_price_has_the_statements():
    statement = held(55, A=100, X=10, Y=3) | {"values": {"X": 250}, "prices": {"Y": 7}}
    record = days_of(A, [statement])[79]
    assert record["value"] == pytest.approx(100 * close(A, 79) + 250 + 21)
    assert [(entry["cause"], entry["symbol"]) for entry in record["incomplete"]] == [
        ("unpriced", "X"),
        ("unpriced", "Y"),
    ]


@pytest.mark.parametrize("prices_first", [True, False])
def test_values_buy_shares_at_their_dates_prices(prices_first):
    session = open_session(desk_settings(**QUICK))
    batches = [(split_on_60(), []), ([], [{"portfolio": "DESK", "date": DATES[55], "values": {"A": -5000}}])]
    records = [record for batch in batches[:: 1 if prices_first else -1] for record in feed(session, *batch)]
    assert by_day(records)[55]["value"] == pytest.approx(-5000)
    assert quantities(records[-1]) == {"A": pytest.approx(-2 * 5000 / close(A, 55))}


def test_weights_in_a_frame():
    weights = pd.DataFrame({"date": DATES[79], "ticker": ["A", "B", "Cash"], "Weight (%)": [60, 38, 2]})
    (record,) = volstream.replay(pd.DataFrame(A + B), positions=weights, book_value=1e6, portfolios_only=True, **QUICK)
    assert [leg["value"] for leg in record["positions"]] == pytest.approx([600_000, 380_000, 20_000])


def test_a_nights_trades_are_added_to_the_stored_book(tmp_path):
    prices = split_on_60()
    for name, own in (("first", prices[:58]), ("second", prices[58:64]), ("third", prices[64:])):
        (tmp_path / f"{name}.jsonl").write_text("".join(json.dumps(price) + "\n" for price in own))
    (tmp_path / "FUND.csv").write_text(f"date,symbol,quantity\n{DATES[55]},A,100\n")
    (tmp_path / "trades.csv").write_text(f"date,side,symbol,quantity\n{DATES[62]},sell,A,150\n")
    flags = ["--state", "state", "--portfolios-only", "--models", "book-ewma", "--horizons", 1, "--out", "out.jsonl"]
    in_process("replay", "first.jsonl", "--positions", "FUND.csv", *flags, cwd=tmp_path)
    in_process("replay", "second.jsonl", "--trades", "trades.csv", *flags, cwd=tmp_path)
    in_process("replay", "third.jsonl", *flags, cwd=tmp_path)
    records = read_records(tmp_path / "out.jsonl")
    assert quantities(as_revised(records)["FUND", DATES[79]]) == {"A": 50}
    assert not [record for record in records if "revision" in record]
    (tmp_path / "trades.csv").write_text(f"date,side,symbol,quantity\n{DATES[62]},sell,A,10\n")
    for more, left in (([], 40), (["--replace-trades"], 190)):
        said = in_process("replay", "third.jsonl", "--trades", "trades.csv", *flags, *more, cwd=tmp_path).stderr
        assert quantities(read_records(tmp_path / "out.jsonl")[-1]) == {"A": left}
        assert ("also keeps its earlier trade of -150 A" in said) == (not more)


def test_foreign_cash_that_is_given_by_its_value():
    rate = [price | {"close": 1.25} for price in path("EURUSD")]
    days = days_of(rate, [{"portfolio": "DESK", "date": DATES[55], "values": {"cash:EUR": 12_500}}], currency="USD")
    assert quantities(days[79]) == {"cash:EUR": pytest.approx(10_000)}


def test_a_round_trip_counts_or_is_said_to_be_left_out():
    price = close(B, 60)
    trips = traded(60, ("B", 10, price), ("B", -10, price - 1), ("X", 10, 50), ("X", -10, 40))
    record = days_of(A + B, [held(55, A=1), trips])[60]
    assert (record["trading_pnl"], [own["symbol"] for own in record["incomplete"]]) == (pytest.approx(-10), ["X"])
