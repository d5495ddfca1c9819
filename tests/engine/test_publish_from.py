"""Days before `publish_from` are learnt and scored, and have no forecasts and no records."""

import shutil

import pytest

from filters.particle.storvik import StorvikFilter
from streamer.storage.journal import Journal
from tests.engine.test_book import stored
from tests.market.test_days import scaled
from tests.support import (
    drive,
    in_process,
    made_up_market,
    output_of,
    pool_var,
    records_of,
    small_settings,
    write_csv,
)
from tests.trading.desk import DATES, desk_records, held

BANK = {"models": "sv,cc-sv-h-r,garch-t,vector-ar", "particles": 128, "paths": 256, "horizons": "1,3"}
BANK |= {"portfolio": "P=A,B"}
MARKET = made_up_market(130, "AB")
START = DATES[120]


def without_backtest(record):
    return {key: value for key, value in record.items() if key != "backtest"}


def standing_and_outlook(record):
    models = record["models"].items()
    return {name: {key: entry[key] for key in entry if key not in ("pit", "scores")} for name, entry in models}


@pytest.mark.slow
@pytest.mark.parametrize("book", ["A", "P"])
def test_the_records_are_a_full_runs_but_for_what_rests_on_forecasts_never_made(book, monkeypatch):
    full = [record for record in records_of(book, MARKET, **BANK) if record["date"] >= START]
    forecast, days = StorvikFilter.forecast, set()
    monkeypatch.setattr(StorvikFilter, "forecast", lambda model: days.add(model.days) or forecast(model))
    late = output_of(book, MARKET, **BANK, publish_from=START)
    assert days == set(range(120, 130))
    assert list(map(standing_and_outlook, late.records)) == list(map(standing_and_outlook, full))
    assert [sorted(record["outcomes"]) for record in late.records[:4]] == [[], ["1"], ["1"], ["1", "3"]]
    assert list(map(without_backtest, late.records[3:])) == list(map(without_backtest, full[3:]))
    assert [record["backtest"]["days"] for record in late.records] == list(range(10))
    assert all(alert["date"] >= START for alert in late.alerts)


def test_a_restart_changes_nothing_and_a_correction_reaches_only_the_days_that_went_out(tmp_path):
    settings = small_settings(**BANK, publish_from=START)
    correction = MARKET[220] | {"close": MARKET[220]["close"] * 1.01, "correction": True}
    whole = records_of("A", [*MARKET, correction], **BANK, publish_from=START)
    assert [(r["date"], r.get("revision")) for r in whole] == [(d, k) for k in (None, 1) for d in DATES[120:130]]
    parts = []
    for end in (200, 244, 260):
        parts += drive(stored(tmp_path, settings), "A", MARKET[:end]).records
        shutil.rmtree(tmp_path / "checkpoints")
    later = small_settings(**BANK, publish_from=DATES[200])
    assert parts + drive(stored(tmp_path, later), "A", [correction]).records == whole
    days, more = Journal(tmp_path).history("A", "9999", 250)
    assert ([str(day.date) for day in days], more) == (DATES[120:130], False)


def test_a_first_day_that_is_held_out_still_has_a_forecast():
    prices = scaled(made_up_market(60, "A"), {50}, 100)
    (full,) = (record for record in records_of("A", prices) if record["date"] == DATES[50])
    first = records_of("A", prices, publish_from=DATES[50])[0]
    assert (first["held"], pool_var(first)) == ("suspect_price", pool_var(full))


def test_a_trading_book_begins_there_too():
    full = desk_records(MARKET, [held(100, A=1, B=-2)])
    assert desk_records(MARKET, [held(100, A=1, B=-2)], publish_from=START) == full[20:]


def test_the_flag_names_a_bad_date_and_one_after_the_prices(tmp_path):
    command = ["replay", write_csv(tmp_path / "prices.csv", MARKET[:20:2]), "--models", "ewma", "--publish-from"]
    assert "'3/4/2015' is not a date" in in_process(*command, "3/4/2015", status=2).stderr
    assert f"its last day, {DATES[9]}, is before --publish-from {START}" in in_process(*command, START).stderr
