"""A book that fails is quarantined with its input, and is none the worse for it once released."""

import pytest

from streamer.engine.book import Book
from streamer.engine.portfolio.timeline import PortfolioTimeline
from streamer.errors import StateError
from streamer.market.messages import validate
from streamer.market.positions import validate_positions
from streamer.series.series import Series
from streamer.storage.journal import Journal
from streamer.workers.custody import Custodian
from streamer.workers.driver import Driver
from streamer.workers.jobs import Budget, CustodyOrder, Job, Silences
from tests.support import as_published, made_up_market, records_of, small_settings, valid

PRICES = made_up_market(30, "A")
SETTINGS = small_settings(models="ewma")


class Owner:
    """Commits each result, as a book stage does, and starts again before each job."""

    def __init__(self, folder, settings=SETTINGS):
        self.folder, self.settings, self.records, self.alerts = folder, settings, [], []
        self.journal = Journal(folder)

    def do(self, prices=(), name="A", positions=(), lost=None, **order):
        job = Job(
            name,
            tabled=0,
            prices=list(map(validate, prices)),
            positions=list(positions),
            lost=lost,
            custody=CustodyOrder(**order),
            silences=Silences(pause=True),
            budget=Budget(most_days=99),
        )
        (result,) = Custodian(self.settings, self.folder).work([job])
        self.journal.append(result.outbox.entries, {})
        self.records += as_published(result.outbox.records)
        self.alerts += [valid("alert", alert) for alert in as_published(result.outbox.alerts)]
        return result

    def quarantines(self):
        return [alert for alert in self.alerts if alert["type"] == "book_quarantined"]


def broken(*_):
    raise RuntimeError("a bug")


def finished(result):
    return sum(row.kind == "finished" for run in result.outbox.runs for row in run.rows)


@pytest.mark.parametrize(("part", "method", "days_tabled"), [(Book, "step", 20), (Series, "finish", 0)])
def test_a_failure_stops_no_more_than_it_must_and_loses_nothing(tmp_path, monkeypatch, part, method, days_tabled):
    owner = Owner(tmp_path)
    owner.do(PRICES[:10])
    with monkeypatch.context() as patch:
        patch.setattr(part, method, broken)
        listing = owner.do(PRICES[10:15]).display.listing
        assert (listing.condition, str(listing.date)) == ("quarantined", PRICES[9]["date"])
        assert listing.cause.startswith("RuntimeError in test_custody.py, line ")
        assert finished(owner.do(PRICES[15:20])) == days_tabled  # which is what its portfolios live on
        assert len(owner.quarantines()) == 1
        assert owner.do(PRICES[20:22], command="release").display.listing.condition == "quarantined"
    assert len({alert["id"] for alert in owner.quarantines()}) == 2
    assert (owner.do(PRICES[22:25]).display.listing.condition, len(owner.records)) == ("quarantined", 9)
    assert owner.do(command="release").display.listing.condition == "running"
    owner.do(PRICES[25:])
    assert owner.records == records_of("A", PRICES, models="ewma")


def test_a_desk_that_is_opened_again_hands_on_the_statements_that_the_table_lacks_one_to_a_run():
    stated = [
        {"portfolio": "D", "date": own["date"], "positions": {"A": 1 + day}} for day, own in enumerate(PRICES[:4])
    ]
    driver = Driver(small_settings(models="book-ewma", total="FIRM"))
    jobs = (Job("D", ledger_tabled=2, positions=list(map(validate_positions, own))) for own in (stated[:3], stated[3:]))
    runs = [[(run.first, len(run.rows)) for run in driver.do(job).outbox.runs] for job in jobs]
    assert runs == [[(2, 1), (3, 1)], [(4, 1)]]  # the first row gives its currency


def test_word_of_lost_input_is_kept_in_its_place(tmp_path, monkeypatch):
    owner = Owner(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Series, "finish", broken)
        owner.do(PRICES[:10], lost="daily")
        owner.do(PRICES[18:])
    owner.do(command="release")
    assert [record.get("held") for record in owner.records[8:11]] == [None, "long_gap", None]


def test_a_retired_book_is_silent_and_a_portfolios_positions_are_kept(tmp_path, monkeypatch):
    owner = Owner(tmp_path)
    owner.do(PRICES[:10])
    owner.do(command="retire")
    assert (finished(owner.do(PRICES[10:])), len(owner.records)) == (30, 9)
    owner.do(command="release")
    assert (owner.records, owner.quarantines()) == (records_of("A", PRICES, models="ewma"), [])

    held = [validate_positions({"portfolio": "DESK", "date": p["date"], "positions": {"A": 1}}) for p in PRICES[:2]]
    with monkeypatch.context() as patch:
        patch.setattr(PortfolioTimeline, "accept", broken)
        assert owner.do(name="DESK", positions=held[:1]).display.listing.kind == "portfolio"
    assert owner.do(name="DESK", positions=held[1:], command="retire").display.listing.condition == "retired"
    assert owner.do(name="DESK", command="release").portfolio
    assert [event.date for event in owner.journal.events("DESK", "positions")] == [message.date for message in held]


def test_settings_that_do_not_fit_the_state_are_no_books_fault(tmp_path):
    Owner(tmp_path).do(PRICES[:5])
    with pytest.raises(StateError, match="seed cannot change"):
        Owner(tmp_path, small_settings(models="ewma", seed=1)).do()


def test_a_fault_from_outside_stops_the_series_only_if_stopping_the_book_did_not_help(tmp_path):
    owner = Owner(tmp_path)
    owner.do(PRICES[:5], fault="its worker died")
    owner.do(command="release", fault="its worker died")
    assert (finished(owner.do(PRICES[5:10])), len(owner.quarantines())) == (10, 2)
    assert finished(owner.do(PRICES[10:], fault="its worker died", fault_remains=True)) == 0
    owner.do(command="release")
    assert owner.records == records_of("A", PRICES, models="ewma")
