"""Profit and loss against independent books: of made-up firms in every form of input, and on real prices."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volstream
from tests.support import in_process, read_records
from tests.trading.desk import as_revised, tomorrow
from tests.trading.firm import DATES, DAYS, FIRST, Firm

CENT = 0.005
FLAGS = ["--currency", "USD", "--portfolios-only", "--models", "book-ewma", "--horizons", 1, "--workers", 1]
QUICK = {"portfolios_only": True, "models": "book-ewma", "horizons": "1"}
ALL = range(DAYS)
seeds = st.integers(0, 2**32)


def published(folder, *arguments, status=0):
    told = in_process("replay", *arguments, *FLAGS, "--out", folder / "out.jsonl", status=status).stderr
    assert not [line for line in told.splitlines() if "rejected" in line and "OIL" not in line]  # which it may not hold
    return {date: record for (_, date), record in as_revised(read_records(folder / "out.jsonl")).items()}


def assert_the_firms(records, firm):
    assert {date: record["incomplete"] for date, record in records.items()} == {date: [] for date in DATES[FIRST:]}
    assert {date: records[date]["pnl"] for date in firm.gains} == pytest.approx(firm.gains, abs=CENT, rel=0)
    for date, record in records.items():
        paid_for = [leg["value"] for leg in record["positions"] if leg["symbol"] not in ("OIL", "BUND", "USDJPY")]
        assert sum(paid_for) == pytest.approx(firm.values[date], abs=CENT, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["as traded", "adjusted", "both closes"])
@settings(max_examples=12)
@given(seed=seeds)
def test_every_form_of_the_prices_gives_the_firms_own_books(tmp_path_factory, form, seed):
    folder = tmp_path_factory.mktemp("firm")
    firm = Firm(seed)
    prices = firm.as_traded(folder, ALL) if form == "as traded" else firm.downloaded(folder, ALL, form != "adjusted")
    assert_the_firms(published(folder, *prices, *firm.messages(folder, ALL), *firm.positions(folder, ALL)), firm)


@pytest.mark.slow
@settings(max_examples=6)
@given(seed=seeds, rows=st.sampled_from([1, 5, DAYS]), both_closes=st.booleans())
def test_so_do_nightly_downloads(tmp_path_factory, seed, rows, both_closes):
    folder = tmp_path_factory.mktemp("nights")
    firm = Firm(seed)
    for night in range(FIRST, DAYS):
        days = range(max(night + 1 - rows, 0) if night > FIRST else 0, night + 1)
        files = [
            *firm.downloaded(folder, days, both_closes),
            *firm.messages(folder, days),
            *firm.positions(folder, [night]),
        ]
        records = published(folder, *files, "--state", folder / "state")
    assert_the_firms(records, firm)


@pytest.mark.slow
@settings(max_examples=20)
@given(seed=seeds)
def test_without_the_splits_and_events_a_day_is_right_or_says_that_it_is_not(tmp_path_factory, seed):
    """Daily statements then show each. A trade on the day of an event hides it, so there are none."""
    folder = tmp_path_factory.mktemp("untold")
    firm = Firm(seed, trades=False)
    prices = firm.as_traded(folder, ALL, with_splits=False)
    held = {name for statement in firm.statements.values() for name in statement}
    events = [DATES[day] for name, day in firm.conversions if day > FIRST and name in held]
    records = published(folder, *prices, *firm.positions(folder, ALL), status=3 if events else 0)
    for date, gain in firm.gains.items():
        assert records[date]["incomplete"] or records[date]["pnl"] == pytest.approx(gain, abs=CENT, rel=0)
        assert bool(records[date]["incomplete"]) == any(event <= date for event in events)


def frame_of(rows):
    return pd.DataFrame(rows, columns=["date", "portfolio", "symbol", "quantity"])


def gains_of(records):
    return pd.Series({date: record["pnl"] for (_, date), record in as_revised(records).items()}).dropna()


@pytest.mark.slow
def test_twenty_stocks_as_they_traded(reference):
    prices = pd.read_csv(reference / "us20_unadjusted_2000_2015.csv.gz")
    close, dividend, split = (
        prices.pivot(index="date", columns="symbol", values=name) for name in ("close", "dividend", "split")
    )
    first = close.iloc[0].dropna().index
    records = volstream.replay(
        prices, positions=frame_of([(close.index[0], "B", name, 1000) for name in first]), **QUICK
    )
    shares = 1000 * split[first].fillna(1).cumprod()
    dividend.loc["2002-08-21", "C"] = 0  # 24.15 on a price that does not move, which is the source's mistake
    plain = ((shares * close[first].ffill()).diff() + shares * dividend[first].fillna(0)).sum(axis=1)[1:]
    assert gains_of(records).to_dict() == pytest.approx(plain.to_dict(), abs=CENT, rel=0)
    # Two crashes of about 30%, that dividend, and two spin-offs that the source writes as splits.
    doubted = {entry["symbol"] for record in records for entry in record["incomplete"]}
    assert doubted == {"PG", "HD", "C", "F", "HPQ"}


@pytest.mark.slow
def test_crude_oil_rolled_at_each_expiry_through_its_negative_price(reference):
    prices = pd.read_csv(reference / "wti_futures_2007_2020.csv.gz").query("date >= '2019-09-01'")
    close = prices.pivot(index="date", columns="symbol", values="close")
    front = prices[prices.expiry > prices.date].sort_values("expiry").groupby("date").symbol.first()["2020-01-02":]
    held = frame_of([(date, "OIL", name, 10) for date, name in front.items()]).assign(multiplier=1000)
    held["expiry"] = held.symbol.map(prices.groupby("symbol").expiry.first())
    records = volstream.replay(prices[["date", "symbol", "close"]], positions=held, **QUICK)
    plain = {date: 10_000 * close[name].diff()[date] for date, name in front.shift().dropna().items()}
    assert gains_of(records).to_dict() == pytest.approx(plain, abs=CENT, rel=0)
    (worst,) = (record for record in records if record["date"] == "2020-04-20")
    assert (worst["pnl"], worst["positions"][0]["price"], worst["incomplete"]) == (pytest.approx(-559_000), -37.63, [])
    assert tomorrow(worst)["var_money"]["0.01"] > 100_000


@pytest.mark.slow
def test_london_stocks_in_pence_in_a_book_of_dollars(reference):
    """The pound's rate is crossed from the two that the ECB publishes."""
    from currency_converter import CurrencyConverter

    prices = pd.read_csv(reference / "london_pence_2005_2014.csv.gz").query("'2008' <= date < '2010'")
    close = prices.pivot(index="date", columns="symbol", values="close")
    ecb = CurrencyConverter(fallback_on_missing_rate=True)
    days = pd.to_datetime(close.index).date
    rates = pd.DataFrame(
        {f"EUR{c}": [ecb.convert(1, "EUR", c, day) for day in days] for c in ("USD", "GBP")}, close.index
    )
    held = frame_of([(close.index[0], "UK", name, 1000) for name in close])
    terms = {"currency": "USD", "instrument": {"*.L": {"currency": "GBp"}}}
    records = volstream.replay(close.join(rates), positions=held, **QUICK | terms)
    plain = (1000 * close.ffill().sum(axis=1) / 100 * rates.EURUSD / rates.EURGBP).diff()[1:]
    assert gains_of(records).to_dict() == pytest.approx(plain.to_dict(), abs=CENT, rel=0)
