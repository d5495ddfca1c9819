"""Holdings × scenarios: the distributions of a portfolio's return, and each leg's part in its shortfall."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from filters.joint import JointScenarios, NormalMixture
from filters.numerics.arrays import Array
from filters.numerics.distribution import Distribution
from filters.valuation.holdings import value_paths
from filters.valuation.mixture import OneDayMixture


@dataclass(frozen=True)
class Valuation:
    """What one set of scenarios means for one portfolio, by horizon in days."""

    distributions: Mapping[int, Distribution]  # of its cumulative return
    shortfall_shares: Mapping[int, Array]  # (levels, legs), each row summing to 1


def value_tomorrow(
    tomorrow: NormalMixture, shares: Array, in_points: Sequence[bool] = (), on_gross: bool = False
) -> OneDayMixture:
    """The portfolio's return over one day, for the legs' `shares` of its value."""
    covariances = tomorrow.covariances_with(shares)
    return OneDayMixture.of(
        shares, tomorrow.means, tomorrow.variances, covariances, tomorrow.log_weights, in_points, on_gross
    )


def value_scenarios(
    scenarios: JointScenarios,
    shares: Array,
    levels: Sequence[float],
    in_points: Sequence[bool] = (),
    on_gross: bool = False,
) -> Valuation:
    """For the legs' `shares` (legs,) of the value, negative for a short. The shortfall is split at each level."""
    # One day comes from the mixture, whose tails are smooth where those of the paths are a few draws.
    distributions = {1: value_tomorrow(scenarios.tomorrow, shares, in_points, on_gross).distribution()}
    shortfall_shares = {}
    for days, leg_returns in scenarios.paths.items():
        returns, shortfall_shares[days] = value_paths(shares, leg_returns, levels, in_points, on_gross)
        if days > 1:
            distributions[days] = Distribution.from_sample(returns)
    return Valuation(distributions, shortfall_shares)
