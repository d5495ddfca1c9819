"""Small made-up markets that once gave a plausible wrong number, through the command line."""

from pathlib import Path

import pytest

from tests.support import in_process, pool_var, read_records

CASES = Path(__file__).parents[1] / "cases" / "markets"


@pytest.fixture
def replay(tmp_path):
    """Gives the records, and all that the terminal shows."""

    def run(command):
        flags = ("--horizons", 1, "--particles", 1024, "--workers", 1, "--out", tmp_path / "out")
        done = in_process("replay", *command.split(), *flags, cwd=CASES)
        return read_records(tmp_path / "out"), done.stdout + done.stderr

    return run


def suspect_dates(records):
    return sorted({a["date"] for record in records for a in record["alerts"] if a["type"] == "suspect_price"})


def by_date(records, book):
    """As last revised."""
    return {record["date"]: record for record in records if record["book"] == book}


@pytest.mark.parametrize(
    ("command", "low", "high"),
    [
        ("thin.csv", 4, 6),
        ("penny.csv --models sv-t-lev,beta-t-egarch", 7, 11),
        ("cash_fund.csv --models sv,[nc]c-sv-h-r,sv-t-lev", 0.03, 0.05),
        ("cash_fund.csv", 0.03, 0.055),
    ],
)
def test_thin_trading_and_coarse_ticks(replay, command, low, high):
    records, _ = replay(command)
    assert low < pool_var(records[-1]) < high
    assert max(pool_var(record) for record in records if not record["warming_up"]) < 1.5 * high
    assert not [record for record in records if not record["warming_up"] and "held" in record]


@pytest.mark.parametrize("verdict", ["", "crash_verdict.jsonl"])
def test_a_leg_that_really_halves(replay, verdict):
    records, _ = replay(f"crash_half.csv {verdict} --portfolio P=AAA,BBB --models ewma")
    last = [record for record in records if record["book"] == "P"][-1]
    assert (last["value"], pool_var(last)) == pytest.approx((65.52, 14.98), abs=0.005)


def test_a_devaluation_counts_and_its_alert_shows(replay):
    records, told = replay("deval.csv --models ewma")
    (date,) = suspect_dates(records)
    day = by_date(records, "deval")[date]
    assert day["return"] == pytest.approx(40.5, abs=0.5)
    assert pool_var(day) > 5
    assert f'"date": "{date}", "verdict": "real"' in told


def test_a_spike_is_told_and_revised_away(replay, tmp_path):
    records, _ = replay("spike.csv --models ewma,beta-t-egarch")
    (date,) = suspect_dates(records)
    days = by_date(records, "spike")
    assert days[date]["held"] == "suspect_price"
    lines = (CASES / "spike.csv").read_text().splitlines()
    (tmp_path / "spike.csv").write_text("\n".join(line for line in lines if date not in line))
    clean = by_date(replay(f"{tmp_path / 'spike.csv'} --models ewma,beta-t-egarch")[0], "spike")
    assert [pool_var(days[day]) for day in clean if day > date] == [pool_var(clean[day]) for day in clean if day > date]
    assert pool_var(records[-1]) == pytest.approx(2.48, abs=0.005)


@pytest.mark.parametrize(("name", "move", "alerts"), [("small_split_twice", 0.03, 1), ("unapplied_split", 0.04, 0)])
def test_a_stated_split_is_applied_once(replay, name, move, alerts):
    records, _ = replay(f"{name}.csv --models ewma")
    rows = [line.split(",") for line in (CASES / f"{name}.csv").read_text().splitlines()[1:]]
    (date,) = (row[0] for row in rows if float(row[-1]) not in (0, 1))
    assert by_date(records, name)[date]["return"] == pytest.approx(move, abs=0.005)
    assert suspect_dates(records) == [date] * alerts
    assert pool_var(by_date(records, name)[date]) == pytest.approx(2.2, abs=0.1)


def test_monthly_prices_are_called_so(replay):
    records, told = replay("monthly.csv --models ewma")
    assert {record["step"] for record in records} == {"month"}
    assert "month" in told.replace("monthly.csv", "")
    assert not [word for word in ("daily", "omorrow", " days") if word in told + str(records)]


@pytest.mark.slow
def test_local_midnights_written_in_utc(replay):
    apart, aligned = (
        by_date(replay(f"{files} --config hedge.toml --models ewma")[0], "H")
        for files in ("LON.csv NYC.csv", "aligned.csv")
    )
    assert apart == aligned
    assert pool_var(apart["2021-09-30"]) == pytest.approx(2.77, abs=0.005)
    records, told = replay("wide_utc.csv --models ewma")
    assert (len(records), "daily prices" in told) == (58, True)


@pytest.mark.parametrize("name", ["tokyo", "frankfurt"])
def test_prices_outside_the_calendar_name_the_flag(replay, name):
    assert "--calendar" in replay(f"{name}.csv --models ewma")[1]


def test_a_stablecoin_is_read():
    assert len(in_process("prices", CASES / "coin.csv").stdout.splitlines()) == 80
