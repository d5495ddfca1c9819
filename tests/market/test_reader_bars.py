"""Bars, and whether a file's prices are adjusted."""

import json

import numpy as np
import pandas as pd
import pytest

from streamer.market.files.containers.formats import frame_grid
from streamer.market.files.reader import read_grid
from streamer.settings import Settings
from tests.market.samples import CASES, DAILY, table
from tests.support import weekdays

DAYS = weekdays(6)
BAR = {"open": 10.5, "high": 12.0, "low": 10.0, "close": 11.0, "volume": 35000.0}


def bars(messages):
    return [{name: message[name] for name in BAR if name in message} for message in messages]


def repeated(header, cells, separator=","):
    return table(header, ((day, cells) for day in DAYS), separator)


@pytest.mark.parametrize(
    "header",
    [
        "Date;Open;High;Low;Close;Volume",
        "Dates;PX_OPEN;PX_HIGH;PX_LOW;PX_LAST;PX_VOLUME",
        "Datum;Erster;Hoch;Tief;Schlusskurs;Stücke",
        "Date;Ouv.;Plus Haut;Plus Bas;Dernier;Vol.",
        "Fecha;Apertura;Máximo;Mínimo;Cierre;Volumen",
        "Data;Apertura;Massimo;Minimo;Chiusura;Volumi",
        "Data;Abertura;Máxima;Mínima;Fechamento;Volume",
        "Datum;Opening;Hoog;Laag;Slot;Volume",
        "Datum;Öppningskurs;Högsta;Lägsta;Stängningskurs;Volym",
        "Dato;Åbningskurs;Højeste;Laveste;Slutkurs;Volumen",
        "Data;Otwarcie;Najwyższy;Najniższy;Zamknięcie;Wolumen",
        "Дата;Откр.;Макс.;Мин.;Цена;Объём",
        "Index;X.Open;X.High;X.Low;X.Close;X.Volume",
        "Date;Open_X;High_X;Low_X;Close_X;Volume_X",
        "Price;Open;High;Low;Close;Volume\nTicker;X;X;X;X;X",
        "",
    ],
)
@pytest.mark.parametrize("volume", ["35.000", "35,0K"])
def test_bars_under_any_headings(read, header, volume):
    found = read(repeated(header, f"10,5;12;10;11,00;{volume}", ";"))
    assert bars(found) == [BAR] * 6
    assert {message["symbol"] for message in found} == {"X"}


@pytest.mark.parametrize(
    ("cell", "volume"),
    [("8.2M", 8_200_000), ("35k", 35_000), ("1.25B", 1.25e9), ("2 Mio.", 2e6), ('"1,234"', 1234), ("0", 0)]
    + [(cell, None) for cell in ("", "-", "-5", "lots", "3 MIL", "1e999", "1.2.3")],
)
def test_volumes(read, cell, volume):
    assert [m.get("volume") for m in read(repeated("Date,Close,Volume", f"11.5,{cell}"))] == [volume] * 6


def test_a_bad_bar_cell_costs_only_itself(read):
    opens = ["", "0", "-1", "oops", '"10,5,1"', "10.5"]
    found = read(table("date,open,close", ((day, cell, 11.5) for day, cell in zip(DAYS, opens, strict=True))))
    assert [m.get("open") for m in found] == [None] * 5 + [10.5]
    for volume in ("1,234", "1.234"):
        assert [m["volume"] for m in read(repeated("date;close;volume", f"11;{volume}", ";"))] == [1234] * 6


def test_the_count_of_shares_is_preferred_to_money_and_ticks(read):
    assert read(repeated("Date,Close,Volumen,Stücke", "11,77,7"))[0]["volume"] == 7
    assert read(repeated("Date,Close,TickVol,Vol", "11,77,7"))[0]["volume"] == 7
    assert read(repeated("Date,Close,TickVol,Vol", "11,77,0"))[0]["volume"] == 77
    assert bars(read(repeated("", "10.5,12,10,11,9.3,35000"))) == [BAR] * 6


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date,Open,High,Low,Close,Adj Close,Volume", "10.5,12,10,11,5.5,35000"),
        ("Date,X.Open,X.High,X.Low,X.Close,X.Adjusted,X.Volume", "10.5,12,10,11,5.5,35000"),
        ("date,open,volume,adjOpen,adjHigh,adjLow,adjClose,adjVolume", "1,9,10.5,12,10,11,35000"),
        ("Date,Open,High,Low,Adj Close,Volume", "10.5,12,10,11,35000"),
    ],
)
def test_a_bar_is_on_the_basis_of_its_close(read, header, cells):
    found = read(repeated(header, cells))
    assert bars(found) == [pytest.approx(BAR)] * 6
    assert all(message["adjusted"] for message in found)


@pytest.mark.parametrize("close", ["Adj Close", "Close"])
def test_a_bar_on_another_basis_is_left_out(read, close):
    found = read(repeated(f"Date,Open,High,Low,{close},Volume", "21,24,20,11,35000"))
    assert bars(found) == [{"close": 11, "volume": 35000}] * 6


def test_a_chosen_column_gets_its_own_bar_or_none(read):
    yahoo = repeated("Date,Open,High,Low,Close,Adj Close,Volume", "10.5,12,10,11,5.5,35000")
    assert bars(read(yahoo, column="Close"))[0] == BAR
    assert bars(read(yahoo, column="Open"))[0] == {"close": 10.5}
    assert bars(read(repeated("", "10.5,12,10,11,35000"), column="5"))[0] == BAR
    assert bars(read(repeated("Date,AAPL,LOW,KO", "11,10.5,50"), column="AAPL"))[0] == {"close": 11}
    assert bars(read(repeated("Date,A.Close,A.Low,B.Close,B.Low", "11,10,12,11"), column="A.Close"))[0]["low"] == 10


@pytest.mark.parametrize("header", ["Date,OPEN,LOW,HIGH,KO", "Date,Close_OPEN,Close_LOW,Close_HIGH,Close_KO"])
def test_tickers_named_like_a_bar_stay_tickers(read, header):
    found = read(repeated(header, "3,200,24,60"))[:4]
    assert [m["symbol"] for m in found] == ["OPEN", "LOW", "HIGH", "KO"]
    assert bars(found) == [{"close": close} for close in (3, 200, 24, 60)]


@pytest.mark.parametrize(("yes", "no"), [("true", "false"), ("TRUE", ""), ("1", "0")])
def test_a_column_may_say_that_prices_are_adjusted(read, yes, no):
    found = read(f"date,symbol,close,adjusted\n2021-03-12,A,11,{yes}\n2021-03-12,B,12,{no}\n")
    assert [(m["close"], m.get("adjusted")) for m in found] == [(11, True), (12, None)]


def test_frames_give_bars():
    one = pd.DataFrame([BAR] * 6, index=pd.to_datetime(DAYS)).rename(columns=str.title)
    download = pd.concat({"LOW": one, "KO": one}, axis=1, names=["Ticker", "Price"])
    for frame, count, adjusted in [
        (one, 6, False),
        (one.assign(adjusted=True), 6, True),
        (download, 12, True),
        (download.swaplevel(axis=1), 12, True),
    ]:
        found = read_grid(frame_grid(frame), Settings()).messages
        assert bars(message.fields() for message in found) == [BAR] * count
        assert {message.adjusted for message in found} == {adjusted}


@pytest.mark.parametrize("content", [*DAILY.values(), CASES / "unapplied_split.csv"], ids=[*DAILY, "split"])
def test_what_is_printed_reads_back(read, content):
    found = read(content)
    assert read("".join(json.dumps(message) + "\n" for message in found)) == found
    assert read(pd.DataFrame(found).to_csv(index=False)) == found


@pytest.mark.parametrize("name", ["crashes.csv.gz", "zoo.csv.gz"])
def test_real_bars_are_those_that_pandas_reads(read, reference, name):
    wanted = pd.read_csv(reference / name).set_index(["symbol", "date"]).sort_index()[list(BAR)]
    found = pd.DataFrame(read(reference / name)).set_index(["symbol", "date"]).sort_index()[list(BAR)]
    np.testing.assert_allclose(found.fillna(0), wanted.fillna(0), rtol=1e-12)


def history(splits, applied, symbol="X", dividend=0.3, dividend_falls=True):
    """Rows with a dividend on day 20 and these splits by day, of which `applied` leave no jump."""
    prices = 50 * np.exp(np.cumsum(0.01 * np.sin(2.0 * np.arange(80) ** 2)))
    prices[20:] *= 1 - dividend_falls * dividend / prices[19]
    for day in splits.keys() - applied:
        prices[day:] /= splits[day]
    prices = prices.round(4)
    return [(day, symbol, prices[k], dividend * (k == 20), splits.get(k, 0)) for k, day in enumerate(weekdays(80))]


def actions(messages):
    stated = [[m[name] for m in messages if m.get(name)] for name in ("split", "dividend")]
    (as_traded,) = {m.get("as_traded", False) for m in messages}
    return *stated, as_traded


YAHOO = "Date,Symbol,Close,Dividends,Stock Splits"


@pytest.mark.parametrize("split", [1.05, 1.25, 1.5, 4, 0.1])
def test_the_prices_decide_for_each_symbol_whether_yahoos_heading_is_true(read, split):
    found = read(table(YAHOO, history({40: split}, [40], "A") + history({40: split}, [], "B")))
    undone, raw = ([m for m in found if m["symbol"] == symbol] for symbol in "AB")
    assert actions(undone) == ([split], [pytest.approx(0.3 * split)], True)
    assert actions(raw)[:2] == ([split], [0.3])
    assert undone[30]["close"] == pytest.approx(raw[30]["close"] * split)
    assert [m["close"] for m in raw] == [row[2] for row in history({40: split}, [])]


def test_a_split_that_the_vendor_missed_is_not_undone(read):
    rows = history({30: 2, 60: 2}, [30])
    found = read(table(YAHOO, rows))
    assert actions(found) == ([2, 2], [0.6], True)
    assert [found[k]["close"] / rows[k][2] for k in (25, 45, 65)] == pytest.approx([2, 1, 1])


def test_dividends_may_be_in_prices_that_still_jump_at_a_split(read):
    rows = history({60: 2}, [], dividend=5, dividend_falls=False)
    for header in (YAHOO, YAHOO.replace("Close", "Adj Close")):
        found = read(table(header, rows))
        assert actions(found) == ([2], [5], True)
        assert [found[k]["close"] - rows[k][2] for k in (19, 20)] == pytest.approx([5, 0])


def test_plain_splits_are_undone_only_if_all_the_large_ones_do_not_jump(read):
    header = "date,symbol,close,dividend,split"
    told = []
    assert actions(read(table(header, history({30: 2, 60: 3}, [30, 60])), told)) == ([2, 3], [1.8], True)
    assert "do not jump at its splits" in told[0]
    assert actions(read(table(header, history({30: 2, 45: 2, 60: 3}, [30, 45])))) == ([2, 2, 3], [0.3], False)
    assert actions(read(table(header, history({30: 2, 60: 1.25}, [30])))) == ([2, 1.25], [0.3], False)


def test_a_split_that_the_prices_leave_in_doubt_is_left_for_the_series_to_check(read):
    assert actions(read(CASES / "small_split_twice.csv")) == ([1.25], [], False)
    assert actions(read(CASES / "unapplied_split.csv")) == ([1.3333], [], True)
