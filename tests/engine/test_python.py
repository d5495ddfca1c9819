"""`volstream.Engine` is the same driver as `replay`, with its state and all its alerts."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volstream as api
from tests.market.test_days import scaled
from tests.support import by_book, made_up_market, read_records, volstream, write_csv

CHEAP = {"models": "ewma", "horizons": "1", "portfolio": "P=A,B"}
MARKET = made_up_market(40, "AB")


def pushed(engine, messages):
    return [record for message in messages for record in engine.push(**message)]


@pytest.mark.slow
def test_an_engine_resumes_its_own_state_and_shares_it_with_replay(tmp_path):
    state, expected = tmp_path / "state", pushed(api.Engine(**CHEAP), MARKET)
    with api.Engine(state=state, **CHEAP) as engine:
        records = pushed(engine, MARKET[:50])
        with pytest.raises(api.UserError, match="in use"):
            api.Engine(state=state, **CHEAP)
    with pytest.raises(api.UserError, match="closed"):
        engine.push(**MARKET[50])
    engine = api.Engine(state=state, **CHEAP)
    records += pushed(engine, MARKET[:61])
    del engine  # never closed, so with no new snapshot
    flags = [word for name, value in CHEAP.items() for word in (f"--{name}", value)]
    volstream("replay", write_csv(tmp_path / "in.csv", MARKET), *flags, "--state", state, "--out", tmp_path / "out")
    assert by_book(records + read_records(tmp_path / "out")) == by_book(expected)


def test_an_engine_gives_every_alert_once_also_those_of_no_record():
    engine = api.Engine(**CHEAP)
    records = pushed(engine, scaled([message for message in MARKET if message["symbol"] == "A"], {30}, 100))
    engine.push(symbol="A", date="2016-01-04", close=100)
    alerts = engine.take_alerts()
    in_records = [alert for record in records for alert in record["alerts"]]
    assert "suspect_price" in [alert["type"] for alert in in_records]
    assert [alert for alert in alerts if alert in in_records] == in_records
    assert {(alert["book"], alert["type"]) for alert in alerts if alert not in in_records} == {
        ("P", "stale_feed"),
        ("A", "suspect_date"),
    }
    assert engine.take_alerts() == []


@pytest.mark.slow
@settings(max_examples=25)
@given(st.randoms(use_true_random=True))
def test_the_legs_order_of_arrival_and_restarts_change_no_final_record(tmp_path_factory, random):
    feeds = []
    for symbol in "AB":
        # Both end on one date, as the portfolio's records are not final while it awaits a leg.
        *earlier, last = (message for message in MARKET[:50] if message["symbol"] == symbol)
        own = [*(message for message in earlier if random.random() > 0.1), last]
        wrong, sent = sorted(random.sample(range(len(own)), 2))
        feeds.append([*scaled(own, {wrong}, 1.04)[:sent], own[wrong] | {"correction": True}, *own[sent:]])
    right = [
        {name: value for name, value in message.items() if name != "correction"}
        for feed in feeds
        for _, message in sorted({message["date"]: message for message in feed}.items())
    ]
    state, latest = tmp_path_factory.mktemp("state"), {}
    engine = api.Engine(state=state, **CHEAP)
    while any(feeds):
        for record in engine.push(**random.choice([feed for feed in feeds if feed]).pop(0)):
            assert ((record["book"], record["date"]) in latest) == bool(record.pop("revision", 0))
            latest[record["book"], record["date"]] = record
        if random.random() < 0.1:
            engine.close()
            engine = api.Engine(state=state, **CHEAP)
    # While one leg lags by weeks the portfolio goes on without it, and takes back the dates that it then lacks.
    latest = {key: record for key, record in latest.items() if record.get("held") != "withdrawn"}
    assert latest == {(record["book"], record["date"]): record for record in pushed(api.Engine(**CHEAP), right)}
