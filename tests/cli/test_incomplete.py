"""A figure says what it lacks: on the terminal, in a report, in tables and in the metrics."""

import copy
import csv
import datetime as dt
import io
import json
import re
from typing import get_args

import msgspec
import pandas as pd
import pytest
from pyarrow import parquet

import volstream as api
from streamer.cli.report import run_report
from streamer.cli.tables import print_summary
from streamer.published.alerts import Lack
from streamer.published.attention import ACT, concerns_of
from streamer.published.records import Record
from streamer.published.summaries import overview_of, summary_of
from streamer.published.tidy import TableWriter, layout_for, records_in_table
from streamer.report.digest import digest_of
from streamer.report.evaluate import Question
from streamer.report.wording import LACKS
from streamer.web import metrics
from streamer.web.latest import Latest
from streamer.workers.jobs import Display, Result
from tests.cli import books, desks
from tests.support import as_published, scraped, valid

SEND = '{"symbol": "OLD", "date": "2015-03-02", "becomes": {"NEW": 1}}'
LACKING = [
    {"cause": "unpriced", "message": f"=1+1 and {desks.HOSTILE} have no price.", "symbol": "=1+1"},
    {"cause": "unpriced", "message": "GHOST has no price.", "symbol": "GHOST"},
    {"cause": "corporate_action", "message": f"OLD may have a new name{', or not' * 8}. If so, send {SEND}"},
]
GHOST = {"stale": {}, "stale_share": 0.0, "unpriced": {"GHOST": 5.0}, "unpriced_count": 1}
BECAUSE = "Its figures are incomplete, because a position has no price and a corporate action may be missing."


def typed(record):
    return msgspec.convert(record, Record)


def desk(name="DESK", **latest):
    """A complete book's records, with these fields on the last."""
    records = [r | {"book": name, "incomplete": [], "positions_as_of": r["date"]} for r in desks.short()[0]]
    return [*records[:-1], records[-1] | latest]


def older(record):
    return {key: value for key, value in record.items() if key not in ("incomplete", "positions_as_of", "positions")}


def unvalued():
    """Its only statement was rejected."""
    lack = {"cause": "rejected_statement", "message": "Its statement was rejected: \x1b[2J is no quantity."}
    return desk("VOID", incomplete=[lack], positions_as_of=None, models={}, gross=0.0, value=0.0, leader=None)[-1]


def closing(capsys, *records):
    print_summary([typed(record) for record in records])
    text = capsys.readouterr().out
    names = {record["book"] for record in records}
    rows = {cells[0]: line for line in text.splitlines() if (cells := line.split("  "))[0] in names}
    return text, rows


def as_table(records, layout):
    file = io.BytesIO()
    table = TableWriter(file, layout)
    for record in records:
        table.append(typed(record))
    table.close()
    return io.BytesIO(file.getvalue())


def test_every_cause_has_words():
    assert LACKS.keys() == set(get_args(Lack))


def test_both_closing_tables_mark_the_books_row_and_give_its_messages(capsys):
    on_value = books.ruined()[100] | {"incomplete": LACKING[:1]}
    text, rows = closing(capsys, desk(incomplete=LACKING)[-1], desk("WHOLE")[-1], on_value, unvalued())
    assert {name for name, row in rows.items() if "INCOMPLETE" in row} == rows.keys() - {"WHOLE"}
    assert len(rows) == 4
    assert all(f"DESK: incomplete: {lack['message']}\n" in text for lack in LACKING)
    assert "P, incomplete: models against" in text
    assert "rejected: \\x1b[2J is no quantity" in text


def test_a_league_over_many_books_names_the_incomplete(capsys):
    text, _ = closing(capsys, *(desk(name)[-1] for name in "ABCD"), desk("E", incomplete=LACKING)[-1])
    assert "the books that run them (incomplete: E)" in text


def test_positions_are_dated_only_if_behind_another_books_or_ahead_of_the_close(capsys):
    today = desks.DATES[-1]
    held = desk("HELD", positions_as_of=desks.DATES[45])[-1]
    on_value = books.ruined()[100] | {"positions_as_of": books.ruined()[100]["date"]}
    assert "positions" not in closing(capsys, held, on_value)[0]
    text, rows = closing(capsys, held, desk()[-1])
    assert f"positions of {desks.DATES[45]}" in rows["HELD"]
    assert "positions" not in rows["DESK"]
    assert f"HELD: its positions are those of {desks.DATES[45]}, and another book's are those of {today}" in text
    text, _ = closing(capsys, desk(positions_as_of="2016-01-04")[-1])
    assert f"DESK: its positions are those of 2016-01-04, and are valued at the close of {today}" in text


def test_each_book_is_shown_at_its_own_level_and_a_limit_at_the_limits(capsys):
    limited = desk(limit={"var_money": 10.0, "used": 2.0, "level": 0.05})[-1]
    other = copy.deepcopy(desk("OTHER")[-1])
    other["backtest"]["level"] = 0.05
    text, rows = closing(capsys, limited, other)
    assert "10.00 at 5%" in rows["DESK"]
    assert "DESK: the one-day 5% VaR is over its limit of 10.00" in text
    assert rows["OTHER"] in text.split("risk at the 5% level")[1]
    assert float(rows["OTHER"].split()[2].replace(",", "")) == pytest.approx(
        other["models"]["pool"]["forecast"]["1"]["var_money"]["0.05"], abs=0.5
    )


def test_an_assumed_currency_gets_one_line_and_no_mark(capsys):
    gaps = GHOST | {"unpriced": {}, "unpriced_count": 0, "currency_assumed": ["A", "B"]}
    text, rows = closing(capsys, desk(gaps=gaps, currency="EUR")[-1])
    assert "DESK: no currency is given for A, B, so EUR is assumed\n" in text
    assert "INCOMPLETE" not in rows["DESK"]


def test_an_older_record_keeps_its_unpriced_legs_and_its_limits_level(capsys):
    record = copy.deepcopy(older(desk(gaps=GHOST, limit={"var_money": 10.0, "used": 2.0})[-1]))
    record["backtest"]["level"] = 0.05
    text, rows = closing(capsys, valid("forecast", record))
    assert "INCOMPLETE" in rows["DESK"]
    assert "leave out 1 position with no price: GHOST" in text
    assert "the one-day 5% VaR is over its limit" in text
    assert api.to_frame([record])["incomplete"].all()


def test_the_report_says_so_first_and_over_every_table(tmp_path, capsys):
    path = books.write_records(tmp_path / "out", desk(incomplete=LACKING), desk("ALL"), [unvalued()])
    run_report(path, Question(), None, None, as_json=False)
    text = capsys.readouterr().out
    assert f"DESK\n  {BECAUSE}\n" in text
    assert f"  - {LACKING[2]['message']}\n" in text
    assert "VOID\n  Its figures are incomplete, because a statement of positions was rejected.\n" in text
    assert "(incomplete: DESK)" in next(line for line in text.splitlines() if line.startswith("Across 2 books"))
    titles = [line for line in text.splitlines() if "1-day forecasts" in line or "1-day risk" in line]
    marks = {(re.split("[,:]", title)[0], ", incomplete" in title) for title in titles}
    assert marks == {("ALL", False), ("DESK", True), ("VOID", True)}


def test_the_reports_json_and_csv_say_so(tmp_path, capsysbinary):
    mended = desk("MENDED", positions_as_of=desks.DATES[45])
    mended[5:8] = [record | {"incomplete": LACKING} for record in mended[5:8]]
    path = books.write_records(tmp_path / "out", desk(incomplete=LACKING), mended, [unvalued()])
    run_report(path, Question(), None, tmp_path / "csv", as_json=True)
    found = json.loads(capsysbinary.readouterr().out)["books"]
    assert (found["DESK"]["incomplete"], found["DESK"]["positions_as_of"]) == (LACKING, desks.DATES[-1])
    assert (found["MENDED"]["incomplete"], found["MENDED"]["incomplete_days"]) == ([], 3)
    assert "Its figures were incomplete on 3 days, which the tests include." in found["MENDED"]["summary"]
    assert found["MENDED"]["summary"][1].startswith(f"Its positions are those of {desks.DATES[45]}, and another")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "csv").read_text("utf-8-sig"))))
    marks = {(row["book"], row["incomplete"]) for row in rows}
    assert marks == {("DESK", "True"), ("MENDED", "False"), ("VOID", "True")}
    assert rows[0]["lacks"].startswith("'=1+1 and")


def test_a_table_and_a_frame_can_be_filtered_and_the_table_gives_its_records_back():
    held = [{"symbol": "GHOST", "quantity": 5.0, "price": None, "value": None}]
    records = [*desk(incomplete=LACKING, positions=held)[-2:], unvalued(), books.monthly()[-1]]
    file = as_table(records, layout_for([1], [0.01], []))
    assert as_published(list(records_in_table(file))) == records
    for frame in (pd.read_parquet(file), api.to_frame(records).reset_index()):
        lacking = frame[frame["incomplete"]]
        assert set(lacking["book"]) == {"DESK", "VOID"}
        assert set(pd.to_datetime(lacking["date"])) == {pd.Timestamp(desks.DATES[-1])}
        assert set(frame[~frame["incomplete"]]["book"]) == {"DESK", "FUND"}
        assert pd.Timestamp(lacking["positions_as_of"].iloc[0]) == pd.Timestamp(desks.DATES[-1])


def test_a_table_without_the_new_columns_still_opens():
    records = [older(record) for record in desk(gaps=GHOST)[-2:]]
    layout = layout_for([1], [0.01], [])
    layout.record = [column for column in layout.record if column.name != "positions_as_of"]
    file = io.BytesIO()
    parquet.write_table(parquet.read_table(as_table(records, layout)).drop_columns("incomplete"), file)
    assert as_published(list(records_in_table(file))) == records


def test_the_overview_history_and_summary_say_so():
    records = [typed(record) for record in desk(incomplete=LACKING)]
    overview = as_published(overview_of(records[-1], None, []))
    assert (overview["incomplete"], overview["positions_as_of"]) == (LACKING, desks.DATES[-1])
    assert concerns_of(records[-1])[0] == (ACT, "its figures are incomplete") == (ACT, overview["attention"][0])
    history = [summary_of(record, 1) for record in records]
    assert [day.incomplete for day in history[-2:]] == [[], ["unpriced", "corporate_action"]]
    digest = as_published(digest_of(records[-1], history))
    assert (digest["summary"][0], digest["incomplete"]) == (BECAUSE, LACKING)


def test_every_portfolio_has_the_gauge_however_many_assets_there_are(monkeypatch):
    monkeypatch.setattr(metrics, "MOST_BOOKS", 3)
    limit = {"var_money": 10.0, "used": 2.0, "level": 0.05}
    latest = Latest()
    for record in (books.monthly()[-1], desk(incomplete=LACKING, limit=limit)[-1], desk("ALL")[-1], unvalued()):
        latest.show(Result(record["book"], display=Display(latest=typed(record))))
    sample = scraped(metrics.Metrics(latest))
    assert [sample("volstream_incomplete", {"book": name}) for name in latest.books] == [None, 1, 0, 1]
    causes = {cause for cause in LACKS if sample("volstream_incomplete_cause_info", {"book": "DESK", "cause": cause})}
    assert causes == {"unpriced", "corporate_action"}
    midnight = dt.datetime.fromisoformat(f"{desks.DATES[-1]}T00:00Z").timestamp()
    dates = [sample("volstream_positions_timestamp_seconds", {"book": name}) for name in ("DESK", "VOID")]
    assert dates == [midnight, None]
    assert sample("volstream_var_limit_level_ratio", {"book": "DESK"}) == 0.05
