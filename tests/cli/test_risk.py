"""`volstream risk` as a risk manager runs it, and the same from Python and over HTTP."""

import csv
import json
import shutil
from contextlib import closing

import jsonschema
import openpyxl
import pandas as pd
import pytest

import volstream
from streamer.engine.events import Stopped
from streamer.published.listings import BookListing
from streamer.published.records import Incomplete
from streamer.published.risk import BookRisk
from streamer.report.risk import report_of, risk_report
from streamer.report.risk_files import as_json
from streamer.report.risk_request import RiskRequest
from streamer.series.series import Series
from streamer.storage.entries import encode
from streamer.storage.journal import Journal
from streamer.web.schemas import openapi
from tests.support import in_process, made_up_market, open_session, read_records, strict_json, weekdays, write_csv
from tests.trading.desk import desk_settings, feed, held, tomorrow
from tests.web.servers import Rig

DATES = weekdays(300)
FORMULA = "=SUM(A1)"
PRICES = [{key: own[key] for key in ("symbol", "date", "close")} for own in made_up_market(300, ["IBM", "KO", "SPY"])]
PRICES += [own | {"symbol": "@X"} for own in PRICES if own["symbol"] == "SPY"]
for price in PRICES:
    if price["symbol"] == "KO" and price["date"] >= DATES[-3]:
        price["close"] /= 2
        price["split"] = 2.0 if price["date"] == DATES[-3] else None
POSITIONS = [
    {"date": DATES[-5], "portfolio": "EQ", "symbol": "IBM", "quantity": 300},
    {"date": DATES[-5], "portfolio": FORMULA, "symbol": "KO", "quantity": -200},
    {"date": DATES[-5], "portfolio": FORMULA, "symbol": "@X", "quantity": 50},
    {"date": DATES[-1], "portfolio": "EQ", "symbol": "IBM", "quantity": 600},
]
FLAGS = ["--total", "FIRM", "--models", "book-ewma", "--horizons", "1", "--workers", "1", "--portfolios-only"]
FILES = ["prices.csv", "--positions", "positions.csv", *FLAGS]
WINDOW = f"{DATES[10]}:{DATES[40]}"
ASKED = ["--stress", WINDOW, "--shock", "SPY=-20", "--trade", "IBM=-100", "--hedge", "SPY"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("risk")
    write_csv(folder / "prices.csv", PRICES)
    write_csv(folder / "positions.csv", POSITIONS)
    in_process("replay", *FILES, "--state", "state", "--out", "records.jsonl", cwd=folder)
    return folder


def answer(folder, *flags, status=0):
    return strict_json(in_process("risk", *flags, "--out", "-", cwd=folder, status=status).stdout)


def from_state(folder, *flags, state="state", status=0):
    return answer(folder, "--state", state, "--workers", "1", *flags, status=status)


def contents(folder):
    return {path: path.is_file() and (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def report(folder):
    return answer(folder, *FILES, *ASKED)


def test_the_json_is_that_of_the_last_records(folder, report):
    assert (report["date"], list(report["books"])) == (DATES[-1], ["FIRM", FORMULA, "EQ"])
    for record in read_records(folder / "records.jsonl")[-3:]:
        book = report["books"][record["book"]]
        for key in ("date", "positions_as_of", "incomplete", "value", "gross", "pnl"):
            assert book[key] == record[key]
        for key in ("var_money", "es_money"):
            assert book[key] == tomorrow(record)[key]["0.01"]
        assert sum(leg["es_money"] for leg in book["positions"]) == pytest.approx(book["es_money"])
        assert (list(book["change"]), list(book["stress"])) == (["positions", "market"], [WINDOW, "SPY=-20"])
    firm, *desks = report["books"].values()
    assert sum(firm["children"].values()) == pytest.approx(firm["es_money"])
    assert firm["diversification"] == pytest.approx(sum(desk["es_money"] for desk in desks) - firm["es_money"])
    ibm = {own["date"]: own["close"] for own in PRICES if own["symbol"] == "IBM"}
    assert desks[1]["stress"][WINDOW] == pytest.approx(600 * ibm[DATES[-1]] * (ibm[DATES[40]] / ibm[DATES[10]] - 1))


def test_a_trade_shows_on_its_desk_and_its_parent(report):
    firm, other, desk = report["books"].values()
    assert desk["trade"]["var_money"] == pytest.approx(desk["var_money"] * 5 / 6, rel=1e-5)
    assert firm["trade"]["var_money"] < firm["var_money"] and "trade" not in other


def test_a_state_gives_the_same_with_no_flags_and_is_left_as_it_was(folder, report, monkeypatch):
    before = contents(folder / "state")
    opened = []
    start = Series.__init__
    monkeypatch.setattr(Series, "__init__", lambda own, name, *rest: opened.append(name) or start(own, name, *rest))
    assert from_state(folder, *ASKED) == report
    assert contents(folder / "state") == before
    assert set(opened) <= {"SPY", "IBM"}  # for the question; the legs come from the kept tracks


def test_kept_tracks_are_not_used_once_the_journal_has_moved_on_nor_if_they_are_damaged(folder, report, tmp_path):
    shutil.copytree(folder / "state", tmp_path / "state")
    stale = tmp_path / "stale"
    shutil.copytree(tmp_path / "state" / "tracks", stale)
    for path in (tmp_path / "state" / "tracks").iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert from_state(tmp_path, *ASKED) == report
    date = weekdays(301)[-1]
    write_csv(tmp_path / "new.csv", [own | {"date": date} for own in PRICES if own["date"] == DATES[-1]])
    shutil.copytree(stale, tmp_path / "state" / "tracks", dirs_exist_ok=True)
    ahead = from_state(tmp_path, "new.csv")
    with closing(Journal(tmp_path / "state")) as owner:  # while it is open, the new day stays in SQLite's log
        owner.names()
        in_process("replay", "new.csv", *FLAGS, "--state", "state", cwd=tmp_path)
        shutil.copytree(stale, tmp_path / "state" / "tracks", dirs_exist_ok=True)
        assert (tmp_path / "state" / "journal.sqlite-wal").stat().st_size
        assert from_state(tmp_path) == ahead
    assert ahead["date"] == date


def test_another_level_and_other_models_say_what_the_state_cannot_give(folder, report):
    book = from_state(folder, "--level", "0.02")["books"]["EQ"]
    assert book["var_money"] == pytest.approx(report["books"]["EQ"]["var_money"] * 2.0537 / 2.3263, rel=2e-3)
    assert book["change"] is None and "published no 2% VaR" in book["notes"][0]
    book = from_state(folder, "--models", "default")["books"]["EQ"]
    assert book["change"] is None and "under other settings" in book["notes"][0]


def test_an_incomplete_book_says_so_everywhere_and_a_limit_outranks_it(folder, tmp_path):
    write_csv(tmp_path / "more.csv", [POSITIONS[-1], POSITIONS[-1] | {"symbol": "UNKNOWN"}])
    (tmp_path / "limit.toml").write_text("[book.EQ]\nvar_limit = 1")
    flags = ["risk", "--state", folder / "state", "--workers", "1", "--positions", "more.csv", *ASKED]
    screen = in_process(*flags, "--out", "risk.xlsx", cwd=tmp_path, status=3).stdout
    lines = [line for line in screen.splitlines() if line.lstrip().startswith(("EQ", "FIRM"))]
    assert len(lines) > 10 and all("incomplete" in line for line in lines if any(map(str.isdigit, line)))
    for page in openpyxl.load_workbook(tmp_path / "risk.xlsx"):
        header, *rows = page.values
        assert {row[0] for row in rows if row[header.index("Incomplete")] == "yes"} == {"EQ", "FIRM"}
        assert all(row[header.index("Incomplete")] == "yes" for row in rows if row[0] != FORMULA)
    over = in_process(*flags, "--config", "limit.toml", "--fail-over-limit", cwd=tmp_path, status=4).stdout
    assert "OVER" in over and "positions: IBM" in over


def test_in_a_workbook_and_a_csv_file_text_stays_text_and_figures_are_numbers(folder, report, tmp_path):
    for name in ("risk.xlsx", "risk.csv"):
        in_process("risk", "--state", folder / "state", "--workers", "1", "--out", name, cwd=tmp_path)
    workbook = openpyxl.load_workbook(tmp_path / "risk.xlsx")
    cells = [cell for page in workbook for row in page for cell in row]
    assert {cell.data_type for cell in cells if cell.value in (FORMULA, "@X")} == {"s"}
    header, *rows = workbook["Books"].values
    expected = {name: book["var_money"] for name, book in report["books"].items()}
    assert {row[0]: row[header.index("VaR")] for row in rows} == expected
    with (tmp_path / "risk.csv").open(encoding="utf-8-sig") as file:
        rows = {row["book"]: float(row["var_money"]) for row in csv.DictReader(file)}
    assert rows == dict(zip(["FIRM", f"'{FORMULA}", "EQ"], expected.values(), strict=True))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--trade", "IBM"], "is not SYMBOL=QUANTITY"),
        (["--trade", "IBM=nan"], "finite"),
        (["--trade", "SPY=5"], "say which with --book"),
        (["--trade", "NONE=5", "--book", "EQ"], "no price"),
        (["--hedge", "SPY", "--book", "eq"], "did you mean 'EQ'"),
        (["--level", "0.99"], "level"),
        (["--since", "2030-01-01"], "after the last close"),
        (["--stress", "lehman"], "no leg and no index has prices"),
        (["--shock", "NONE=-5"], "no prices"),
        (["--shock", "sector:None=-5"], "no book has anything"),
        (["--out", "risk.pdf"], "end it in"),
        (["--out", "state/risk.json"], "would change the state"),
        (["--state", "none"], "holds no state"),
    ],
)
def test_a_mistake_is_named(folder, flags, cause):
    assert cause in in_process("risk", "--state", "state", "--workers", "1", *flags, cwd=folder, status=2).stderr
    assert not (folder / "none").exists()


def test_python_gives_the_same_as_frames(folder, report):
    settings = {"total": "FIRM", "models": "book-ewma", "horizons": "1"}
    asked = {"trade": {"IBM": -100}, "shock": "SPY=-20"}
    frames = volstream.risk(pd.DataFrame(PRICES), positions=pd.DataFrame(POSITIONS), **settings, **asked)
    firm = report["books"]["FIRM"]
    assert frames["books"].loc["FIRM", "es_money"] == firm["es_money"]
    assert frames["positions"].loc[("FIRM", "KO"), "quantity"] == -400
    assert frames["stress"].loc[("FIRM", "SPY=-20"), "gain"] == firm["stress"]["SPY=-20"]
    assert frames["trials"].loc[("FIRM", "trade", "IBM"), "var_money_after"] == firm["trade"]["var_money"]
    for name, frame in volstream.risk(state=folder / "state", **asked).items():
        pd.testing.assert_frame_equal(frame, frames[name])


def serve(rig, session, *theirs, **settings):
    """Two servers in front of one session. The second has the portfolios that are named."""

    async def risk(*asked):
        return session.risk(*asked)

    async def what_if(*asked):
        return session.what_if(*asked)

    near, far = rig.start(**settings), rig.start(**settings)
    rig.places = dict.fromkeys(theirs, 1)
    rig.assign(near, far)
    for name in session.books:
        server = far if name in theirs else near
        server.latest.risk, server.latest.what_if = risk, what_if
        result = session.last[name]
        result.display.latest = session._workers.book(name).current
        rig.call(server.latest.show, result)
    return near, far


def test_two_daemons_give_the_same_over_http_and_no_report_that_lacks_one(folder, report, tmp_path):
    shutil.copytree(folder / "state", tmp_path / "state")
    with volstream.Engine(state=tmp_path / "state", models="book-ewma", horizons="1") as engine, Rig(tmp_path) as rig:
        assert engine.risk()["books"].loc["EQ", "var_money"] == report["books"]["EQ"]["var_money"]
        near, far = serve(rig, engine._session, "EQ", FORMULA, total="FIRM")
        query = f"?stress={WINDOW}&shock=SPY%3D-20&trade=IBM%3D-100&hedge=SPY"
        assert near.get(f"/api/risk{query}") == far.get(f"/api/risk{query}") == (200, report)
        assert near.get(f"/api/books/EQ/risk{query}") == (200, report["books"]["EQ"])
        jsonschema.validate(report, openapi() | {"$ref": "#/components/schemas/RiskReport"})
        for bad, cause in {"level=0.02": "its levels are", "hedge=NONE": "no price", "levle=1": "levle"}.items():
            status, refusal = near.get(f"/api/risk?book=EQ&{bad}")
            assert (status, cause in refusal["error"]) == (400, True), refusal
        far.stop()
        status, refusal = near.get("/api/risk")
        assert (status, "would lack the books" in json.dumps(refusal)) == (503, True)


def test_the_api_lists_a_portfolio_that_has_no_record_as_the_command_does(tmp_path):
    session = open_session(desk_settings(models="book-ewma", horizons="1", portfolio="NEW=IBM,LATE"))
    feed(session, made_up_market(30, ["IBM"]), [held(28, IBM=10)])
    report = strict_json(as_json(risk_report(session, RiskRequest())))
    assert report["books"]["NEW"]["incomplete"] and report["books"]["NEW"]["var_money"] is None
    with Rig(tmp_path) as rig:
        near, far = serve(rig, session, "NEW")
        assert near.get("/api/risk") == far.get("/api/risk") == (200, report)
        assert near.get("/api/books/NEW/risk") == (200, report["books"]["NEW"])
        assert near.get("/api/books")[1]["unrecorded"] == ["NEW"]
        far.show("NEW")
        assert near.get("/api/books")[1]["unrecorded"] == []


@pytest.mark.parametrize(
    ("desk", "condition", "incomplete"),
    [
        ("EQ1", "quarantined", {"FIRM", "EQUITY", "EQ1"}),
        ("EQ1", "retired", {"FIRM", "EQUITY"}),
        ("FLAT", "quarantined", {"FIRM", "FLAT"}),
        ("FLAT", "retired", set()),
        ("FRESH", "quarantined", {"FIRM", "FRESH"}),  # before its first positions were entered
        ("APART", "quarantined", {"APART"}),
    ],
)
def test_the_api_gives_each_parent_of_a_stopped_desk_as_incomplete(tmp_path, desk, condition, incomplete):
    tree = {"FIRM": {"children": ["EQUITY", "FL*", "FR*"]}, "EQUITY": {"children": ["EQ?"]}}
    session = open_session(desk_settings(models="book-ewma", horizons="1", book=tree))
    stated = [*(held(27, name, IBM=10) for name in ("EQ1", "EQ2", "FLAT", "APART")), held(28, "FLAT")]
    feed(session, made_up_market(30, ["IBM"]), stated)
    with Rig(tmp_path) as rig:
        near, far = serve(rig, session, desk, book=tree)
        far.halt(BookListing(desk, "portfolio", condition))
        status, report = far.get("/api/risk")
        assert (status, {name for name, risk in report["books"].items() if risk["incomplete"]}) == (200, incomplete)
        firm = report["books"]["FIRM"]
        assert [lack["message"].partition(",")[0] for lack in firm["incomplete"]] == [f"{desk}: It is {condition}"] * (
            "FIRM" in incomplete
        )
        assert incomplete or "FLAT was retired with no positions" in firm["notes"][0]
        assert near.get("/api/books/FIRM/risk")[1]["incomplete"] == firm["incomplete"]
        far.stop()
        assert near.get("/api/books/FIRM/risk")[0] == 503


def test_the_command_gives_a_quarantined_desk_and_its_parent_as_incomplete(folder, tmp_path):
    shutil.copytree(folder / "state", tmp_path / "state")
    with closing(Journal(tmp_path / "state")) as journal:
        journal.append(encode("EQ", [Stopped("quarantined", portfolio=True, wholly=True, cause="a bug")]), {})
    books = from_state(tmp_path, status=3)["books"]
    assert (books["EQ"]["var_money"], books[FORMULA]["incomplete"]) == (None, [])
    assert books["EQ"]["incomplete"][0]["message"].endswith("quarantined: a bug")
    assert books["FIRM"]["incomplete"][0]["message"].startswith("EQ: It is quarantined")


def test_no_parent_is_complete_above_a_desk_that_waits_for_prices():
    desk = BookRisk(incomplete=[Incomplete("stale_price", "It waits.")])
    answers = {"FIRM": BookRisk(children={"EQUITY": 1.0}), "EQUITY": BookRisk(children={"EQ": 1.0}), "EQ": desk}
    assert report_of(answers, RiskRequest()).books["FIRM"].incomplete == [Incomplete("child", "EQUITY: EQ: It waits.")]
