"""What `risk --state` is spared."""

import datetime as dt
import os
import subprocess
import sys

import pytest

from streamer.valuation.accounts import Accounts
from streamer.workers.halves import in_halves
from tests.support import in_process, made_up_market, strict_json, weekdays, write_csv

DATES = weekdays(130)
PRICES = [{key: own[key] for key in ("symbol", "date", "close")} for own in made_up_market(130, "A")]
HELD = [(110, 100), (115, 0), (122, 50)]  # it is flat for a while
FILES = ["prices.csv", "--positions", "positions.csv", "--portfolios-only", "--models", "gjr-t", "--workers", "1"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("risk")
    write_csv(folder / "prices.csv", PRICES)
    positions = [{"date": DATES[day], "portfolio": "EQ", "symbol": "A", "quantity": own} for day, own in HELD]
    write_csv(folder / "positions.csv", positions)
    in_process("replay", *FILES, "--state", "state", cwd=folder)
    return folder


def test_it_makes_no_gains_table_for_the_days_on_which_a_book_began(folder, monkeypatch):
    expected = strict_json(in_process("risk", *FILES, "--out", "-", cwd=folder).stdout)
    days = set()
    table = Accounts.table
    monkeypatch.setattr(Accounts, "table", lambda own, book: days.add(book.day) or table(own, book))
    assert strict_json(in_process("risk", "--state", "state", "--out", "-", cwd=folder).stdout) == expected
    assert {dt.date.fromordinal(day).isoformat() for day in days} == set(DATES[-2:])


def test_it_imports_no_optimiser_and_no_reader_of_files(folder):
    command = [sys.executable, "-X", "importtime", "-m", "streamer", "risk", "--state", folder / "state"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "filters.classic.refitted" in imported
    assert not imported & {"scipy.optimize", "streamer.market.files.reader", "streamer.market.files.positions"}


def test_two_cores_give_the_answers_of_one_and_a_fault_in_either_half_is_raised():
    costs = {"a": 3, "b": 2, "c": 2}
    answers = in_halves(lambda name: (name * 2, os.getpid()), costs)
    assert [(name, own[0]) for name, own in answers.items()] == [("a", "aa"), ("b", "bb"), ("c", "cc")]
    assert answers["a"][1] == os.getpid() != answers["b"][1]
    for faulty in "ab":
        with pytest.raises(ZeroDivisionError):
            in_halves(lambda name, faulty=faulty: 1 / (name != faulty), costs)
