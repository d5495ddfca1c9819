"""What the terminal, the report and the metrics say of books that trade."""

import csv
import io
import json

import msgspec
import numpy as np
import pytest

from streamer.cli.alert_lines import most_urgent_first
from streamer.cli.report import run_report
from streamer.cli.tables import print_summary
from streamer.published.records import Record
from streamer.published.summaries import overview_of, summary_of
from streamer.report.evaluate import Question
from streamer.web.latest import Latest
from streamer.web.metrics import Metrics
from streamer.workers.jobs import Display, Result
from tests.cli import books, desks
from tests.support import scraped


def typed(record):
    return msgspec.convert(record, Record)


def pooled(record, horizon=1):
    return record["models"]["pool"]["forecast"][str(horizon)]


def test_summaries_take_the_loss_as_linear():
    record = desks.short()[0][-1]
    day = summary_of(typed(record), 1).with_loss()
    assert (day.basis, day.pnl, day.loss) == ("gross", record["pnl"], -record["return"])
    assert overview_of(typed(record), None, []).es_return["0.01"] == -pooled(record)["es"]["0.01"]


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_report_tests_each_forecast_on_the_positions_it_was_made_for(tmp_path, capsysbinary, horizon):
    records, price = desks.short()
    path = books.write_records(tmp_path / "out", records)
    run_report(path, Question(horizon=horizon), None, tmp_path / "csv", as_json=True)
    book = json.loads(capsysbinary.readouterr().out)["books"]["SHORT"]
    trials = [(made, due) for made, due in zip(records, records[horizon:], strict=False) if made["gross"]]
    losses = np.array([100 * (price[due["date"]] / price[made["date"]] - 1) for made, due in trials])
    excess = losses - [pooled(made, horizon)["var"]["0.05"] for made, _ in trials]
    test = book["models"]["pool"]["var"]["0.05"]
    assert (test["days"], test["breaches"]) == (len(trials), sum(excess > 0))
    assert test["tick"] == pytest.approx(np.mean(excess * ((excess > 0) - 0.05)))
    rows = csv.DictReader(io.StringIO((tmp_path / "csv").read_text("utf-8-sig")))
    assert {book["basis"], *(row["basis"] for row in rows)} == {"gross"}


def test_a_book_of_one_day_is_reported_with_its_risk(tmp_path, capsys):
    first = desks.wide()["WIDE"][0]
    run_report(books.write_records(tmp_path / "out", [first]), Question(), tmp_path / "html", tmp_path / "csv", False)
    assert f"{pooled(first)['var_money']['0.01']:,.0f}" in capsys.readouterr().out
    assert '"worst_days"' in (tmp_path / "html").read_text()


def test_the_closing_summary_leads_with_money_and_hides_no_gap(capsys):
    wide = desks.wide()["WIDE"][-1]
    print_summary([typed(desks.wide()["FLAT"][-1]), typed(wide), typed(books.ruined()[139])])
    text = capsys.readouterr().out
    (row,) = [line.split() for line in text.splitlines() if line.startswith("WIDE ")]
    risk = pooled(wide)
    assert row[2:5] == [f"{risk['var_money']['0.01']:,.0f}", f"{risk['es_money']['0.01']:,.0f}", "EUR"]
    assert row[6:8] == [f"{wide['gross']:,.0f}", f"{wide['value']:,.0f}"]
    largest = risk["es_contributions"]["0.01"][desks.HOSTILE] * wide["gross"] / 100
    assert f"WIDE: the largest parts of the one-day 1% ES: {desks.HOSTILE} {largest:,.0f}, " in text
    assert "WIDE: the one-day 1% VaR is over its limit of 100.00" in text
    assert f"at old prices: S1 ({desks.DATES[27]})" in text
    assert "leave out GHOST: no price has come for GHOST" in text
    assert "FLAT: models" not in text
    (worthless,) = [line for line in text.splitlines() if line.startswith("P ")]
    assert f"{pooled(books.ruined()[139])['var_money']['0.01']:.2f}" in worthless


def test_a_passed_limit_is_among_the_gravest_alerts():
    alerts = [alert for record in desks.wide()["WIDE"] for alert in typed(record).alerts]
    assert "above the limit" in next(most_urgent_first(alerts))


def test_the_metrics_are_the_records():
    wide = desks.wide()["WIDE"][-1]
    latest = Latest()
    latest.show(Result("WIDE", display=Display(latest=typed(wide))))
    sample = scraped(Metrics(latest))
    at = {"book": "WIDE", "horizon": "5", "level": "0.01"}
    assert sample("volstream_var_money", at) == pooled(wide, 5)["var_money"]["0.01"]
    assert sample("volstream_expected_shortfall_money", at) == pooled(wide, 5)["es_money"]["0.01"]
    expected = {
        "gross_money": wide["gross"],
        "pnl_money": wide["pnl"],
        "var_limit_money": desks.LIMIT,
        "var_limit_used_ratio": wide["limit"]["used"],
        "stale_gross_ratio": wide["gaps"]["stale_share"],
        "unpriced_positions": 1,
    }
    assert {name: sample(f"volstream_{name}", {"book": "WIDE"}) for name in expected} == expected


def test_a_scrape_follows_each_new_record_and_keeps_a_name_as_text():
    name, latest = 'a"b\\n{c}', Latest()
    metrics = Metrics(latest)
    for record in desks.wide()["WIDE"][-2:]:
        latest.show(Result(name, display=Display(latest=typed(record))))
        assert scraped(metrics)("volstream_pnl_money", {"book": name}) == record["pnl"]
    latest.remove([name])
    assert scraped(metrics)("volstream_pnl_money", {"book": name}) is None
