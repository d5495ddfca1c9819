"""The models for wide books, on made-up markets whose true risk is known."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from filters.catalogue import CATALOGUE, DEFAULT_WIDE_MODELS
from filters.model import Context, Observation
from filters.settings import ModelSettings
from filters.valuation.losses import risk
from filters.wide.backcast import SD_MIX, Backcast
from filters.wide.scenarios import WINDOW, Past, Scenarios
from filters.wide.shapes import student

CONTEXT = Context(ModelSettings(paths=2048), 5)
MODELS = [name for name, entry in CATALOGUE.items() if entry.reads == "gains"]
OWN = ["book-legs", "book-backcast", "book-blend", "book-tracked", "book-dispersion", "book-symmetric"]
LEVELS = np.array([0.01, 0.05])
MONDAY = 730122
DRAWS = range(32)  # markets over which a forecast is averaged; one alone follows its last days' luck


def weekdays(count):
    return MONDAY + 7 * (np.arange(count) // 5) + np.arange(count) % 5


def stocks(seed, count=10, dates=WINDOW, correlation=0.4):
    """Log returns in percent, each with an sd of 1."""
    rng = np.random.default_rng(seed)
    market = rng.standard_normal(dates)
    return math.sqrt(correlation) * market + math.sqrt(1 - correlation) * rng.standard_normal((count, dates))


def even(count):
    return np.full(count, 1 / count)


def replay(moves, exposures, days=None, in_points=False):
    days = weekdays(moves.shape[1]) if days is None else days
    return Backcast(Scenarios(Past(days, moves, np.resize(in_points, len(moves)))), np.array(exposures, float))


def forecast(replayed, name="book-dispersion", memory=()):
    return CATALOGUE[name].build(CONTEXT).rule.forecast(replayed, memory)


def sd(replayed, name="book-dispersion", days=1):
    return forecast(replayed, name).distributions[days].sd


def mean_sd(replays, name="book-dispersion", days=1):
    return np.mean([sd(replayed, name, days) for replayed in replays])


def changes_of(moves):
    return 100 * (np.exp(np.nan_to_num(moves) / 100) - 1)


@pytest.mark.parametrize("name", MODELS)
def test_a_steady_market_gets_its_true_sd_at_each_horizon(name):
    replays = [replay(stocks(seed), even(10)) for seed in DRAWS]
    for days in (1, 5, 10):
        assert mean_sd(replays, name, days) == pytest.approx(math.sqrt(days * (0.4 + 0.6 / 10)), rel=0.1)


def test_riskmetrics_is_the_recursion_on_the_covariance_matrix():
    moves = stocks(0, 4)
    exposures = np.array([0.4, -0.3, 0.2, 0.1])
    covariance = np.zeros((4, 4))
    for day in changes_of(moves).T:
        covariance = 0.94 * covariance + 0.06 * np.outer(day, day)
    distributions = forecast(replay(moves, exposures), "book-ewma").distributions
    for days, distribution in distributions.items():
        expected = -stats.norm.ppf(LEVELS) * math.sqrt(days * exposures @ covariance @ exposures)
        assert risk(distribution, LEVELS, in_points=True)[0] == pytest.approx(expected, rel=1e-3)


def test_historical_var_is_breached_by_its_share_of_the_last_500_days():
    moves = stocks(1)
    moves[:, :250] *= 5
    var = risk(forecast(replay(moves, even(10)), "book-historical").distributions[1], LEVELS, in_points=True)[0]
    losses = -even(10) @ changes_of(moves)[:, -500:]
    assert (losses > var[:, None]).sum(axis=1) == pytest.approx(500 * LEVELS, abs=2)


def test_the_worst_days_are_the_moves_that_happened():
    moves = stocks(2, 3)
    moves[0, :400] = moves[1, 500:520] = np.nan
    moves[1, 520] = -30
    changes = changes_of(moves)
    changes[2] = moves[2]
    gains = np.array([0.5, 0.3, -0.2]) @ changes
    days, worst = zip(*replay(moves, [0.5, 0.3, -0.2], in_points=[False, False, True]).worst_days(10), strict=True)
    assert days == tuple(weekdays(WINDOW)[np.argsort(gains)[:10]])
    assert worst == pytest.approx(np.sort(gains)[:10])


def test_marginal_shortfalls_are_those_of_the_true_covariance():
    sds = np.array([1.0, 2.0, 0.5, 3.0, 1.0])
    exposures = np.array([0.4, 0.3, -0.2, 0.1, 0.0])
    covariance = np.outer(sds, sds) * (0.4 + 0.6 * np.eye(5))
    found = [replay(sds[:, None] * stocks(seed, 5), exposures).marginal_shortfalls(LEVELS) for seed in DRAWS]
    expected = covariance @ exposures / (exposures @ covariance @ exposures)
    assert np.mean(found, axis=(0, 1)) == pytest.approx(expected, rel=0.15)


def test_young_and_stale_factors_get_the_gradient_of_the_variance(monkeypatch):
    """With the market that stands in for them held as it is."""
    monkeypatch.setattr("filters.wide.backcast.risk_weights", lambda *_: even(6))
    moves = stocks(3, 6)
    moves[:2, :-5] = moves[2:4, -9:] = np.nan
    exposures = np.array([0.3, -0.1, 0.2, 0.1, 0.2, -0.1])

    def log_sd(exposures):
        replayed = replay(moves, exposures)
        variances = ((replayed.filtered.mean_square(life) + replayed.overdue_variance, power) for life, power in SD_MIX)
        return sum(power * math.log(variance) / 2 for variance, power in variances)

    gradient = [(log_sd(exposures + step) - log_sd(exposures - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    assert replay(moves, exposures).marginal_shortfalls(LEVELS)[0] == pytest.approx(gradient, rel=1e-5)


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize("history", [0, 1, 5, 40])
def test_young_factors_err_high_and_neither_diversify_away_nor_hedge_perfectly(name, history):
    long = np.r_[np.full(10, 0.02), even(40)]
    pair = np.r_[np.full(10, 0.02), 0.5, -0.5, np.zeros(38)]
    for exposures in (long, pair):
        true = math.sqrt(0.4 * exposures.sum() ** 2 + 0.6 * exposures @ exposures)
        markets = [stocks(seed, 50) for seed in DRAWS]
        for moves in markets:
            moves[10:, : WINDOW - history] = np.nan
        assert 0.9 < mean_sd([replay(moves, exposures) for moves in markets], name) / true < 1.8


@pytest.mark.parametrize("history", [14, 40, 200])
@pytest.mark.parametrize(("slope", "noise"), [(1, 0.1), (-4, 2)])
def test_a_young_factor_has_the_past_of_what_it_follows(history, slope, noise):
    """Twins that hedge each other, and a fund of volatility that doubles the risk of being short it."""
    exposures = np.array([-0.5 if slope > 0 else -0.2, 0.5, 0.01])
    replays = []
    for seed in DRAWS:
        moves = stocks(seed, 3, correlation=0)
        moves[0] = slope * moves[1] + noise * moves[0]
        moves[0, :-history] = np.nan
        replays.append(replay(moves, exposures))
    true = math.hypot(exposures[0] * slope + exposures[1], exposures[0] * noise, exposures[2])
    assert 0.9 < mean_sd(replays, "book-symmetric") / true < 1.15 + 6 / history
    assert {replayed.followed[0][0] for replayed in replays} == {1}


def crashing(seed):
    """A leg that loses 6 about once in 100 days, beside one with 65% of the variance."""
    moves = stocks(seed, 2, correlation=0) * [[0.15], [0.85]]
    moves[0] -= 6 * (np.random.default_rng([seed, 1]).random(WINDOW) < 0.01) - 0.06
    return moves


def test_a_leg_that_crashes_answers_for_the_tail():
    replays = [replay(crashing(seed), even(2)) for seed in DRAWS]
    one_day, ten_days = (
        np.mean([own.marginal_shortfalls(LEVELS, days)[:, 0] / 2 for own in replays], axis=0) for days in (1, 10)
    )
    assert one_day[0] >= 0.7
    assert one_day[0] > one_day[1] > 0.2
    assert one_day[0] > ten_days[0]


def test_contributions_are_steady_from_day_to_day():
    moves = np.c_[crashing(1), crashing(2)]
    shares = [replay(moves[:, day : day + WINDOW], even(2)).marginal_shortfalls(LEVELS)[0, 0] / 2 for day in range(200)]
    assert np.median(np.abs(np.diff(shares))) < 0.005


def test_a_wild_young_factor_is_not_calmed_by_its_peers():
    moves = stocks(4)
    moves[0, :-6] = np.nan
    moves[0, -6:] = [10, -10] * 3
    assert sd(replay(moves, np.eye(10)[0])) > 10


def test_a_factor_in_points_borrows_no_scale():
    moves = stocks(5, 3)
    moves[0] = np.nan
    in_points = [True, False, False]
    replayed = replay(moves, [1000, 0.5, 0.5], in_points=in_points)
    assert replayed.scenarios.unscaled.tolist() == in_points
    assert sd(replayed) == pytest.approx(sd(replay(moves[1:], [0.5, 0.5])))
    assert forecast(replay(moves, [1000, 0, 0], in_points=in_points)) is None
    moves[0, -2:] = [0.001, -0.001]
    assert 1 < sd(replay(moves, [1000, 0.02, 0.02], in_points=in_points)) < 4


@pytest.mark.parametrize("name", MODELS)
def test_forecasts_begin_on_the_third_day_and_are_wide_enough(name):
    for dates in (0, 1, 2):
        assert forecast(replay(stocks(0, dates=dates), even(10)), name) is None
    for dates in (3, 10):
        replays = [replay(stocks(seed, dates=dates), even(10)) for seed in range(100)]
        quantiles = [forecast(replayed, name).distributions[1].quantiles(LEVELS[:1]) for replayed in replays]
        assert stats.norm.cdf(quantiles, scale=math.sqrt(0.46)).mean() < 0.015


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize(("missed", "days_of_variance"), [(1, 2), (3, 4), (60, 5), (400, 5)])
def test_a_halted_factor_keeps_its_risk_and_owes_the_days_that_it_missed(name, missed, days_of_variance):
    markets = [stocks(seed) for seed in DRAWS]
    for moves in markets:
        moves[0, -missed:] = np.nan
    replays = [replay(moves, np.eye(10)[0]) for moves in markets]
    assert mean_sd(replays, name) == pytest.approx(math.sqrt(days_of_variance), rel=0.12)
    assert mean_sd(replays, name, 10) == pytest.approx(math.sqrt(9 + days_of_variance), rel=0.12)


@pytest.mark.parametrize("name", OWN)
def test_the_move_that_ends_a_halt_is_not_taken_for_one_day(name):
    markets = [stocks(seed) for seed in DRAWS]
    for moves in markets:
        moves[0, -37:-2] = np.nan
        moves[0, -2] = 6  # one sd of 36 days
    assert mean_sd([replay(moves, np.eye(10)[0]) for moves in markets], name) == pytest.approx(1, rel=0.12)


@pytest.mark.parametrize("name", OWN)
def test_a_thin_stock_gets_the_variance_of_all_its_days(name):
    markets = [stocks(seed, 1) * (np.random.default_rng(100 + seed).random(WINDOW) < 0.1) for seed in DRAWS]
    replays = [replay(moves, [1]) for moves in markets]
    assert mean_sd(replays, name) == pytest.approx(math.sqrt(0.1), rel=0.25)


def test_the_first_move_after_a_long_peg_is_an_ordinary_one():
    moves = stocks(6, 1)
    moves[0, 200:-1] = 0
    moves[0, -1] = 1
    assert replay(moves, [1]).scenarios.standardised[0, -1] == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize("date", [0, 500])
def test_a_huge_outlier_is_forgotten_within_a_year(name, date):
    moves = stocks(7, 2)
    clean = replay(moves, even(2))
    moves[0, date] = 300
    for days in (1, 10):
        assert sd(replay(moves, even(2)), name, days) == pytest.approx(sd(clean, name, days), rel=0.15)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("scale", [1e-3, 20])
def test_any_scale_gives_the_same_forecast(name, scale):
    changes = np.clip(stocks(8), -4, 4)
    changes[0, :700] = np.nan
    small, scaled = (replay(100 * np.log1p(factor * changes / 100), even(10)) for factor in (1, scale))
    assert sd(scaled, name, 10) == pytest.approx(scale * sd(small, name, 10), rel=1e-3)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("size", [0, 1])
def test_constant_prices_and_a_perfect_hedge_have_no_risk(name, size):
    replayed = replay(size * np.repeat(stocks(9, 1), 2, axis=0), [0.5, -0.5])
    distribution = forecast(replayed, name).distributions[1]
    assert np.abs(risk(distribution, LEVELS, in_points=True)).max() < 1e-6
    assert math.isfinite(distribution.log_pdf(1.0))
    assert not replayed.marginal_shortfalls(LEVELS).any()


def test_a_hedge_that_breaks_is_noticed_within_weeks():
    moves = np.repeat(stocks(10, 1), 2, axis=0)
    moves[:, -20:] = stocks(11, 2, 20, correlation=0)
    assert sd(replay(moves, [0.5, -0.5])) > 0.4 * math.sqrt(0.5)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("last_weekday", [4, 5, 6])
def test_the_weekends_of_a_coin_do_not_dilute_a_book_of_stocks(name, last_weekday):
    days = MONDAY + np.arange(7 * 100 + last_weekday + 1)
    is_open = (days - MONDAY) % 7 < 5
    moves = stocks(12, 3, len(days))
    moves[1:, ~is_open] = np.nan
    exposures = [0.02, 0.49, 0.49]
    without_weekends = replay(moves[:, is_open], exposures, days[is_open])
    assert sd(replay(moves, exposures, days), name) == pytest.approx(sd(without_weekends, name), rel=0.03)


@pytest.mark.parametrize("spacing", [7, 30])
def test_weekly_and_monthly_dates_are_days_like_any_others(spacing):
    moves = stocks(13)
    assert sd(replay(moves, even(10), MONDAY + spacing * np.arange(WINDOW))) == sd(replay(moves, even(10)))


def tokyo_and_new_york(seed):
    """Both have an sd of 1, and a correlation of 0.64 that shows a day late."""
    market, own_in_tokyo, own_in_new_york = np.random.default_rng(seed).standard_normal((3, WINDOW + 1))
    return np.array([0.8 * market[:-1] + 0.6 * own_in_tokyo[1:], 0.8 * market[1:] + 0.6 * own_in_new_york[1:]])


@pytest.mark.parametrize("name", OWN)
def test_markets_that_close_hours_apart_do_not_look_uncorrelated(name):
    long = [replay(tokyo_and_new_york(seed), [0.5, 0.5]) for seed in DRAWS]
    spread = [replay(tokyo_and_new_york(seed), [0.5, -0.5]) for seed in DRAWS]
    assert mean_sd(long, name) == pytest.approx(math.sqrt(0.5 + 0.32), rel=0.1)
    assert mean_sd(long, name, 10) == pytest.approx(math.sqrt(5 + 9 * 0.32), rel=0.1)
    assert mean_sd(spread, name) == pytest.approx(math.sqrt(0.5), rel=0.1)
    assert mean_sd(spread, name, 10) == pytest.approx(math.sqrt(5 - 9 * 0.32), rel=0.1)


def test_the_late_market_is_told_from_the_early_one_and_both_share_the_risk():
    replays = [replay(tokyo_and_new_york(seed), [0.8, 0.2]) for seed in DRAWS]
    assert np.mean([replayed.lateness for replayed in replays], axis=0) == pytest.approx([1, 0], abs=0.02)
    covariances = np.array([[1, 0.64], [0.64, 1]]) @ [0.8, 0.2]
    found = np.mean([replayed.marginal_shortfalls(LEVELS)[0] for replayed in replays], axis=0)
    assert found == pytest.approx(covariances / (covariances @ [0.8, 0.2]), rel=0.1)


def test_markets_that_close_together_pay_nothing_for_it():
    assert np.mean([abs(replay(stocks(seed), even(10)).lag_correlation) for seed in range(100)]) < 0.002


def test_a_high_variance_is_expected_to_fall_and_a_low_one_to_rise():
    for factor, sign in ((3, -1), (1 / 3, 1)):
        moves = stocks(14)
        moves[:, -40:] *= factor
        replayed = replay(moves, even(10))
        for name in OWN:
            assert np.sign(sd(replayed, name, 10) - math.sqrt(10) * sd(replayed, name)) == sign


def test_a_falling_market_raises_the_risk_of_long_and_short_books_alike():
    falling, rising = stocks(15), stocks(15)
    falling[:, -5:] = -np.abs(falling[:, -5:])
    rising[:, -5:] = -falling[:, -5:]
    for exposures in (even(10), -even(10)):
        assert sd(replay(falling, exposures)) > 1.3 * sd(replay(rising, exposures))
        symmetric = sd(replay(falling, exposures), "book-symmetric")
        assert symmetric == pytest.approx(sd(replay(rising, exposures), "book-symmetric"), rel=0.02)


def test_legs_that_move_apart_raise_the_risk_of_a_book_that_did_not_move():
    calm = stocks(19, 50)
    calm[:, -2:] = 0.6 * np.resize([1, -1], (2, 50)).T
    apart = calm.copy()
    apart[:, -2:] *= 3
    one_day, ten_days = (sd(replay(apart, even(50)), days=n) / sd(replay(calm, even(50)), days=n) for n in (1, 10))
    assert one_day > ten_days > 1.2


def test_tracking_holds_both_rates_where_the_shape_is_wrong():
    model = CATALOGUE["book-tracked"].build(Context(ModelSettings(horizons=(1,)), 0)).rule
    replayed = replay(stocks(16, dates=100), even(10))
    memory = ()
    breaches = []
    for gain in 1.5 * np.random.default_rng(0).standard_normal(8000):
        distribution = model.forecast(replayed, memory).distributions[1]
        breaches.append(gain < distribution.quantiles(LEVELS))
        memory = model.learn(memory, distribution, gain)
    assert np.mean(breaches[3000:], axis=0) == pytest.approx(LEVELS, rel=0.15)


@pytest.mark.parametrize("memory", [(0.3, 0.1), (-0.3, -0.1)])
def test_a_tracked_forecast_is_a_density_with_stretched_quantiles(memory):
    replayed = replay(stocks(17), even(10))
    plain = forecast(replayed, "book-blend").distributions[1]
    tracked = forecast(replayed, "book-tracked", memory).distributions[1]
    assert tracked.quantiles(LEVELS) == pytest.approx(np.exp(memory) * plain.quantiles(LEVELS), rel=0.005)
    x = np.linspace(-20, 20, 8001)
    assert np.trapezoid(np.exp([tracked.log_pdf(point) for point in x]), x) == pytest.approx(1, abs=0.002)


def test_the_shape_is_scipys_t():
    expected = stats.t.ppf(LEVELS, 6) * 2 * math.sqrt(4 / 6)
    assert student(2.0, 6.0, 0.0, WINDOW).quantiles(LEVELS) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", ["book-ewma", "book-dispersion"])
def test_a_configured_portfolio_gets_the_same_risk_from_its_log_return(name):
    moves = 3 * stocks(18, 3, 40)
    shares = np.array([0.9, 0.6, -0.5])
    model = CATALOGUE[name].build(Context(CONTEXT.settings, 5, ("A", "B", "C")))
    model.start(Observation(MONDAY - 3, math.nan, leg_shares=shares))
    for day, legs in zip(weekdays(40).tolist(), moves.T, strict=True):
        log_return = 100 * math.log(shares @ np.exp(legs / 100))
        model.observe(Observation(day, log_return, leg_returns=legs, leg_shares=shares))
    given = model.forecast()
    for days, gains in forecast(replay(moves, shares), name, tuple(model.state.memory)).distributions.items():
        assert risk(given.distributions[days], LEVELS) == pytest.approx(risk(gains, LEVELS, in_points=True), rel=0.005)
        assert given.shortfall_shares[days].sum(axis=1) == pytest.approx(1)


def test_the_defaults_are_wide_models():
    assert set(DEFAULT_WIDE_MODELS) <= set(MODELS)


@st.composite
def ragged_books(draw):
    """Any mix of young, halted, thin, constant and copied factors, on any calendar and at any scale."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    dates = draw(st.sampled_from([0, 1, 3, 4, 10, 30, 130]))
    count = draw(st.integers(1, 5))
    moves = rng.standard_t(draw(st.sampled_from([1, 5])), (count, dates))
    for row in moves:
        row *= draw(st.sampled_from([0, 1e-3, 1, 20]))
        row[rng.random(dates) < draw(st.sampled_from([0, 0.5, 0.95]))] = draw(st.sampled_from([0, np.nan]))
        row[: draw(st.integers(0, dates)) * draw(st.booleans())] = np.nan
        row[dates - draw(st.integers(0, dates)) * draw(st.booleans()) :] = np.nan
    if draw(st.booleans()):
        moves[-1] = moves[0]
    days = MONDAY + np.cumsum(rng.integers(1, draw(st.sampled_from([2, 4, 30])), dates))
    exposures = st.lists(st.sampled_from([0, 0.5, -0.5, 1e-6, 40]), min_size=count, max_size=count).filter(any)
    return moves, draw(exposures), days, rng.random(count) < 0.2


@pytest.mark.slow
@settings(max_examples=300, deadline=None, derandomize=True)
@given(ragged_books())
def test_any_past_gives_finite_forecasts_and_shares_that_sum_to_one(book):
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        replayed = replay(*book)
        marginals = replayed.marginal_shortfalls(LEVELS)
        forecasts = [forecast(replayed, name) for name in MODELS]
    assert not marginals.any() or marginals @ replayed.exposures == pytest.approx(1)
    assert all(math.isfinite(gain) for _, gain in replayed.worst_days(3))
    for made in filter(None, forecasts):
        assert np.isfinite(list(made.parameters.values())).all()
        for distribution in made.distributions.values():
            assert np.isfinite(distribution.table).all()
            var, es = risk(distribution, LEVELS, in_points=True)
            assert var[0] >= var[1]
            assert (es >= var).all()
