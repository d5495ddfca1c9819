"""State that release a72f4d4 wrote opens and goes on. `second.py` says what it holds."""

import pytest

from tests.release.history import PARTITIONS, STORED, stored, unpack
from tests.release.second import CONFIG, DATES, PREFIX, RELEASE, TOPICS, replay_with
from tests.release.test_upgrade import check_bayes_factors, check_revisions_grow, restore_topic, wait_for_day
from tests.support import by_book

GIVEN = stored(f"{RELEASE}/input")
ON_GROSS = ("NEUTRAL", "SHORT", "DESK")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """By book and date, the last record of all the input replayed with no stop."""
    prices = GIVEN["before"] + GIVEN["correction"] + GIVEN["after"]
    prices.append({"symbol": "B", "date": DATES[33], "verdict": "bad_tick"})  # that release left it out of the money
    records = replay_with(tmp_path_factory.mktemp("undisturbed"), prices, GIVEN["positions"] + GIVEN["late positions"])
    return {(record["book"], record["date"]): record for record in records}


def without_pool(record):
    return record | {"models": {name: own for name, own in record["models"].items() if name != "pool"}}


def ewma_evidence(records, book, dates):
    """Its summed log scores. The reference's stand as they were published, so they are taken out of the factor."""
    own = {record["date"]: record for record in records if record["book"] == book}
    reference = sum(own[date]["models"][own[date]["reference"]]["log_score"] for date in dates)
    return own[max(dates)]["models"]["ewma"]["log_bayes_factor"] + reference


def check(old, new, undisturbed):
    """Nothing goes out again, no day is missing, and each Bayes factor goes on from the one that was published."""
    last = {book: max(record["date"] for record in records) for book, records in by_book(old).items()}
    assert last["STOPPED"] == DATES[30]
    due = sorted(key for key in undisturbed if key[1] > last[key[0]])
    assert sorted({(record["book"], record["date"]) for record in new}) == due
    check_revisions_grow(new)  # STOPPED has yet to take a correction of A
    # A pool that has gained a model is worked out again with it.
    check_bayes_factors([without_pool(record) if record["book"] in ON_GROSS else record for record in old], new)
    for key, record in {(record["book"], record["date"]): record for record in new}.items():
        expected = undisturbed[key]
        assert record.get("basis") == expected.get("basis")
        for field in ("value", "pnl", "return"):
            assert (record.get(field) or 0) == pytest.approx(expected.get(field) or 0, rel=1e-9), key
        # That release did not run `ewma` on the gross basis, so there it has caught up from the book's first day.
        if record.get("basis"):
            book, date = key
            so_far = (own for own in undisturbed.values() if own["book"] == book and own["date"] <= date)
            scored = [own["date"] for own in so_far if own["models"].get("ewma", {}).get("log_score") is not None]
            evidence = ewma_evidence(undisturbed.values(), book, scored)
            assert ewma_evidence(old + new, book, scored) == pytest.approx(evidence, abs=1e-4), key


@pytest.mark.slow
def test_replay_goes_on_from_its_state_folder(tmp_path, undisturbed):
    unpack(f"{RELEASE}/replay", tmp_path / "state")
    halves = (GIVEN["after"][:15], GIVEN["after"][15:])
    new = [record for half in halves for record in replay_with(tmp_path, half, [], "--state", tmp_path / "state")]
    check(stored(f"{RELEASE}/replay"), new, undisturbed)


def test_the_pool_of_a_book_that_keeps_its_bank_goes_on_too(tmp_path):
    unpack(f"{RELEASE}/replay", tmp_path / "state")
    bank = ("--models", "book-dispersion,book-symmetric")
    new = replay_with(tmp_path, GIVEN["after"], [], "--state", tmp_path / "state", *bank)
    new = [record for record in new if record["book"] in ON_GROSS]
    assert len(new) == 3 * 15
    check_bayes_factors(stored(f"{RELEASE}/replay"), new)


@pytest.mark.parametrize("source", ["topics and folder", "backup"])
def test_a_daemon_goes_on(site, undisturbed, source):
    dump = stored(f"{RELEASE}/kafka")
    site.prefix = PREFIX if source != "backup" else site.prefix  # a state folder serves one journal topic
    site.configure(CONFIG)
    if source == "backup":
        site.command("restore", STORED / RELEASE / "volstream.backup")
    else:
        for job in TOPICS:
            keeping = {"cleanup.policy": "compact"} if job == "state" else {"retention.ms": "-1"}
            site.create(job, len(PARTITIONS), **keeping)
            restore_topic(site, job, dump[job])
        unpack(f"{RELEASE}/daemon", site.folder / "state")
    daemon = site.start().ready()
    assert [book for book in by_book(dump["records"]) if daemon.get(f"/api/books/{book}")[0] != 200] == []
    site.send(GIVEN["after"])
    wait_for_day(site, by_book(dump["records"]), DATES[-1])
    daemon.stop()
    check(dump["records"], site.read("forecasts", 0.5), undisturbed)
    assert "input_lost" not in [alert["type"] for alert in site.read("alerts")]
