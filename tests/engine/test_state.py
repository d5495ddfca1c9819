"""`replay --state`: resuming, damage, and stored formats."""

import gzip
import hashlib
import io
import resource
import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from streamer.errors import UserError
from streamer.storage.folder import open_state
from streamer.storage.journal import Journal
from streamer.storage.snapshots import Snapshots
from streamer.workers.session import InProcess, Session
from tests.support import (
    VOLSTREAM,
    by_book,
    drive,
    in_process,
    made_up_market,
    read_records,
    small_settings,
    volstream,
    wait_until,
    write_csv,
)

MARKET = made_up_market(300, ["A", "../B"])
FLAGS = ("--models", "sv,rv", "--particles", "512", "--workers", "1", "--horizons", "1,2")


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    in_process("replay", write_csv(folder / "all.csv", MARKET), *FLAGS, "--out", folder / "out")
    return (folder / "out").read_bytes()


def resume(folder, messages, *flags):
    return [
        "replay",
        write_csv(folder / "in.csv", messages),
        *FLAGS,
        "--state",
        folder / "state",
        "--out",
        folder / "out",
        *flags,
    ]


@pytest.mark.slow
def test_tomorrows_file_adds_one_day_whatever_befell_the_snapshots(tmp_path, expected):
    in_process(*resume(tmp_path, MARKET[:-2]))
    first, second = (tmp_path / "state" / "snapshots").iterdir()
    first.write_bytes(first.read_bytes()[:-100])
    damaged = bytearray(second.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    second.write_bytes(damaged)
    assert "2 records written" in in_process(*resume(tmp_path, MARKET[-2:])).stderr
    assert (tmp_path / "out").read_bytes() == expected
    assert {path.name for path in tmp_path.iterdir()} == {"in.csv", "out", "state"}


@pytest.mark.slow
def test_a_killed_replay_resumes(tmp_path, expected):
    for share in (0.2, 0.6):
        with subprocess.Popen(
            [VOLSTREAM, *resume(tmp_path, MARKET)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            wait_until(
                lambda share=share: (
                    (tmp_path / "out").exists() and (tmp_path / "out").stat().st_size > share * len(expected)
                ),
                "records",
            )
            process.kill()
        with (tmp_path / "out").open("ab") as out:
            out.write(b'{"half a line')
    in_process(*resume(tmp_path, MARKET))
    assert (tmp_path / "out").read_bytes() == expected


def small_disk(size):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    return limit


@pytest.mark.slow
def test_a_full_disk_is_named_and_loses_nothing(tmp_path, expected):
    assert (
        "cannot write"
        in volstream(
            *resume(tmp_path, MARKET), status=2, preexec_fn=small_disk(len(expected) // 2)
        ).stderr.splitlines()[-1]
    )
    in_process(*resume(tmp_path, MARKET))
    assert (tmp_path / "out").read_bytes() == expected


@pytest.mark.slow
def test_an_added_portfolio_catches_up_without_publishing_old_days(tmp_path):
    in_process(*resume(tmp_path, MARKET[:80]))
    in_process(*resume(tmp_path, MARKET[80:100], "--portfolio", "P=A,../B"))
    in_process(
        "replay",
        write_csv(tmp_path / "all.csv", MARKET[:100]),
        *FLAGS,
        "--portfolio",
        "P=A,../B",
        "--out",
        tmp_path / "fresh",
    )
    assert by_book(read_records(tmp_path / "out"))["P"] == by_book(read_records(tmp_path / "fresh"))["P"][39:]


@pytest.mark.slow
def test_a_second_process_and_newer_formats_are_refused(tmp_path):
    with open_state(tmp_path / "state", "replay"):
        assert "in use by another volstream process" in volstream(*resume(tmp_path, MARKET[:4]), status=2).stderr
    archive, path = io.BytesIO(), Snapshots(tmp_path).path("A")
    np.savez(archive, header=np.frombuffer(b'{"format": 2}', np.uint8))
    path.parent.mkdir()
    path.write_bytes(hashlib.sha256(archive.getvalue()).digest() + archive.getvalue())
    with pytest.raises(UserError, match="format 2, newer than"):
        Snapshots(tmp_path).saved("A")
    with closing(sqlite3.connect(tmp_path / "state" / "journal.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(UserError, match="format 2, newer than"):
        Journal(tmp_path / "state")


def test_the_stored_state_of_format_1_opens_whole(tmp_path):
    """Never regenerate this fixture: it is what the first release wrote. A new format adds one beside it."""
    stored = Path(__file__).parent / "state_format_1"
    (tmp_path / "snapshots").mkdir()
    for file in stored.rglob("*.gz"):
        (tmp_path / file.relative_to(stored).with_suffix("")).write_bytes(gzip.decompress(file.read_bytes()))
    settings = small_settings(
        models="sv,rv,vector-ar", portfolio="P=A,B", particles=64, paths=256, horizons="1", sbekk={"draws": 32}
    )
    driver, published = InProcess(settings, tmp_path), by_book(read_records(tmp_path / "last.jsonl"))
    session = Session(settings, driver, Journal(tmp_path))
    closes = [{"symbol": symbol, "date": "2015-02-16", "close": 100} for symbol in "AB"]
    for book in "AP":
        (record,) = drive(session, book, closes).records
        assert record["date"] == "2015-02-16"
        assert len(driver.book(book).timeline.days) == 31
        pool, before = record["models"]["pool"], published[book][0]["models"]["pool"]
        gain = pool["log_score"] - record["models"]["sv"]["log_score"]
        assert pool["log_bayes_factor"] == pytest.approx(before["log_bayes_factor"] + gain, abs=1e-4)
