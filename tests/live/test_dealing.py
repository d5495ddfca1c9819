"""Positions that change during a session."""

import json

import pytest

import volstream
from tests.live.sessions import NIGHT, TODAY, Watched, history, in_order, read_updates, stamp, ticks, walk
from tests.support import in_process

BOOK = {"models": "book-ewma", "portfolios_only": True}
PAST = history("A") + history("B", last=50, seed=1)
HELD = {"portfolio": "D", "date": NIGHT, "positions": {"A": 100}}
RISING = [100 + minute / 100 for minute in range(60)]
SESSION = ticks("A", RISING) + ticks("B", [price / 2 for price in RISING])
HALF_PAST = 1800


def stated(seconds, **positions):
    return {"portfolio": "D", "timestamp": stamp(seconds), "positions": positions}


def traded(*trades):
    items = [
        dict(zip(("timestamp", "symbol", "quantity", "price"), (stamp(own[0]), *own[1:]), strict=False))
        for own in trades
    ]
    return {"portfolio": "D", "date": TODAY, "trades": items}


def by_minute(*messages, held=HELD, session=SESSION, **settings):
    updates = Watched([*PAST, held, *messages, *in_order(session)], **BOOK | settings).of("D")
    minutes = {stamp(60 * minute): minute for minute in range(60)}
    return {minutes[update["timestamp"]]: update for update in updates}


def var(update):
    return update["next_day"]["var_money"]["0.01"]


def test_a_statement_counts_from_its_moment():
    plain = by_minute()
    updates = by_minute(stated(HALF_PAST, A=1000), book={"D": {"var_limit": 1000}})
    assert [updates[minute]["pnl"] for minute in (25, 30, 55)] == pytest.approx([25, 30, 30 + 250])
    assert var(updates[25]) == var(plain[25])
    assert var(updates[55]) == pytest.approx(10 * var(plain[55]), rel=0.01)
    assert updates[25]["limit"]["used"] < 1 < updates[30]["limit"]["used"]
    assert updates[30]["limit"]["used"] == pytest.approx(10 * updates[25]["limit"]["used"], rel=1e-4)
    assert (updates[55]["value"], updates[55]["positions_as_of"]) == (pytest.approx(100_550), TODAY)


def test_a_trade_gains_from_its_price():
    updates = by_minute(traded((HALF_PAST + 30, "B", -200, 50.2)))
    assert updates[55]["pnl"] == pytest.approx(55 - 200 * (50.275 - 50.2))


def test_a_book_that_goes_flat_keeps_its_gain():
    updates = by_minute(traded((600, "A", -40, 100.5), (HALF_PAST, "A", -60)))
    assert updates[55]["pnl"] == pytest.approx(40 * 0.5 + 60 * 0.3)
    assert (updates[55]["gross"], var(updates[55])) == (0, 0)


@pytest.mark.parametrize("held", [HELD | {"positions": {}}, HELD | {"portfolio": "OTHER"}])
def test_a_book_that_was_flat_or_new_has_a_session_from_its_first_trade(held):
    updates = by_minute(traded((HALF_PAST, "A", 100, 100.25)), held=held)
    assert min(updates) == 30
    assert updates[55]["pnl"] == pytest.approx(30)
    assert var(updates[55]) > 100


def test_a_loss_is_held_against_the_largest_risk_of_the_session():
    session = ticks("A", [100 - minute / 50 for minute in range(60)])
    plain = by_minute(session=session)
    updates = by_minute(stated(HALF_PAST, A=1), session=session)
    assert updates[55]["var_used"] == pytest.approx(plain[55]["var_used"] * (60 + 0.5) / 110, rel=1e-4)


def test_the_last_statement_of_a_day_is_its_close_in_any_order():
    closes = [{"symbol": "A", "date": TODAY, "close": 101}]
    records = Watched([*PAST, HELD, stated(9000, A=7), stated(600, A=5), *closes], **BOOK).records
    assert records[-1]["positions"][0]["quantity"] == 7


def test_restarts_and_files_give_the_same_updates_and_the_limit_is_tested_in_between(tmp_path):
    session = in_order(ticks("A", walk(90, 1)), ticks("B", walk(90, 2, start=50)))
    changes = [stated(1000, A=900, B=50), traded((2000, "B", 300, 50.1), (4000, "A", -850))]
    settings = BOOK | {"book": {"D": {"var_limit": 1500}}}
    parts = [[*PAST, HELD, *session[:20], changes[0], *session[20:50]], [changes[1], *session[50:100]], session[100:]]
    updates = Watched(*parts, **settings).of("D")
    closes = [{"symbol": symbol, "date": TODAY, "close": close} for symbol, close in (("A", 100), ("B", 50))]
    files = {"prices.jsonl": PAST + session + closes, "positions.jsonl": [HELD, *changes]}
    for name, messages in files.items():
        (tmp_path / name).write_text("".join(json.dumps(message) + "\n" for message in messages))
    (tmp_path / "c.toml").write_text("[book.D]\nvar_limit = 1500\n")
    flags = ["--config", tmp_path / "c.toml", "--models", "book-ewma", "--portfolios-only", "--horizons", 1]
    arguments = [tmp_path / "prices.jsonl", "--positions", tmp_path / "positions.jsonl", "--live", tmp_path / "l.jsonl"]
    told = in_process("replay", *arguments, *flags).stderr
    replayed = read_updates(tmp_path / "l.jsonl")
    assert replayed[: len(updates)] == updates
    assert len(updates) >= 18
    assert "is above the limit of 1,500" in told


def test_a_utc_time_on_the_eve_belongs_to_its_session():
    engine = volstream.Engine(calendar="XASX", **BOOK)
    for price in PAST:
        engine.push(**price)
    engine.push(**HELD)
    engine.push(portfolio="D", timestamp=f"{NIGHT}T23:30:00Z", positions={"A": 5})
    (record,) = engine.push(symbol="A", date=TODAY, close=101)
    assert (record["pnl"], record["positions_as_of"]) == (pytest.approx(100), TODAY)
