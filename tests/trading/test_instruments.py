"""What symbols are, what they turn into, and what a book says when it cannot know."""

import numpy as np
import pandas as pd
import pytest

import volstream
from tests.live.sessions import NIGHT, TODAY, Watched, history, ticks
from tests.support import closes, in_process, open_session, records_of, write_csv
from tests.trading.desk import DATES, after, as_revised, desk_records, desk_settings, feed, held, tomorrow, until
from tests.trading.test_doubts import path


def var(record):
    return tomorrow(record)["var_money"]["0.01"]


def causes(record):
    return [entry["cause"] for entry in record["incomplete"]]


def flat(symbol, level):
    return closes(symbol, np.resize([0.5, -0.5], 79), first=level)


def renamed(prices, day, new):
    message = {"symbol": prices[0]["symbol"], "date": DATES[day], "becomes": {new: 1}}
    return [*prices[:day], message, *(price | {"symbol": new} for price in prices[day:])]


@pytest.mark.parametrize(
    ("rates", "dollars"),
    [
        ({"JPYUSD": 0.01}, 0.01),
        ({"USDJPY": 125}, 1 / 125),
        ({"USD/JPY": 125}, 1 / 125),
        ({"USDJPY=X": 125}, 1 / 125),
        ({"JPY=X": 125}, 1 / 125),
        ({"EURJPY": 150, "EURUSD": 1.2}, 1.2 / 150),
        ({"EURJPY": 150, "EURUSD": 1.2, "USDJPY": 100}, 1 / 100),
        ({"CHFJPY": 150, "EURCHF": 1.5, "EURUSD": 1.2}, 1.2 / 1.5 / 150),
    ],
)
def test_a_rate_is_found_by_any_name_and_crossed(rates, dollars):
    prices = [price for symbol, level in rates.items() for price in until(flat(symbol, level), 78)]
    (record,) = desk_records(prices, [held(78, **{"cash:JPY": 1e6})], currency="USD")
    assert record["value"] == pytest.approx(1e6 * dollars)


def test_a_rate_that_begins_later_revises_nothing():
    session = open_session(desk_settings(currency="USD"))
    crossed = flat("EURJPY", 150) + flat("EURUSD", 1.2)
    feed(session, until(crossed, 60), [held(50, **{"cash:JPY": 1e6})])
    later = feed(session, after(crossed + flat("USDJPY", 100), 60))
    assert [(record["date"], "revision" in record) for record in later] == [(date, False) for date in DATES[61:80]]


def test_an_exchanges_suffix_is_grounds_for_doubt_about_a_currency():
    books = [held(79, **{"VOD.L": 100})]
    assert causes(desk_records(path("VOD.L"), books)[0]) == []
    assert causes(desk_records(path("VOD.L"), books, currency="GBP")[0]) == ["currency"]
    assert causes(desk_records(path("VOD.L") + path("IBM"), [held(79, IBM=1, **{"VOD.L": 100})])[0]) == ["currency"]


def test_a_feed_that_goes_from_pence_to_pounds_and_says_so_has_no_leap():
    pence = [price | {"currency": "GBX"} for price in path("A")]
    mixed = pence[:60] + [price | {"currency": "GBP", "close": price["close"] / 100} for price in pence[60:]]
    ours, theirs = (desk_records(prices, [held(50, A=100)], currency="GBP") for prices in (mixed, pence))
    assert [record["pnl"] for record in ours[1:]] == pytest.approx([record["pnl"] for record in theirs[1:]])
    assert (ours[-1]["value"], ours[-1]["incomplete"]) == (pytest.approx(pence[-1]["close"]), [])


def test_a_change_of_unit_is_no_loss_under_daily_statements():
    records = desk_records(path("A", leap=0.01), [held(day, A=100) for day in range(50, 80)])
    assert [record["value"] for record in records] == pytest.approx([100 * price["close"] for price in path("A")[50:]])
    assert causes(records[-1]) == ["suspect_price"]


def test_the_config_outranks_a_statement_and_the_contradiction_is_told():
    statement = held(79, A=1) | {"instruments": {"A": {"multiplier": 10, "labels": {"sector": "oil"}}}}
    (record,) = desk_records(path("A"), [statement], instrument={"A": {"multiplier": 50}})
    assert record["value"] == pytest.approx(50 * path("A")[-1]["close"])
    assert "the multiplier of A is 50.0 by the config, and 10.0 by the positions" in record["alerts"][0]["message"]
    assert tomorrow(record)["es_by_label"]["0.01"]["sector"].keys() == {"oil"}


def test_a_file_of_instruments(tmp_path):
    file = write_csv(tmp_path / "terms.csv", [{"symbol": "A", "multiplier": 10}, {"symbol": "B", "multiplier": 2}])
    given = {"instruments": file, "instrument": {"B": {"multiplier": 3}}, "portfolios_only": True}
    positions = pd.DataFrame({"date": DATES[79], "symbol": ["A", "B"], "quantity": 1})
    with pytest.warns(UserWarning, match="the multiplier of B is 3.0 by the config"):
        (record,) = volstream.replay(pd.DataFrame(path("A") + path("B")), positions=positions, **given)
    assert record["value"] == pytest.approx(13 * path("A")[-1]["close"])


def test_a_future_leaves_the_book_at_its_expiry():
    terms = {"instrument": {"F": {"multiplier": 10, "expiry": DATES[60]}}}
    prices = path("F")[:61] + path("B", seed=2)
    records = desk_records(prices, [held(55, F=1, B=1), held(70, F=1, B=1)], **terms)
    last_day = records[5]
    assert last_day["pnl"] == pytest.approx(
        sum(k * (p[60]["close"] - p[59]["close"]) for k, p in ((10, path("F")), (1, path("B", 2))))
    )
    assert [leg["symbol"] for leg in last_day["positions"]] == ["B"]
    assert [causes(record) for record in records] == [[]] * 15 + [["expired"]] * 10


def test_a_stated_roll_is_no_gain():
    prices = path("CL")
    rolled = [price | {"close": price["close"] + 30 * (day >= 60)} for day, price in enumerate(prices)]
    rolled[60]["roll"] = 30
    ours, theirs = (desk_records(own, [held(50, CL=5)]) for own in (rolled, prices))
    assert [record["pnl"] for record in ours[1:]] == pytest.approx([record["pnl"] for record in theirs[1:]])
    assert not any(record["incomplete"] for record in ours)


def test_a_new_ticker_has_its_past_in_a_book_that_never_held_the_old_and_in_a_trade():
    prices = path("OLD")
    session = open_session(desk_settings())
    (record,) = feed(session, renamed(prices, 77, "NEW") + path("B"), [held(79, NEW=100)])
    assert var(record) == pytest.approx(var(desk_records(prices, [held(79, OLD=100)])[0]))
    feed(session, positions=[held(79, "OTHER", B=1)])
    answer = session.what_if("OTHER", {"B": -1, "NEW": 100})
    assert answer.after["1"].var_money["0.01"] == pytest.approx(var(record))


@pytest.mark.slow
def test_aig_under_a_new_name_in_november_2008(reference):
    prices = pd.read_csv(reference / "us20_2001_2015.csv.gz").query("symbol == 'AIG' and '2005' < date < '2008-11-15'")
    messages = prices[["symbol", "date", "close"]].to_dict("records")
    new = [message | {"symbol": "NEW"} if message["date"] >= "2008-11-10" else message for message in messages]
    new.append({"symbol": "AIG", "date": "2008-11-10", "becomes": {"NEW": 1}})
    same = desk_records(messages, [held("2008-11-03", AIG=1000)])[-1]
    assert var(desk_records(new, [held("2008-11-03", AIG=1000)])[-1]) == pytest.approx(var(same))


@pytest.mark.parametrize("definition", [{"holdings": {"A": 3, "B": 2}}, {"weights": {"A": 0.6, "B": 0.4}}])
def test_a_configured_portfolio_goes_on_through_a_new_ticker(definition):
    given = {"portfolio": {"DESK": definition}, "models": "ewma"}
    ours, theirs = (desk_records(own + path("B", seed=2), **given) for own in (renamed(path("A"), 60, "N"), path("A")))
    for field in ("value", "pnl", "return"):
        assert [record[field] for record in ours] == pytest.approx([record[field] for record in theirs])


def test_a_takeover_for_shares_and_cash_and_a_child_that_is_priced_late():
    a, b = path("A"), path("B", seed=2)
    message = {"symbol": "A", "date": DATES[60], "becomes": {"B": 0.3, "cash:USD": 60, "C": 2}}
    child = path("C", seed=3, first=5)[62:]
    records = desk_records([*a[:60], message, *b, *child], [held(55, A=100)], currency="USD")
    assert records[-1]["value"] == pytest.approx(30 * b[-1]["close"] + 6000 + 200 * child[-1]["close"])
    assert sum(record["pnl"] for record in records[1:]) == pytest.approx(records[-1]["value"] - records[0]["value"])
    assert [record["date"] for record in records if record["incomplete"]] == DATES[60:62]


def test_a_conversion_can_be_taken_back():
    session = open_session(desk_settings())
    records = feed(session, [*path("A"), {"symbol": "A", "date": DATES[60], "becomes": {"X": 2}}], [held(55, A=1)])
    records += feed(session, [{"symbol": "A", "date": DATES[60], "becomes": {"A": 1}}])
    assert as_revised(records) == as_revised(desk_records(path("A"), [held(55, A=1)]))


def test_a_later_statement_that_shows_a_split_revises_the_days_since():
    session = open_session(desk_settings())
    prices = path("A", leap=0.5)
    records = feed(session, until(prices, 65), [held(55, A=100)])
    assert causes(records[-1]) == ["suspect_price"]
    records += feed(session, after(prices, 65), [held(66, A=200)])
    right = desk_records(path("A"), [held(55, A=100)])
    for field in ("value", "incomplete"):
        assert [own[field] for own in as_revised(records).values()] == [pytest.approx(own[field]) for own in right]


@pytest.mark.parametrize(("leap", "is_exact"), [(0.5, False), (0.5, True), (0.8, True), (1.25, True)])
def test_a_book_that_is_rebalanced_after_a_crash_shows_no_split(leap, is_exact):
    prices = path("A", leap=leap)
    if is_exact:
        prices[60]["close"] = leap * prices[59]["close"]
    records = desk_records(prices, [held(day, A=10_000 / prices[day]["close"]) for day in range(55, 65)])
    assert records[5]["pnl"] == pytest.approx(10_000 * (prices[60]["close"] / prices[59]["close"] - 1))


def test_a_doubt_about_a_position_that_is_too_small_to_matter_changes_nothing():
    records = desk_records(path("A", leap=0.03) + path("B", seed=2), [held(55, A=1, B=100_000)])
    assert not any(record["incomplete"] for record in records)


@pytest.mark.parametrize(("split", "dividend"), [(4, 0), (1, 2.0), (0.1, 0), (2, 1.0)])
def test_adjusted_downloads_that_state_nothing_show_their_actions_where_they_overlap(split, dividend):
    traded = path("A", leap=1 / split)
    factor = (1 - dividend * split / traded[59]["close"]) / split
    first = [price | {"adjusted": True} for price in traded[:60]]
    second = [price | {"close": price["close"] * factor} for price in first[56:]] + [traded[60] | {"adjusted": True}]
    session = open_session(desk_settings())
    feed(session, first, [held(55, A=100)])
    (record,) = feed(session, second)
    assert record["pnl"] == pytest.approx(100 * (split * (traded[60]["close"] + dividend) - traded[59]["close"]))
    assert (record["incomplete"], feed(session, second)) == ([], [])


def test_a_close_that_was_downloaded_too_early_is_no_dividend():
    engine = volstream.Engine(portfolios_only=True)
    for price in path("A")[:60]:
        engine.push(**price, adjusted=True)
    with pytest.raises(volstream.Rejection, match="already has another close"):
        engine.push(**price | {"close": 0.99 * price["close"]}, adjusted=True)


def test_a_rejected_statement_makes_the_book_incomplete_until_the_next():
    engine = volstream.Engine(portfolios_only=True)
    prices = path("A")
    for message in [held(55, A=1), *prices[:60]]:
        engine.push(**message)
    with pytest.raises(volstream.Rejection):
        engine.push(**held(60, A="lots"))
    assert causes(engine.what_if("DESK", {})) == ["rejected_statement"]
    records = [record for message in [*prices[60:62], held(62, A=1), prices[62]] for record in engine.push(**message)]
    assert list(map(causes, records)) == [["rejected_statement"], ["rejected_statement"], []]


@pytest.mark.parametrize("first", ["", f"{DATES[70]},DESK,A,1\n"])
def test_a_rejected_statement_in_a_file(tmp_path, first):
    (tmp_path / "held.csv").write_text(f"date,portfolio,symbol,quantity\n{first}{DATES[79]},DESK,A,lots\n")
    files = [write_csv(tmp_path / "p.csv", path("A")), "--positions", tmp_path / "held.csv"]
    assert "INCOMPLETE" in in_process("replay", *files, "--portfolios-only", "--workers", 1, status=3).stdout


def test_a_limit_stays_at_its_level():
    def limit(levels, **terms):
        return desk_records(path("A"), [held(79, A=100)], levels=levels, book={"DESK": {"var_limit": 100} | terms})[0][
            "limit"
        ]

    assert limit("0.001") == limit("0.001,0.01,0.05") == limit("0.01") == limit("0.05")
    assert limit("0.01", limit_level=0.05)["used"] < 0.8 * limit("0.01")["used"]


def test_the_limit_is_tested_on_newer_positions_at_once_and_told_once():
    engine = volstream.Engine(portfolios_only=True, book={"DESK": {"var_limit": 1000}})
    prices = path("A")

    def told(*messages):
        for message in messages:
            engine.push(**message)
        return [alert["type"] for alert in engine.take_alerts() if "limit" in alert["type"]]

    assert told(held(55, A=1), *prices[:60]) == []
    assert told(held(60, A=10_000)) == ["var_limit"]
    assert engine.what_if("DESK", {})["gross_before"] == pytest.approx(10_000 * prices[59]["close"])
    assert told(*prices[60:62]) == []
    assert told(held(62, A=1)) == ["var_limit_cleared"]
    assert told(*prices[62:]) == []


def test_a_books_first_positions_may_be_newer_than_the_last_close():
    engine = volstream.Engine(portfolios_only=True)
    assert not [record for message in [*path("A"), held(80, A=100)] for record in engine.push(**message)]
    at_the_close = var(desk_records(path("A"), [held(79, A=100)])[0])
    assert engine.what_if("DESK", {})["before"]["1"]["var_money"]["0.01"] == pytest.approx(at_the_close)


def test_a_portfolio_in_percent_of_its_value_books_a_held_out_loss_as_a_breach():
    prices = path("A", leap=0.03) + path("B", seed=2)
    record = records_of("P", prices, portfolio={"P": {"holdings": {"A": 1, "B": 1}}}, models="ewma")[59]
    assert record["pnl"] == pytest.approx(sum(prices[day + 60]["close"] - prices[day + 59]["close"] for day in (0, 80)))
    assert (record["held"], causes(record)) == ("suspect_price", ["suspect_price"])
    assert "var_breach" in [alert["type"] for alert in record["alerts"]]


SESSION = [{"portfolio": "DESK", "date": NIGHT, "positions": {"A": 30}}, *history("A", 100)]


@pytest.mark.parametrize(
    ("action", "symbol", "opens_at", "pnl"),
    [
        ({"split": 2}, "A", 50.5, 30),
        ({"dividend": 8}, "A", 91, -30),
        ({"becomes": {"N": 4}}, "N", 26, 120),
    ],
)
def test_an_announced_action_is_no_loss_at_the_open_nor_at_the_close(action, symbol, opens_at, pnl):
    close = {"symbol": symbol, "date": TODAY, "close": opens_at}
    run = Watched([*SESSION, {"symbol": "A", "date": TODAY} | action, *ticks(symbol, [opens_at] * 12), close])
    assert [update["pnl"] for update in run.of("DESK")] == pytest.approx([pnl] * 3)
    assert [record["pnl"] for record in run.records if record["book"] == "DESK"][-1] == pytest.approx(pnl)
    assert not run.alerts


def test_live_updates_take_up_this_mornings_positions():
    day = ticks("A", [101] * 12)
    run = Watched([*SESSION, SESSION[0] | {"date": TODAY, "positions": {"A": 3000}}, *day], portfolios_only=True)
    before = Watched(SESSION + day, portfolios_only=True).updates[-1]
    update = run.updates[-1]
    assert (update["positions_as_of"], update["gross"]) == (TODAY, pytest.approx(303_000))
    assert update["next_day"]["var_money"]["0.01"] == pytest.approx(
        100 * before["next_day"]["var_money"]["0.01"], rel=1e-4
    )
