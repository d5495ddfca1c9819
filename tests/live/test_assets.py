"""An asset between two closes."""

import json
import math
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volstream
from filters.intraday import Profile, shortfall_in_sds
from streamer.storage.journal import Journal
from tests.live.sessions import DAYS, NIGHT, PLAIN, TODAY, Watched, history, in_order, read_updates, stamp, ticks, walk
from tests.support import in_process

PAST = history("A")


def test_each_point_of_the_grid_has_the_last_price_up_to_it():
    seconds = np.sort(np.random.default_rng(1).choice(np.r_[-600:7000, 9000:23400], 400, replace=False)).tolist()
    prices = walk(400, 2).tolist()
    day = [ticks("A", [price], first=second)[0] for second, price in zip(seconds, prices, strict=True)]
    updates = Watched([*PAST, *day, *ticks("A", [100], first=23400)]).updates
    latest = {
        math.ceil(second / 300) * 300: price for second, price in zip(seconds, prices, strict=True) if second >= 0
    }
    assert [(u["timestamp"], u["value"]) for u in updates] == [(stamp(s), p) for s, p in latest.items() if s < 23400]
    assert [u["return"] for u in updates] == pytest.approx([100 * math.log(u["value"] / 100) for u in updates])
    assert {(u["date"], u["since"]) for u in updates} == {(TODAY, NIGHT)}


def test_risk_to_the_close_is_last_nights_scaled_by_the_time_left_and_the_surprise():
    calm, wild = (Watched(PAST + ticks("A", walk(300, 3, sd=sd))) for sd in (0.01, 0.15))
    night = calm.night("A")
    for update in calm.updates + wild.updates:
        factor = math.sqrt(update["share_left"] * update["surprise"])
        assert update["to_close"]["var"]["0.01"] == pytest.approx(
            -100 * math.expm1(factor * night["quantiles"]["0.01"] / 100), rel=1e-4
        )
        assert update["to_close"]["es"]["0.01"] > update["to_close"]["var"]["0.01"]
    assert (np.diff([update["share_left"] for update in calm.updates]) < 0).all()
    assert calm.updates[-1]["surprise"] < 0.5 < 2 < wild.updates[-1]["surprise"]
    assert (
        calm.updates[-1]["next_day"]["var"]["0.01"] < night["var"]["0.01"] < wild.updates[-1]["next_day"]["var"]["0.01"]
    )


def test_the_profile_learns_when_the_variance_comes_whatever_the_steps():
    """Half of it overnight, a tenth in the morning and the rest in the afternoon."""
    random, profile = np.random.default_rng(0), Profile()
    for _ in range(600):
        times = np.union1d([0, 0.5, 1], random.random(60))
        variances = np.diff(np.interp(times, [0, 0.5, 1], [0.5, 0.6, 1]), prepend=0)
        profile.learn(list(zip(times, np.cumsum(np.sqrt(variances) * random.standard_normal(63)), strict=True)))
    shares = [profile.expectation().share_left(time) for time in (0, 0.5, 0.75, 1)]
    assert shares == pytest.approx([0.5, 0.4, 0.2, 0], abs=0.05)


def test_the_unit_of_moves_is_a_students_shortfall():
    draws = np.sort(np.random.default_rng(0).standard_t(5, 10**6)) * math.sqrt(3 / 5)
    assert shortfall_in_sds(0.05) == pytest.approx(-draws[:50_000].mean(), rel=0.01)


def test_a_slide_is_reported_at_the_first_price_beyond_the_var_and_only_once():
    prices = np.r_[np.linspace(100, 96, 400), np.linspace(96, 100, 50), np.linspace(100, 95, 50)]
    run = Watched(PAST + ticks("A", prices, every=7))
    var = run.night("A")["var"]["0.01"]
    first = int(np.argmax(100 - prices > var))
    (alert,) = run.alerts
    assert (alert["timestamp"], alert["date"], alert["var"]) == (stamp(7 * first), TODAY, var)
    assert alert["loss"] == pytest.approx(100 - prices[first], abs=1e-6)
    assert [u["value"] for u in run.updates if u["timestamp"] == alert["timestamp"]] == [prices[first]]


@pytest.mark.parametrize("before", [0, 1, 7])
def test_a_leap_is_reported_once_the_next_price_bears_it_out(before):
    run = Watched(PAST + ticks("A", [*walk(before, 0), 94, 90, 90.1], every=10, first=1))
    assert [alert["timestamp"] for alert in run.alerts] == [stamp(10 * before + 11)]


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 20), st.sampled_from([1e-6, 0.5, 0.96, 1.04, 100.0]), st.booleans())
def test_one_bad_tick_raises_nothing_and_leaves_no_trace(place, factor, repeated):
    clean = ticks("A", walk(30, 4), every=100)
    bad = [clean[place] | {"price": clean[place]["price"] * factor}] * (1 + repeated)
    run, expected = (Watched(PAST + day) for day in (clean[:place] + bad + clean[place + 1 :], clean))
    assert run.alerts == []
    shown = [update for update in run.updates if update["value"] == bad[0]["price"]]
    assert all(update["unconfirmed"] for update in shown)
    assert len(run.updates) == len(expected.updates) + len(shown), "the next price takes it off the page"
    assert run.updates[-1]["to_close"]["var"] == pytest.approx(expected.updates[-1]["to_close"]["var"], rel=0.03)


def test_an_open_at_half_the_price_counts_as_a_loss_and_says_that_it_may_be_a_split():
    run = Watched(PAST + ticks("A", walk(10, 0, start=50)))
    assert "split" in run.alerts[0]["message"]
    assert run.updates[-1]["may_be_split"] == ["A"]


@pytest.mark.parametrize("level", [100, 10_000])
def test_after_a_suspect_close_the_session_goes_on_from_whichever_level_it_has(level):
    run = Watched(
        [*PAST, {"symbol": "A", "date": TODAY, "close": 10_000}, *ticks("A", [level * 1.005] * 3, day=DAYS[31])]
    )
    assert run.records[-1]["held"] == "suspect_price"
    assert (run.alerts, run.updates[0]["return"]) == ([], pytest.approx(100 * math.log(1.005)))


def test_a_yield_moves_in_points_through_zero():
    past = [message | {"close": message["close"] / 10 - 9.9} for message in PAST]
    run = Watched(past + ticks("A", np.linspace(0.1, -0.5, 61)), differences="A")
    assert (run.updates[-1]["unit"], run.updates[-1]["return"]) == ("points", pytest.approx(-0.6))
    assert run.alerts[0]["loss"] == pytest.approx(run.night("A")["var"]["0.01"], abs=0.011)


def test_a_weekly_var_is_not_passed_off_as_a_days():
    weekly = [message | {"date": str(np.datetime64(NIGHT) - 7 * (29 - k))} for k, message in enumerate(PAST)]
    run = Watched(weekly + ticks("A", [99, 80, 80], every=300))
    assert (run.alerts, [update["to_close"]["var"] for update in run.updates]) == ([], [{}] * 3)


def three_sessions():
    messages = list(PAST)
    for seed, day in enumerate(DAYS[30:33]):
        prices = walk(60, seed, start=messages[-1]["close"], sd=0.4)
        messages += [*ticks("A", prices, every=390, day=day), {"symbol": "A", "date": day, "close": float(prices[-1])}]
    return messages


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.integers(30, 212), min_size=1, max_size=3))
def test_restarts_change_and_repeat_nothing(cuts):
    messages = three_sessions()
    ends = [0, *sorted(cuts), len(messages)]
    whole, parts = Watched(messages), Watched(*(messages[a:b] for a, b in pairwise(ends)))
    assert (parts.updates, parts.alerts) == (whole.updates, whole.alerts)
    assert whole.alerts


def test_replay_gives_the_same_updates_changes_no_record_and_is_backtested(tmp_path):
    messages = in_order(three_sessions())
    (tmp_path / "prices.jsonl").write_text("\n".join(map(json.dumps, messages)))
    common = ("replay", "prices.jsonl", "--models", "ewma", "--horizons", 1, "--workers", 1)
    in_process(*common, "--out", "without.jsonl", cwd=tmp_path)
    for _ in range(2):
        in_process(*common, "--out", "with.jsonl", "--live", "live.jsonl", "--state", "state", cwd=tmp_path)
    assert (tmp_path / "with.jsonl").read_bytes() == (tmp_path / "without.jsonl").read_bytes()
    updates = read_updates(tmp_path / "live.jsonl")
    assert updates == Watched(messages).updates

    report = json.loads(in_process("report", "with.jsonl", "--live", "live.jsonl", "--json", cwd=tmp_path).stdout)
    close = {message["date"]: message["close"] for message in messages if "close" in message}
    updates = [update for update in updates if "unconfirmed" not in update]
    breaches = [100 * (1 - close[u["date"]] / u["value"]) > u["to_close"]["var"]["0.05"] for u in updates]
    found = report["books"]["A"]["live"]["0.05"]
    assert (found["sessions"], found["updates"], found["breach_rate"]) == (3, len(updates), np.mean(breaches))
    assert 0 < np.mean(breaches) < 1
    assert "Live VaR" in in_process("report", "with.jsonl", "--live", "live.jsonl", cwd=tmp_path).stdout
    refused = in_process("report", "with.jsonl", "--live", "with.jsonl", cwd=tmp_path, status=2)
    assert "line 1 is not a live update" in refused.stderr


@pytest.mark.slow
def test_a_long_wait_for_the_closes_loses_no_quote(tmp_path):
    """Without closes, the sessions stand in for them only once the engine is flushed."""
    messages = [tick for k, day in enumerate(DAYS[:36]) for tick in ticks("A", walk(79, k, sd=0.1), every=300, day=day)]
    with volstream.Engine(live=tmp_path / "live.jsonl", **PLAIN) as engine:
        for message in messages:
            engine._session.accept([volstream.engine.validate(message)], quiet=False)
        engine.flush()
    expected = read_updates(tmp_path / "live.jsonl")
    assert len(expected) == 34 * 78
    path = tmp_path / "again.jsonl"
    for batch in (messages[:2500], messages[2500:]):
        with volstream.Engine(live=path, state=tmp_path / "state", **PLAIN) as engine:
            engine._session.accept(list(map(volstream.engine.validate, batch)), quiet=False)
            if batch[-1] is messages[-1]:
                engine.flush()
    assert read_updates(path) == expected
    with closing(Journal(tmp_path / "state")) as journal:
        assert [entry.kind for entry in journal.entries("A", "quotes", "quotes_used")] == ["quotes_used"]


def test_a_false_time_or_a_bad_tick_that_is_sent_again_hides_nothing_and_raises_nothing():
    slide = ticks("A", np.linspace(100, 90, 90))
    ahead = ticks("A", [100], first=6 * 3600)
    pair = ticks("A", [10, 99.5], every=0, first=301)
    expected = Watched(PAST + slide)
    assert Watched(PAST + slide[:6] + ahead + slide[6:]).updates == expected.updates
    assert Watched(PAST + slide[:6] + pair + pair + slide[6:]).alerts == expected.alerts != []


def test_while_no_close_comes_one_loss_raises_one_alert():
    run = Watched(PAST + [tick for day in DAYS[30:33] for tick in ticks("A", [95, 95.1], day=day)])
    assert ([update["since"] for update in run.updates[-2:]], len(run.alerts)) == ([NIGHT] * 2, 1)


def test_a_replay_gives_each_session_the_close_as_it_was_known_then(tmp_path):
    messages = [*PAST, {"symbol": "A", "date": TODAY, "close": 160.0}]
    for day in DAYS[31:34]:
        messages += [*ticks("A", walk(27, 0), every=900, day=day), {"symbol": "A", "date": day, "close": 100.1}]
    (tmp_path / "prices.jsonl").write_text("\n".join(map(json.dumps, messages)))
    in_process("replay", "prices.jsonl", "--models", "ewma", "--horizons", 1, "--live", "live.jsonl", cwd=tmp_path)
    updates = read_updates(tmp_path / "live.jsonl")
    assert updates == Watched(messages).updates
    assert sorted({update["since"] for update in updates}) == DAYS[30:33]


def test_the_next_day_allows_for_a_jump_that_is_announced_for_it():
    plain, told = (
        Watched(own + PAST + ticks("A", [100])).updates[0]
        for own in ([], [{"symbol": "A", "date": DAYS[31], "expect_jump": True}])
    )
    assert told["to_close"] == plain["to_close"]
    assert told["next_day"]["var"]["0.01"] == pytest.approx(math.sqrt(6) * plain["next_day"]["var"]["0.01"], rel=0.02)
