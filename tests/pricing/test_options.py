"""Options' prices, greeks and implied volatilities, against QuantLib."""

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose, assert_array_less

from benchmarks.option_peer import peer_options, peer_prices
from benchmarks.pricing import index_volatility_gaps
from filters.pricing.options import (
    AMERICAN,
    BOUNDARY,
    DELTA,
    GAMMA,
    PAYOUT,
    PRICE,
    RATE,
    SIGN,
    SPOT,
    STRIKE,
    THETA,
    VEGA,
    YEARS,
    bounds,
    implied_volatilities,
    priced,
)
from tests.pricing.terms import changed, column, extreme_options, size_of, some

both_exercises = pytest.mark.parametrize("is_american", [False, True], ids=["European", "American"])


def in_money(table, volatilities, figures):
    """The price and the greeks for moves in proportion, as shares of the option's size."""
    spot = table[SPOT]
    return figures[:5] * [np.ones(len(spot)), spot, spot**2, volatilities, table[YEARS]] / size_of(table)


def test_european_prices_and_greeks():
    table, volatilities = extreme_options(3000, is_american=False)
    options = peer_options(table, volatilities, ql.AnalyticEuropeanEngine)
    names = ("NPV", "delta", "gamma", "vega", "theta")
    theirs = np.array([[getattr(peer.option, name)() for peer in options] for name in names])
    ours = priced(table, volatilities)
    assert_allclose(in_money(table, volatilities, ours), in_money(table, volatilities, theirs), rtol=1e-9, atol=1e-12)


def test_european_implied_volatilities():
    table, volatilities = extreme_options(1500, is_american=False, seed=1)
    options = peer_options(table, volatilities, ql.AnalyticEuropeanEngine)
    prices = np.array([peer.option.NPV() for peer in options])
    ours = implied_volatilities(table, prices)
    telling = np.flatnonzero(np.array([peer.option.vega() for peer in options]) * volatilities > 1e-6 * size_of(table))
    assert len(telling) > 1000
    theirs = [options[i].option.impliedVolatility(prices[i], options[i].process, 1e-11, 500, 1e-3, 20) for i in telling]
    assert_allclose(ours[telling], theirs, rtol=1e-7)


def test_american_prices_against_the_same_method():
    table, volatilities = extreme_options(3000, is_american=True)
    theirs = np.full(len(volatilities), np.nan)
    for i, peer in enumerate(peer_options(table, volatilities, ql.BaroneAdesiWhaleyApproximationEngine)):
        try:
            theirs[i] = peer.option.NPV()
        except RuntimeError as error:
            # QuantLib refuses negative rates, and its search for the boundary may stray below zero.
            assert "negative interest rates" in str(error) or "must be positive" in str(error)
    known = np.isfinite(theirs)
    assert known.mean() > 0.85
    # Its search stops within a millionth of the strike.
    assert_array_less(abs(priced(table, volatilities)[PRICE] - theirs)[known], 1e-6 * size_of(table)[known])


@pytest.mark.parametrize(("rate", "payout"), [(-0.01, 0.0), (-0.01, 0.02), (-0.01, -0.01), (-0.01, -0.005)])
@pytest.mark.parametrize("sign", [1, -1], ids=["call", "put"])
def test_american_prices_at_negative_rates_against_a_tree(sign, rate, payout):
    table = np.hstack([column(sign, 100, strike, 1, rate, payout, True) for strike in (50, 80, 100, 125, 200)])
    volatilities = np.full(5, 0.2)
    theirs = peer_prices(table, volatilities, lambda process: ql.BinomialVanillaEngine(process, "lr", 301))
    assert_allclose(priced(table, volatilities)[PRICE], theirs, atol=0.1)


def test_a_call_without_dividends_is_exercised_early_at_a_negative_rate():
    figures = priced(column(1, 100, 50, 2, -0.02, 0, True), np.array([0.1]))
    assert figures[:5, 0].tolist() == [50, 1, 0, 0, 0]


def test_american_greeks_are_the_slopes_of_the_price():
    table, volatilities = extreme_options(20_000, is_american=True, seed=2)
    ours = in_money(table, volatilities, priced(table, volatilities))
    step = 1e-6

    def slope(figure, moved):
        up, down = (priced(*moved(1 + side * step)) for side in (1, -1))
        return (up[figure] - down[figure]) / (2 * step) / size_of(table), (up[GAMMA] == 0) == (down[GAMMA] == 0)

    def by_spot(times):
        return changed(table, SPOT, table[SPOT] * times), volatilities

    for figure, (theirs, is_smooth), scale in (
        (DELTA, slope(PRICE, by_spot), 1),
        (GAMMA, slope(DELTA, by_spot), table[SPOT]),
        (VEGA, slope(PRICE, lambda times: (table, volatilities * times)), 1),
        (THETA, slope(PRICE, lambda times: (changed(table, YEARS, table[YEARS] * times), volatilities)), -1),
    ):
        assert is_smooth.mean() > 0.999
        assert_allclose(ours[figure, is_smooth], (theirs * scale)[is_smooth], rtol=1e-4, atol=1e-7)


def test_an_american_price_meets_the_payoff_at_the_boundary():
    table, volatilities = extreme_options(5000, is_american=True, seed=3)
    boundaries = priced(table, volatilities)[BOUNDARY]
    chosen = (boundaries != table[STRIKE]) & (abs(np.log(boundaries / table[STRIKE])) < 10)
    table = some(changed(table, SPOT, boundaries * (1 - 1e-12 * table[SIGN])), chosen)
    figures = priced(table, volatilities[chosen])
    assert_array_less(abs(figures[PRICE] - abs(table[SPOT] - table[STRIKE])), 1e-10 * size_of(table))
    assert_allclose(figures[DELTA], table[SIGN], atol=1e-6)


@both_exercises
def test_prices_keep_within_their_bounds(is_american):
    table, volatilities = extreme_options(20_000, is_american, seed=4)
    figures = priced(table, volatilities)
    least, most = bounds(table)
    rounding = 1e-14 * size_of(table)
    assert np.isfinite(figures).all()
    assert_array_less(least - rounding, figures[PRICE])
    assert_array_less(figures[PRICE], most + rounding)
    assert_array_less(priced(changed(table, AMERICAN, 0), volatilities)[PRICE] - rounding, figures[PRICE])


def test_european_bounds_are_the_prices_at_no_volatility_and_at_any():
    table, volatilities = extreme_options(2000, is_american=False, seed=5)
    for bound, volatility in zip(bounds(table), (1e-14, 1e4), strict=True):
        prices = priced(table, np.full_like(volatilities, volatility))[PRICE]
        assert_array_less(abs(prices - bound), 1e-12 * size_of(table))


@both_exercises
def test_a_price_gives_its_volatility_back(is_american):
    table, volatilities = extreme_options(30_000, is_american, seed=6)
    figures = priced(table, volatilities)
    implied = implied_volatilities(table, figures[PRICE])
    telling = figures[VEGA] * volatilities > 1e-6 * size_of(table)
    assert_allclose(implied[telling], volatilities[telling], rtol=1e-6)
    # Where the price hardly tells, any answer must still give that price.
    given = np.isfinite(implied)
    assert_array_less(abs(priced(table, implied)[PRICE] - figures[PRICE])[given], 1e-11 * size_of(table)[given])


def test_a_price_just_short_of_exercise_gives_its_volatility_back():
    """At any lower volatility the price is flat."""
    table, volatilities = extreme_options(5000, is_american=True, seed=7)
    boundaries = priced(table, volatilities)[BOUNDARY]
    spreads = volatilities * np.sqrt(table[YEARS])
    chosen = (np.minimum(table[RATE], table[PAYOUT]) > 0.01) & (spreads < 2)
    table = some(changed(table, SPOT, boundaries * np.exp(-0.02 * table[SIGN] * spreads)), chosen)
    volatilities = volatilities[chosen]
    assert_allclose(implied_volatilities(table, priced(table, volatilities)[PRICE]), volatilities, rtol=1e-5)


@both_exercises
def test_a_price_at_its_bounds_or_beyond_has_no_volatility(is_american):
    table, _ = extreme_options(2000, is_american, seed=8)
    least, most = bounds(table)
    for prices in (least, 0.99 * least, most, 1.01 * most, 0 * most, -most, np.nan * most, np.inf * most):
        assert np.isnan(implied_volatilities(table, prices)).all()


@both_exercises
def test_an_unknown_input_gives_no_price(is_american):
    table, volatilities = extreme_options(200, is_american, seed=9)
    assert np.isnan(priced(table, np.nan * volatilities)[:5]).all()
    for row in (SPOT, STRIKE, YEARS, RATE, PAYOUT):
        assert np.isnan(priced(changed(table, row, np.nan), volatilities)[:5]).all()


def test_implied_volatilities_of_index_options_are_the_exchanges(reference):
    """In points. The dividend yield is a guess, and an error in it moves calls and puts apart."""
    for gaps, unsound in index_volatility_gaps().values():
        assert len(gaps) > 1000
        assert unsound < 0.01 * len(gaps)
        assert np.median(abs(gaps)) < 0.5
        assert np.quantile(abs(gaps), 0.95) < 1.5
