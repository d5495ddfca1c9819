"""Currencies, rolls, announcements, and closes that are not positive."""

import json
import math

import pytest

from streamer.errors import UserError
from streamer.market.files import reader
from streamer.market.files.prices.columns import PriceColumns
from streamer.settings import Settings
from tests.market.samples import table
from tests.support import weekdays

DAYS = weekdays(20)


@pytest.fixture
def told():
    return []


@pytest.fixture(params=[0, math.inf], ids=["by columns", "by cells"])
def read(request, monkeypatch, tmp_path, told):
    monkeypatch.setattr(reader, "LARGE_BYTES", request.param)

    def read(content, settings=None, **options):
        (tmp_path / "X.csv").write_text(content)
        found = reader.read_prices([tmp_path / "X.csv"], Settings(**settings or {}), told.append, **options)
        read.by_columns = isinstance(found, PriceColumns)
        return [message.fields() for message in found]

    return read


def messages(*objects):
    return "".join(json.dumps(item) + "\n" for item in objects)


def closes(*values):
    return table("date,close", zip(DAYS, values, strict=False))


@pytest.mark.parametrize("heading", ["Currency", "ccy"])
def test_a_currency_is_passed_on(read, heading):
    units = ["GBp", "GBP", "GBX", "usd", "", "nan", "pounds"]
    found = read(table(f"date,{heading},isin,close", [(DAYS[0], unit, f"A{k}", 5) for k, unit in enumerate(units)]))
    assert [m.get("currency") for m in found] == ["GBp", "GBP", "GBp", "USD", None, None, None]
    assert read.by_columns == (reader.LARGE_BYTES == 0)


def test_a_column_of_currencies_may_be_that_of_the_symbols(read):
    found = read(table("date,currency,rate", [(day, unit, 2) for day in DAYS for unit in ("USD", "JPY")]))
    assert found[1] == {"symbol": "JPY", "date": DAYS[0], "close": 2}


def test_a_roll_is_read_beside_a_price_and_is_otherwise_a_ticker(read):
    found = read(table("date,settle,roll", zip(DAYS, (50, 51, 49), (0, "", -1.5), strict=False)))
    assert [m.get("roll") for m in found] == [None, None, -1.5]
    assert [m["symbol"] for m in read(f"Date,KO,ROLL\n{DAYS[0]},50,200\n")] == ["KO", "ROLL"]


def test_an_announcement_goes_first_on_its_date(read):
    found = read(f"date,symbol,close,split\n{DAYS[0]},A,10,\n{DAYS[1]},B,7,\n{DAYS[1]},A,5,\n{DAYS[1]},A,,2\n")
    assert [m.get("close") for m in found] == [10, None, 7, 5]
    assert found[1] == {"symbol": "A", "date": DAYS[1], "split": 2}
    assert read.by_columns == (reader.LARGE_BYTES == 0)


def test_becomes_is_kept_for_a_successor(read):
    tick = {"symbol": "NEW", "timestamp": f"{DAYS[1]}T00:00:00Z", "price": 5}
    becomes = {"symbol": "OLD", "date": DAYS[1], "becomes": {"NEW": 1}}
    other = {"symbol": "A", "date": DAYS[1], "becomes": {"B": 1}}
    assert read(messages(tick, becomes, other), {"symbols": "NEW"}) == [becomes, tick]
    assert read(messages(becomes), {"symbols": "NEW"}) == [becomes]


@pytest.mark.parametrize(
    "content",
    [closes(5, 0, 4), messages(*({"symbol": "X", "date": DAYS[k], "close": c} for k, c in enumerate((5, 0, 4))))],
)
def test_a_mark_is_rejected_and_yet_passed_on_if_asked_for(read, told, content):
    assert [m["close"] for m in read(content)] == [5, 4]
    assert [m["close"] for m in read(content, with_marks=True)] == [5, 0, 4]
    assert "rejected line" in told[-1]


def test_a_jump_announced_for_later_does_not_draw_a_mark_ahead(read):
    prices = ({"symbol": "X", "date": DAYS[k], "close": close} for k, close in enumerate((5, 0, 4)))
    content = messages(*prices, {"symbol": "X", "date": DAYS[9], "expect_jump": True})
    assert [m.get("close") for m in read(content, with_marks=True)] == [None, 5, 0, 4]


def test_a_night_may_hold_only_a_mark_but_a_yield_is_still_refused(read):
    assert [m["close"] for m in read(closes(0, 0), with_marks=True)] == [0, 0]
    with pytest.raises(UserError, match="--differences"):
        read(closes(-0.2, -0.3, -0.25), with_marks=True)


def test_a_future_passes_through_zero(read, told):
    prices = [(-1) ** k * (k + 1) for k in range(20)]
    assert [m["close"] for m in read(closes(*prices), settings={"instrument": {"X": {"type": "future"}}})] == prices
    assert [m["close"] for m in read(closes(*prices), {"instrument": {"X": {"type": "future"}}})] == prices
    assert not any("rejected" in line for line in told)


def test_a_verdict_and_a_correction_may_have_such_a_close(read):
    content = f"date,close,verdict,correction\n{DAYS[0]},5,,\n{DAYS[1]},0,,\n{DAYS[1]},0,real,\n{DAYS[0]},0,,true\n"
    found = read(content, with_marks=True)
    assert [(m["close"], m.get("verdict") or m.get("correction")) for m in found] == [
        (5, None),
        (0, True),
        (0, None),
        (0, "real"),
    ]
