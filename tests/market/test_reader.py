import datetime as dt
import gzip
import resource
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.errors import UserError
from streamer.market.messages import Rejection, parse
from tests.market import fuzz
from tests.market.samples import BAR_FIELDS, DAILY, EXPECTED, INTRADAY
from tests.support import volstream, weekdays

WANTED = [{"symbol": "X", "date": date, "close": close} for date, close in EXPECTED]


def closes(messages):
    return [{name: value for name, value in message.items() if name not in BAR_FIELDS} for message in messages]


@pytest.mark.parametrize("style", DAILY)
def test_daily_styles(read, style):
    assert closes(read(DAILY[style])) == WANTED


@pytest.mark.parametrize("style", INTRADAY)
def test_intraday_styles(read, style):
    found = read(INTRADAY[style], timezone="Europe/Moscow")
    assert [(m["symbol"], m["timestamp"], m["price"]) for m in found] == [
        ("X", "2021-03-12T09:00:00Z", 1234.5),
        ("X", "2021-03-12T10:00:00Z", 1240.25),
    ]


@pytest.mark.parametrize(
    ("style", "encoding"),
    [("polish", "cp1250"), ("german", "cp1252"), ("russian", "cp1251"), ("russian", "utf-16"), ("tidy", "utf-16-be")],
)
def test_encodings(read, style, encoding):
    assert closes(read(DAILY[style].encode(encoding))) == WANTED


def test_containers(read, tmp_path):
    frame = pd.DataFrame(
        {"Date": pd.to_datetime([date for date, _ in EXPECTED]), "X": [close for _, close in EXPECTED]}
    )
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    frame.set_index("Date").to_parquet(tmp_path / "a.parquet")
    (tmp_path / "folder").mkdir()
    with zipfile.ZipFile(tmp_path / "folder" / "a.zip", "w") as archive:
        archive.writestr("in/X.csv.gz", gzip.compress(DAILY["dollars"].encode()))
        archive.writestr("__MACOSX/._X.csv", "junk")
    for name in ("a.xlsx", "a.parquet", "folder"):
        assert closes(read(tmp_path / name)) == WANTED
    assert (
        volstream("prices", "-", input=DAILY["tidy"]).stdout.splitlines()[0]
        == '{"symbol":"X","date":"2021-03-12","close":1234.5}'
    )


def test_a_wide_file_may_have_tickers_that_look_like_headings(read):
    assert [m["symbol"] for m in read("Date,AAPL,LOW,NAV,MSFT,KO\n2021-03-12,1,2,3,4,5\n")] == [
        "AAPL",
        "LOW",
        "NAV",
        "MSFT",
        "KO",
    ]


def test_the_repeated_hour_of_a_clock_change_is_told_apart(read):
    rows = "".join(
        f"2021-10-31 {time},{k + 1}\n" for k, time in enumerate(["02:00", "02:30", "02:00", "02:15", "03:00"])
    )
    assert [m["timestamp"][11:16] for m in read("time,close\n" + rows, timezone="Europe/Warsaw")] == [
        "00:00",
        "00:30",
        "01:00",
        "01:15",
        "02:00",
    ]


def timed(times):
    rows = (f"2021-03-{day:02},{time},{5 + k}\n" for day in range(8, 12) for k, time in enumerate(times))
    return "Date,Time,Close\n" + "".join(rows)


@pytest.mark.parametrize(
    ("times", "meant"),
    [
        (["09:30", "9:40", "10:00"], ["09:30", "09:40", "10:00"]),
        (["930", "940", "1000"], ["09:30", "09:40", "10:00"]),
        (["0", "1000", "93000"], ["00:00", "00:10", "09:30"]),
        ([f"{hour}:00" for hour in range(1, 25)], [f"{hour:02}:00" for hour in range(1, 24)]),
    ],
)
def test_a_column_of_times_is_read_as_a_whole(read, times, meant):
    found = read(timed(times), timezone="UTC")
    assert [(m["symbol"], m["timestamp"][11:16]) for m in found] == [("X", time) for time in meant] * 4


def test_a_column_of_times_gives_no_symbols_and_may_be_the_hour_of_a_close(read):
    with pytest.raises(UserError, match="different prices for the same dates"):
        read(timed(["9h30", "9h40"]))
    assert read("Date,Time,Close\n2021-03-12,16:00,1234.5\n") == WANTED[:1]


def test_a_split_is_kept_whatever_the_order_of_the_rows(read):
    listed_later = ["A,2021-03-10,5,", "A,2021-03-11,5.1,"]
    split = ["Z,2010-03-09,100,", "Z,2010-03-10,101,", "Z,2010-03-11,67,1.5", "Z,2010-03-12,68,"]
    for rows in (listed_later + split, split[::-1] + listed_later[::-1]):
        found = read("\n".join(["symbol,date,close,split", *rows, ""]))
        assert [m.get("split") for m in found if m["symbol"] == "Z"] == [None, None, 1.5, None]
    repeated = read("\n".join(["symbol,date,close,split", *split[:3], split[2], *split[2:], ""]))
    assert [m.get("split") for m in repeated] == [None, None, 1.5, 1.5, 1.5, None]


def test_a_verdict_in_a_table_needs_no_close(read):
    found = read("date,close,verdict\n2021-03-10,100,\n2021-03-11,50,\n2021-03-12,51,\n2021-03-11,,real\n")
    assert found[-1] == {"symbol": "X", "date": "2021-03-11", "verdict": "real"}


@pytest.mark.parametrize(
    ("content", "cause", "remedy"),
    [
        ("date,close\n01/02/2021,5\n01/03/2021,6\n", "--date-order", {"date_order": "mdy"}),
        ("date;close\n2021-01-04;1,234\n2021-01-05;1,240\n", "--decimal", {"decimal": "comma"}),
        (INTRADAY["broker"], "--timezone", {"timezone": "UTC"}),
        ("2021-01-04,5,900\n2021-01-05,6,800\n", "--column", {"column": "2"}),
        ("date,open,high,low\n2021-01-04,5,7,4\n2021-01-05,6,7,4\n", "--column", {"column": "open"}),
        ("date,close\n2021-01-04,5,25\n2021-01-05,6,5\n", "more cells", None),
        (
            "date,close\n" + "".join(f"{day},{(-1) ** k * 0.01}\n" for k, day in enumerate(weekdays(20))),
            "look like returns",
            None,
        ),
        ("date,return\n2021-01-04,0.01\n", "returns, not prices", None),
        ("date,close\n" + "".join(f"{day},5\n{day},900\n" for day in weekdays(9)), "column of symbols", None),
        ("<!DOCTYPE html><html>", "web page", None),
        ("", "empty", None),
    ],
)
def test_where_two_readings_remain_it_stops_and_names_the_flag(read, content, cause, remedy):
    with pytest.raises(UserError, match=cause):
        read(content)
    assert remedy is None or len(read(content, **remedy)) == 2


def test_it_says_what_it_understood_and_what_it_left_out(read):
    told = []
    read(
        "Date,Close,Volume\n2021-03-10,5,1\n2021-03-11,-37,1\n2021-03-12,n/a,1\n2021-03-15,6,1\n2021-03-16,7,1\n2021-03-17,7",
        told,
    )
    assert all(
        part in told[0]
        for part in ("3 daily prices of X", "2021-03-10 to 2021-03-16", "price from 'Close'", "missing prices")
    )
    assert "line 7: it is cut short" in told[1]
    assert "line 3, X 2021-03-11: close: should be positive" in told[2]


@given(
    st.lists(st.integers(1, 10**9), min_size=25, max_size=40),
    st.dates(dt.date(1990, 1, 1), dt.date(2040, 1, 1)),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d %b %Y", "%B %d, %Y"]),
    st.sampled_from([",", ";", "\t", "|"]),
    st.sampled_from([(".", ""), (".", ","), (",", "."), (",", "\u00a0"), (".", "'")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_any_spelling_gives_the_same_prices(read, cents, start, date_format, separator, marks, encoding, newest_first):
    days, swap = weekdays(len(cents), start), str.maketrans({".": marks[0], ",": marks[1]})
    rows = [
        f'"{dt.date.fromisoformat(day):{date_format}}"{separator}"{f"{price / 100:,.2f}".translate(swap)}"'
        for day, price in zip(days, cents, strict=True)
    ]
    text = "\r\n".join([f"DATE{separator}Close", *(rows[::-1] if newest_first else rows)])
    assert [(m["date"], m["close"]) for m in read(text.encode(encoding))] == [
        (day, price / 100) for day, price in zip(days, cents, strict=True)
    ]


@pytest.mark.slow
def test_mutated_files_and_messages_end_in_clear_refusals(tmp_path):
    for seed in range(3000):
        fuzz.try_case(seed, tmp_path / "prices.csv")


@given(st.binary(max_size=200))
def test_any_bytes_are_a_message_or_a_rejection(data):
    fuzz.try_message(data)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b'{"symbol":"A","date":"2021-01-04","close":1,"splt":2}', "did you mean 'split'"),
        (b'{"symbol":"A","date":20210104,"close":1}', "ISO 8601"),
        (b'{"symbol":"A","date":"2021-01-04","close":true}', "should be a number"),
        (b'{"symbol":"A","timestamp":"2021-01-04T10:00:00","price":1}', "timezone"),
        (b'{"symbol":"' + b"A" * 129 + b'","date":"2021-01-04","close":1}', "symbol length limit"),
        (b"[" * 5000, "depth limit"),
        (b" " * 70_000, "size limit"),
    ],
    ids=range(7),
)
def test_a_bad_message_names_its_cause(message, reason):
    with pytest.raises(Rejection, match=reason):
        parse(message)


def test_a_message_may_have_a_mark_quoted_numbers_and_other_fields():
    assert parse('\ufeff{"symbol":"A","date":"2021-01-04","close":"1.5","volume":3,"open":1}'.encode()).close == 1.5


@pytest.mark.slow
def test_a_decompression_bomb_is_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"0" * 2**24) * 200)

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))

    assert (
        "unpacks to more than its limit"
        in volstream("prices", tmp_path / "bomb.csv.gz", status=2, preexec_fn=cap).stderr
    )


VENDORS = {
    "alphavantage_daily_adjusted_ko": (300, "2018-09-06", 45.77),
    "binance_spot_noheader_btcusdt_1h": (300, "2022-01-01T01:00:00Z", 46656.13),
    "ecb_eurofxref-hist": (8771, "2025-09-22", 1.1781),
    "finam_5min_aflt": (300, "2021-03-09T10:05:00Z", 69.38),
    "fred_brent": (293, "2017-08-08", 52.18),
    "histdata_eurusd_m1": (301, "2018-01-01T17:00:00Z", 1.201),
    "investing_en_spx": (300, "2023-10-23", 4217.04),
    "metatrader4_eurusd_d1": (300, "2020-08-27", 1.18217),
    "nasdaq_com_aapl": (20, "2020-04-27", 283.17),
    "nbp_archiwum_tab_a_2022": (8614, "2022-01-03", 0.1219),
    "stooq_pl_wig": (300, "2015-01-02", 51378),
    "yahoo_download_ibm": (300, "2000-01-03", 110.898659),
    "yfinance_history_tz_ibm": (300, "2010-01-04", 77.136985),  # with five dividends undone
    "yfinance_multiheader_aig": (298, "2023-12-11", 63.42691),
}


@pytest.mark.parametrize("name", VENDORS)
def test_real_vendors_files(read, reference, name):
    found = read(
        reference / "vendor" / f"{name}.csv", **{"timezone": "UTC"} if name.startswith(("finam", "histdata")) else {}
    )
    _, when, price, *_ = closes(found)[0].values()
    assert (len(found), when, round(price, 6)) == VENDORS[name]
