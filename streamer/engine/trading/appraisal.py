"""The risk of any positions at one close. It learns nothing, so it serves a record and a proposed trade alike."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from filters.model import Forecast
from filters.numerics.arrays import Array
from filters.wide.backcast import Backcast
from filters.wide.scenarios import Scenarios
from streamer.models.pooling import pooled
from streamer.models.wide_bank import WideBank, WideForecasts
from streamer.published.records import HorizonForecast
from streamer.settings import Settings
from streamer.valuation.breakdown import PositionList
from streamer.valuation.marks import Marks, ValuedBook
from streamer.valuation.risk import RiskMeasures
from streamer.valuation.terms import RiskFactor

_LEGS_AT_EVERY_HORIZON = 100  # beyond this many, contributions are given at one day only
_Rows = tuple[int, tuple[tuple[RiskFactor, int], ...]]  # a day, and how many rows each factor had
Weigher = Callable[[Collection[str]], Array]  # the pool's weights by model, if these are its members


@dataclass
class Appraisal:
    """The models' forecasts for a book, and the pool's risk. A book with nothing at risk has only the last."""

    forecasts: WideForecasts = field(default_factory=WideForecasts)
    weights: dict[str, float] = field(default_factory=dict)
    pool: Forecast | None = None
    risk: dict[str, HorizonForecast] = field(default_factory=dict)  # by horizon; empty if it is not known
    shares: dict[str, float] = field(default_factory=dict)  # of the gross
    replayed: Backcast | None = None
    unmeasured: list[str] = field(default_factory=list)  # series in points that have not shown their scale


class Appraiser:
    """Runs a bank on a book's exposures, and splits the pool's shortfall among its positions."""

    def __init__(self, bank: WideBank, weigher: Weigher, settings: Settings) -> None:
        self._bank = bank
        self._weigher = weigher
        self._settings = settings
        self._measures = RiskMeasures(settings.levels, (), in_points=True, in_money=True)
        self._kept: dict[_Rows, Scenarios] = {}

    def _scenes(self, marks: Marks, book: ValuedBook) -> Scenarios:
        """Most of the work, and a trade in what is already held needs none of it again."""
        factors = list(book.exposures)
        key = (book.day, tuple((factor, marks.tracks[factor.symbol].position) for factor in factors))
        scenes = self._kept.pop(key, None) or Scenarios(marks.past(factors, book.day))
        others = [(rows, kept) for rows, kept in self._kept.items() if rows[0] == book.day]
        self._kept = dict([*others[-1:], (key, scenes)])  # the book's own, and the last trade's
        return scenes

    def appraise(self, marks: Marks, book: ValuedBook) -> Appraisal:
        appraisal = Appraisal()
        if any(book.exposures.values()):
            replayed = self._scenes(marks, book).replay(np.array(list(book.exposures.values())))
            appraisal = self._forecast(replayed, book.gross)
            appraisal.unmeasured = [factor.symbol for factor in compress(book.exposures, replayed.scenarios.unscaled)]
        elif not book.unpriced:  # a book of which nothing can be valued is not flat
            appraisal.risk = {str(days): self._measures.of_nothing() for days in self._settings.horizons}
        self._split(appraisal, book)
        return appraisal

    def _forecast(self, replayed: Backcast, gross: float) -> Appraisal:
        forecasts = self._bank.forecast(replayed)
        if not forecasts.made:
            return Appraisal(forecasts)
        weights = dict(zip(self._bank.names, self._weigher(forecasts.made).tolist(), strict=True))
        pool = pooled(forecasts.made, weights, self._settings.horizons)
        return Appraisal(forecasts, weights, pool, self._measures.of(pool, gross), replayed=replayed)

    def _split(self, appraisal: Appraisal, book: ValuedBook) -> None:
        levels = self._settings.levels
        shares = np.zeros((len(levels), len(book.positions)))
        if appraisal.replayed:
            shares = _by_position(appraisal.replayed.marginal_shortfalls(levels), book)
        horizons = list(appraisal.risk.values())[: 1 if len(book.positions) > _LEGS_AT_EVERY_HORIZON else None]
        parts = PositionList(book, shares, len(levels) * len(horizons))
        appraisal.shares = parts.shares()
        for horizon in horizons:
            parts.contribute(horizon)
        if horizons:
            parts.label(horizons[0], self._settings)


def _by_position(marginals: Array, book: ValuedBook) -> Array:
    """(levels, positions) from (levels, factors). A foreign position answers for its part of the exchange rate too."""
    columns = {factor: column for column, factor in enumerate(book.exposures)}
    links = [
        (place, columns[factor], amount / book.gross)
        for place, position in enumerate(book.positions)
        for factor, amount in position.exposures()
    ]
    places, factors, amounts = map(np.array, zip(*links, strict=True))
    shares = np.array([np.bincount(places, row[factors] * amounts, len(book.positions)) for row in marginals])
    if shares.any():
        return shares
    # A perfect hedge has only the models' floor for its risk, which belongs to no position more than another.
    sizes = np.bincount(places, np.abs(amounts), len(book.positions))
    return np.tile(sizes / sizes.sum(), (len(marginals), 1))
