"""Files in which a label, a count or a day's number could pass for something else."""

import datetime as dt
import json

import pytest

from streamer.errors import UserError
from streamer.market.files import reader
from streamer.market.files.prices import large
from tests.support import weekdays

DAYS = [dt.date.fromisoformat(str(day)) for day in weekdays(8)]
A = [101.25, 102.25, 100.75, 103.25, 104.25, 102.75, 105.25, 106.25]
B = [2 * price + k for k, price in enumerate(A)]
HALVES = [k + 1.5 for k in range(8)]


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


MELTED = lines("date,variable,value", "{d},Open,{b}\n{d},Close,{a}\n{d},Volume,12000{k}")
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
    "a count of rows": (lines("Nr,date,AA,BB", "15{k},{d},{a},{b}"), {"AA": A, "BB": B}),
    "a count of days": (lines("date,X,AA,BB", "{d},{k},{a},{b}"), {"AA": A, "BB": B}),
    "one code in every row": (lines("Stkcd,Trddt,Alfa", "600519,{d},{a}"), {"Alfa": A}),
    "the calendar beside the date": (lines("Date,Year,Month,AA", "{d},{d.year},{d.month},{a}"), {"AA": A}),
    "numbered dates": (lines("d1,AA,d2,BB", "{d},{a},{d},{b}"), {"AA": A, "BB": B}),
    "numbered tickers": (lines("CL1,USD,CL2,USD", "{d},{a},{d},{b}"), {"CL1": A, "CL2": B}),
    "fields of two words": (
        lines("AA,,BB,\nTimestamp,Trade Close,Timestamp,Trade Close", "{d},{a},{d},{b}"),
        {"AA": A, "BB": B},
    ),
    "a date in parts": (lines("Year,Month,Day,Close", "{d.year},{d.month},{d.day},{a}"), {"X": A}),
    "a month in words": (lines("Day,Month,Year,AA", "{d.day},{d:%b},{d.year},{a}"), {"AA": A}),
    "tickers like a date's parts": (lines(",ROK,MO,DD", "{d},{a},{b},{k}.5"), {"ROK": A, "MO": B, "DD": HALVES}),
    "fields down the rows": (MELTED, {"X": A}),
    "symbols and fields down the rows": (
        lines("date,ticker,name,value", "{d},AA,PX_LAST,{a}\n{d},BB,PX_LAST,{b}\n{d},AA,PX_VOLUME,7"),
        {"AA": A, "BB": B},
    ),
    "names like fields": (lines("date,name,price", "{d},Value,{a}\n{d},Index,{b}"), {"Value": A, "Index": B}),
    "a date and its parts": (lines("Year,Month,Day,Date,AA", "1999,1,{k},{d:%Y%m%d},{a}"), {"AA": A}),
    "tickers like fields": (lines("date,variable,value", "{d},NAV,{a}\n{d},LOW,{b}"), {"NAV": A, "LOW": B}),
    "a second time in a record": (records(candle), {"X": A}),
}
WITH_FLAGS = {
    "a heading under each symbol": (DESCRIBED, {"column": "PX_LAST"}, {"AA US": A, "BB US": B}),
    "a flag is no symbol": (records(lambda d, a, b: [d, a, b, "true"]), {"column": "3"}, {"X": B}),
    "rows as strings": (records(lambda d, a, b: f"{d},{a},{b}"), {"column": "2"}, {"X": A}),
    "the values of fields": (MELTED, {"column": "value"}, {"X": A}),
    "one of the fields": (MELTED, {"column": "Open"}, {"X": B}),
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


def test_a_volume_under_an_unknown_heading_is_no_symbol(read):
    volumes = [52100, 81300, 47800, 66000, 120400, 71900, 58300, 90200]
    content = "Nap,Záró,Forgalom\n" + "".join(f"{d},{a},{v}\n" for d, a, v in zip(DAYS, A, volumes, strict=True))
    with pytest.raises(UserError, match="choose one of 'Záró', 'Forgalom' with --column"):
        read(content)
    assert closes(read(content, column="Záró")) == dated({"X": A})
    in_won = [1000 * price for price in B]
    content = "Nap,Alfa,Beta\n" + "".join(f"{d},{a},{b:.0f}\n" for d, a, b in zip(DAYS, A, in_won, strict=True))
    assert closes(read(content)) == dated({"Alfa": A, "Beta": in_won})


def test_fields_down_the_rows_make_bars_and_keep_their_conflicts(read, monkeypatch):
    assert [message["volume"] for message in read(MELTED)] == [120001 + k for k in range(8)]
    told = []
    assert closes(read(MELTED + f"{DAYS[-1]},Close,99\n", told)) == dated({"X": A})
    assert any("two closes" in line and "line 26" in line for line in told), told
    # The first rows of a large file may all be of one field.
    monkeypatch.setattr(reader, "LARGE_BYTES", 0)
    monkeypatch.setattr(large, "_HEAD_BYTES", 160)
    by_field = lines("date,name,value", "{d},Open,{b}") + lines("", "{d},Close,{a}").lstrip()
    assert closes(read(by_field)) == dated({"X": A})


@pytest.mark.parametrize("head", ["Date,AA,,BB", "when,AA,when,BB"])
def test_a_second_column_of_dates_that_has_lost_its_format_still_dates_its_prices(read, head):
    a_week_on = dt.date(1899, 12, 30) - dt.timedelta(7)
    later = {("BB", str(day + dt.timedelta(7))): close for day, close in zip(DAYS, B, strict=True)}
    assert closes(read(lines(head, "{d},{a},{n},{b}", a_week_on))) == dated({"AA": A}) | later


@pytest.mark.parametrize("large_bytes", [0, reader.LARGE_BYTES])
def test_a_ticker_that_passes_to_another_security_gets_a_warning(read, monkeypatch, large_bytes):
    monkeypatch.setattr(reader, "LARGE_BYTES", large_bytes)
    rows = [f"{10 + k // 4},{day},GM,{price}\n" for k, (day, price) in enumerate(zip(DAYS, A, strict=True))]
    content = "PERMNO,date,TICKER,close\n" + "".join(rows)
    for flags, symbols, warned in (({}, {"GM"}, True), ({"symbol_column": "PERMNO"}, {"10", "11"}, False)):
        told = []
        assert {message["symbol"] for message in read(content, told, **flags)} == symbols
        assert any("GM runs on through 2 securities" in line for line in told) == warned
