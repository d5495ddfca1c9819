"""Layouts, conflicts, research databases, returns, and large files."""

import datetime as dt
import json
import math
import random
import resource

import numpy as np
import pandas as pd
import pytest
import xlwt

from streamer.errors import UserError
from streamer.market.files import reader
from streamer.market.files.prices.columns import PriceColumns, json_lines
from streamer.settings import Settings
from tests.market.layouts import try_layout
from tests.market.samples import table
from tests.support import volstream, weekdays

DAYS = weekdays(30)


@pytest.mark.slow
def test_each_layout_is_read_exactly_or_refused_with_a_flag_that_works(tmp_path):
    flags = [try_layout(seed, tmp_path) for seed in range(500)]
    assert sum(map(bool, flags)) < 0.4 * len(flags)


def test_a_few_conflicts_are_rejected_and_many_are_refused_in_a_file_and_across_files(read, tmp_path):
    rows, told = [(day, 50 + k) for k, day in enumerate(DAYS)], []
    assert len(read(table("date,close", [*rows, (DAYS[-1], 99)]), told)) == 30
    assert f"line 32: X has two closes on {DAYS[-1]}, 79 and 99; that of line 31 stands" in told[1]
    for year, own in (("old", rows[:20]), ("new", [(DAYS[19], 99), *rows[20:]])):
        (tmp_path / year).mkdir()
        (tmp_path / year / "X.csv").write_text(table("date,close", own))
    assert len(read(tmp_path, told)) == 30
    assert "two closes" in told[-1]
    (tmp_path / "new" / "X.csv").write_text(table("date,close", [(day, close / 2) for day, close in rows[10:]]))
    with pytest.raises(UserError, match=r"X has two closes on .* in .*new/X\.csv and .*old/X\.csv.*leave one file out"):
        read(tmp_path)
    with pytest.raises(UserError, match="--name gives every file that symbol"):
        read(tmp_path, name="Y")


def test_two_securities_under_one_ticker_are_parted_by_either_flag(read):
    content = table(
        "PERMNO,date,TICKER,PRC", [(number, day, "BRK", number) for number in (17778, 83443) for day in DAYS[:2]]
    )
    with pytest.raises(UserError, match=r"--where 'PERMNO=17778'.*--symbol-column 'TICKER,PERMNO'"):
        read(content)
    assert {(m["symbol"], m["close"]) for m in read(content, where="PERMNO=83443")} == {("BRK", 83443)}
    assert {m["symbol"] for m in read(content, symbol_column="TICKER,PERMNO")} == {"BRK.17778", "BRK.83443"}
    with pytest.raises(UserError, match="no row has TICKER=IBM"):
        read(content, where="TICKER=IBM")


def test_a_name_that_cannot_be_used_and_an_action_that_is_not_are_told(read):
    told = []
    read(table("date,symbol,close,adj_factor", [(DAYS[0], "A", 5, 1.5), (DAYS[0], "B", 6, 1)]), told, name="Z")
    assert "corporate actions: 'adj_factor'" in told[0]
    assert "--name is not used" in told[1]


def test_crsp_rows_of_one_day_are_merged_and_a_spin_off_counts_once(read):
    rows = [
        (DAYS[0], 100, "", ""),
        (DAYS[1], 99, 0.4, 0),
        (DAYS[1], 99, 0.6, 0),
        (DAYS[2], 80, 20, 0.25),
        (DAYS[3], 0, "", ""),
    ]
    found = read(table("date,PRC,DIVAMT,FACPR", rows))
    assert [(m["close"], m.get("dividend"), m.get("split")) for m in found] == [
        (100, None, None),
        (99, 1, None),
        (80, None, 1.25),
    ]


def test_a_further_date_in_a_tidy_table_is_no_second_block(read):
    rows = [(day, "F", 50 + k, "2015-06-19", 1000) for k, day in enumerate(DAYS)]
    assert [m["date"] for m in read(table("date,symbol,close,expiry,open interest", rows))] == DAYS


def test_blocks_without_names_are_read_one_at_a_time(read):
    content = table("Date,Close,Date,Close", [(a, 5, b, 7) for a, b in zip(DAYS[:9], DAYS[3:], strict=False)])
    with pytest.raises(UserError, match="--column NUMBER and --name"):
        read(content)
    assert read(content, column="4", name="B")[0] == {"symbol": "B", "date": DAYS[3], "close": 7}


def test_a_yield_curve_is_no_bar(read):
    levels = 3 + np.random.default_rng(0).normal(0, 0.03, 30).cumsum()
    rows = [
        (day, *(round(level + spread, 2) for spread in (0, 0.2, 0.4, 0.7)))
        for day, level in zip(DAYS, levels, strict=True)
    ]
    assert len(read(table("Date,two,five,ten,thirty", rows))) == 120


@pytest.mark.parametrize("orient", ["columns", "index", "split", "records", "table"])
def test_a_frame_in_each_of_pandas_ways_of_writing_json(read, orient):
    frame = pd.DataFrame({"A": [5.5, 6], "B": [7.5, 8]}, pd.Index(pd.to_datetime(DAYS[:2]), name="Date"))
    text = (frame.reset_index() if orient == "records" else frame).to_json(orient=orient, date_format="iso")
    assert [(m["symbol"], m["date"], m["close"]) for m in read(text)][1:3] == [("B", DAYS[0], 7.5), ("A", DAYS[1], 6)]


def test_several_tables_in_one_document_are_symbols_or_a_choice(read):
    def rows(price):
        return [{"date": day, "close": price} for day in DAYS[:2]]

    assert {m["symbol"] for m in read(json.dumps([{"symbol": s, "historical": rows(5)} for s in "AB"]))} == {"A", "B"}
    with pytest.raises(UserError, match="choose one of 'bids', 'asks' with --column"):
        read(content := json.dumps({"bids": rows(5), "asks": rows(6)}))
    assert read(content, column="asks")[0]["close"] == 6


def test_an_old_workbooks_dates_and_errors(read, tmp_path):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("Sheet1")
    for line, day in enumerate(DAYS[:3]):
        sheet.write(line, 0, dt.date.fromisoformat(day), dated)
        sheet.write(line, 1, 5.5) if line else sheet.row(line).set_cell_error(1, "#N/A!")
    book.save(tmp_path / "X.xls")
    assert read(tmp_path / "X.xls") == [{"symbol": "X", "date": day, "close": 5.5} for day in DAYS[1:3]]


def test_a_zones_name_tells_the_repeated_hour_apart(read):
    rows = [(f"2021-11-07 {time} US/Eastern", 5) for time in ("00:30", "01:30", "01:00", "01:45", "02:00")]
    assert [m["timestamp"][11:16] for m in read(table("time,close", rows))] == [
        "04:30",
        "05:30",
        "06:00",
        "06:45",
        "07:00",
    ]


@pytest.mark.slow
def test_very_long_lines(read):
    names = [f"S{k}" for k in range(12_000)]
    assert (
        len(read(table(",".join(["Date", *names]), [(day, *["1234.5678901"] * 12_000) for day in DAYS[:2]]))) == 24_000
    )
    assert len(read(json.dumps([{"Date": day} | dict.fromkeys(names[:6000], 5.5) for day in DAYS[:2]]))) == 12_000
    assert len(read(table("date,close,comment", [(DAYS[0], 5, "x" * 300_000), (DAYS[1], 6, "")]))) == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"%PDF-1.4", "a PDF document"),
        (table("symbol," + ",".join(DAYS[:5]), [("A", 1, 2, 3, 4, 5)]), "dates run across the columns"),
        ('{"Error Message": {"text": "no such symbol"}}', "JSON with no table"),
    ],
)
def test_what_is_not_supported_is_named(read, content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("kind", "written"),
    [
        ("simple", lambda growth: growth - 1),
        ("percent", lambda growth: f"{100 * (growth - 1):.12f}%"),
        ("log", math.log),
        ("log-percent", lambda growth: 100 * math.log(growth)),
        ("gross", lambda growth: growth),
    ],
)
def test_returns_are_refused_with_their_flag_and_then_give_those_returns(read, kind, written):
    days, growths = weekdays(80), np.random.default_rng(0).lognormal(0, 0.02, 80).tolist()
    content = table("date,A", [(day, written(growth)) for day, growth in zip(days, growths, strict=True)])
    with pytest.raises(UserError, match="--returns"):
        read(content)
    found = read(content, returns=kind)
    assert [m["date"] for m in found] == ["2015-01-02", *days]
    assert np.exp(np.diff(np.log([m["close"] for m in found]))) == pytest.approx(growths)


def test_returns_beside_prices_with_codes_for_none_and_in_the_wrong_unit(read):
    rows = [(day, "A", 50, change, 0.5) for day, change in zip(DAYS, [0.01, "C", -99, -0.02], strict=False)]
    found = read(
        table("date,TICKER,PRC,RET,DIVAMT", [*rows, *((day, "A", 50, 0, "") for day in DAYS[4:])]), returns="simple"
    )
    assert [(m["close"], m.get("dividend")) for m in found[:3]] == [
        (100, None),
        (101, None),
        (pytest.approx(98.98), None),
    ]
    with pytest.raises(UserError, match="too large for --returns simple"):
        read(table("date,ret", [(day, 0.7 * (-1) ** k) for k, day in enumerate(DAYS)]), returns="simple")


def tidy_file(seed):
    rng = random.Random(seed)
    intraday = rng.random() < 0.25
    extras = rng.choice(
        [
            [],
            ["open", "high", "low", "volume"],
            ["Adj Close", "high", "low", "volume"],
            ["dividend", "split"],
            ["Stock Splits"],
            ["high", "low", "volume", "dividend", "Stock Splits", "roll"],
        ]
    )
    rows = []
    for symbol in rng.choice([["A"], ["A", "B,1", "ż"]]):
        close = 100.0
        for day in DAYS:
            split = 2 if rng.random() < 0.03 else 1
            close = round(close * rng.lognormvariate(0, 0.01) / split, 3)
            cells = {"high": close * 1.01, "low": close * 0.99, "volume": 500, "Adj Close": close / 2, "dividend": 0}
            cells = [cells.get(name, split if "plit" in name else close) for name in extras]
            cells = [rng.choice(["", "n/a", "-1", "oops"]) if rng.random() < 0.03 else c for c in [close, *cells]]
            times = [f"{day}T{hour}:00:00.5+01:00" for hour in (15, 16)] if intraday else [day]
            rows += [",".join(map(str, [time, f'"{symbol}"', *cells])) for time in times]
    rows = rng.choice([rows, rows[::-1], sorted(rows)])
    return rng.choice(["\n", "\r\n"]).join([",".join(["date", "symbol", "close", *extras]), *rows, ""])


def test_reading_by_columns_gives_what_reading_by_cells_does(tmp_path, monkeypatch):
    def read(least_bytes):
        monkeypatch.setattr(reader, "LARGE_BYTES", least_bytes)
        told = []
        return reader.read_prices([tmp_path / "X.csv"], Settings(), told.append), told

    for seed in range(60):
        (tmp_path / "X.csv").write_bytes(tidy_file(seed).encode())
        (quick, told_quickly), (slow, told) = read(0), read(math.inf)
        assert isinstance(quick, PriceColumns), seed
        assert b"".join(json_lines(quick)) == b"".join(json_lines(slow)), seed
        assert [m.fields() for m in quick] == [m.fields() for m in slow], seed
        assert (told_quickly[0].split(";")[0][:30], len(told_quickly)) == (told[0].split(";")[0][:30], len(told)), seed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "size", "cause"),
    [
        ("date,A,B", 2**26, "split it. A tidy CSV file takes far less, but it has a column for each"),
        ("", 2**31 + 1, "size limit"),
        ("", 2**30, "not enough memory"),
    ],
)
def test_a_file_past_a_limit_gets_one_line_under_a_memory_cap(tmp_path, header, size, cause):
    with (tmp_path / "big.csv").open("w") as file:
        file.write(table(header, [(day, 5, 6) for day in weekdays(20_000)]))
        file.truncate(size)

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))

    (line,) = volstream("prices", tmp_path / "big.csv", status=2, preexec_fn=cap).stderr.splitlines()
    assert cause in line
