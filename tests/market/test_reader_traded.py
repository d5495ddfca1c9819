"""Known prices as they traded, written as each vendor would, and read back."""

import datetime as dt
import math
import random
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from streamer.errors import UserError
from streamer.market.files import reader
from streamer.market.files.containers.formats import frame_grid
from streamer.series.downloads import Downloads
from streamer.series.events import Close
from streamer.settings import Settings
from tests.market.samples import table
from tests.support import weekdays

DAYS = weekdays(60)


class Day(NamedTuple):
    date: str
    close: float
    split: float
    dividend: float


def traded(seed):
    rng = random.Random(seed)
    splits = dict(zip(rng.sample(range(1, 60, 8), 2), rng.choices([2, 3, 4, 1.5, 10, 0.5, 0.1], k=2), strict=True))
    paying = {*rng.sample(range(5, 60, 8), 3), rng.choice([*splits, 5])}
    close, days = rng.uniform(200, 600), []
    for k, date in enumerate(DAYS):
        close /= splits.get(k, 1)
        dividend = max(round(close * rng.uniform(0.002, 0.02), 2), 0.01) * (k in paying)
        close = round((close - dividend) * rng.lognormvariate(0, 0.01), 2)
        days.append(Day(date, close, splits.get(k, 1), dividend))
    return days


def download(days, form, written):
    """As on the last of these days."""
    rows, shares, factor = [], 1, 1
    for k, day in reversed(list(enumerate(days))):
        adjusted = day.close / shares * factor
        price = {"yfinance": adjusted, "yahoo": day.close / shares, "raw": day.close}[form.split()[0]]
        later = 1 if form.startswith("raw") else shares
        row = {"Date": day.date, "High": written(price * (day.close + 0.25) / day.close), "Close": written(price)}
        row |= {"Volume": 6000 * later} | ({} if form.startswith("yfinance") else {"Adj Close": written(adjusted)})
        row |= {"Dividends": round(day.dividend / later, 6)} if "dividends" in form else {}
        row |= {"Stock Splits": day.split * (day.split != 1)} if "splits" in form else {}
        rows.append(row)
        factor *= 1 - day.dividend * day.split / days[k - 1].close
        shares *= day.split
    return pd.DataFrame(rows[::-1])


def as_days(messages):
    return [Day(m["date"], m["close"], m.get("split", 1), m.get("dividend", 0)) for m in messages]


def flags(messages):
    (found,) = {tuple(flag for flag in ("adjusted", "as_traded") if m.get(flag)) for m in messages}
    return found


def assert_to_the_cent(found, days):
    assert [(d.date, round(d.close, 2), d.split, round(d.dividend, 2)) for d in as_days(found)] == days


FORMS = [
    "yfinance dividends splits",
    "yahoo dividends splits",
    "yahoo splits",
    "raw dividends splits",
    "raw dividends",
    "raw splits",
    "raw",
]
WRITTEN = [lambda price: round(price, 6), lambda price: float(np.float32(price)), lambda price: round(price, 4)]


@pytest.mark.parametrize("form", FORMS)
def test_each_vendors_form_gives_the_prices_that_traded(read, monkeypatch, form):
    for seed in range(12):
        days = traded(seed)
        frame = download(days, form, WRITTEN[seed % 3])
        found = read(frame.to_csv(index=False))
        assert_to_the_cent(found, days)
        assert flags(found) == ("as_traded",)
        assert [m["volume"] for m in found] == pytest.approx([6000] * 60)
        assert [m["high"] - m["close"] for m in found] == pytest.approx([0.25] * 60, abs=0.005)
        if seed % 3 == 0:
            assert [m["close"] for m in found] == [day.close for day in days]
        assert [m.fields() for m in reader.read_grid(frame_grid(frame), Settings()).messages] == [
            m | {"symbol": "prices"} for m in found
        ]
        with monkeypatch.context() as patch:
            patch.setattr(reader, "LARGE_BYTES", 0)
            assert read(frame.to_csv(index=False)) == found


@pytest.mark.parametrize("form", [form for form in FORMS if "dividends splits" in form])
@pytest.mark.parametrize("rows", [1, 5, 60])
def test_each_nights_download_gives_what_one_file_would(read, form, rows):
    days = traded(rows)
    for night in range(1, 61, 1 if rows == 5 else 4):
        found = read(download(days[:night], form, WRITTEN[night % 3]).tail(rows).to_csv(index=False))
        assert_to_the_cent(found, days[:night][-rows:])
        assert flags(found) == ("as_traded",)


def test_a_late_close_is_brought_to_the_stored_basis_with_its_roll():
    close = Close(dt.date(2020, 3, 6), 50.0, high=51.0, roll=-0.5, volume=7.0)
    assert Downloads.rescaled(close, 0.5) == Close(close.date, 100.0, high=102.0, roll=-1.0, volume=7.0)


def test_yahoos_close_with_no_column_of_splits_keeps_them_hidden(read):
    days = [Day(DAYS[0], 100, 1, 0), Day(DAYS[1], 99, 1, 1), Day(DAYS[2], 50, 2, 0)]
    content = download(days, "yahoo", WRITTEN[0]).to_csv(index=False)
    found = read(content)
    assert as_days(found) == [Day(DAYS[0], 50, 1, 0), Day(DAYS[1], 49.5, 1, 0.5), Day(DAYS[2], 50, 1, 0)]
    assert flags(found) == ("adjusted",)
    assert read(content, column="Close") == read(content, column="Adj Close") == found


@pytest.mark.parametrize(
    ("header", "rows", "wanted"),
    [
        ("Adj Close", ["50", "51"], ("adjusted",)),
        ("Adj Close", ["50"], ()),
        ("Close,Adj Close", ["50,50"], ()),
        ("Close,Stock Splits", ["50,0", "51,2"], ("adjusted", "as_traded")),
        ("Close,Adj Close,Stock Splits", ["50,50,"], ("as_traded",)),
        ("Close,Dividends,Stock Splits", ["50,0,0", "51,0,oops", "52,0,0"], ("adjusted",)),
        ("Close,Dividends,Stock Splits", ["50.123456,0,0", "51.234567,1,0"], ("adjusted", "as_traded")),
        ("close,dividend,split", ["100,0,1", "51,0.5,2"], ()),
    ],
)
def test_the_flags_say_what_may_be_hidden(read, header, rows, wanted):
    assert flags(read(table(f"Date,{header}", zip(DAYS, rows, strict=False)))) == wanted


def test_prices_off_the_grid_are_not_moved_to_it(read):
    rows = zip(DAYS, ["42.53,0,0", "41.80,0,0", "42.35,0,0.1"], strict=False)
    assert [m["close"] for m in read(table("Date,Close,Dividends,Stock Splits", rows))] == [4.253, 4.18, 42.35]


def test_a_repeated_row_and_an_announcement_undo_nothing_more(read):
    rows = [(DAYS[0], "50,0,0"), (DAYS[1], "51,0,2"), (DAYS[1], "51,0,2"), (DAYS[2], ",1,3")]
    assert [m.get("close") for m in read(table("Date,Close,Dividends,Stock Splits", rows))] == [100, 51, 51, None]


def test_a_file_that_gains_a_row_each_night_is_not_undone(read):
    days = [day for day in traded(1) if day.date < DAYS[20]]
    rows = [(day.date, float(np.float32(50 + day.close % 1)), 0.5 * (day is days[-2]), 0) for day in days]
    assert [m["close"] for m in read(table("Date,Close,Dividends,Stock Splits", rows))] == [row[1] for row in rows]


def test_a_ratio_that_wanders_gives_no_actions(read):
    told = []
    rows = [(day, 50 + k, round((50 + k) * (0.9 + 0.01 * math.sin(k)), 4)) for k, day in enumerate(DAYS)]
    assert as_days(read(table("Date,Close,Adj Close", rows), told)) == [Day(*row[:2], 1, 0) for row in rows]
    assert "wanders both ways" in told[0]


def test_a_vendors_slip_and_its_rounded_split_cost_no_other_action(read):
    adjusted = [99 / 1.3333 / 2, 99 / 1.3333 / 2, 99 / 1.3333, 75]
    found = read(table("Date,Close,Adj Close", zip(DAYS, [100, 99, 99, 75], adjusted, strict=False)))
    assert [day[2:] for day in as_days(found)] == [(1, 0), (1, 1), (1, 0), (4 / 3, 0)]


def test_an_action_stated_a_day_from_its_step_counts_once(read):
    rows = zip(DAYS, ["100,99,0", "100,99,1", "99,99,0"], strict=False)
    assert [m["dividend"] for m in read(table("Date,Close,Adj Close,Dividends", rows))] == [0, 1, 0]


def test_two_downloads_conflict_only_beyond_rounding(read, tmp_path):
    days = traded(3)
    for night in (30, 60):
        frame = download(days[:night], FORMS[0], lambda price: round(price, 3)).assign(Symbol="X")
        frame.to_csv(tmp_path / f"{night}.csv", index=False)
    told = []
    assert len(read(tmp_path, told)) == 90
    assert len(told) == 2
    frame.assign(Close=frame.Close * 1.01).to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(UserError, match="two closes"):
        read(tmp_path)


def test_a_real_files_dividends_are_found_without_their_column(read, reference):
    frame = pd.read_csv(reference / "vendor" / "alphavantage_daily_adjusted_ko.csv")
    found = read(frame.drop(columns=["dividend_amount", "split_coefficient"]).to_csv(index=False))
    assert [(m["close"], m.get("dividend", 0)) for m in found[::-1]] == list(
        zip(frame.close, frame.dividend_amount, strict=True)
    )
