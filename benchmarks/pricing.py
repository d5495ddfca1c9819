"""How good the options' prices are, and how fast they come, beside QuantLib."""

import time

import numpy as np
import pandas as pd
import QuantLib as ql

from benchmarks.common import data, publish, table
from benchmarks.option_peer import DAY, peer_options, peer_prices
from filters.pricing.options import AMERICAN, DELTA, PRICE, SPOT, YEARS, bounds, implied_volatilities, priced
from filters.pricing.revaluation import OptionBatch, option_gains
from streamer.instruments import years_in

LIVES = {"up to 3 months": (2, 91), "3 months to 1 year": (92, 365), "1 to 3 years": (366, 1095)}
OPTIONS = 200
# The spot's return, and the multiple of the volatility.
MOVES = {"a bad day": (-0.03, 1.1), "a crash": (-0.2, 2.0)}
STEPS = 400
SCENARIOS = 750
DIVIDEND_YIELD = 0.019
NEAR = 0.02


def ordinary_options(count, least_days, most_days):
    """A table of American options on a spot of 100, and their volatilities. A fifth are on futures."""
    rng = np.random.default_rng(most_days)
    years = rng.integers(least_days, most_days + 1, count) * DAY
    volatilities = rng.uniform(0.1, 0.6, count)
    strikes = 100 * np.exp(rng.uniform(-1.5, 1.5, count) * volatilities * np.sqrt(years))
    rates = rng.uniform(0, 0.06, count)
    payouts = np.where(rng.random(count) < 0.2, rates, rng.uniform(0, 0.04, count))
    signs = rng.choice([-1.0, 1.0], count)
    return np.array([signs, np.full(count, 100.0), strikes, years, rates, payouts, np.ones(count)]), volatilities


def batch_of(terms, volatilities):
    count = len(volatilities)
    return OptionBatch(terms, priced(terms, volatilities), volatilities, np.ones(count), np.zeros(count))


def as_european(terms):
    european = terms.copy()
    european[AMERICAN] = 0
    return european


def fine_engine(process):
    return ql.FdBlackScholesVanillaEngine(process, 2 * STEPS, STEPS)


def typical_and_worst(errors):
    return f"{np.median(abs(errors)):.4f} / {abs(errors).max():.3f}"


def american_errors(least_days, most_days):
    """By the title of a row."""
    terms, volatilities = ordinary_options(OPTIONS, least_days, most_days)
    peers = peer_options(terms, volatilities, fine_engine)
    prices, deltas = np.array([(peer.option.NPV(), peer.option.delta()) for peer in peers]).T
    batch = batch_of(terms, volatilities)
    european = batch_of(as_european(terms), volatilities)
    marked = implied_volatilities(terms, prices)
    # A price that is only the payoff tells no volatility.
    at_marks = batch_of(terms, np.where(np.isnan(marked), volatilities, marked))
    errors = {
        "price": batch.figures[PRICE] - prices,
        "price, if taken as European": european.figures[PRICE] - prices,
        "delta": batch.figures[DELTA] - deltas,
        "delta, if taken as European": european.figures[DELTA] - deltas,
    }
    for title, (spot, times) in MOVES.items():
        later = terms.copy()
        later[SPOT] *= 1 + spot
        later[YEARS] -= DAY
        gains = peer_prices(later, volatilities * times, fine_engine) - prices
        scenario = np.array([spot]), np.log([times]), DAY
        ours = option_gains(batch, *scenario)[:, 0]
        again = priced(later, volatilities * times)[PRICE] - batch.figures[PRICE]
        errors[f"gain in {title}"] = ours - gains
        errors[f"gain in {title}, at the volatility that the fine price implies"] = (
            option_gains(at_marks, *scenario)[:, 0] - gains
        )
        errors[f"gain in {title}, if taken as European"] = option_gains(european, *scenario)[:, 0] - gains
        errors[f"gain in {title}, against our own price there"] = ours - again
    return errors


def american_table():
    columns = [american_errors(*days) for days in LIVES.values()]
    rows = [[title, *(typical_and_worst(errors[title]) for errors in columns)] for title in columns[0]]
    return table(["American options on a spot of 100: median / worst error", *LIVES], rows)


def index_volatility_gaps():
    """For calls and for puts: ours less the exchange's in points, and how many prices are too low to have one."""
    quotes = pd.read_csv(data("spx_options_2019.csv.gz"), parse_dates=["date", "expiry"])
    quotes["years"] = (quotes.expiry - quotes.date).dt.days * DAY
    is_near = abs(quotes.strike / quotes.underlying - 1) <= NEAR
    quotes = quotes[is_near & (quotes.iv > 0) & (quotes.bid > 0) & (quotes.years >= 7 * DAY)]
    curve = pd.read_csv(data("treasury_curve_2000_2019.csv.gz"), parse_dates=["date"])
    curve = curve.pivot(index="date", columns="symbol", values="close")
    curve = curve.rename(columns=lambda symbol: years_in(symbol.removeprefix("UST"))).sort_index(axis=1)
    rates = np.empty(len(quotes))
    for date, places in quotes.groupby("date").indices.items():
        yields = curve.loc[date].dropna()
        # The Treasury quotes them with two payments a year.
        rates[places] = 2 * np.log1p(np.interp(quotes.years.iloc[places], yields.index, yields) / 200)
    signs = np.where(quotes.type == "C", 1.0, -1.0)
    payouts = np.full(len(quotes), DIVIDEND_YIELD)
    terms = np.array([signs, quotes.underlying, quotes.strike, quotes.years, rates, payouts, np.zeros(len(quotes))])
    prices = np.array((quotes.bid + quotes.ask) / 2)
    gaps = 100 * (implied_volatilities(terms, prices) - quotes.iv.to_numpy())
    is_sound = prices > bounds(terms)[0]
    return {
        title: (gaps[chosen & is_sound], np.sum(chosen & ~is_sound))
        for title, chosen in (("calls", signs > 0), ("puts", signs < 0))
    }


def index_table():
    rows = []
    for title, (gaps, unsound) in index_volatility_gaps().items():
        median, high = np.quantile(abs(gaps), [0.5, 0.95])
        rows.append([title, f"{len(gaps):,}", unsound, f"{median:.2f}", f"{high:.2f}", f"{np.median(gaps):+.2f}"])
    headings = [
        "S&P 500 options: implied volatility in points",
        "quotes",
        "left out, under the arbitrage bound",
        "median gap",
        "95th percentile",
        "median of ours less Cboe's",
    ]
    return table(headings, rows)


def least_seconds(function):
    taken = []
    for _ in range(5):
        began = time.process_time()
        function()
        taken.append(time.process_time() - began)
    return min(taken)


def speed_row(title, terms, volatilities, engine):
    rng = np.random.default_rng(0)
    spots = rng.normal(0, 0.02, SCENARIOS)
    factor = rng.normal(0, 0.05, SCENARIOS)
    batch = batch_of(terms, volatilities)
    amounts = np.ones(len(volatilities))
    peers = peer_options(terms[:, :40], volatilities[:40], engine)
    moves = list(zip((100 * (1 + spots)).tolist(), np.exp(factor).tolist(), strict=True))

    def by_peer():
        for peer, volatility in zip(peers, volatilities.tolist(), strict=False):
            for spot, times in moves:
                peer.spot.setValue(spot)
                peer.volatility.setValue(volatility * times)
                peer.option.NPV()

    ours = least_seconds(lambda: option_gains(batch, spots, factor, DAY, amounts)) / len(amounts) / SCENARIOS
    theirs = least_seconds(by_peer) / len(peers) / SCENARIOS
    return [title, f"{1e9 * ours:.1f}", f"{1e9 * theirs:,.0f}", f"{theirs / ours:.0f}"]


def speed_table():
    terms, volatilities = ordinary_options(2000, 2, 365)
    rows = [
        speed_row("European", as_european(terms), volatilities, ql.AnalyticEuropeanEngine),
        speed_row("American", terms, volatilities, ql.BaroneAdesiWhaleyApproximationEngine),
    ]
    return table(
        ["nanoseconds for an option in a scenario", "volstream", "QuantLib from Python", "times as fast"], rows
    )


def main():
    publish("pricing", american_table(), index_table(), speed_table())


if __name__ == "__main__":
    main()
