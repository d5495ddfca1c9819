"""Groups, in `replay` and in Python. The models are the quickest, since the traits do not depend on them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volstream
from streamer.errors import UserError
from streamer.published.tidy import records_in_table
from tests.support import as_published, by_book, closes, in_process, read_records, weekdays, write_csv

QUICK = {"models": "ewma,historical", "horizons": "1", "paths": 256}
FLAGS = ("--models", "ewma,historical", "--horizons", "1", "--workers", "1")
CHANGE = 330


def market(days=400, books="ABCD"):
    """The realized variances are useless at first. From the day `CHANGE` on, they show the volatility."""
    prices = []
    for index, book in enumerate(books):
        rng = np.random.default_rng(index)
        normals, noise = rng.standard_normal((days + 1, 2)).T
        swings = np.exp(2 * np.sin(np.arange(days + 1) / 12 + index))
        variances = np.where(np.arange(days + 1) < CHANGE, 1, swings)
        prices += closes(book, (normals * np.sqrt(variances))[1:], realized_variance=swings * np.exp(0.2 * noise))
    return sorted(prices, key=lambda price: price["date"])


def last_revised(records, book="G"):
    days = {record["date"]: record for record in records if record["book"] == book}
    return [{name: value for name, value in days[date].items() if name != "revision"} for date in sorted(days)]


def replayed(folder, prices, *flags, group="G=*"):
    out = folder / "out.jsonl"
    groups = ["--group", group] if group else []
    done = in_process("replay", write_csv(folder / "prices.csv", prices), *groups, *FLAGS, "--out", out, *flags)
    return read_records(out), done.stdout + done.stderr


def pushed(prices, **given):
    with volstream.Engine(**{"group": "G=*"} | QUICK | given) as engine:
        records = [record for price in prices for record in engine.push(**price)] + engine.flush()
        return records, engine.take_alerts()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return replayed(tmp_path_factory.mktemp("group"), market(420))[0]


def test_a_group_has_a_record_each_day_and_no_var(whole):
    days = last_revised(whole)
    assert [record["date"] for record in days] == weekdays(421)[1:]
    assert {record["kind"] for record in days} == {"group"}
    assert [(own["members"], own["young"], own["warming_up"]) for own in (days[60], days[-1])] == [
        (0, 4, True),
        (4, 0, False),
    ]
    assert not any(record["absent"] for record in days)
    assert all(trait["preferred"] is None for trait in days[130]["traits"].values())
    assert days[-1]["models"].keys() == {"ewma", "historical"}
    assert 3 < days[-1]["worth"] <= 4


def test_a_shift_says_what_changed_since_when_on_what_evidence_and_who_drove_it(whole):
    days = last_revised(whole)
    (shift,) = (alert for record in days for alert in record["alerts"] if alert["scope"] == "volatility")
    assert (shift["from"], shift["to"]) == ("sv", "rv")
    assert shift["since_range"][0] <= weekdays(CHANGE + 1)[-1] <= shift["since_range"][1] < shift["date"]
    assert sum(book["log_bayes_factor"] for book in shift["books"]) == pytest.approx(
        shift["log_bayes_factor"], abs=0.01
    )
    factors = {record["date"]: record["traits"].get("volatility", {}).get("log_bayes_factor") for record in days}
    before = max(date for date in factors if date < shift["since"])
    assert shift["log_bayes_factor"] == pytest.approx(factors[shift["date"]] - factors[before], abs=0.01)
    assert f"{abs(shift['var_ratio'] - 1):.0%}" in shift["message"]
    assert shift["message"].startswith("The data now prefers realized volatility to latent volatility.")
    assert shift["books"][0]["book"] in shift["message"].rpartition("most of all")[2]


def test_a_group_of_one_says_what_its_book_says(tmp_path):
    rng = np.random.default_rng(1)
    moves = rng.standard_normal(700) * np.where(np.arange(700) < 450, np.exp(1.2 * np.sin(np.arange(700) / 6)), 1)
    books = by_book(replayed(tmp_path, closes("A", moves))[0])
    for own, group in zip(books["A"], books["G"], strict=True):
        assert own["preferred"] == group["preferred"]
        for name, trait in own["traits"].items():
            assert trait == pytest.approx(group["traits"][name], abs=2e-3)
    ours, theirs = ([a for r in books[name] for a in r["alerts"] if a["type"] == "preference_shift"] for name in "AG")
    assert [(a["date"], a["since_range"]) for a in ours] == [(a["date"], a["since_range"]) for a in theirs] != []
    shift = next(alert for alert in ours if alert["scope"] == "model")
    models = next(record["models"] for record in books["A"] if record["date"] == shift["date"])
    assert shift["var"] == {name: models[name]["forecast"]["1"]["var"]["0.01"] for name in ("ewma", "historical")}
    days = [record["models"] for record in books["A"] if shift["since"] <= record["date"] <= shift["date"]]
    lead = sum(day[shift["to"]]["log_score"] - day[shift["from"]]["log_score"] for day in days)
    assert shift["log_bayes_factor"] == pytest.approx(lead, abs=1e-3)


def test_a_book_that_is_there_twice_adds_no_evidence(tmp_path):
    prices = market(300, "A")
    once = last_revised(replayed(tmp_path, prices)[0])[-1]
    twice = last_revised(replayed(tmp_path, prices + [price | {"symbol": "B"} for price in prices])[0])[-1]
    assert (twice["members"], twice["worth"]) == (2, 1)
    assert (twice["traits"], twice["models"]) == (once["traits"], once["models"])


def test_closes_in_their_order_need_no_revision_and_equal_the_replay(whole):
    records, alerts = pushed(market(420))
    assert last_revised(records) == last_revised(whole)
    assert not [record for record in records if "revision" in record]
    assert [a for a in alerts if a["book"] == "G"] == [a for r in last_revised(whole) for a in r["alerts"]]


def test_members_that_are_late_young_or_stopped_hold_up_nothing(tmp_path):
    dates = weekdays(201)
    prices = [p for p in market(200) if p["date"] <= dates[170] or p["symbol"] != "D"]
    prices = [p for p in prices if p["date"] >= dates[100] or p["symbol"] != "C"]
    late = [p for p in prices if p["symbol"] == "B" and p["date"] > dates[190]]
    with volstream.Engine(group="G=*", **QUICK) as engine:
        records = [record for price in prices if price not in late for record in engine.push(**price)]
        last = last_revised(records)[-1]
        assert (last["date"], last["members"], last["young"], last["absent"]) == (dates[200], 1, 1, 2)
        revised = [record for price in late for record in engine.push(**price) if record["book"] == "G"]
    assert [(record["date"], record["revision"]) for record in revised] == [(date, 1) for date in dates[191:]]
    assert last_revised(records + revised) == last_revised(replayed(tmp_path, prices)[0])


def test_a_correction_revises_the_group_and_repeats_no_alert(whole):
    right = market(420)
    wrong = [price | {"close": price["close"] * 1.01} if index == 1400 else price for index, price in enumerate(right)]
    records, alerts = pushed([*wrong, right[1400] | {"correction": True}])
    assert min(r["date"] for r in records if r["book"] == "G" and "revision" in r) == right[1400]["date"]
    assert last_revised(records) == last_revised(whole)
    assert sum(alert["book"] == "G" and alert["scope"] == "volatility" for alert in alerts) == 1


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from("ABC"), st.integers(1, 90)), min_size=2, max_size=6))
def test_any_order_of_arrival_with_restarts_ends_as_one_replay(tmp_path_factory, batches):
    folder, prices = tmp_path_factory.mktemp("order"), market(170, "ABC")
    left = {book: [price for price in prices if price["symbol"] == book] for book in "ABC"}
    for book, count in [*batches, *((book, 999) for book in "ABC")]:
        batch, left[book] = left[book][:count], left[book][count:]
        if batch:
            records, _ = replayed(folder, batch, "--state", folder / "state")
    assert last_revised(records) == last_revised(replayed(tmp_path_factory.mktemp("one"), prices)[0])


def test_a_group_that_is_added_later_learns_the_past_and_publishes_the_rest(tmp_path, whole):
    prices, state = market(420), ("--state", tmp_path / "state")
    replayed(tmp_path, prices[: 4 * 400], *state, group=None)
    assert last_revised(replayed(tmp_path, prices[4 * 400 :], *state)[0]) == last_revised(whole)[399:]


def test_the_days_of_a_run_that_forgot_the_group_are_published_by_the_next(tmp_path, whole):
    prices, state = market(420)[: 4 * 30], ("--state", tmp_path / "state")
    for start, group in ((0, "G=*"), (40, None), (80, "G=*")):
        records, _ = replayed(tmp_path, prices[start : start + 40], *state, group=group)
    assert last_revised(records) == last_revised(whole)[:29]


def test_other_members_revise_the_whole_history(tmp_path):
    prices, state = market(150), ("--state", tmp_path / "state")
    replayed(tmp_path, prices, *state)
    records, _ = replayed(tmp_path, prices[-1:], *state, group="G=A,B")
    (tmp_path / "fresh").mkdir()
    assert last_revised(records) == last_revised(replayed(tmp_path / "fresh", prices, group="G=A,B")[0])


def test_portfolios_of_either_basis_may_be_members(tmp_path):
    (tmp_path / "held.csv").write_text(f"date,portfolio,symbol,quantity\n{weekdays(1)[0]},DESK,A,5\n")
    flags = ("--portfolio", "PAIR=A,B", "--positions", tmp_path / "held.csv", "--group", "ONE=A")
    books = by_book(replayed(tmp_path, market(220), *flags, group="G=PAIR,DESK,C")[0])
    assert (books["G"][-1]["members"], books["ONE"][-1]["members"]) == (3, 1)


def test_a_table_and_a_frame_hold_a_groups_records(tmp_path):
    records, printed = replayed(tmp_path, market(230))
    in_process("replay", tmp_path / "prices.csv", "--group", "G=*", *FLAGS, "--out", tmp_path / "out.parquet")
    with (tmp_path / "out.parquet").open("rb") as file:
        assert last_revised(as_published(list(records_in_table(file)))) == last_revised(records)
    assert math.isclose(volstream.to_frame(records).loc["G"]["probability"].tail(2).sum(), 1)
    assert volstream.to_frame(records).loc["G"]["trait_tails"].iloc[-1] == records[-1]["traits"]["tails"]["probability"]
    assert "The group G on" in printed


def test_names_that_clash_or_match_nothing_are_told(tmp_path):
    assert "the group G has 'Z*', which matches no book" in replayed(tmp_path, market(5), group="G=A,Z*")[1]
    clash = in_process("replay", tmp_path / "prices.csv", "--group", "A=*", *FLAGS, status=2)
    assert "A is the name of a group and of a symbol" in clash.stderr
    with pytest.raises(UserError, match="also the name of a portfolio"):
        volstream.Engine(group="P=*", portfolio="P=A,B")
    with volstream.Engine(group={"G": {"members": ["A"]}}) as engine, pytest.raises(volstream.Rejection, match="group"):
        engine.push(symbol="G", date="2020-01-02", close=1.0)


def test_tripled_volatility_is_one_episode_of_risk(tmp_path):
    moves = np.random.default_rng(0).standard_normal(500) * np.where(np.arange(500) < 400, 1, 3)
    records, _ = replayed(tmp_path, closes("A", moves), group=None)
    ((record, alert),) = ((r, a) for r in records for a in r["alerts"] if a["type"] == "risk_level")
    assert weekdays(401)[-1] < alert["date"] < weekdays(420)[-1]
    assert alert["var"] == record["models"]["pool"]["forecast"]["1"]["var"]["0.01"] > 1.25 * alert["highest"]
    assert alert["message"].startswith("Risk has risen")
