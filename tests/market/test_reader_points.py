"""Series in points, pegs, and the returns that look like them."""

import json

import numpy as np
import pandas as pd
import pytest

from streamer.errors import UserError
from streamer.market.files.containers.formats import frame_grid
from streamer.market.files.reader import read_grid
from streamer.settings import Settings
from tests.market.samples import CASES, table
from tests.support import weekdays

DAYS = weekdays(40)


def as_csv(values):
    return table("date,close", zip(DAYS, values, strict=True))


def as_messages(values):
    rows = zip(DAYS, values, strict=True)
    return "".join(json.dumps({"symbol": "X", "date": day, "close": value}) + "\n" for day, value in rows)


@pytest.mark.parametrize("write", [as_csv, as_messages])
@pytest.mark.parametrize("values", [[0.1] * 39 + [0.0], [0.1] + [-0.1] * 39, [0.01, -0.01] * 20, [0.0] * 40])
def test_zero_and_below_need_differences_and_say_so(read, write, values):
    assert [m["close"] for m in read(write(values), differences="X")] == values
    told = []
    try:
        read(write(values), told, differences="Y")
    except UserError as error:
        told.append(str(error))
    assert "--differences" in "".join(told)


def test_other_rejections_do_not_hide_the_flag(read):
    told = []
    read(as_csv(["x"] * 12 + [-1] + [1] * 27), told)
    assert "--differences" in told[-1]
    with pytest.raises(UserError, match="--differences"):
        read(as_csv(["x"] + [-1] * 39))


def test_frames_spreads_and_bars_in_points(read):
    frame = pd.DataFrame({"JP2Y": [0.0, -0.1], "Spread": [-1.0, 0.0]}, index=pd.to_datetime(DAYS[:2]))
    assert [m.close for m in read_grid(frame_grid(frame), Settings(differences="*")).messages] == [0, -0.1, -1, 0]
    rows = [(DAYS[0], 0, 0.1, -0.2, -0.1), (DAYS[1], -0.1, 0, -0.1, 0)]
    for header in ("date,open,high,low,close", ""):
        found = read(table(header, rows), differences="X")
        assert [(m["date"], m["open"], m["high"], m["low"], m["close"]) for m in found] == rows
    assert "low" not in read(table("date,open,high,low,close", [(DAYS[0], 0, 0, 0, 1.5)]), differences="X")[0]


@pytest.mark.slow
def test_real_yields_and_negative_oil(read, reference):
    rates = pd.read_csv(reference / "rates_2015_2022.csv.gz").dropna()
    assert sorted(m["close"] for m in read(reference / "rates_2015_2022.csv.gz", differences="*")) == sorted(
        rates.close
    )
    assert min(m["close"] for m in read(reference / "eia_energy.csv", differences="WTI")) == -36.98


def test_a_stablecoin_is_read_with_a_warning(read):
    told = []
    assert len(read(CASES / "coin.csv", told)) == 80
    assert "gross returns" in told[1]


@pytest.mark.parametrize(("sd", "frequency"), [(0.001, "B"), (0.005, "B"), (0.01, "B"), (0.02, "B"), (0.04, "D")])
def test_gross_returns_never_pass_in_silence(read, sd, frequency):
    values = 1 + sd * np.random.default_rng(0).standard_normal(300)
    content = table("date,close", zip(pd.date_range("2020", periods=300, freq=frequency).date, values, strict=True))
    if sd >= 0.01:
        with pytest.raises(UserError, match="gross returns"):
            read(content)
    else:
        read(content, told := [])
        assert "gross returns" in told[1]
