"""Small made-up files in the styles of real exports, each of which was once misread or refused without its cause."""

import json
from pathlib import Path

import pytest

from tests.support import in_process

CASES = Path(__file__).parents[1] / "cases" / "files"
EXPECTED = json.loads((CASES / "expected.json").read_text())
REFUSED = {
    "header_one_short.csv": "they look like returns, not prices",
    "bse_bhav": "it has no date column, and the date is only in its name",
    "b3_cotahist.TXT": "it is fixed-width text",
    "coinbase_candles.json": "choose with --column",
}
FLAGS_THAT_WORK = {"bse_bhav": ("--date-order", "dmy"), "coinbase_candles.json": ("--column", "5")}


def prices(name, *flags):
    done = in_process("prices", name, *flags, cwd=CASES)
    return list(map(json.loads, done.stdout.splitlines())), done.stderr


def ends(messages):
    return [
        [own.get("date") or own["timestamp"], own.get("close") or own["price"]] for own in (messages[0], messages[-1])
    ]


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: " ".join([case["file"], *case.get("flags", ())]))
def test_each_gives_its_right_result(case):
    name, right = case["file"], case["right"]
    if name in REFUSED:
        assert REFUSED[name] in in_process("prices", name, cwd=CASES, status=2).stderr
    if name in REFUSED and (name not in FLAGS_THAT_WORK or isinstance(right, str)):
        return
    found, _ = prices(name, *case.get("flags", FLAGS_THAT_WORK.get(name, ())))
    found = [message for message in found if message["symbol"] != "ALFA.N2"]  # a bond, which has a symbol of its own
    assert sorted({message["symbol"] for message in found}) == right["symbols"]
    assert (len(found), ends(found)) == (right["rows"], [right["first"], right["last"]])


def test_a_date_is_taken_from_the_name_once_its_order_is_given():
    found, told = prices("bse_bhav", *FLAGS_THAT_WORK["bse_bhav"])
    assert (len(found), found[0]["symbol"], ends(found)) == (
        10,
        "ALFA LTD",
        [["2024-03-04", 49.87], ["2024-03-08", 114.91]],
    )
    assert "the date is from the file's name" in told


@pytest.mark.parametrize(
    ("name", "actions", "unused"),
    [
        ("crsp_split.csv", {"2024-03-07": (None, 0.4), "2024-03-14": (4, 0)}, None),
        ("compustat.csv", {"2024-03-14": (2, None)}, "trfd"),
    ],
)
def test_the_databases_factors_and_dividends_are_used(name, actions, unused):
    found, told = prices(name)
    assert {
        m["date"]: (m.get("split"), m.get("dividend")) for m in found if m.get("split") or m.get("dividend")
    } == actions
    assert all(message["low"] < message["close"] < message["high"] for message in found)
    assert ("corporate actions" in told and unused in told) if unused else "corporate actions" not in told
