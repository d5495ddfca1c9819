"""The prices of options, bonds and futures on their way to a book."""

import json
from contextlib import closing

import pandas as pd
import pytest

import volstream
from streamer.errors import UserError
from streamer.market.files.reader import read_prices
from streamer.market.messages import validate
from streamer.series.events import Finished, Revised
from streamer.series.rows.table import Run, Subscription
from streamer.series.series import Series
from streamer.settings import Settings
from streamer.storage.entries import stamped
from streamer.storage.market import StoredTable
from streamer.workers.replay import days_by_book
from tests.support import made_up_market, open_session
from tests.trading.desk import DATES, desk_settings, feed, held

PUT, CALL, ELSEWHERE = "A150320P00090000", "A150320C00110000", "B150320P00090000"  # they expire on day 54
WILD = [*[2.0, 2.02, 1.99] * 10, 1.0, 3.0, 3.1, 0.031, 3.1, *[0.05] * 15]
ENGINE = {"models": "ewma", "horizons": "1"}


def prices(symbol, closes, days=None):
    return [{"symbol": symbol, "date": DATES[d], "close": c} for d, c in zip(days or range(400), closes, strict=False)]


def series_of(symbol, messages, journal=(), **settings):
    series = Series(symbol, Settings(**settings), journal)
    for message in messages:
        series.accept(validate(message, in_points=lambda _: True))
        series.pause()
        series.finish()
    series.finish()
    return series


def days_of(series):
    return list({row.day.date: row.day for row in series.rows if isinstance(row, Finished)}.values())


def test_a_contract_has_a_book_only_by_name():
    terms = {"instrument": {"F": {"expiry": DATES[5]}, "ES": {"multiplier": 50}, "T": {"coupon": 2}}}
    assert list(filter(Settings(**terms).has_book, ["A", PUT, "F", "ES", "T"])) == ["A", "ES"]
    assert Settings(symbols="F", **terms).has_book("F")
    messages = list(map(validate, prices("F", [1.0] * 5) + prices(PUT, [1.0] * 9)))
    assert len(days_by_book(messages, Settings(symbols=["F", PUT], max_books=1, **terms), [])) == 2
    with pytest.raises(UserError, match="--symbols"):
        days_by_book(messages, Settings(**terms), [])


def test_terms_that_come_with_the_positions_count_and_are_remembered(tmp_path):
    frame = pd.DataFrame(made_up_market(6, "AF"))
    book = pd.DataFrame({"date": DATES[0], "symbol": ["F"], "quantity": 1, "expiry": DATES[50]})
    first = volstream.replay(frame[frame.date < DATES[4]], positions=book, state=tmp_path, **ENGINE)
    later = volstream.replay(frame[frame.date >= DATES[4]], state=tmp_path, **ENGINE)
    assert {record["book"] for record in first} == {record["book"] for record in later} == {"A", "positions"}


def test_an_option_is_not_screened_and_a_bond_is():
    gap = [*range(len(WILD)), 150]
    option = series_of(PUT, prices(PUT, [*WILD, 0.2], gap))
    assert [(day.held, day.notices, day.units, day.unit, day.unsettled) for day in days_of(option)] == [
        (None, (), 1, 1, None)
    ] * len(gap)
    assert not option.doubts(is_quiet=True)
    assert not any(isinstance(row, Revised) for row in option.rows)
    assert any(day.held for day in days_of(series_of("T", prices("T", WILD), instrument={"T": {"coupon": 2}})))


def test_verdicts_and_corrections_of_an_option_count():
    amends = [
        {"symbol": PUT, "date": DATES[1], "verdict": "bad_tick"},
        {"symbol": PUT, "date": DATES[2], "close": 5.0, "correction": True},
        {"symbol": PUT, "date": DATES[3], "close": 0.0, "correction": True},
    ]
    series = series_of(PUT, prices(PUT, [2.0] * 5 + [0.0]) + amends)
    assert [str(close.date) for close in series.feeds.closes] == [*DATES[:3], DATES[4]]
    assert [(day.value, day.held) for day in days_of(series)[1:3]] == [(2, "suspect_price"), (5, None)]
    assert not series.facts.marks


def test_doubts_are_taken_back_once_a_symbol_is_known_for_an_option():
    terms = {"instrument": {"X": {"type": "option"}}}
    screened = series_of("X", prices("X", WILD))
    assert any(day.held for day in days_of(screened))
    journal = screened.collect()
    reopened = series_of("X", [], journal, **terms)
    assert days_of(reopened) == days_of(series_of("X", prices("X", WILD), **terms))
    assert not series_of("X", [], journal + reopened.collect(), **terms).collect()


def test_an_engine_learns_of_an_option_after_its_first_prices():
    with volstream.Engine(index="A", **ENGINE) as engine:
        for day, close in enumerate(WILD[:35]):
            if day == 3:
                engine.push(**held(day, A=1, X=1), instruments={"X": {"type": "option"}})
            engine.push(**prices("A", [100.0 + day % 3], [day])[0])
            records = engine.push(**prices("X", [close], [day])[0])
            assert day < 3 or "X" not in {record["book"] for record in records}
        engine.push(symbol="X", date=DATES[35], close=0)
        engine.push(symbol="X", date=DATES[36], close=None)
        with pytest.raises(volstream.Rejection):
            engine.push(symbol="X", date=DATES[37], close=-1)
        assert "suspect_price" not in {alert["type"] for alert in engine.take_alerts()}


def test_zeros_and_blanks_of_an_option_are_no_fault_in_a_file(tmp_path):
    messages = prices(PUT, [0.05, 0, 0, None, 0, 0.01, 0, 0] * 4)
    pd.DataFrame(messages).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, messages)))
    for name in ("a.csv", "a.jsonl"):
        told = []
        assert read_prices([tmp_path / name], Settings(), told.append)
        assert len(told) == 1, told


def test_a_book_reads_every_option_on_its_underlyings(tmp_path):
    later = "A150417P00090000"
    session = open_session(desk_settings(**ENGINE))
    market = made_up_market(5, ["A", "B", PUT, CALL, ELSEWHERE])
    feed(session, market, [held(1, A=1, **{PUT: 1})])
    feed(session, prices(later, [1.0], [4]))
    assert {symbol for symbol, rows in session.last["DESK"].status.rows_read.items() if rows} == {"A", PUT, CALL, later}
    assert {run.symbol for run in session._further_runs("DESK", ["B150417C00001000"]) if run.rows} == {"B", ELSEWHERE}

    with closing(StoredTable(tmp_path)) as table:
        subscription = Subscription(table, {}, underlyings={"A"})
        table.add(
            [stamped(Run(name, 0, series_of(name, prices(name, [1.0])).rows[:])) for name in (PUT, ELSEWHERE)], {}
        )
        assert [run.symbol for run in subscription.news()] == [PUT]
    with closing(StoredTable(tmp_path)) as table:
        assert table.options == {"A": [PUT], "B": [ELSEWHERE]}


def test_symbols_leaves_out_nothing_behind_a_contract():
    terms = {
        "A": {"volatility": "VIX"},
        "F1": {"underlying": "CL", "expiry": DATES[20]},
        "F2": {"underlying": "CL", "expiry": DATES[40]},
        "ON_F1": {"underlying": "F1", "strike": 50},
    }
    settings = Settings(symbols="Z", instrument=terms, curve={"USD": {"2Y": "UST2Y"}})
    everything = ["A", "VIX", "UST2Y", CALL, ELSEWHERE, "B", "F1", "F2"]
    assert not any(map(settings.keeps, everything))
    for contract, kept in {PUT: ["A", "VIX", "UST2Y", CALL], "ON_F1": ["UST2Y", "F1", "F2"]}.items():
        assert list(filter(settings.model_copy(update={"series": (contract,)}).keeps, everything)) == kept


def test_an_engine_lets_go_of_an_expired_contract_and_opens_it_again(tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.workers.expiries._REST_SECONDS", 0.0)
    with volstream.Engine(state=tmp_path, portfolios_only=True, **ENGINE) as engine:
        session = engine._session
        engine.push(**held(52, A=1, **{PUT: 1}))
        for day in range(52, 58):
            for symbol in ("A", PUT, CALL, ELSEWHERE) if day < 54 else ("A",):
                engine.push(**prices(symbol, [100.0 + day], [day])[0])
            assert (CALL in session.last) == (day < 56)
        assert session._workers._units.keys() == {"A", "DESK"}
        rows = session.last["DESK"].status.rows_read[CALL]
        engine.push(**prices(CALL, [1.0], [54])[0])
        assert session.last["DESK"].status.rows_read[CALL] == rows + 1
        assert any(run.rows for run in session._further_runs("DESK", [ELSEWHERE]))
