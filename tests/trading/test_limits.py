"""Stresses in the records, and limits on them, on ES and on the gross."""

import io
import re

import pandas as pd
import pytest

import volstream
from streamer.errors import UserError
from streamer.published.attention import concerns_of
from streamer.published.tidy import TableWriter, layout_for, records_in_table
from streamer.settings import load
from streamer.stresses import Shock
from streamer.web.latest import Latest
from streamer.web.metrics import Metrics
from streamer.workers.jobs import Display, Result
from tests.cli.test_record_files import typed
from tests.support import in_process, made_up_market, scraped, write_csv
from tests.trading.desk import DATES, as_revised, desk_records, held, tomorrow, until

PRICES = made_up_market(44, ["A", "B", "SPY", "EURUSD"])
WINDOW = f"{DATES[5]}:{DATES[38]}"
CHEAP = {"models": "book-ewma", "horizons": "1", "portfolios_only": True, "currency": "USD"}
STRESSES = {"stress": {"then": {"window": WINDOW}, "half": {"shock": "A=-50", "others_still": True}}}
SHOCKS = {"shock": ["SPY=-20", "EUR=+5"]}
LIMITS = {"book": {"DESK": {"var_limit": 1e6, "es_limit": 900, "gross_limit": 5e4, "stress_limit": {"half": 2e4}}}}
TRADES = [held(36, A=10, B=-5), held(40, A=1000, B=-5), held(42, A=10, B=-5)]


def close(symbol, day):
    return next(price["close"] for price in PRICES if (price["symbol"], price["date"]) == (symbol, DATES[day]))


@pytest.fixture(scope="module")
def records():
    found = desk_records(PRICES, TRADES, **CHEAP, **STRESSES, **SHOCKS, **LIMITS)
    return {DATES.index(record["date"]): record for record in found}


def test_each_record_has_the_stresses_of_its_own_positions_and_none_looks_ahead(records):
    gains = {
        leg: quantity * close(leg, 40) * (close(leg, 38) / close(leg, 5) - 1)
        for leg, quantity in (("A", 1000), ("B", -5))
    }
    assert records[40]["stress"]["then"]["gain"] == pytest.approx(sum(gains.values()), abs=0.005)
    assert records[40]["stress"]["half"]["worst"] == pytest.approx({"A": -500 * close("A", 40)})
    assert records[40]["stress"]["SPY=-20"]["gain"] < 0 < records[40]["stress"]["EUR=+5"]["gain"]
    assert records[37]["stress"]["then"]["gain"] is None
    assert "ends after the last close" in records[37]["stress"]["then"]["reason"]
    cut = desk_records(until(PRICES, 40), TRADES[:2], **CHEAP, **STRESSES, **SHOCKS, **LIMITS)
    assert cut == [records[day] for day in range(36, 41)]


def test_each_limit_is_told_when_it_is_passed_and_when_it_is_cleared(records):
    told = {
        day: [(alert["type"], alert["measure"]) for alert in record["alerts"] if "limit" in alert["type"]]
        for day, record in records.items()
    }
    measures = ["es", "gross", "stress:half"]
    assert {day: own for day, own in told.items() if own} == {
        40: [("limit", measure) for measure in measures],
        42: [("limit_cleared", measure) for measure in measures],
    }
    over = records[41]
    assert {measure: use["used"] for measure, use in over["limits"].items()} == pytest.approx(
        {
            "var": over["limit"]["used"],
            "es": tomorrow(over)["es_money"]["0.01"] / 900,
            "gross": over["gross"] / 5e4,
            "stress:half": 500 * close("A", 41) / 2e4,
        }
    )
    urgent = [concern.text for concern in concerns_of(*typed([over])) if concern.urgency == 3]
    assert urgent == [f"the {what} is over its limit" for what in ("ES", "gross", "loss in the stress half")]


def causes_in(alerts):
    """By measure: the earlier figure, and the two parts of the change, each with those that it names."""

    def number(text):
        return float(text.replace(",", ""))

    def part(total, named):
        return number(total), {name: number(own) for name, own in re.findall(r"(\w+) ([-+][\d,]+\.\d+)", named)}

    causes = {}
    for alert in alerts:
        if alert["type"] == "limit":
            told = re.search(
                r"It was (\S+) on .* is (\S+) from positions(.*) and (\S+) from the market(.*)", alert["message"]
            )
            causes[alert["measure"]] = (number(told[1]), part(told[2], told[3]), part(told[4], told[5]))
    return causes


def test_each_limits_alert_splits_the_change_as_a_book_that_did_not_trade_shows_it():
    """A is bought and B turned round, so the gross and the stresses count the trades differently."""
    old, new = {"A": 10, "B": -5}, {"A": 1000, "B": 300}
    limits = {"es_limit": 900, "gross_limit": 5e4, "stress_limit": 2e3}
    stresses = {"half": STRESSES["stress"]["half"], "up": {"shock": "B=-20", "others_still": True}}
    stresses["then"] = {"window": f"{DATES[5]}:{DATES[30]}"}
    stated = [held(39, **old), held(39, "LEFT", **old), held(40, **new)]
    found = as_revised(
        desk_records(until(PRICES, 40), stated, **CHEAP, stress=stresses, book=dict.fromkeys(["DESK", "LEFT"], limits))
    )
    before, left, now = (found[book, DATES[day]] for book, day in [("DESK", 39), ("LEFT", 40), ("DESK", 40)])
    causes = causes_in(now["alerts"])
    assert list(causes) == ["es", "gross", "stress:half", "stress:then", "stress:up"]
    for measure, (earlier, (positions, trades), (market, factors)) in causes.items():
        was, alone, is_now = (record["limits"][measure]["money"] for record in (before, left, now))
        assert (earlier, market, positions) == pytest.approx((was, alone - was, is_now - alone), abs=0.01)
        assert (sum(trades.values()), sum(factors.values())) == pytest.approx((positions, market), abs=0.02)
    _, (_, trades), (_, factors) = causes["gross"]
    assert trades == pytest.approx({"A": 990 * close("A", 40), "B": 295 * close("B", 40)}, abs=0.01)
    assert factors == pytest.approx({leg: abs(old[leg]) * (close(leg, 40) - close(leg, 39)) for leg in old}, abs=0.01)
    assert causes["stress:half"][1][1] == pytest.approx({"A": 495 * close("A", 40)}, abs=0.01)
    assert causes["stress:up"][0] == 0  # the short gained


def test_the_metrics_and_the_table_have_them(records):
    record = records[41]
    latest = Latest()
    latest.show(Result("DESK", display=Display(latest=typed([record])[0])))
    sample = scraped(Metrics(latest))
    gain = record["stress"]["half"]["gain"]
    assert sample("volstream_stress_gain_money", {"book": "DESK", "stress": "half"}) == gain
    assert sample("volstream_limit_used_ratio", {"book": "DESK", "measure": "es"}) == record["limits"]["es"]["used"]
    file = io.BytesIO()
    table = TableWriter(file, layout_for([1], [0.01], [], ["half", "then"]))
    for own in typed(list(records.values())):
        table.append(own)
    table.close()
    row = pd.read_parquet(file).query("model == 'pool'").iloc[41 - 36]
    assert row["stress_half"] == gain
    assert dict(row["es_contributions_1_0.01"]) == tomorrow(record)["es_contributions"]["0.01"]
    assert list(records_in_table(file)) == typed(list(records.values()))


def pushed(engine, messages):
    return [record for message in messages for record in engine.push(**message)]


@pytest.mark.parametrize("book", [{}, {"portfolio": "P=A,B"}])
def test_a_day_waits_for_a_shocked_series_and_is_revised_if_that_comes_late(book):
    settings = CHEAP | {"shock": "SPY=-20"} | book
    prices = [price for price in until(PRICES, 30) if price["symbol"] != "EURUSD"]
    positions = [] if book else [held(26, A=10)]
    in_turn = pushed(volstream.Engine(**settings), [*positions, *prices])  # SPY is the last of each day
    assert not [record for record in in_turn if "revision" in record and record["date"] > DATES[1]]
    assert in_turn[-1]["date"] == DATES[30]
    assert not book or in_turn[3]["stress"]["SPY=-20"]["reason"] == "there are too few prices for A, B"
    assert in_turn[-1]["stress"]["SPY=-20"]["gain"] < 0
    engine = volstream.Engine(**settings)
    late = pushed(
        engine, [*positions, *(price for price in prices if price["symbol"] != "SPY" or price["date"] < DATES[28])]
    )
    late += engine.flush()
    assert late[-1]["date"] == DATES[30]
    late += pushed(engine, [price for price in prices if price["symbol"] == "SPY" and price["date"] >= DATES[28]])
    assert as_revised(late + engine.flush()) == as_revised(in_turn)


def test_a_restart_tells_no_breach_again_and_a_new_shock_revises_only_the_last_day(tmp_path):
    limit = {"book": {"DESK": {"gross_limit": 5e4}}}

    def told(engine):
        return [alert["type"] for alert in engine.take_alerts() if "limit" in alert["type"]]

    with volstream.Engine(state=tmp_path, **CHEAP, **limit) as engine:
        pushed(engine, [*until(PRICES, 39), TRADES[0]])
        assert engine.what_if("DESK", {"A": 1000})["limits"]["gross"]["used"] > 1
        assert told(engine) == []
        pushed(engine, [TRADES[1]])  # newer than the last close
        alerts = engine.take_alerts()
        assert [alert["type"] for alert in alerts if "limit" in alert["type"]] == ["limit"]
        bought = pytest.approx(990 * close("A", 39), abs=0.01)
        assert causes_in(alerts)["gross"][1:] == ((bought, {"A": bought}), (0, {}))
    with volstream.Engine(state=tmp_path, shock="SPY=-20", **CHEAP, **limit) as engine:
        later = pushed(engine, [price for price in PRICES if DATES[39] < price["date"] <= DATES[41]])
        assert [record["date"] for record in later] == DATES[39:42]
        assert all(record["stress"]["SPY=-20"]["gain"] < 0 for record in later)
        assert told(engine) == []


def test_replay_fails_over_any_limit_and_says_what_it_could_not_stress(tmp_path):
    (tmp_path / "c.toml").write_text('[stress.crash]\nshock = "SPY=-90"\n[book.DESK]\nstress_limit.crash = 1\n')
    (tmp_path / "held.csv").write_text(f"date,portfolio,symbol,quantity\n{DATES[42]},DESK,A,10\n")
    files = [
        write_csv(tmp_path / "p.csv", PRICES),
        "--positions",
        tmp_path / "held.csv",
        "--config",
        tmp_path / "c.toml",
    ]
    flags = ["--models", "book-ewma", "--symbols", "A", "--portfolios-only", "--workers", 1, "--fail-over-limit"]
    said = in_process("replay", *files, *flags, "--stress", "lehman", "--shock", "SPX=-20", status=4).stdout
    said = " ".join(said.split())
    assert "the loss in the stress crash is over its limit of 1" in said
    assert "the stress lehman has no figure: no leg and no index has prices" in said
    assert "the shock moves SPX, which has no prices" in said


def test_variables_give_stresses_too(monkeypatch):
    monkeypatch.setenv("VOLSTREAM_STRESS", "lehman,brexit")
    monkeypatch.setenv("VOLSTREAM_SHOCK", "ES=F=-5,EUR=+5;SPY=-20")
    stresses = load().stresses
    assert list(stresses) == ["lehman", "brexit", "ES=F=-5,EUR=+5", "SPY=-20"]
    assert stresses["ES=F=-5,EUR=+5"] == Shock({"ES=F": -5, "EUR": 5})


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"stress": "lehmann"}, "did you mean 'lehman'"),
        ({"stress": {"x": {"windows": "lehman"}}}, "did you mean 'window'"),
        ({"stress": {"x": {"window": "lehman", "shock": "A=1"}}}, "not both"),
        ({"shock": "SPY"}, "is no shock"),
        ({"book": {"D": {"stress_limit": 5}}}, "there is no"),
        ({"stress": "lehman", "book": {"D": {"stress_limit": {"leman": 5}}}}, "did you mean 'lehman'"),
    ],
)
def test_a_bad_stress_is_refused_at_the_start(given, said):
    with pytest.raises(UserError, match=said):
        load(**given)
