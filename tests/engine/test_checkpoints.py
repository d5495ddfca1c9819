"""A correction costs about the days that it changes, and gives what recomputing everything gives."""

import math
import shutil

import pytest

from streamer.market.messages import validate
from streamer.storage.snapshots import Snapshots
from streamer.workers.driver import Driver
from streamer.workers.jobs import Budget, Job, Silences
from tests.engine.test_book import stored
from tests.support import as_published, drive, made_up_market, open_session, small_settings

SETTINGS = small_settings(
    models="sv,garch,vector-ar", particles=128, paths=256, sbekk={"draws": 32}, horizons="1,3", portfolio="P=A,B"
)
DAYS = 133
MARKET = made_up_market(DAYS, "AB")


def correction(days_back):
    price = MARKET[-2 * days_back]
    return price | {"close": price["close"] * 1.01, "correction": True}


def corrected(session, days_back):
    rounds = [session.accept([validate(correction(days_back))], quiet=True), *session.advance(session.books)]
    results = [result for done in rounds for result in done.results]
    records = {
        name: as_published([r for own in results if own.name == name for r in own.outbox.records]) for name in "AP"
    }
    return records, {name: sum(own.effort.rebuilt_days for own in results if own.name == name) for name in "AP"}


@pytest.mark.slow
def test_corrections_start_from_a_checkpoint_and_change_no_number(tmp_path):
    with_state, without = stored(tmp_path, SETTINGS), open_session(SETTINGS)
    for session in (with_state, without):
        drive(session, "P", MARKET)
        drive(session, "A", [])
    # Checkpoints stand after 50, 100, 125 and 130 days.
    for days_back, relearnt in [(1, 2), (6, 2), (30, 3), (2, 1), (90, 43)]:
        if days_back == 30:  # from here on, with those that are rebuilt from the journal
            shutil.rmtree(tmp_path / "checkpoints")
            with_state = stored(tmp_path, SETTINGS)
            with_state.accept([], quiet=True)
        records, cost = corrected(with_state, days_back)
        expected, whole_cost = corrected(without, days_back)
        assert records == expected
        assert len(records["A"]) == len(records["P"]) == days_back
        assert (cost, whole_cost) == (dict.fromkeys("AP", relearnt), dict.fromkeys("AP", DAYS - days_back))
    assert len(list((tmp_path / "checkpoints").iterdir())) == 3 * 4


def test_a_long_recomputation_goes_in_parts_and_shows_nothing_meanwhile(tmp_path):
    prices = [price for price in MARKET if price["symbol"] == "A"]
    expected = drive(open_session(SETTINGS), "A", prices).records[-1]
    drive(stored(tmp_path, SETTINGS), "A", prices[:-1])
    shutil.rmtree(tmp_path / "checkpoints")
    driver = Driver(SETTINGS, tmp_path)
    results = driver.work([Job("A", prices=[validate(prices[-1])], budget=Budget(most_relearnt=50, most_days=1))])
    driver.save(["A"])
    driver.maintain(["A"])
    results += driver.work([Job("A", budget=Budget(most_relearnt=50, most_days=1))] * 2)
    assert [(r.effort.rebuilt_days, r.status.behind, r.display.latest is None) for r in results] == [
        (50, True, True)
    ] * 2 + [(32, False, False)]
    assert as_published(results[-1].outbox.records) == [expected]
    assert not (tmp_path / "snapshots").exists()


def test_a_history_that_trickles_in_gets_only_the_checkpoints_that_will_last(tmp_path, monkeypatch):
    prices = [validate(price) for price in made_up_market(220, "A")]
    driver = Driver(small_settings(models="ewma", publish_from=prices[-2].date), tmp_path)
    written = []
    monkeypatch.setattr(
        Snapshots, "checkpoint", lambda _, book, snapshot, spacings: written.append(snapshot.notes.days)
    )
    results = [
        driver.do(Job("A", prices=[price], silences=Silences(pause=True), budget=Budget(most_days=1)))
        for price in prices
    ]
    assert written == [150, 200, 210, 215, 220]
    assert [result.status.loading for result in results] == [True] * 218 + [False] * 2


def test_spare_time_goes_only_to_days_without_records():
    prices = [validate(price) for price in made_up_market(40, "A")]
    driver = Driver(small_settings(models="ewma", publish_from=prices[30].date))
    result = driver.do(
        Job("A", prices=prices, silences=Silences(pause=True), budget=Budget(most_days=1, loading_seconds=math.inf))
    )
    assert (len(result.effort.step_seconds), result.outbox.records, result.status.next_date) == (
        30,
        [],
        prices[30].date,
    )
