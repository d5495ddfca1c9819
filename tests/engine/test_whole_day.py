"""Bars, the index and announced jumps."""

import math
from itertools import pairwise

import numpy as np
import pytest
from arch.univariate import SkewStudent
from hypothesis import given, settings
from hypothesis import strategies as st

import volstream
from filters.bars import BarReader
from streamer.errors import UserError
from streamer.market.messages import Rejection
from streamer.settings import load
from tests.live.sessions import DAYS, history, in_order
from tests.support import closes, pool_var, records_of, valid, weekdays
from tests.trading.desk import as_revised, tomorrow

LEARNT = {"models": "learnt-skewt", "horizons": "1,5"}


def brownian_days(count, seed=0, steps=400):
    """Daily messages with bars and realized variances, and each day's true sd. A fifth of the variance is overnight."""
    random = np.random.default_rng(seed)
    sds = np.exp(0.6 * np.sin(np.arange(count) / 9))
    moves = sds[:, None] * random.standard_normal((count, steps + 1)) * np.sqrt([0.2, *[0.8 / steps] * steps])
    paths = 100 * np.exp(moves.cumsum().reshape(count, -1) / 100)
    columns = [paths[:, 0], paths.max(1), paths.min(1), paths[:, -1], (moves[:, 1:] ** 2).sum(1)]
    names = ("open", "high", "low", "close", "realized_variance")
    rows = zip(weekdays(count), np.transpose(columns).tolist(), strict=True)
    return [{"symbol": "A", "date": date, **dict(zip(names, row, strict=True))} for date, row in rows], sds


def without(messages, *names):
    return [{key: value for key, value in message.items() if key not in names} for message in messages]


def mean_score(records, model="pool"):
    return np.mean([record["models"][model]["log_score"] for record in records[130:]])


def test_a_bar_measures_a_brownian_sessions_variance():
    paths = np.random.default_rng(0).standard_normal((2000, 2500)).cumsum(1) / 50
    reader = BarReader()
    bars = [reader.read(0.3 + path[-1], -path[-1], path.max() - path[-1], path.min() - path[-1]) for path in paths]
    assert np.mean([bar.variance for bar in bars]) == pytest.approx(1, abs=0.06)
    assert [bar.gap for bar in bars] == pytest.approx([0.3] * 2000)


@pytest.mark.slow
def test_bars_start_the_models_that_need_a_variance_and_sharpen_the_pool():
    days = without(brownian_days(400)[0], "realized_variance")
    bank = {"models": "sv,rv,har-rv-t,learnt-skewt", "horizons": "1"}
    bars, bare = (records_of("A", own, **bank) for own in (days, without(days, "open", "high", "low")))
    assert {record["variance_measure"] for record in bars} == {"range"}
    assert valid("forecast", bars[-1])["realized_variance"] is None
    assert bars[-1]["models"].keys() - bare[-1]["models"].keys() == {"rv", "har-rv-t"}
    assert mean_score(bars) > mean_score(bare) + 0.02
    assert mean_score(bars, "sv") == mean_score(bare, "sv")


@pytest.mark.parametrize("first", ["range", "realized"])
def test_a_feed_may_move_from_one_measure_to_the_other(first):
    days, sds = brownian_days(400)
    days = [day | {"realized_variance": day["realized_variance"] / 4} for day in days]  # on another scale
    kinds = [without(days, "realized_variance"), without(days, "open", "high", "low")][:: 1 if first == "range" else -1]
    records = records_of("A", kinds[0][:200] + kinds[1][200:], models="rv", horizons="1")
    assert records[198]["variance_measure"] == first != records[199]["variance_measure"]
    ratios = [tomorrow(record)["sd"] / sd for record, sd in zip(records, sds[2:], strict=False)]
    assert np.median(ratios[290:]) == pytest.approx(np.median(ratios[90:198]), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spoil",
    [
        lambda day, before: {"open": before["close"]},
        lambda day, before: dict.fromkeys(("open", "high", "low"), day["close"]),
        lambda day, before: {"high": day["high"] * 0.998, "low": day["low"] * 1.002},
        lambda day, before: {"low": day["low"] / 100} if day["date"].endswith("7") else {},
        lambda day, before: {name: day[name] * 3 for name in ("open", "high", "low")},
    ],
    ids=["stale opens", "zero ranges", "closes outside", "false lows", "another basis"],
)
def test_poor_bars_do_no_harm(spoil):
    days = without(brownian_days(300, seed=1)[0], "realized_variance")
    spoilt = days[:1] + [day | spoil(day, before) for before, day in pairwise(days)]
    bank = {"models": "tarch-t,har-rv-t,learnt-skewt", "horizons": "1"}
    poor, bare = (records_of("A", own, **bank) for own in (spoilt, without(days, "open", "high", "low")))
    assert mean_score(poor) > mean_score(bare) - 0.01


def test_the_learnt_density_is_hansens_and_has_no_unit():
    days = without(brownian_days(40)[0], "realized_variance")
    records = records_of("A", days, **LEARNT)
    entry, today = records[-2]["models"]["learnt-skewt"], records[-1]
    shape, forecast = [entry["parameters"][name]["mean"] for name in ("nu", "skew")], entry["forecast"]["1"]
    residual, variance = np.array([today["return"] - forecast["mean"]]), np.array([forecast["sd"] ** 2])
    assert today["models"]["learnt-skewt"]["log_score"] == pytest.approx(
        SkewStudent().loglikelihood(shape, residual, variance), abs=1e-5
    )
    quiet = [day | {name: day[name] ** 0.1 for name in ("open", "high", "low", "close")} for day in days]
    assert tomorrow(records_of("A", quiet, **LEARNT)[-1])["sd"] == pytest.approx(tomorrow(today)["sd"] / 10, rel=0.01)


def test_weights_that_cannot_be_read_are_named(tmp_path):
    (tmp_path / "weights.npz").write_text("no")
    with pytest.raises(UserError, match=r"weights\.npz does not hold weights"):
        records_of("A", history("A"), learnt_weights=tmp_path / "weights.npz", **LEARNT)


def pushed(*batches, **given):
    records = []
    for batch in batches:
        with volstream.Engine(**LEARNT | given) as engine:
            records += [record for message in batch for record in engine.push(**message)]
    return records


@pytest.mark.slow
@settings(max_examples=10, derandomize=True, deadline=None)
@given(random=st.randoms(use_true_random=True))
def test_the_order_in_which_the_index_arrives_does_not_matter(random, tmp_path_factory):
    stock, other, index = history("A", days=14), history("B", seed=2, days=14), history("SPY", seed=1, days=14)
    del index[6]
    index.append(index[8] | {"close": index[8]["close"] * 1.01, "correction": True})
    given = {"index": "SPY", "symbols": "A", "portfolio": "P=A,B"}
    expected = as_revised(pushed(index + in_order(stock, other), **given))
    queues = list(map(iter, (stock, other, index)))
    mixed, cut = [next(queues[turn]) for turn in random.sample([0, 1, 2] * 14, 42)], random.randrange(42)
    assert as_revised(pushed(mixed[:cut], mixed[cut:], state=tmp_path_factory.mktemp("state"), **given)) == expected
    assert [date for (book, date), record in expected.items() if book == "P" and record["index"]["return"] is None] == [
        DAYS[6]
    ]


def test_a_crash_of_the_index_raises_a_calm_stocks_var_and_a_missing_index_is_as_none():
    stock, index = history("A"), history("SPY", seed=1)
    crashed = [*index[:-1], index[-1] | {"close": 0.93 * index[-2]["close"]}]
    calm, wild, missing = (pushed(own + stock, index="SPY", symbols="A")[-1] for own in (index, crashed, []))
    assert pool_var(wild) > 1.05 * pool_var(calm)
    assert (missing["index"], missing["models"]) == ({"symbol": "SPY", "return": None}, pushed(stock)[-1]["models"])


def test_an_index_that_is_added_later_revises_nothing(tmp_path):
    stock, index = history("A"), history("SPY", seed=1)
    pushed(index[:20] + stock[:20], state=tmp_path)
    later = pushed(index[20:] + stock[20:], state=tmp_path, index="SPY", symbols="A")
    assert [(record["date"], record["index"]["return"] is not None) for record in later] == [
        (day, True) for day in DAYS[20:30]
    ]


def test_an_index_may_be_chosen_by_glob():
    chosen = load(index="ES=F,*.WA=WIG20")
    assert [chosen.index_of(book) for book in ("IBM", "PKO.WA", "ES=F")] == ["ES=F", "WIG20", None]
    assert load(index="NEW=GC=F,JPY=X=UUP,EUR=").index == {"NEW": "GC=F", "JPY=X": "UUP", "*": "EUR="}
    assert load(index="SPY", models="sv").index_of("IBM") is None
    with pytest.raises(UserError, match="one symbol for all books"):
        load(index="SPY,QQQ")


def announced(date, expected=True):
    return {"symbol": "A", "date": date, "expect_jump": expected}


def test_an_announcement_widens_the_forecasts_that_cover_it_and_can_be_taken_back(tmp_path):
    bank = {"models": "ewma,caviar,learnt-skewt", "state": tmp_path}
    *_, plain, wide, back = pushed(
        [*history("A"), announced(DAYS[32])], [announced(DAYS[32]), announced(DAYS[32], False)], **bank
    )
    sds = [[record["models"]["pool"]["forecast"][days]["sd"] for days in "15"] for record in (plain, wide)]
    assert np.divide(sds[1], sds[0]) == pytest.approx([1, math.sqrt((4 + 6) / 5)])
    assert valid("forecast", wide)["expected_jumps"] == {"dates": [DAYS[32]], "size": pytest.approx(math.sqrt(6))}
    assert (wide["date"], wide["revision"], back) == (DAYS[29], 1, plain | {"revision": 2})
    with pytest.raises(Rejection, match="only for a date after the last close"):
        pushed([announced(DAYS[29])], **bank)


@pytest.mark.slow
def test_the_size_of_jumps_is_learnt_and_they_do_not_raise_the_days_after():
    returns, dates = np.random.default_rng(0).standard_normal(600), weekdays(601)
    returns[19::20] = 5 * np.sign(returns[19::20])
    days, bank = closes("A", returns), {"models": "ewma", "horizons": "1", "calendar": "24/5"}
    told, untold = (records_of("A", [*map(announced, own), *days], **bank) for own in (dates[20::20], []))
    assert told[-2]["expected_jumps"]["size"] == pytest.approx(5, rel=0.15)
    assert mean_score(told) > mean_score(untold) + 0.15
    assert np.mean([tomorrow(record)["sd"] for record in told[139::20]]) == pytest.approx(1, abs=0.1)
    night, day = tomorrow(told[-2]), told[-1]
    normal = -math.log(night["sd"] * math.sqrt(2 * math.pi)) - (day["return"] / night["sd"]) ** 2 / 2
    assert day["models"]["pool"]["log_score"] == pytest.approx(normal, abs=1e-4)
