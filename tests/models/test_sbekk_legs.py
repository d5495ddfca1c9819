"""The joint models on legs that halt, never move, trade thinly, or move far less or more than 1% a day."""

import csv
import gzip
import math
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from scipy import stats

from filters.catalogue import CATALOGUE
from filters.model import Context, Observation
from filters.numerics.arrays import single
from filters.sbekk import joint, posterior
from filters.sbekk.history import LegHistory
from filters.sbekk.parameters import ParameterLayout, Variant
from filters.sbekk.recursion import factor_terms, marginal_quadratics
from filters.settings import ModelSettings, SbekkPriors, SbekkSettings
from filters.state import load_arrays, to_arrays
from filters.valuation.holdings import portfolio_move
from streamer.published.records import Refresh
from tests.support import closes, pool_var, records_of


def market(days, n, storm=None):
    """Normal returns with a variance of 1 and correlations of a half, four times as large from the day `storm`."""
    rng = np.random.default_rng(0)
    returns = (rng.standard_normal((days, n)) + rng.standard_normal((days, 1))) / math.sqrt(2)
    returns[storm or days :] *= 4
    return returns


def halted(returns, legs, first, end):
    """The returns with these legs' prices standing still until they catch up on day `end`, and the stale days."""
    returns = returns.copy()
    if end < len(returns):
        returns[end, legs] = returns[first : end + 1, legs].sum(axis=0)
    returns[first:end, legs] = 0
    return returns, range(first + 4, end)


def observations(returns, shares, stale=(), in_points=()):
    shares = np.array(shares)
    days = [
        Observation(t + 1, portfolio_move(shares, r, in_points), leg_returns=r, leg_shares=shares, stale_leg=t in stale)
        for t, r in enumerate(returns)
    ]
    return [Observation(0, math.nan, leg_shares=shares), *days]


def build(name, n, in_points=(), key=1, **sbekk):
    settings = ModelSettings(paths=2048, horizons=(1, 5), sbekk=SbekkSettings(**{"draws": 32} | sbekk))
    return CATALOGUE[name].build(Context(settings, key, tuple("ABCDEFGH"[:n]), in_points))


def learn(model, days):
    """The scores of these days."""
    scores = []
    for day in days:
        scores.append(model.observe(day))
        model.maintain()
    return scores


def trained(name, returns, shares, stale=(), in_points=(), **sbekk):
    model = build(name, returns.shape[1], in_points, **sbekk)
    days = observations(returns, shares, stale, in_points)
    model.start(days[0])
    return model, learn(model, days[1:])


def quantile(model, horizon=1):
    return model.forecast().distributions[horizon].quantiles(np.array([0.01]))[0]


def test_the_density_with_missing_legs_is_the_marginal_normal():
    rng = np.random.default_rng(0)
    groups = np.array([0, 1, 0, 2, 1])
    seen = np.array([True, False, True, False, True])
    layout = ParameterLayout(Variant("ln", True, True), groups, SbekkPriors(), None)
    p = layout.decode(rng.normal(0, 0.4, (layout.dimension, 3)))
    returns = single(rng.standard_normal((2, 5, 1)))
    paths = single(rng.normal(0, 0.5, (3, 1, 3)))
    day = marginal_quadratics(layout, p, returns, p.a, ~seen)
    terms = factor_terms(day.forms, day.log_norms, paths, single([2, 1, 0]))
    for lane in range(3):
        mean = p.delta[0, :, lane] + returns[0, :, 0] @ p.delta[1:, :, lane]
        scales = np.exp(paths[groups, 0, lane] / 2)
        covariance = p.a[:, :, lane] * np.outer(scales, scales)
        law = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
        assert terms[0, lane] == pytest.approx(law.logpdf(returns[1, seen, 0]), abs=1e-4)


def panel_of(returns, stale=()):
    history = LegHistory.of([False] * returns.shape[1])
    for t, moves in enumerate(returns):
        history.add(Observation(t, math.nan, leg_returns=moves, stale_leg=t in stale))
    return history, history.new_panel()


def test_stand_ins_keep_the_legs_size_and_correlations_through_a_long_halt_and_a_storm():
    returns = market(1000, 4, storm=600)
    returns[:, 3] = 0.9 * returns[:, 2] + 0.3 * returns[:, 3]
    _, panel = panel_of(*halted(returns, [2, 3], 250, 1000))
    for days in (slice(250, 600), slice(600, 1000)):
        np.testing.assert_allclose(panel[days].std(axis=0), returns[days].std(axis=0), rtol=0.15)
        np.testing.assert_allclose(np.corrcoef(panel[days].T), np.corrcoef(returns[days].T), atol=0.15)
        assert np.corrcoef(panel[days, 2:].T)[0, 1] == pytest.approx(np.corrcoef(returns[:, 2:].T)[0, 1], abs=0.02)


def test_a_halts_first_zeros_and_its_catch_up_are_missing_but_a_chance_zero_is_not():
    returns = market(60, 2)
    returns[10, 0] = 0
    history, _ = panel_of(*halted(returns, [1], 30, 50))
    assert np.argwhere(np.isnan(history.moves)).tolist() == [[day, 1] for day in range(30, 51)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "estimation", "first"),
    [("ln-msf-sbekk", "exact", 50), ("gmsf-sbekk", "shrunk", 10), ("split-msf-sbekk", "shrunk", 50)],
)
def test_a_storm_is_learnt_while_two_legs_are_halted(name, estimation, first):
    returns = market(100, 4, storm=80)
    shares = [0.48, 0.48, 0.02, 0.02]
    settings = {"estimation": estimation, "groups": (("A", "C"), ("B", "D"))}
    gappy, stale = halted(returns, [2, 3], first, 100)
    ratios = []
    for key in range(1, 7 if estimation == "exact" else 2):  # one exact run of 32 draws varies by 8%
        whole, _ = trained(name, returns, shares, key=key, **settings)
        model, scores = trained(name, gappy, shares, stale, key=key, **settings)
        ratios.append(quantile(model) / quantile(whole))
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)
    assert all(score.joint_log_score is not None for score in scores[40:])
    assert model.forecast().details["volatilities"]["D"] > 2  # it was 1 when last seen, and is 4 in truth


def test_a_catch_up_move_is_no_shock_and_a_saved_model_knows_of_the_halt():
    returns, stale = halted(market(71, 3), [2], 40, 70)
    shares = [0.49, 0.49, 0.02]
    model, _ = trained("ln-msf-sbekk", returns[:70], shares, stale, estimation="shrunk")
    restored = build("ln-msf-sbekk", 3, estimation="shrunk")
    load_arrays(restored.state, to_arrays(model.state))
    mild = learn(model, observations(returns, shares)[-1:])[0]
    returns[70, 2] = -60
    crash = learn(restored, observations(returns, shares)[-1:])[0]
    assert crash.joint_log_score == mild.joint_log_score
    assert crash.log_score < mild.log_score  # the portfolio's loss is real
    assert quantile(restored) == pytest.approx(quantile(model), rel=0.01)


@pytest.mark.parametrize("name", ["ln-msf-sbekk", "split-msf-sbekk"])
def test_cash_only_dilutes_the_risk_until_it_moves(name):
    returns = market(75, 3)
    settings = {"estimation": "shrunk", "groups": (("A", "B"), ("C",))}
    invested = build(name, 2, **settings)
    model = build(name, 3, **settings)
    invested_days = observations(returns[:50, :2], [0.5, 0.5])
    returns[:50, 2] = 0
    days = observations(returns, [0.25, 0.25, 0.5], range(4, 50))
    for each, its_days in ((invested, invested_days), (model, days)):
        each.start(its_days[0])
        for day in its_days[1:30]:
            each.joint.remember(day)  # so that both are first fitted on the same day
    expected = learn(invested, invested_days[30:])
    scores = learn(model, days[30:51])
    assert scores[-1].joint_log_score == expected[-1].joint_log_score
    assert quantile(model) == pytest.approx(quantile(invested) / 2, rel=0.02)
    assert model.forecast().details["correlations"][2] == [0, 0, 1]
    assert all(learn(model, days[51:]))
    assert model.forecast().details["volatilities"]["C"] == pytest.approx(1, rel=0.35)


def test_a_thin_leg_with_a_factor_of_its_own_keeps_sane_tails():
    returns = market(200, 2)
    returns[np.random.default_rng(1).random(200) < 0.5, 1] = 0
    model, _ = trained("gmsf-sbekk", returns, [0.02, 0.98], estimation="shrunk", groups=(("A",), ("B",)))
    # Half of a standard normal's days are zero: its 1% quantile is the normal's at 2%. Erring high is allowed.
    assert 0.85 < quantile(model) / stats.norm.ppf(0.02) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize(("legs", "n"), [(["IBM", "XOM", "MO"], 3), (None, 20)], ids=["exact", "shrunk"])
def test_a_halted_leg_does_not_hide_october_2008(reference, legs, n):
    with gzip.open(reference / "us20_2001_2015.csv.gz", "rt") as file:
        rows = [row for row in csv.DictReader(file) if "2008-04-01" <= row["date"] <= "2008-10-31"]
    legs = legs or sorted({row["symbol"] for row in rows})
    whole = [{"symbol": r["symbol"], "date": r["date"], "close": float(r["close"])} for r in rows]
    last = max((m for m in whole if m["symbol"] == "MO" and m["date"] < "2008-09"), key=lambda m: m["date"])
    stuck = [m | {"close": last["close"]} if m["symbol"] == "MO" and m["date"] > "2008-09" else m for m in whole]
    weights = dict.fromkeys(legs, 0.98 / (n - 1)) | {"MO": 0.02}

    def october(messages):
        settings = {"models": "ln-msf-sbekk,ewma", "horizons": "1", "symbols": "none", "sbekk": {"draws": 64}}
        records = records_of("P", messages, portfolio={"P": {"weights": weights}}, **settings)
        records = [record for record in records if record["date"] > "2008-10"]
        return np.array([[pool_var(r), r["models"]["ln-msf-sbekk"]["forecast"]["1"]["var"]["0.01"]] for r in records])

    ratios = october(stuck) / october(whole)
    assert len(ratios) == 23
    np.testing.assert_allclose(ratios[:, 0], 1, atol=0.2)
    # The model alone is judged on the month: after a shock, two seeds can differ by more than this without any halt.
    assert np.abs(ratios[:, 1] - 1).mean() < 0.2


@pytest.mark.slow
def test_a_halted_leg_does_not_hide_a_storm_from_the_book():
    def last_var(returns):
        messages = [message for leg, moves in zip("ABC", returns.T, strict=True) for message in closes(leg, moves)]
        portfolio = {"P": {"weights": {"A": 0.49, "B": 0.49, "C": 0.02}}}
        settings = {"models": "ln-msf-sbekk", "horizons": "1", "symbols": "none", "sbekk": {"draws": 32}}
        records = records_of("P", sorted(messages, key=lambda m: m["date"]), portfolio=portfolio, **settings)
        return np.mean([pool_var(record) for record in records[-10:]])

    returns = market(80, 3, storm=60)
    assert last_var(halted(returns, [2], 45, 80)[0]) == pytest.approx(last_var(returns), rel=0.2)


@pytest.fixture(scope="module")
def ordinary():
    """Two legs and cash, which takes up what a rescaled leg's share leaves."""
    returns = np.column_stack([market(130, 2), np.zeros(130)])
    return returns, *trained("ln-msf-sbekk", returns, [0.005, 0.005, 0.99], draws=64)


@pytest.mark.parametrize("factors", [(0.01, 0.01), (10, 10), (0.01, 1), (1, 10)])
def test_a_legs_scale_changes_neither_the_risk_nor_the_score_beyond_its_jacobian(ordinary, factors):
    returns, expected, expected_scores = ordinary
    shares = 0.005 / np.array(factors)
    # In points, value is linear in the moves; a log return of 25% is not.
    model, scores = trained(
        "ln-msf-sbekk",
        returns * [*factors, 1],
        [*shares, 1 - shares.sum()],
        (),
        np.equal([*factors, 1], 10).tolist(),
        draws=64,
    )
    for horizon in (1, 5):
        assert quantile(model, horizon) == pytest.approx(quantile(expected, horizon), rel=0.1)
    gains = [
        mine.joint_log_score - its.joint_log_score for mine, its in zip(scores[60:], expected_scores[60:], strict=True)
    ]
    assert np.mean(gains) == pytest.approx(-np.log(factors).sum(), abs=0.05)
    forecast = model.forecast()
    np.testing.assert_allclose(list(forecast.details["volatilities"].values()), [*factors, 0], rtol=0.25)
    np.testing.assert_allclose(forecast.leg_samples[1].std(axis=1), [*factors, 0], rtol=0.3)


def test_a_change_of_scale_is_fitted_afresh_without_a_day_lost():
    returns = 0.02 * market(110, 2)
    returns[40:] *= 10
    model, scores = trained("vector-ar", returns, [0.5, 0.5])
    assert (model.joint.state.history.units > 0.05).all()
    assert all(score.joint_log_score is not None for score in scores[24:])
    np.testing.assert_allclose(list(model.forecast().details["volatilities"].values()), returns.std(axis=0), rtol=0.15)


def test_fit_gives_delta_and_a_in_the_units_of_the_data():
    returns = market(400, 2)
    returns[1:, 1] += 0.3 * returns[:-1, 0]
    returns = (returns + 0.3) * [0.003, 20]
    fit = build("vector-ar", 2).fit(observations(returns, [0.5, 0.5]), 20, lambda done, total: None)
    design = np.column_stack([np.ones(399), returns[:-1]])
    delta = np.linalg.lstsq(design, returns[1:], rcond=None)[0]
    a = np.cov((returns[1:] - design @ delta).T)
    least_squares = {
        "delta0[A]": delta[0, 0],
        "delta0[B]": delta[0, 1],
        "Delta[A,B]": delta[1, 1],
        "A[A,A]": a[0, 0],
        "A[B,A]": a[1, 0],
        "A[B,B]": a[1, 1],
    }
    for name, value in least_squares.items():
        assert fit.draws[name].mean() == pytest.approx(value, rel=0.05), name


def test_chains_that_stop_at_their_cap_are_told_with_the_next_score(monkeypatch):
    days = observations(market(60, 2), [0.5, 0.5])
    model = build("vector-ar", 2)  # one sweep along the gradient would go too far for a warning
    model.start(days[0])
    learn(model, days[1:25])
    assert not model.forecast().details["refresh"]["capped"]  # the first fit has no distance to fall short of
    monkeypatch.setattr(posterior, "_MOST_SWEEPS", 1)
    with monkeypatch.context() as patch:
        patch.setattr(joint, "_REFRESH_BELOW", 1.0)  # a refresh is due, and any shortfall counts
        assert model.observe(days[25]).warning is None
        model.maintain()
        assert model.forecast().details["refresh"]["capped"]
        assert "cap of 1 sweeps" in model.observe(days[26]).warning
    model.maintain()
    learn(model, days[27:30])
    shock = replace(days[30], leg_returns=np.array([5.0, -5.0]))  # so few draws survive that the refresh cannot wait
    assert "cap of 1 sweeps" in model.observe(shock).warning
    assert model.forecast().details["refresh"]["effective_sample_size"] < 16


def test_a_refresh_recorded_without_the_cap_decodes():
    old = b'{"days_ago": 1, "sweeps": 9, "acceptance": 0.3, "effective_sample_size": 200}'
    assert not msgspec.json.decode(old, type=Refresh).capped
