"""The contests, the trait filters, the range of VaR and the common days, each against something independent."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.panels import simulate
from filters.evaluation.common_days import CommonDays
from filters.evaluation.contests import SHARES, Contests, is_fading, last_change, leads_of
from filters.evaluation.detectors import VarRange
from filters.evaluation.trait_filters import SIDES, TraitFilters
from filters.evaluation.trait_grid import EVERY, HAS_LEVERAGE, IS_HEAVY, TraitGrid
from streamer.models.preferences import Preferences
from streamer.models.shifts import ScoreHistory, evidence_for


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_probability_is_that_of_a_sum_over_every_path(rng):
    leads, hazard = rng.normal(0.3, 0.6, 5), 0.1
    contest = Contests.of(1, hazard)
    for lead in leads:
        contest.update(np.array([[lead]]))
    by_last = np.zeros(5)
    for path in itertools.product(range(5), repeat=5):
        moves = math.prod(hazard / 5 + (1 - hazard) * (a == b) for a, b in itertools.pairwise(path))
        by_last[path[-1]] += moves * np.prod(1 - SHARES[list(path)] + SHARES[list(path)] * np.exp(leads))
    assert contest.probabilities[0] == pytest.approx((by_last[2] / 2 + by_last[3:].sum()) / by_last.sum())
    assert contest.log_bayes_factors[0] == pytest.approx(leads.sum())


def test_a_side_is_the_mixture_of_the_pairs_that_both_scored():
    scores = np.array([[-1.0, -2.0, -3.0, -1.5], [-1.0, -2.0, np.nan, -1.5], [np.nan, -1.0, np.nan, -1.0]])
    leads = leads_of(scores, np.array([[[0, 1], [2, 3], [-1, -1]]]))[:, 0]
    assert leads == pytest.approx([np.logaddexp(-2, -1.5) - np.logaddexp(-1, -3), -1, np.nan], nan_ok=True)


@pytest.mark.parametrize("correlation", [0.0, 0.1, 0.5, 1.0])
def test_correlated_books_are_worth_fewer(rng, correlation):
    contest = Contests.of(1, 1e-3)
    for _ in range(1500):
        contest.update(0.1 * (correlation**0.5 * rng.normal() + (1 - correlation) ** 0.5 * rng.normal(size=(20, 1))))
    shared, own = 3 * correlation, 1 - correlation  # what is shared is taken to last
    assert contest.worth(20) == pytest.approx((shared + own) / (shared + own / 20), rel=0.2)


def test_one_crash_that_hits_every_book_names_nothing(rng):
    contest = Contests.of(1, 1e-3)
    for _ in range(500):
        contest.update(rng.normal(0, 0.001, (200, 1)))
    contest.update(np.full((200, 1), 30.0))
    assert 0.5 < contest.probabilities[0] < 0.8


def shifts_between_two(leads, years=20.0):
    """From (days, books): each shift's day and evidence, and which of two models is preferred in the end."""
    preferences = Preferences(["ewma", "historical"], years)
    scores = np.full((*leads.shape, len(preferences.columns)), np.nan)
    scores[..., 0], scores[..., 1] = 0, leads
    found = []
    for day, today in enumerate(scores, 1):
        for turn in preferences.update(day, today):
            books = scores[:day].transpose(1, 0, 2)
            histories = [ScoreHistory(str(n), np.arange(1, day + 1), own, 0 * own, None) for n, own in enumerate(books)]
            found += [(day, own) for own in [evidence_for(turn, histories, preferences.state.contests.hazard)] if own]
    return found, preferences.preferred


@pytest.mark.parametrize("books", [1, 20])
def test_equally_good_models_shift_no_more_often_than_asked(rng, books):
    runs = [shifts_between_two(0.3 / 2**0.5 * rng.standard_t(4, (1260, books)), years=5) for _ in range(20)]
    assert sum(len(found) for found, _ in runs) <= 20 / 8  # a hundred years, and one contest of eight
    assert sum(preferred is None for _, preferred in runs) >= 10


def test_a_change_is_found_and_its_range_has_the_true_day(rng):
    means = np.where(np.arange(700) < 400, -0.045, 0.045)[:, None]
    runs = [shifts_between_two(rng.normal(means, 0.3, (700, 3)))[0] for _ in range(30)]
    assert all(day > 400 for found in runs for day, _ in found)
    ranges = [[date.toordinal() for date in found[0][1].dates] for found in runs if len(found) == 1]
    assert len(ranges) >= 27
    assert sum(earliest <= 401 <= latest for earliest, _, latest in ranges) >= 24
    assert np.median([latest - earliest for earliest, _, latest in ranges]) < 80


def test_a_head_start_that_fades_is_no_shift(rng):
    """The second model is the better by 0.01 a day, once it has learnt eight parameters."""
    ages = 120 + np.arange(1500)
    runs = [shifts_between_two(rng.normal((0.01 - 6 / ages)[:, None], 0.1, (1500, 40))) for _ in range(10)]
    assert [preferred for _, preferred in runs] == ["historical"] * 10
    assert sum(len(found) for found, _ in runs) <= 1
    step = rng.normal(np.where(ages < 800, -0.005, 0.005), 0.1 / 40**0.5)
    assert not is_fading(step, ages, np.ones(1500), 680)


def test_a_side_that_was_named_by_luck_gives_way_without_a_shift():
    leads = np.r_[np.full(4, -1.0), np.full(60, 0.5)][:, None]
    assert last_change(leads, 1e-3, held_from=0, most_doubt=0.5)[0] is None
    assert shifts_between_two(leads) == ([], "historical")


@pytest.mark.parametrize("own", [1, 4, 8, 9])
def test_a_trait_filter_has_the_likelihood_of_a_particle_filter(rng, own):
    moves = simulate("gjr", 150, np.ones(1), rng)[0][:, 0]
    grid, side = TraitGrid(), (np.arange(12) == own)[None]
    ours = sum(grid.observe(side, move, rate=0.0)[0][0] for move in moves)
    speed, rho = (0.1, 0.17, 0.3)[own % 3], -1 / 3 * HAS_LEVERAGE[own]
    errors = stats.t(10, scale=0.8**0.5) if IS_HEAVY[own] else stats.norm()
    h, theirs = rng.standard_normal(40_000), 0.0
    for move in moves:
        weights = errors.pdf(move * np.exp(-h / 2)) * np.exp(-h / 2)
        theirs += math.log(weights.mean())
        h = rng.choice(h, len(h), p=weights / weights.sum())
        shocks = move * np.exp(-h / 2)
        shocks *= np.sqrt(11 / (8 + shocks**2)) if IS_HEAVY[own] else 1
        h = 0.98 * h + speed * (rho * shocks + math.sqrt(1 - rho**2) * rng.standard_normal(len(h)))
    assert ours == pytest.approx(theirs, abs=0.15)


@pytest.mark.parametrize("level", [0.001, 0.01, 0.2])
def test_a_sides_quantile_and_pit_are_those_of_its_density(rng, level):
    grid, sides = TraitGrid(), np.array([~IS_HEAVY, IS_HEAVY, EVERY])
    for move in simulate("t", 200, np.ones(1), rng)[0][:, 0]:
        grid.observe(sides, move, rate=0.01)

    def after(move):
        return TraitGrid(grid.grid.copy(), grid.levels.copy(), grid.log_weights.copy()).observe(sides, move, 0.01)

    for side, quantile in enumerate(grid.quantiles(sides, np.full(3, level))):
        below = integrate.quad(lambda move, side=side: math.exp(after(move)[0][side]), -20, quantile, epsrel=1e-4)[0]
        assert below == pytest.approx(level, rel=0.01)
    assert after(quantile)[1] == pytest.approx(level, rel=0.01)


def leads_of_sides(returns, realized):
    filters = TraitFilters()
    scores = np.array([filters.observe(*day) for day in zip(returns.tolist(), realized.tolist(), strict=True)])
    return dict(zip(SIDES[1::2], (scores[120:, 1::2] - scores[120:, ::2]).mean(axis=0), strict=True))


@pytest.mark.parametrize(
    ("process", "holding"),
    [
        ("sv", set()),
        ("t", {"heavy"}),
        ("leverage", {"leverage"}),
        ("gjr", {"heavy", "leverage"}),
        ("copula", {"dependent"}),
        ("noise", set()),
        ("measured", {"rv"}),
    ],
)
def test_each_trait_answers_to_its_own_cause_alone(rng, process, holding):
    returns, realized, _ = simulate(process, 20_000, np.ones(1), rng)
    assert {side for side, lead in leads_of_sides(returns[:, 0], realized[:, 0]).items() if lead > 0} == holding


def test_the_traits_do_not_depend_on_the_unit_and_outlast_a_wild_move(rng):
    returns, realized, _ = (own[..., 0] for own in simulate("measured", 600, np.ones(1), rng))
    returns[300] = -1e4
    leads = leads_of_sides(returns, realized)
    assert np.isfinite(list(leads.values())).all()
    assert leads_of_sides(1e-5 * returns, 1e-10 * realized) == pytest.approx(leads, abs=1e-4)


def episodes(values):
    watched = VarRange()
    return [day for day, var in enumerate(values) if watched.update(var)]


def test_var_that_leaves_its_range_is_told_once_for_each_episode():
    usual = (2 + np.sin(np.arange(400) / 9) / 2).tolist()
    assert episodes([*usual, 9.0, *usual]) == []  # one day's jump
    assert episodes([*usual, *[6.0] * 400]) == [401]
    assert episodes([*usual, *[6.0] * 5, 2.0, *[9.0] * 5, *usual, *[6.0] * 3]) == [401, 812]
    assert episodes([*usual, *[1.0] * 9]) == [401]
    assert len(episodes([*usual, *(2 * 1.02 ** np.arange(90))])) == 1  # a climb with no large step


def test_probabilities_rest_on_the_days_that_all_the_models_scored(rng):
    scores = rng.normal(-1, 0.2, (100, 3))
    scores[:30, 2] = scores[50, 1] = np.nan
    scores[70:, 0] = np.nan
    days = CommonDays.among(3)
    for day, row in enumerate(scores[:70]):
        days.update(day, row)
    odds = np.exp(np.delete(scores[30:70], 20, axis=0).sum(axis=0))
    assert (list(days.probabilities("abc").values()), days.since) == (pytest.approx(odds / odds.sum()), 30)
    for day, row in enumerate(scores[70:], 70):
        days.update(day, row)
    assert list(days.probabilities("abc")) == ["b", "c"]


def trait_shifts(leads):
    preferences = Preferences([], 20.0)
    scores = np.zeros((len(leads), 1, len(SIDES)))
    scores[:, 0, SIDES.index("heavy")] = leads
    found = []
    for day, today in enumerate(scores, 1):
        for turn in preferences.update(day, today):
            history = ScoreHistory("", np.arange(1, day + 1), scores[:day, 0], 0 * scores[:day, 0], None)
            found += [turn.to] * bool(evidence_for(turn, [history], preferences.state.contests.hazard))
    return found


def test_a_side_that_was_named_just_before_its_fall_still_falls_by_a_shift():
    assert trait_shifts(np.r_[np.full(340, -0.02), np.full(300, 0.05)]) == ["heavy"]


def test_a_side_that_a_shift_has_named_is_withdrawn_by_another():
    assert trait_shifts(np.r_[np.full(200, 0.3), np.full(36, -0.3), np.full(200, 0.3)]) == ["normal", "heavy"]
