"""Crashes, splits and bad ticks: what counts, what is held out, and what settles a doubt."""

import csv
import datetime as dt
import gzip
import json
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from streamer.market.messages import Rejection
from streamer.series.days import Unsettled
from streamer.series.events import Finished
from streamer.storage.entries import decode, encode
from tests.market.feeding import Fed, case
from tests.market.test_days import CALM, scaled, ticks
from tests.support import as_published, closes, pool_var, records_of, weekdays

DAY = 60
FROM_THE_DAY = range(DAY, 99)
CLEAN = closes("A", CALM)
EWMA = {"models": "ewma", "horizons": "1"}


def changed(messages, position, **fields):
    return [message | fields if k == position else message for k, message in enumerate(messages)]


def with_bars(messages, later_volume=1.0):
    return [
        m
        | {"open": m["close"] * 1.002, "high": m["close"] * 1.01, "low": m["close"] * 0.99}
        | {"volume": 1e6 * (later_volume if k >= DAY else 1)}
        for k, m in enumerate(messages)
    ]


def move_with(factor):
    return pytest.approx(CALM[DAY - 1] + 100 * math.log(factor))


@pytest.mark.parametrize("factor", [1 / 20, 1 / 10, 1 / 2, 2 / 3, 2, 4])
def test_a_bare_move_near_a_split_ratio_counts_and_each_message_settles_it(factor):
    fed = Fed(scaled(CLEAN, FROM_THE_DAY, factor))
    assert (list(fed.alerts), fed.days[DAY].log_return, fed.days[-1].units) == ([DAY], move_with(factor), 1)
    alert = as_published(fed.alerts[DAY])
    assert alert["counted"]
    told = [json.loads(text) for text in re.findall(r"\{.*?\}", alert["message"])]
    assert told == [alert["if_real"], alert["if_split"], alert["if_bad_tick"]]
    fed.feed([alert["if_split"]])
    assert (fed.alerts, fed.returns, fed.days[-1].units) == ({}, pytest.approx(CALM), pytest.approx(1 / factor))
    fed.feed([alert["if_real"]])
    assert (fed.alerts, fed.days[DAY].log_return, fed.days[-1].units) == ({}, move_with(factor), 1)
    assert fed.feed([alert["if_bad_tick"]]).days[DAY].held == "suspect_price"


def test_a_verdict_settles_a_split_in_intraday_prices():
    dates = weekdays(15, dt.date(2015, 1, 20))
    messages = [tick for k, date in enumerate(dates) for tick in ticks(date, CALM[k : k + 39] / 9)]
    fed = Fed([m | {"price": m["price"] / 4} if m["timestamp"] > dates[12] else m for m in messages])
    fed.feed([as_published(fed.alerts[12].if_split)])
    assert (fed.returns, fed.days[-1].units) == (pytest.approx(Fed(messages).returns), 4)


@pytest.mark.parametrize("factor", [100, 15, 0.01])
def test_an_impossible_move_is_held_and_changes_no_holding_until_it_is_settled(factor):
    fed = Fed([message | {"adjusted": True} for message in scaled(CLEAN, FROM_THE_DAY, factor)])
    last = fed.days[-1]
    assert (fed.days[DAY].held, fed.alerts[DAY].counted, last.units) == ("suspect_price", False, 1)
    assert last.mark == pytest.approx(CLEAN[-1]["close"] * (factor if factor == 15 else 1))
    for ruling in (as_published(fed.alerts[DAY].if_split), {"date": CLEAN[DAY]["date"], "verdict": "new_level"}):
        last = fed.feed([ruling]).days[-1]
        assert (last.mark, last.units) == pytest.approx((CLEAN[-1]["close"], 1 / 15 if factor == 15 else 1))


def test_the_bar_tells_a_split_from_a_crash():
    split = with_bars(scaled(CLEAN, FROM_THE_DAY, 0.5), later_volume=2)
    fed = Fed(split)
    assert (fed.days[DAY].held, fed.days[-1].units, fed.alerts[DAY].if_split.split) == ("suspect_price", 1, 2)
    before = CLEAN[DAY - 1]["close"]
    for evidence, told in (
        ({"volume": 2e7}, False),
        ({"open": before, "high": before}, False),
        ({"adjusted": True}, True),
        ({"volume": None}, True),
    ):
        fed = Fed(changed(split, DAY, **evidence))
        assert (fed.days[DAY].log_return, bool(fed.alerts)) == (move_with(0.5), told)
    soared = with_bars(scaled(CLEAN, FROM_THE_DAY, 8), later_volume=300)
    assert Fed(soared).days[DAY].log_return == move_with(8)


@pytest.mark.slow
def test_all_the_real_crashes_count_in_every_form(reference):
    with gzip.open(reference / "crashes.csv.gz", "rt") as file, (reference / "crashes_events.csv").open() as events:
        rows = list(csv.DictReader(file))
        for event in csv.DictReader(events):
            bars = [row for row in rows if row["symbol"] == event["symbol"]]
            bare = [{"date": row["date"], "close": row["close"]} for row in bars]
            for messages in (bars, bare, [message | {"adjusted": True} for message in bare]):
                day = next(day for day in Fed(messages).days if str(day.date) == event["date"])
                assert (math.expm1(day.log_return / 100), day.units) == (pytest.approx(float(event["return"]), 1e-4), 1)


@pytest.mark.parametrize("factor", [0.1, 0.43, 0.5, 0.8, 1.3, 3])
def test_a_wild_price_that_comes_back_is_revised_away_however_it_is_fed(factor):
    messages = scaled(CLEAN, {DAY}, factor)
    fed = Fed(messages[: DAY + 1])
    assert (fed.days[DAY].log_return, list(fed.alerts)) == (move_with(factor), [DAY])
    for message in messages[DAY + 1 : DAY + 4]:
        fed.reopen().feed([message])
    assert fed.feed(messages).series.rows == Fed(messages).series.rows
    assert fed.returns[DAY - 1 : DAY + 1] == [None, pytest.approx(CALM[DAY - 1] + CALM[DAY])]
    assert [revision.first for revision in fed.revisions] == [fed.days[DAY].date]
    fed.feed([as_published(fed.alerts[DAY].if_real)])
    assert (fed.days[DAY].log_return, fed.alerts) == (move_with(factor), {})


def test_a_spike_on_heavy_volume_stays_but_not_a_close_outside_its_bar():
    assert not Fed(changed(with_bars(scaled(CLEAN, {DAY}, 0.43)), DAY, volume=4e6)).revisions
    assert Fed(changed(scaled(with_bars(CLEAN), {DAY}, 0.43), DAY, volume=4e6)).days[DAY].held


@settings(max_examples=40)
@given(st.data())
def test_corrections_and_restarts_leave_the_days_of_a_feed_that_was_right_all_along(data):
    def faulty(message):
        factor = data.draw(st.sampled_from([1, 1, 0.5, 0.43, 100]))
        return message | {"close": message["close"] * factor, "split": data.draw(st.sampled_from([None, None, 2]))}

    messages = CLEAN[:20] + [faulty(message) for message in CLEAN[20:26]]
    fed = Fed(messages)
    for position in data.draw(st.lists(st.integers(19, 25), max_size=3)):
        messages[position] = faulty(CLEAN[position])
        fed.feed([messages[position] | {"correction": True}])
        if data.draw(st.booleans()):
            fed.reopen()
    assert fed.feed(CLEAN[26:30]).days == Fed(messages + CLEAN[26:30]).days


@pytest.mark.parametrize("split", [1.1, 1.25, 2, 10, 0.5, 0.1])
def test_a_split_stated_on_adjusted_prices_is_not_applied_twice(split):
    fed = Fed(changed(CLEAN, DAY, split=split))
    assert (list(fed.alerts), fed.returns, fed.days[-1].units) == ([DAY], pytest.approx(CALM), 1)
    alert = as_published(fed.alerts[DAY])
    assert (fed.feed([alert["if_split"]]).days[DAY].log_return, fed.days[-1].units) == (move_with(split), split)
    assert (fed.feed([alert["if_real"]]).returns, fed.alerts) == (pytest.approx(CALM), {})


@pytest.mark.parametrize("split", [1.25, 2, 0.1])
@pytest.mark.parametrize("shift", [-2, -1, 0, 1, 3])
def test_a_split_stated_on_a_neighbouring_day_is_applied_where_the_prices_show_it(split, shift):
    fed = Fed(changed(scaled(CLEAN, FROM_THE_DAY, 1 / split), DAY + shift, split=split))
    assert (fed.returns, bool(fed.alerts)) == (pytest.approx(CALM), shift != 0)
    assert [day.value * day.units for day in fed.days] == pytest.approx([message["close"] for message in CLEAN])


@pytest.mark.parametrize(("split", "crash"), [(2, 0.7), (2, 0.5), (1.25, 0.8), (0.1, 0.5), (0.5, 0.6)])
def test_a_crash_on_the_day_of_a_split_counts(split, crash):
    fed = Fed(changed(scaled(CLEAN, FROM_THE_DAY, crash / split), DAY, split=split))
    assert (fed.days[DAY].log_return, fed.days[-1].units) == (move_with(crash), split)


def test_a_crash_that_cancels_a_reverse_split_counts_if_the_volume_shows_it():
    assert Fed(changed(with_bars(CLEAN), DAY, split=0.5, volume=1e7)).days[DAY].log_return == move_with(0.5)


def test_a_crash_in_adjusted_prices_is_not_turned_into_a_gain_by_a_stated_split():
    assert Fed(changed(scaled(CLEAN, FROM_THE_DAY, 0.75), DAY, split=2)).days[DAY].log_return == move_with(0.75)


@pytest.mark.parametrize(("first", "then"), [("infer", "evidence"), ("evidence", "infer")])
def test_days_keep_the_rule_that_they_were_published_under(first, then):
    messages = scaled(scaled(CLEAN, range(20, 99), 0.5), range(75, 99), 0.2)
    fed = Fed(messages[:40], splits=first)
    published = fed.days
    fed.reopen(splits=then).feed(messages[40:])
    fed.reopen(splits=then).feed([messages[5] | {"dividend_yield": 1, "correction": True}])
    assert fed.days[6:40] == published[6:]
    assert fed.days[-1].units == (2 if first == "infer" else 5)


def test_history_with_more_or_fewer_columns_is_a_repeat():
    bare = scaled(CLEAN, FROM_THE_DAY, 0.5)
    full = [message | {"adjusted": True} for message in with_bars(bare)]
    for first, second in ((bare, full), (full, bare)):
        fed = Fed(first, [{"date": CLEAN[DAY]["date"], "verdict": "real"}])
        journal = list(fed.journal)
        assert fed.feed(second).journal == journal


def test_further_columns_conflict_only_if_they_would_change_a_return():
    stated = changed(scaled(CLEAN, FROM_THE_DAY, 0.5), DAY, split=2, dividend=0.01)
    fed = Fed(stated)
    journal = list(fed.journal)
    again = [{name: m[name] for name in ("symbol", "date", "close")} | {"realized_variance": 1.0} for m in stated]
    assert fed.feed(again).journal == journal
    for more in ({"split": 3}, {"dividend": 0.5}):
        with pytest.raises(Rejection, match="correction"):
            fed.feed([stated[5] | more])


def test_a_correction_may_bring_only_evidence():
    halved = scaled(CLEAN, FROM_THE_DAY, 0.5)
    fed = Fed(halved)
    assert list(fed.alerts) == [DAY]
    close = halved[DAY]["close"]
    bar = {"open": 2 * close, "high": 2 * close, "low": close, "correction": True}
    assert fed.feed([halved[DAY] | bar]).alerts == {}


@pytest.mark.parametrize("factor", [100, 15, 0.01])
def test_a_held_level_counts_in_money_unless_it_is_a_new_unit_and_the_portfolio_says_so(factor):
    other = closes("B", CALM[::-1])
    given = {"portfolio": {"P": {"holdings": {"A": 3, "B": 2}}}} | EWMA
    messages = scaled(CLEAN, FROM_THE_DAY, factor) + other
    value = 3 * CLEAN[-1]["close"] + 2 * other[-1]["close"]
    last = records_of("P", messages, **given)[-1]
    assert last["value"] == pytest.approx(value + 3 * 14 * CLEAN[-1]["close"] * (factor == 15))
    assert (last["unsettled"], last["incomplete"][0]["cause"]) == ({"A": CLEAN[DAY]["date"]}, "suspect_price")
    verdict = {"symbol": "A", "date": CLEAN[DAY]["date"], "verdict": "real"}
    last = records_of("P", [*messages, verdict], **given)[-1]
    assert last["value"] == pytest.approx(value + 3 * (factor - 1) * CLEAN[-1]["close"])
    assert ("unsettled" in last, last["incomplete"]) == (False, [])


@pytest.mark.parametrize(
    ("name", "move", "told"), [("small_split_twice.csv", 0.03, True), ("unapplied_split.csv", 0.04, False)]
)
def test_the_cases_of_stated_splits(name, move, told):
    records = records_of("A", case(name), **EWMA)
    assert (records[149]["return"], bool(records[149]["alerts"])) == (pytest.approx(move, abs=0.005), told)
    assert pool_var(records[149]) == pytest.approx(2.2, abs=0.1)


def test_the_case_of_a_spike_ends_as_if_the_tick_had_never_come():
    messages = case("spike.csv")
    records = records_of("A", messages, **EWMA)
    told, revised = [record for record in records if record["date"] == "2021-08-02"]
    assert "suspect_price" in [alert["type"] for alert in told["alerts"]]
    assert (revised["held"], revised["revision"]) == ("suspect_price", 1)
    assert pool_var(records[-1]) == pool_var(records_of("A", messages[:150] + messages[151:], **EWMA)[-1])


def test_the_cases_of_a_halving_and_a_devaluation():
    messages = [message | {"adjusted": True} for message in case("crash_half.csv")]
    last = records_of("P", messages, portfolio="P=AAA,BBB", **EWMA)[-1]
    assert (last["value"], pool_var(last)) == pytest.approx((65.52, 14.98), abs=0.01)
    fed = Fed(case("deval.csv"))
    assert (list(fed.alerts), fed.days[170].log_return) == ([170], pytest.approx(100 * math.log(13.2982 / 8.882)))


def test_a_leap_that_an_earlier_release_carried_as_a_split_is_revised_once():
    fed = Fed(scaled(CLEAN, FROM_THE_DAY, 15))
    carried = Unsettled(fed.days[DAY].date, 1 / 15)
    events = [decode(entry.body) for entry in fed.journal]
    for place, event in enumerate(events):
        if isinstance(event, Finished):
            events[place] = Finished(
                replace(event.day, paid=None, unsettled=carried if event.day.date > carried.date else None)
            )
    days = fed.days
    fed.journal = encode("A", events)
    fed.reopen().reopen()
    assert ([revision.first for revision in fed.revisions], fed.days[DAY:]) == ([carried.date], days[DAY:])
