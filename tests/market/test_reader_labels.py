"""Files in which a label, a count or a day's number could pass for something else."""

import datetime as dt
import json

import pytest

from streamer.errors import UserError
from tests.support import weekdays

DAYS = [dt.date.fromisoformat(str(day)) for day in weekdays(8)]
A = [101.25, 102.25, 100.75, 103.25, 104.25, 102.75, 105.25, 106.25]
B = [2 * price + k for k, price in enumerate(A)]


def lines(head, row, origin=dt.date.min):
    """`row` may name the day `d`, its count `n` from the origin, the row's number `k` and the prices `a` and `b`."""
    cells = enumerate(zip(DAYS, A, B, strict=True), 1)
    return head + "\n" + "".join(row.format(d=d, n=(d - origin).days, k=k, a=a, b=b) + "\n" for k, (d, a, b) in cells)


def records(row):
    return json.dumps([row(str(day), a, b) for day, a, b in zip(DAYS, A, B, strict=True)])


def candle(day, a, _):
    midnight = int(dt.datetime.fromisoformat(f"{day}T00:00Z").timestamp())
    bar = {"opening_price": a - 1, "high_price": a + 1, "low_price": a - 2, "trade_price": a}
    return {"start": day} | bar | {"timestamp": midnight, "prev_closing_price": a - 1}


DESCRIBED = lines(",AA US,BB US\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST", "{d},{a},{b}")
CASES = {
    "a key and a value": (lines("Security,AA US\nPeriod,D\nCurrency,USD\n,\nDate,PX_LAST", "{d},{a}"), {"AA US": A}),
    "a row of currencies": (lines("Name,Aa,Bb\nCode,AA,BB\nCURRENCY,SF,E", "{d},{a},{b}"), {"AA": A, "BB": B}),
    "currencies alone": (lines("Unit,1,1\nCurrency,USD,JPY", "{d},{a},{b}"), {"USD": A, "JPY": B}),
    "a row of descriptions": (DESCRIBED, {"AA US": A, "BB US": B}),
    "a market value": (lines("Code,AA(P),AA(MV)", "{d},{a},12000{k}"), {"AA(P)": A}),
    "a fund's code": (lines("Fund Code,Net Asset Value,Bought At,Sold At,Date", "1195,{a},{b},{b},{d}"), {"X": A}),
    "shares outstanding": (lines("Date,Units Outstanding,Alfa", "{d},12000{k},{a}"), {"Alfa": A}),
    "statistics": (lines("DECIMALS,BASE,TIME_PERIOD,OBS_VALUE,LAG", "4,100,{d},{a},0"), {"X": A}),
    "R's days": (lines("date,close", "{n},{a}", dt.date(1970, 1, 1)), {"X": A}),
    "SAS's days": (lines("date,close", "{n},{a}", dt.date(1960, 1, 1)), {"X": A}),
    "row names before symbols": (lines("symbol,date,close", "{k},AA,{d},{a}"), {"AA": A}),
    "one field under a ticker": (records(lambda d, a, b: {"d": d, "AA": {"v": a}, "BB": {"v": b}}), {"AA": A, "BB": B}),
    "fields under tickers": (
        records(lambda d, a, b: {"date": d, "AA": {"close": a, "volume": 5}, "BB": {"close": b, "volume": 7}}),
        {"AA": A, "BB": B},
    ),
    "a second time in a record": (records(candle), {"X": A}),
}
WITH_FLAGS = {
    "a heading under each symbol": (DESCRIBED, {"column": "PX_LAST"}, {"AA US": A, "BB US": B}),
    "a flag is no symbol": (records(lambda d, a, b: [d, a, b, "true"]), {"column": "3"}, {"X": B}),
    "rows as strings": (records(lambda d, a, b: f"{d},{a},{b}"), {"column": "2"}, {"X": A}),
    "six digits": (lines("date,close", "{d:%y%m%d},{a}"), {"date_order": "ymd"}, {"X": A}),
}


def closes(messages):
    return {(message["symbol"], str(message["date"])): message["close"] for message in messages}


def dated(prices):
    return {(symbol, str(day)): close for symbol, own in prices.items() for day, close in zip(DAYS, own, strict=True)}


@pytest.mark.parametrize("case", CASES)
def test_it_is_read_without_flags(read, case):
    content, prices = CASES[case]
    assert closes(read(content)) == dated(prices)


@pytest.mark.parametrize("case", WITH_FLAGS)
def test_it_is_read_with_its_flag(read, case):
    content, flags, prices = WITH_FLAGS[case]
    assert closes(read(content, **flags)) == dated(prices)


def test_what_is_in_doubt_is_named(read):
    with pytest.raises(UserError, match="--date-order ymd"):
        read(WITH_FLAGS["six digits"][0])
    with pytest.raises(UserError, match="its dates are like '113/"):
        read(lines("date,close", "113/{d:%m/%d},{a}"))
    with pytest.raises(UserError, match="several columns are headed 'px'"):
        read(lines("date,px,px", "{d},{a},{b}"), column="px")
    told = []
    read("date,close\n" + "".join(f"{19789 + k},{50 + k}\n" for k in range(14)), told)  # every day of the week
    assert "taken for a spreadsheet's, and so start on 1954-03-06" in told[0]


def test_holdings_at_an_adjusted_price_get_a_warning(read):
    content = lines("Date,Close,Adj Close", "{d},{b},{a}")
    for settings, warned in (
        ({}, False),
        ({"positions": "p.csv"}, True),
        ({"positions": "p.csv", "column": "Close"}, False),
    ):
        told = []
        read(content, told, **settings)
        assert any("which on some days is 0.48 times 'Close'" in line for line in told) == warned
