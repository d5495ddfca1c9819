"""A group in the API, the metrics, the report and the page."""

import datetime as dt
import json
import shutil
from contextlib import closing
from urllib.parse import quote

import jsonschema
import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from streamer.engine.events import GroupDay, Revision
from streamer.published.listings import BookListing
from streamer.published.records import GroupRecord, decode_record
from streamer.storage.entries import encode
from streamer.storage.journal import Journal
from streamer.web import metrics
from streamer.web.schemas import openapi
from streamer.workers.jobs import Display, Result
from tests.support import as_published, closes, in_process, read_records, scraped, valid, write_csv
from tests.web.conftest import unfold
from tests.web.servers import Rig, names

GROUP = "<img src:x>"
PATH = "/api/books/-{}?name=" + quote(GROUP)
BOOKS = [f"<b>{k}" for k in range(8)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The books' errors turn from normal to heavy-tailed on day 400."""
    folder = tmp_path_factory.mktemp("group")
    rng = np.random.default_rng(0)
    returns = np.hstack([rng.standard_normal((len(BOOKS), 400)), rng.standard_t(3, (len(BOOKS), 120)) / 1.5])
    prices = [price for book, own in zip(BOOKS, returns, strict=True) for price in closes(book, own)]
    write_csv(folder / "prices.csv", sorted(prices, key=lambda price: price["date"]))
    flags = ("--models", "ewma,historical", "--horizons", 1, "--workers", 1, "--group", f"{GROUP}=<b>*")
    in_process("replay", "prices.csv", *flags, "--state", "state", "--out", "out.jsonl", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def days(folder):
    records = map(decode_record, (folder / "out.jsonl").read_bytes().splitlines())
    return [record for record in records if isinstance(record, GroupRecord)]


@pytest.fixture(scope="module")
def shift(days):
    (alert,) = [alert for day in days for alert in day.alerts if alert.scope == "tails"]
    return alert


@pytest.fixture
def cluster(folder, days, tmp_path):
    """The second daemon has the group."""
    shutil.copy(folder / "state/journal.sqlite", tmp_path)
    with Rig(tmp_path) as rig:
        near, far = rig.pair("B")
        rig.places[GROUP] = 1
        far.show_group(days[-1])
        yield near, far


def fits(answer, kind):
    jsonschema.validate(answer, openapi() | {"$ref": f"#/components/schemas/{kind}"})
    return answer


def test_the_schema_tells_a_groups_record_from_a_books_and_allows_older_ones(folder, days):
    book = next(record for record in reversed(read_records(folder / "out.jsonl")) if record["kind"] == "asset")
    valid("forecast", {field: book[field] for field in book.keys() - {"traits", "compared_since"}})
    for wrong in (book | {"kind": "group"}, book | {"members": 1}, as_published(days[-1]) | {"value": 1.0}):
        with pytest.raises(ValueError, match=r"required|not allowed"):
            valid("forecast", wrong)


def test_any_daemon_answers_for_a_group(cluster, days, shift):
    for server in cluster:
        answer = fits(server.get("/api/books")[1], "Books")
        assert (names(answer["books"]), names(answer["groups"])) == (["A", "B"], [GROUP])
        assert answer["groups"][0]["traits"] == as_published(days[-1].traits)
        assert fits(server.get(PATH.format(""))[1], "GroupRecord") == as_published(days[-1])
        digest = fits(server.get(PATH.format("/summary"))[1], "GroupDigest")
        assert as_published(shift) in digest["shifts"]
        assert "prefers heavy tails" in digest["summary"][1]
    assert cluster[0].get("/api/books?scope=daemon")[1]["groups"] == []


def test_a_groups_history_comes_in_pages_and_as_last_revised(cluster, days, tmp_path):
    def history():
        found = []
        before = "2100-01-01"
        while before:
            answer = cluster[0].get(PATH.format("/history") + f"&limit=200&before={before}")[1]
            found = answer["records"] + found
            before = answer["next"]
        return found

    assert history() == as_published(days)
    again = replace(days[-3], members=1, revision=1)
    events = [Revision(again.date), GroupDay(again.date, again), GroupDay(days[-2].date)]
    with closing(Journal(tmp_path)) as journal:
        journal.append(encode(GROUP, events), {})
    assert history() == as_published([*days[:-3], again])
    fits(cluster[0].get(PATH.format("/history") + "&limit=2")[1], "GroupHistory")


def test_a_groups_news_is_relayed_and_its_numbers_go_when_it_stops(cluster, days, shift):
    near, far = cluster
    with near.events("?snapshot=true") as until:
        assert sorted(kind for kind, _ in until("daemons")) == ["book", "book", "daemons", "group"]
        far.show_group(days[-1], news=False)  # a job that only waited
        far.show("B")
        assert [kind for kind, _ in until("book")] == ["book"]
        far.show_group(replace(days[-1], members=3, alerts=[shift]))
        (_, line), (_, alert) = until("alert")
        assert (line["members"], line["alerts"][-1], alert) == (3, alert, as_published(shift))
        far.rig.call(far.latest.show, Result(GROUP, display=Display(listing=BookListing(GROUP, "group", "retired"))))
        until("stopped")
    answer = near.get("/api/books")[1]
    assert (answer["groups"], names(answer["stopped"]), near.get(PATH.format(""))[0]) == ([], [GROUP], 404)


def test_a_group_has_series_of_its_own_however_many_books_there_are(cluster, days, shift, monkeypatch):
    _, far = cluster
    monkeypatch.setattr(metrics, "MOST_BOOKS", 0)
    far.show_group(replace(days[-1], members=5, young=1, absent=2, alerts=[shift]))
    sample = scraped(metrics.Metrics(far.latest))

    def of_group(name, **labels):
        return sample(f"volstream_group_{name}", {"group": GROUP, **labels})

    tails = days[-1].traits["tails"]
    assert [of_group(name) for name in ("members", "young_members", "absent_members")] == [5, 1, 2]
    assert of_group("trait_probability_ratio", trait="tails") == tails.probability
    assert of_group("trait_log_bayes_factor", trait="tails") == tails.log_bayes_factor
    assert of_group("trait_preferred_info", trait="tails", side="heavy") == 1
    assert of_group("leader_model_info", model=days[-1].leader) == 1
    assert of_group("last_alert_timestamp_seconds", type="preference_shift")
    monkeypatch.undo()
    assert b'last_alert_timestamp_seconds{book="<img' not in far.get("/metrics")[1]  # or the books' rule would fire
    far.drop(GROUP)
    assert b"{group=" not in far.get("/metrics")[1]


def test_the_report_tells_what_a_group_says_and_lists_its_shifts(folder, days, shift):
    def report(*flags, status=0):
        return in_process("report", "out.jsonl", "--symbols", GROUP, *flags, status=status, cwd=folder)

    def words(*flags):
        return " ".join(report(*flags).stdout.split())

    text = words()
    assert f"On {days[-1].date} this group weighs 8 books" in text
    assert "The data now prefers heavy tails (probability over 0.99)" in text
    assert f"Shift on {shift.date}: {shift.message}" in text
    assert "prefers normal tails" in words("--to", shift.since_range[0])
    assert "no evidence on any trait yet" in words("--to", days[5].date)
    assert shift.message not in words("--from", shift.date + dt.timedelta(1))
    figures = json.loads(report("--json").stdout)
    assert (figures["books"], figures["groups"][GROUP]["latest"]) == ({}, as_published(days[-1]))
    assert as_published(shift) in figures["groups"][GROUP]["shifts"]
    for flags in (["--exceptions"], ["--csv", "figures.csv"]):
        assert "only of groups" in report(*flags, status=2).stderr


def check_group_page(page, days, shift):
    expect(page.locator("#summary")).to_contain_text("The data now prefers heavy tails")
    expect(page.locator(".js-plotly-plot:visible")).to_have_count(2)
    chart = page.locator("#charts .js-plotly-plot").first
    drawn = chart.evaluate("node => node.data.find(trace => trace.name === 'heavy tails').y")
    assert drawn == [day.traits["tails"].probability for day in days if "tails" in day.traits]
    spans = chart.evaluate("node => node.layout.shapes.map(shape => [shape.x0, shape.x1])")
    assert [str(shift.date)] * 2 in spans
    assert list(map(str, shift.since_range)) in spans
    tails = days[-1].traits["tails"]
    cells = page.locator("#traits tr", has_text="Heavy tails").locator("td:not(.text)")
    expect(cells).to_have_text([f"{tails.probability:.2f}", "yes", f"{tails.log_bayes_factor:.2f}"])
    expect(page.locator("#of-group tr", has_text=shift.message)).to_contain_text(
        f"{shift.books[0].book} {shift.books[0].log_bayes_factor:.2f}"
    )
    assert (page.problems, page.locator("img, b").count()) == ([], 0)


def test_any_daemons_page_shows_a_group_and_follows_it(cluster, days, shift, page):
    near, far = cluster
    page.goto(near.url)
    expect(page.locator("#groups tbody a")).to_have_text([GROUP])
    expect(page.locator("#books tbody a")).to_have_text(["A", "B"])
    expect(page.locator("#books tbody tr").first).to_contain_text("none yet")
    page.get_by_role("link", name=GROUP).click()
    check_group_page(page, days, shift)
    far.show_group(replace(days[-1], members=3, absent=5, preferred=None))
    expect(page.locator("#headline")).to_contain_text("5 absent")
    expect(page.locator("#headline")).to_contain_text("none yet")
    far.stop()
    expect(page.locator("#doubt")).to_contain_text("not live")


def test_the_reports_page_leads_from_a_group_to_the_books_that_drove_it(folder, days, shift, page):
    driver = shift.books[0].book
    in_process("report", "out.jsonl", "--symbols", f"{GROUP},{driver}", "--html", "both.html", cwd=folder)
    in_process("report", "out.jsonl", "--symbols", GROUP, "--html", "alone.html", cwd=folder)
    page.goto((folder / "alone.html").as_uri())
    check_group_page(page, days, shift)
    page.goto((folder / "both.html").as_uri())
    page.locator("#groups a").click()
    page.locator("#of-group a").first.click()
    expect(page.locator("#name")).to_have_text(driver)
    expect(page.locator("#traits")).to_contain_text("Heavy tails")
    expect(page.locator("#of-group")).to_be_hidden()
    unfold(page)
    chart = page.locator(".card", has_text="Which traits hold now?").locator(".js-plotly-plot")
    last = [record for record in read_records(folder / "out.jsonl") if record["book"] == driver][-1]
    assert chart.evaluate("node => node.data[0].y.at(-1)") == last["traits"]["tails"]["probability"]
    assert page.problems == []
