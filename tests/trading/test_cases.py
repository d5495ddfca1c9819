"""A desk's ordinary input, through the command. Each folder of cases/books is made up after a real case."""

import json
from pathlib import Path

import pytest

from tests.support import in_process, read_records
from tests.trading.desk import tomorrow

CASES = Path(__file__).parent.parent / "cases" / "books"
DAY = "2023-06-28"


class Replay:
    """One run in a case's folder, with `also` as further messages."""

    def __init__(self, folder, case, *arguments, also=(), status=0):
        files = (
            []
            if any(str(word).endswith(".csv") for word in arguments)
            else ["prices.csv", "--positions", "positions.csv"]
        )
        if files and (CASES / case / "book.toml").exists():
            files += ["--config", "book.toml"]
        if also:
            (folder / "also.jsonl").write_text("".join(json.dumps(message) + "\n" for message in also))
            files.insert(0, folder / "also.jsonl")
        out = folder / f"out{len(list(folder.iterdir()))}.jsonl"
        flags = ["--portfolios-only", "--horizons", 1, "--workers", 1, "--out", out]
        done = in_process("replay", *files, *arguments, *flags, status=status, cwd=CASES / case)
        self.table, self.told = done.stdout, done.stderr
        self.records = read_records(out)
        self.last = self.records[-1]

    def on(self, date, book=None):
        return [record for record in self.records if record["date"] == date and book in (None, record["book"])][-1]

    def alert(self, kind):
        return next(alert for record in self.records for alert in record["alerts"] if alert["type"] == kind)


@pytest.fixture
def replay(tmp_path):
    return lambda *arguments, **options: Replay(tmp_path, *arguments, **options)


def var(record):
    return tomorrow(record)["var_money"]["0.01"]


def cents(amount):
    return pytest.approx(amount, abs=0.005)


def causes(record):
    return [(entry["cause"], entry.get("symbol")) for entry in record["incomplete"]]


@pytest.mark.parametrize(
    ("case", "flags", "field", "right"),
    [
        ("foreign-future", [], "pnl", 3458.88),
        ("fx-pair", [], "pnl", 8818.00),
        ("fx-pair-cash", ["--currency", "USD"], "pnl", 8715.60),
        ("pence", [], "value", 4449.50),
        ("currency-column", ["--currency", "USD"], "value", 93354.00),
        ("cross-rate", [], "value", 73102.77),
        ("two-snapshots", [], "gross", 100_000),
    ],
)
def test_the_last_day_is_right_to_the_cent(replay, case, flags, field, right):
    last = replay(case, *flags).last
    assert (last[field], last["incomplete"]) == (cents(right), [])


def test_a_rate_has_the_risk_of_the_two_currencies(replay):
    as_a_leg = var(replay("fx-pair").last)
    assert as_a_leg > 10_000
    assert var(replay("fx-pair-cash", "--currency", "USD").last) == pytest.approx(as_a_leg, rel=0.03)


def test_currencies_are_not_added_up_in_silence(replay):
    assert causes(replay("currency-column", status=3).last) == [("currency", None)]
    run = replay("cross-rate")
    assert (run.alert("terms")["symbols"], run.last["gaps"]["currency_assumed"]) == (["BETA"], ["BETA"])


def test_an_adjusted_file_is_valued_as_it_traded(replay):
    run = replay("adjusted-split", "ALFA.csv", "--positions", "positions.csv")
    assert (run.on("2023-06-27")["value"], run.on(DAY)["pnl"]) == (cents(4253), cents(-18))
    assert run.last["positions"] == [{"symbol": "ALFA", "quantity": 100, "price": 43.1, "value": 4310}]


def test_nightly_downloads_across_a_split_and_a_dividend(replay, tmp_path):
    for night in (1, 2):
        split = replay(
            "nightly-split", f"night{night}/XYZ.csv", "--positions", f"positions{night}.csv", "--state", tmp_path / "s"
        )
        paid = replay(
            "nightly-dividend", f"night{night}/XYZ.csv", "--positions", "positions.csv", "--state", tmp_path / "d"
        )
    assert (split.last["pnl"], var(split.last)) == (cents(5067.60), pytest.approx(12_000, rel=0.03))
    assert (len(split.records), "rejected" in split.told, paid.last["pnl"]) == (1, False, cents(0))


@pytest.mark.parametrize("kept", ["with the config", "by the journal alone"])
def test_a_night_without_the_config_changes_nothing(replay, tmp_path, kept):
    state = ["--state", tmp_path / "state"]
    replay("config-left-out", "night1.csv", "--positions", "positions.csv", "--config", "book.toml", *state)
    if kept == "by the journal alone":
        (tmp_path / "state" / "config.json").unlink()
    last = replay("config-left-out", "night2.csv", "--fail-over-limit", *state, status=4).last
    at_once = ["night1.csv", "night2.csv", "--positions", "positions.csv", "--config", "book.toml"]
    assert var(last) == var(replay("config-left-out", *at_once).last) == pytest.approx(66_600, rel=0.05)
    assert last["limit"] == {"var_money": 40_000, "used": pytest.approx(var(last) / 40_000), "level": 0.01}


def test_a_config_entry_that_matches_nothing_is_named(replay):
    told = replay("config-typo").told
    assert "'Eq', which matches no portfolio; did you mean 'EQ'?" in told
    assert "'aaa', which matches no symbol; did you mean 'AAA'?" in told


def test_huge_moves_are_losses(replay):
    run = replay("huge-moves", status=3)
    other_leg = 100 * (98.5358 - 97.8797)
    for book, symbol, loss in (("D_BUST", "BUST", 1_025_260), ("D_BID", "BID", 2_525_300)):
        record = run.on("2024-06-26", book)
        assert (record["pnl"], causes(record)) == (cents(other_leg - loss), [("suspect_price", symbol)])
        assert "var_breach" in [alert["type"] for alert in record["alerts"]]
    assert run.on("2024-06-28", "D_HALT")["incomplete"] == []
    verdicts = [{"symbol": symbol, "date": "2024-06-26", "verdict": "real"} for symbol in ("BUST", "BID")]
    assert replay("huge-moves", also=verdicts).on("2024-06-26", "D_BID")["pnl"] == cents(other_leg - 2_525_300)


def test_a_fall_that_rebounds_is_a_loss_and_a_breach(replay):
    run = replay("fall-and-rebound")
    assert run.on("2024-06-26")["pnl"] == cents(-79_317)
    assert "var_breach" in [alert["type"] for alert in run.on("2024-06-26")["alerts"]]
    assert run.on("2024-06-27")["pnl"] == cents(74_360)


def test_a_close_of_zero_waits_for_a_verdict(replay):
    run = replay("zero-close", status=3)
    assert causes(run.last) == [("suspect_price", "BUST")]
    ruled = replay("zero-close", also=[run.alert("incomplete")["send"]])
    assert (ruled.last["value"], ruled.on("2024-06-26")["pnl"]) == (cents(100_000), cents(470.2 - 993_880))


def test_what_is_sold_without_a_price_is_booked_at_the_next(replay):
    run = replay("sold-while-stale")
    assert causes(run.on("2024-06-27")) == [("stale_price", "BBB")]
    assert run.last["pnl"] == cents(10_000 * (45.0033 - 50.0037) + 100 * (100 - 100.3102))


def test_a_quantity_that_changed_to_match_settles_a_split(replay):
    record = replay("reverse-unstated").on(DAY)
    assert (record["pnl"], record["incomplete"]) == (cents(-2690), [])
    assert min(day["pnl"] for day in record["worst_days"]) > -0.05 * record["value"]


def test_a_split_that_is_upside_down_is_not_applied(replay):
    run = replay("split-inverted", status=3)
    ruling = run.alert("suspect_price")["if_split"]
    assert (run.on(DAY)["value"], ruling["split"]) == (cents(41_220), 2)
    assert replay("split-inverted", also=[ruling]).on(DAY)["pnl"] == cents(-2680)


@pytest.mark.parametrize(
    ("case", "becomes", "pnl"),
    [
        ("spin-off", {"ALFA": 1, "BETA": 0.5}, -1320),
        ("ticker-change", {"BETA": 1}, -2600),
        ("cash-merger", {"cash:USD": 36.28}, 520),
    ],
)
def test_an_event_that_no_message_states_is_offered_and_then_booked(replay, case, becomes, pnl):
    run = replay(case, "--currency", "USD", status=3)
    message = run.alert("incomplete")["send"]
    assert message == {"symbol": "ALFA", "date": DAY, "becomes": becomes}
    assert causes(run.last) == [("corporate_action", "ALFA")]
    told = replay(case, "--currency", "USD", also=[message])
    assert (told.on(DAY)["pnl"], told.on(DAY)["incomplete"]) == (cents(pnl), [])
    assert case == "ticker-change" or told.on(DAY)["alerts"] == []


def test_a_new_ticker_has_the_risk_of_the_old(replay):
    renamed = replay("ticker-change", also=[{"symbol": "ALFA", "date": DAY, "becomes": {"BETA": 1}}])
    same = replay("ticker-same")
    assert var(same.on(DAY)) > 2 * 1380  # which it had without its past
    assert list(map(var, renamed.records)) == pytest.approx(list(map(var, same.records)))


def test_newer_positions_are_in_the_table_and_in_no_dated_record(replay, tmp_path):
    (tmp_path / "limit.toml").write_text("[book.EQ]\nvar_limit = 50000\n")
    run = replay("newer-positions", "--config", tmp_path / "limit.toml", "--fail-over-limit", status=4)
    assert (var(run.last), run.last["positions_as_of"]) == (pytest.approx(2097, rel=0.05), "2024-06-27")
    (row,) = (line for line in run.table.splitlines() if line.startswith("EQ ") and "2024-06-28" in line)
    assert f"{100 * var(run.last):,.0f}" in row
    assert "positions of 2024-07-01" in row
    assert "is above the limit of 50,000" in run.told


def test_a_desk_that_is_missing_from_the_last_export_stands_out(replay):
    run = replay("desk-missing")
    assert [run.on("2024-06-28", book)["positions_as_of"] for book in ("EQ", "OLD")] == ["2024-06-28", "2024-06-20"]
    assert [line[:3] for line in run.table.splitlines() if "positions of 2024-06-20" in line] == ["OLD"]


def test_a_spread_has_one_risk_however_young_its_far_contract_is(replay):
    records = replay("young-contract").records
    risks = [var(record) for record in records]
    assert max(risks) < 1.15 * min(risks) < 1.5 * 1328  # which historical simulation gives
    assert [list(record["gaps"]["proxied"].values()) for record in records if "300" not in record["book"]] == [
        [["CLQ4"]]
    ] * 3
