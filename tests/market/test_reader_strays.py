"""Encodings, datasets in parts, cover sheets, and columns that are no symbols."""

import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

from streamer.errors import UserError
from streamer.market.files.containers.formats import text_of
from streamer.market.files.containers.sources import Source
from tests.market.samples import table
from tests.support import weekdays

DAYS = weekdays(300)


def symbols(messages):
    return {message["symbol"] for message in messages}


@pytest.mark.parametrize("sign", ["€", "£", "₽", "—", "\u00a0", "円"])
@pytest.mark.parametrize("rows", [1, 3, 300])
def test_utf8_is_never_taken_for_a_code_page(sign, rows):
    text = table("date,close", [(day, f"{sign}18") for day in DAYS[:rows]])
    assert text_of(Source("X.csv", "X", text.encode()), None) == (text, "utf-8")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_a_cyrillic_file_needs_no_mark(read, encoding):
    assert read(f"Дата;Закрытие\n{DAYS[0]};5,25\n".encode(encoding)) == [
        {"symbol": "X", "date": DAYS[0], "close": 5.25}
    ]


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("日期,收盘", "gbk"), ("日付,終値", "cp932"), ("날짜,종가", "cp949"), ("Дата,Закрытие", "cp1251")],
)
def test_misread_headings_do_not_become_symbols(read, header, encoding):
    content = table(header, [(day, 5.25) for day in DAYS[:3]]).encode(encoding)
    try:
        found = read(content)
    except UserError as refusal:
        assert "--encoding" in str(refusal)
        found = read(content, encoding=encoding)
    assert symbols(found) == {"X"}


def test_a_symbol_in_a_guessed_code_page_is_pointed_out(read):
    told = []
    read(f"date,symbol,close\n{DAYS[0]},Nestlé,5\n".encode("cp1252"), told)
    assert "give --encoding if there is a wrong letter in Nestlé" in told[1]


@pytest.mark.parametrize("content", ['<Book>\n<Row day="2023-06-30" held="3" />\n', "<a><b>2023-06-30</b></a>"])
def test_xml_without_a_declaration_is_named(content):
    with pytest.raises(UserError, match="XML"):
        text_of(Source("X.xml", "X", content.encode()), None)


def test_dates_that_have_become_floats(read):
    found = read(table(",time,close", [(k, day.replace("-", "") + ".0", 49.35) for k, day in enumerate(DAYS[:12])]))
    assert found == [{"symbol": "X", "date": day, "close": 49.35} for day in DAYS[:12]]


@pytest.mark.parametrize(("heading", "wanted"), [("# Of Series", {"Spot"}), ("Close", {"Spot", "Data"})])
def test_a_table_of_contents_gives_no_price(read, tmp_path, heading, wanted):
    book = openpyxl.Workbook()
    for row in (["Oil"], [], ["Name", heading, "Latest Data for"], ["Data", 1, "1/17/2023"]):
        book.active.append(row)
    sheet = book.create_sheet("Data")
    for row in (["Date", "Spot"], *([day, 70.5] for day in DAYS[:11])):
        sheet.append(row)
    book.save(tmp_path / "spot.xlsx")
    assert symbols(read(tmp_path / "spot.xlsx")) == wanted


@pytest.mark.parametrize("keys", [["symbol"], ["year"], ["date"], ["symbol", "year"], ["year", "month", "day"]])
@pytest.mark.parametrize("names", [None, "part-{i}.parquet", "data_{i}.parquet"])
def test_a_partitioned_dataset_is_one_table(read, tmp_path, keys, names):
    rows = [(day, symbol, 50.5 + k) for k, day in enumerate(DAYS[::30]) for symbol in ("0700", "BRK/B")]
    frame = pd.DataFrame(rows, columns=["date", "symbol", "close"])
    frame = frame.assign(**{key: getattr(pd.to_datetime(frame["date"]).dt, key) for key in {*keys} - {*frame}})
    frame = frame.drop(columns=["date"] * ("day" in keys))
    frame.to_parquet(
        tmp_path / "set", partition_cols=keys, basename_template=names, max_rows_per_file=3, row_group_size=3
    )
    shutil.make_archive(tmp_path / "set", "zip", tmp_path / "set")
    for path in (tmp_path / "set", tmp_path / "set.zip"):
        assert sorted((m["date"], m["symbol"], m["close"]) for m in read(path)) == rows


@pytest.mark.parametrize(
    "files",
    [
        ("IBM/part-0", "IBM/part-1"),
        ("IBM.parquet/year=2019/part-0.snappy", "IBM.parquet/year=2020/part-0.snappy"),
        ("year=2019/IBM", "year=2020/IBM"),
    ],
)
def test_parts_without_a_symbol_are_named_after_their_dataset(read, tmp_path, files):
    for name, day in zip(files, DAYS, strict=False):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame({"date": [day], "close": [5.5]}).to_parquet(tmp_path / f"{name}.parquet")
    assert read(tmp_path) == [{"symbol": "IBM", "date": day, "close": 5.5} for day in DAYS[:2]]


def walk(seed, rows, sd=0.015):
    return pd.Series(50 * np.exp(np.random.default_rng(seed).normal(0, sd, rows).cumsum())).round(2)


def wide(**columns):
    frame = pd.DataFrame(columns)
    return frame.set_index(pd.Index(DAYS[: len(frame)], name="Date"))


@pytest.mark.parametrize(("heading", "code"), [("Fund", 42), ("secno", 10107), ("SECNO", 10107), ("Fund", 4711.0)])
def test_a_constant_id_is_no_symbol_and_cash_is_one(read, heading, code):
    found = read(wide(ALFA=walk(0, 12), Cash=1, HALT=42, New=[None] * 11 + [42], **{heading: code}).to_csv())
    assert symbols(found) == {"ALFA", "Cash", "HALT", "New"}


@pytest.mark.parametrize(("heading", "rows"), [("Traded", 12), ("Traded", 300), ("QTY", 300)])
def test_a_fractional_volume_is_no_symbol(read, heading, rows):
    volumes = np.random.default_rng(1).lognormal(3, 0.5, rows).round(4)
    with pytest.raises(UserError, match="--column"):
        read(wide(ALFA=walk(0, rows), **{heading: volumes}).to_csv())


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("rows", "window"), [(12, 3), (60, 20), (300, 50), (300, 200)])
def test_a_moving_average_is_no_symbol(read, rows, window, step):
    prices, told = walk(0, rows), []
    frame = wide(
        ALFA=prices,
        BETA=walk(1, rows),
        SLOW=prices.rolling(window).mean(),
        Trend=prices.ewm(span=window, adjust=False).mean(),
    )
    assert symbols(read(frame.round(3)[::step].to_csv(), told)) == {"ALFA", "BETA"}
    assert "moving average of another column: 'SLOW', 'Trend'" in told[0]


def test_a_heading_may_say_that_it_is_an_average(read):
    assert symbols(read(wide(MA=walk(0, 3), KO=walk(1, 3), sma_200=walk(2, 3)).to_csv())) == {"MA", "KO"}


@pytest.mark.parametrize("rows", [12, 40, 300])
def test_prices_that_are_wild_or_alike_stay_symbols(read, rows):
    for seed in range(20):
        prices = walk(seed, rows)
        twin = (prices + np.random.default_rng(seed + 50).normal(0, 0.05, rows)).round(2)
        frame = wide(Alfa=prices, Twin=twin, COIN=walk(seed + 100, rows, 0.2) + 0.01, Beta=walk(seed + 200, rows))
        assert symbols(read(frame.to_csv())) == set(frame), seed
