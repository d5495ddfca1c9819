"""An event, the price that shows it and the statement that shows it may each come on another day."""

import pytest

from streamer.market.messages import NotPositive, Rejection, validate
from streamer.workers.replay import replay
from tests.support import as_published, open_session
from tests.trading.desk import DATES, as_revised, desk_records, desk_settings, feed, held, tomorrow
from tests.trading.test_doubts import path

A = path("A")
B = path("B", seed=2)
QUICK = {"models": "book-ewma", "horizons": "1"}
PENCE = {"currency": "USD", "instrument": {"A": {"currency": "GBp"}, "[BN]": {"currency": "USD"}}}


def told(symbol, day, **fields):
    return {"symbol": symbol, "date": DATES[day], **fields}


def scaled(prices, symbol, factor):
    return [price | {"symbol": symbol, "close": price["close"] * factor} for price in prices]


def by_day(records):
    kept = (record for record in as_revised(records).values() if record.get("held") != "withdrawn")
    return {DATES.index(record["date"]): record for record in kept}


def days_of(prices, positions, **settings):
    return by_day(desk_records(prices, positions, **QUICK | settings))


def daily(quantity):
    return [held(day, A=quantity(day), B=1) for day in range(55, 75)]


def column(days, field):
    return pytest.approx({day: record[field] for day, record in days.items()})


def marked(days):
    return [day for day, record in days.items() if record["incomplete"]]


def var(record):
    return tomorrow(record)["var_money"]["0.01"]


@pytest.mark.parametrize("split", [2, 0.1])
@pytest.mark.parametrize("word", ["announced", "with the close", "verdict", "none"])
@pytest.mark.parametrize("booked", [60, 61, 63])
def test_a_split_during_a_halt_counts_once(split, word, booked):
    prices = A[:60] + scaled(A[63:], "A", 1 / split)
    prices[60] |= {"split": split} if word == "with the close" else {}
    prices += {
        "announced": [told("A", 60, split=split)],
        "verdict": [told("A", 63, verdict="new_level", split=split)],
    }.get(word, [])
    days = days_of(prices + B, daily(lambda day: 300 * (split if day >= booked else 1)))
    right = days_of(A[:60] + A[63:] + B, daily(lambda day: 300))
    for field in ("value", "pnl"):
        assert {day: record[field] for day, record in days.items()} == column(right, field)
    assert not marked(days)


def test_a_stated_split_that_the_custodian_books_late():
    prices = path("A", leap=0.5)
    prices[60]["split"] = 2
    statements = daily(lambda day: 300 if day < 62 else 600)
    session = open_session(desk_settings(**QUICK))
    records = feed(session, prices[:62] + B[:62], statements[:7])
    assert marked(by_day(records)) == [60, 61]
    days = by_day(records + feed(session, prices[62:] + B[62:], statements[7:]))
    assert {day: record["pnl"] for day, record in days.items()} == column(days_of(A + B, daily(lambda _: 300)), "pnl")
    assert not marked(days)


@pytest.mark.parametrize(
    ("quantity", "is_open"),
    [
        (lambda day: 300 if day < 60 else 650, True),
        (lambda day: 300 if day < 61 else 600, True),
        (lambda day: 300 if day < 60 else 320, False),
    ],
)
def test_a_leap_stays_in_doubt_while_the_quantities_may_show_a_split(quantity, is_open):
    assert bool(days_of(path("A", leap=0.5) + B, daily(quantity))[79]["incomplete"]) == is_open


def test_a_leap_stays_in_doubt_in_a_book_of_weights():
    days = days_of(path("A", leap=0.5) + B, [], portfolio={"DESK": {"weights": {"A": 0.5, "B": 0.5}}})
    assert marked(days) == list(range(60, 80))


@pytest.mark.parametrize(
    ("listed", "booked", "share"), [(62, 60, 0.35), (60, 62, 0.35), (52, 60, 0.35), (60, 61, 0.08)]
)
def test_a_spin_off_is_noticed_whenever_its_child_is_listed_and_booked(listed, booked, share):
    prices = path("A", leap=1 - share) + scaled(A[listed:], "K", 2 * share)
    statements = [held(day, A=300, **({"K": 150} if day >= booked else {})) for day in range(55, 75)]
    days = days_of(prices, statements)
    offered = [alert["send"] for record in days.values() for alert in record["alerts"] if "send" in alert]
    assert offered == [told("A", 60, becomes={"A": 1, "K": 0.5})]
    assert "corporate_action" in [entry["cause"] for entry in days[79]["incomplete"]]


def test_a_little_of_a_new_listing_on_a_bad_day_is_no_spin_off():
    prices = path("A", leap=0.97) + scaled(A[60:], "K", 1.0)
    days = days_of(prices, [held(55, A=10_000), held(60, A=10_000, K=1)])
    assert days[79]["incomplete"] == []


@pytest.mark.parametrize(
    ("heirs", "gain"), [({"cash:usd": 150}, 150), ({"cash:GBp": 12_000}, 150), ({"cash:USD": 0}, 0)]
)
def test_cash_for_a_share_in_any_spelling(heirs, gain):
    rate = [price | {"close": 1.25} for price in path("GBPUSD")]
    days = days_of(A[:60] + B + rate + [told("A", 60, becomes=heirs)], [held(55, A=1, B=1e-9)], currency="USD")
    assert days[60]["pnl"] == pytest.approx(gain - A[59]["close"])


@pytest.mark.parametrize(("heirs", "cause"), [({}, "worthless"), ({"cash:dollars": 1}, "three letters")])
def test_heirs_that_make_no_sense_are_refused(heirs, cause):
    with pytest.raises(Rejection, match=cause):
        validate(told("A", 60, becomes=heirs))


def test_the_premium_of_a_takeover_is_no_volatility():
    settings = {"portfolio": {"DESK": {"holdings": {"A": 1, "B": 1}}}, "models": "ewma", "currency": "USD"}
    days = days_of(A[:60] + B + [told("A", 60, becomes={"cash:USD": 1.3 * A[59]["close"]})], [], **settings)
    assert var(days[61]) < 1.3 * var(days[59])


def test_a_book_is_incomplete_until_each_heir_has_a_new_price():
    parent = path("A", leap=0.7)
    prices = parent[:60] + parent[62:] + scaled(A[60:], "K", 0.3) + [told("A", 60, becomes={"A": 1, "K": 1})]
    assert marked(days_of(prices, [held(55, A=100)])) == [60, 61]
    prices = A[:60] + scaled(A[63:], "N", 0.5) + B + [told("A", 60, becomes={"N": 2})]
    assert marked(days_of(prices, [held(55, A=100, B=1)])) == [60, 61, 62]


def test_a_new_ticker_in_another_currency_waits_for_its_own_price():
    rate = [price | {"close": 1.3} for price in path("GBPUSD")]
    prices = A[:60] + scaled(A[62:], "N", 0.013) + rate + B + [told("A", 60, becomes={"N": 1})]
    days = days_of(prices, [held(55, A=10_000, B=1e-9)], **PENCE)
    assert marked(days) == [60, 61]
    assert sum(days[day]["pnl"] for day in (60, 61, 62)) == pytest.approx(130 * (A[62]["close"] - A[59]["close"]))
    assert var(days[63]) < 1.3 * var(days[59])


def test_a_split_beside_a_new_ticker_is_offered_as_its_ratio():
    days = days_of(A[:60] + scaled(A[60:], "N", 0.5) + [told("A", 60, becomes={"N": 1})], [held(55, A=100)])
    assert '"becomes": {"N": 2.0}' in days[79]["incomplete"][0]["message"]


def test_what_was_announced_after_a_tickers_last_price_is_paid():
    prices = (
        A[:58] + scaled(A[60:], "N", 0.45) + B + [told("A", 59, dividend=5, split=2), told("A", 60, becomes={"N": 1})]
    )
    days = days_of(prices, [held(55, A=100, B=1e-9)])
    assert days[60]["pnl"] == pytest.approx(200 * (0.45 * A[60]["close"] + 5) - 100 * A[57]["close"])


def test_newer_positions_across_a_change_of_shares():
    session = open_session(desk_settings(**QUICK))
    feed(session, [*A[:60], told("A", 60, becomes={"A": 2})], [held(55, A=100), held(60, A=200)])
    assert session.what_if("DESK", {}).gross_before == pytest.approx(100 * A[59]["close"])


def test_a_roll_into_a_negative_price():
    session = open_session(desk_settings(instrument={"F": {"multiplier": 1000}}, **QUICK))
    prices = path("F", first=3)[:60]
    feed(session, prices, [held(55, F=1)])
    with pytest.raises(NotPositive) as refusal:
        validate(told("F", 60, close=-2, roll=-5))
    (record,) = (own for done in replay(session, [refusal.value.mark]) for own in as_published(done.records))
    assert record["pnl"] == pytest.approx(1000 * (3 - prices[59]["close"]))


def test_days_that_a_late_statement_ends_are_withdrawn():
    session = open_session(desk_settings(currency="USD", **QUICK))
    statements = [held(55, A=100), held(62, **{"cash:USD": 1e4})]
    records = feed(session, A[:66], statements[:1]) + feed(session, [], statements[1:])
    assert by_day(records) == days_of(A[:66], statements, currency="USD")
    feed(session, [], [held(66, A=10_000)])
    assert session.what_if("DESK", {}).gross_before > 900_000


@pytest.mark.parametrize("late", ["EURUSD", "K"])
def test_a_late_price_revises_the_gain_of_a_leg_that_was_sold(late):
    settings = {"currency": "USD", "instrument": {"A": {"currency": "EUR"}, "[BK]": {"currency": "USD"}}}
    series = {"EURUSD": path("EURUSD", 3, 1.1)[:66], "K": path("K", 5)[:66]}
    prices = A[:56] + B[:66] + (A[64:66] if late == "EURUSD" else [told("A", 64, becomes={"K": 1}), *series["EURUSD"]])
    statements = [held(55, A=100, B=1), held(58, B=1)]
    session = open_session(desk_settings(**QUICK | settings))
    records = feed(session, prices + series[late][:62], statements) + feed(session, series[late][62:])
    assert by_day(records) == days_of(prices + series[late], statements, **settings)


def test_a_trade_can_be_tried_on_newer_positions_beside_a_leap():
    session = open_session(desk_settings(**QUICK))
    feed(session, path("A", leap=0.5) + B, [held(55, A=300), held(80, A=650)])
    assert [entry.cause for entry in session.what_if("DESK", {"B": 1}).incomplete] == ["suspect_price"]
