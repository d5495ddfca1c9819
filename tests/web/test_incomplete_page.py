"""The page says what a book lacks beside each of its figures."""

import datetime as dt

import msgspec
from playwright.sync_api import expect

from streamer.cli.report import run_report
from streamer.published.live import LiveRisk, LiveSession, LiveUpdate
from streamer.published.records import WhatIf
from streamer.report.evaluate import Question
from streamer.workers.jobs import Display, Result
from tests.cli import books, desks
from tests.cli.test_incomplete import BECAUSE, GHOST, LACKING, desk, older, typed, unvalued
from tests.web.servers import Rig

MESSAGES = [lack["message"] for lack in LACKING]
LIMIT = {"var_money": 10.0, "used": 2.0, "level": 0.05}


def expect_every_tile_marked(part):
    tiles = part.locator(".tiles .card")
    expect(tiles.first).to_contain_text("incomplete")
    expect(tiles.filter(has_not_text="incomplete")).to_have_count(0)


def test_a_report_marks_the_book_and_lists_its_positions(tmp_path, page):
    positions = [
        {"symbol": "A", "quantity": -30.0, "price": 1234.5678, "value": -37037.034},
        {"symbol": desks.HOSTILE, "quantity": 5.0, "price": None, "value": None},
    ]
    gaps = GHOST | {"unpriced": {}, "unpriced_count": 0, "currency_assumed": [desks.HOSTILE]}
    lacking = desk(incomplete=LACKING, positions=positions, limit=LIMIT, gaps=gaps, currency="EUR")
    held = desk("HELD", positions_as_of=desks.DATES[45])
    path = books.write_records(tmp_path / "out", lacking, held, [unvalued()], map(older, desk("OLD", gaps=GHOST)))
    run_report(path, Question(), tmp_path / "report.html", None, as_json=False)
    page.goto((tmp_path / "report.html").as_uri())
    rows = page.locator("#books tbody tr")
    expect(rows.filter(has_text="■ incomplete").locator("a")).to_have_text(["DESK", "OLD", "VOID"])
    expect(rows.filter(has=page.locator(".behind")).locator("a")).to_have_text(["HELD"])

    page.get_by_role("link", name="DESK").click()
    headline = page.locator("#headline")
    expect(page.locator("#summary p").first).to_have_text(BECAUSE)
    expect(headline.locator("li")).to_have_text(MESSAGES)
    expect_every_tile_marked(headline)
    for words in ("Limit on 5% VaR", "The 5% VaR is over its limit", f"for {desks.HOSTILE}, so EUR is assumed"):
        expect(headline).to_contain_text(words)
    expect(page.locator(".js-plotly-plot").first.locator(".legendtext")).to_have_text(["5% VaR", "limit", "incomplete"])
    expect(page.locator("#position-hint")).to_contain_text(f"The positions of {desks.DATES[-1]}")
    listed = page.locator("#position-rows td:nth-child(-n+4)")
    expect(listed).to_have_text(["A", "−30", "1,234.5678", "−37,037", desks.HOSTILE, "5", "–", "–"])
    assert page.locator("img").count() == 0

    for name, words in (("OLD", "1 position with no price: GHOST"), ("VOID", "Its statement was rejected")):
        page.evaluate(f"location.hash = 'book={name}'")
        expect(headline.locator("li")).to_contain_text([words])
    expect(headline).not_to_contain_text("The book is flat")
    page.evaluate("location.hash = 'book=HELD'")
    expect(page.locator("#summary")).to_contain_text(f"Its positions are those of {desks.DATES[45]}")
    expect(headline).not_to_contain_text("incomplete")
    assert page.problems == []


def session_after(record):
    risk = LiveRisk({"0.01": 1.0}, {"0.01": 2.0})
    date = record.date + dt.timedelta(days=1)
    now = dt.datetime.combine(date, dt.time(15), dt.UTC)
    figures = {"value": record.value, "log_return": 0.5, "to_close": risk, "next_day": risk}
    update = LiveUpdate(
        book=record.book, timestamp=now, date=date, since=record.date, incomplete=["expired"], **figures
    )
    return LiveSession(update, [(now, 0.5)], [(now, 0.5)])


def test_the_live_page_marks_the_session_and_a_what_if(tmp_path, page):
    record = typed(desk(incomplete=LACKING, limit=LIMIT, positions_as_of=desks.DATES[45])[-1])
    risk = record.models["pool"].forecast

    async def what_if(book, _):
        return WhatIf(book, record.date, 1.0, 2.0, risk, risk, record.limit, msgspec.UNSET, record.incomplete)

    with Rig(tmp_path) as rig:
        server = rig.start(alone=True)
        server.latest.what_if = what_if
        rig.call(server.latest.show, Result("DESK", display=Display(latest=record, session=session_after(record))))
        page.goto(server.url)
        expect(page.locator("#books td", has_text="VaR left")).to_contain_text("incomplete")
        expect(page.locator("#books")).not_to_contain_text("positions of")  # it is alone, and may simply hold
        page.get_by_role("link", name="DESK").click()
        expect(page.locator("#session li")).to_have_text(["A contract has expired."])
        expect_every_tile_marked(page.locator("#session"))
        page.get_by_label("Symbol").fill("A")
        page.get_by_label("Change in quantity").fill("1")
        page.get_by_role("button", name="Try the trade").click()
        expect(page.locator("#answer li")).to_have_text(MESSAGES)
        expect(page.locator("#answer")).to_contain_text("the 5% VaR is over the limit")
        expect(page.locator("#answer td", has_text="5% VaR, 1 day")).to_be_visible()
        assert page.locator("img").count() == 0
        assert page.problems == []
