"""Forecasts that have been published and are not yet due, and how they fare when they are."""

import datetime as dt
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from filters.evaluation.scores import energy_score
from filters.leg_law import LegLaw
from filters.model import Forecast, Observation
from filters.numerics.arrays import Array
from filters.numerics.distribution import scores_in
from filters.numerics.random import derive, generator
from filters.state import load_arrays, to_arrays
from streamer.published.numbers import finite, short
from streamer.published.records import DueScores, Outcome

# A portfolio's return since a date, given its days from the last one up to that date.
Outcomes = Callable[[int, Sequence[Observation]], float]


@dataclass
class _Open:
    horizon: int
    made: int  # position in the history
    since: int  # the ordinal of its date
    tables: dict[str, Array]
    leg_samples: dict[str, Array]
    atom: float  # the same for every model
    leg_laws: dict[str, Sequence[LegLaw]]


class OpenForecastNotes(Struct):
    """In a snapshot: which models an open forecast has arrays for."""

    horizon: int
    made: int
    since: int
    tables: list[str]
    leg_samples: list[str]
    atom: float
    leg_laws: dict[str, int] = {}  # how many each model has


@dataclass(frozen=True)
class Due:
    """A forecast period that ended today, and each model's scores for it."""

    outcome: Outcome
    scores: dict[str, DueScores]


def _named_laws(index: int, laws: Mapping[str, Sequence[LegLaw]]) -> Iterator[tuple[str, LegLaw]]:
    for name, own in laws.items():
        yield from ((f"open/{index}/laws/{name}/{k}/", law) for k, law in enumerate(own))


def _is_stale(law: LegLaw, day: Observation) -> bool:
    """A repeated price is no outcome. Cash repeats its price too, but is in no law."""
    return day.stale_leg and len(day.leg_returns) > 0 and not day.leg_returns[law.legs].all()


class OpenForecasts:
    """One book's forecasts, kept until the days that they cover have passed."""

    def __init__(self, key: int, outcomes: Outcomes | None) -> None:
        self._key = key
        self._outcomes = outcomes
        self._open: list[_Open] = []

    def drop(self, made: int) -> None:
        """Positions may change on a day that the models do not count, and its forecasts replace the last."""
        self._open = [item for item in self._open if item.made < made]

    def add(self, made: int, since: int, horizons: Sequence[int], forecasts: Mapping[str, Forecast]) -> None:
        for days in horizons:
            parts = {name: f.distributions[days] for name, f in forecasts.items() if days in f.distributions}
            tables = {name: part.table for name, part in parts.items()}
            atom = next((part.atom for part in parts.values()), 0.0)
            samples = {name: f.leg_samples[days] for name, f in forecasts.items() if days in f.leg_samples}
            laws = {name: f.leg_laws for name, f in forecasts.items() if f.leg_laws and days > 1}
            self._open.append(_Open(days, made, since, tables, samples, atom, laws))

    def settle(self, today: int, recent: Sequence[Observation]) -> dict[int, Due]:
        """Score and forget what is due at this position in the history, with which the `recent` days end."""
        if not self._open:
            return {}
        due = sorted((item for item in self._open if item.made + item.horizon == today), key=lambda item: item.horizon)
        self._open = [item for item in self._open if item.made + item.horizon > today]
        return {item.horizon: self._scored(item, list(recent)[-item.horizon - 1 :]) for item in due}

    def save(self) -> tuple[list[OpenForecastNotes], dict[str, Array]]:
        listings = []
        arrays: dict[str, Array] = {}
        for index, item in enumerate(self._open):
            laws = {name: len(own) for name, own in item.leg_laws.items()}
            listings.append(
                OpenForecastNotes(
                    item.horizon, item.made, item.since, list(item.tables), list(item.leg_samples), item.atom, laws
                )
            )
            for prefix, law in _named_laws(index, item.leg_laws):
                arrays |= to_arrays(law, prefix)
            arrays[f"open/{index}/tables"] = np.array(list(item.tables.values()))
            arrays |= {f"open/{index}/samples/{name}": sample for name, sample in item.leg_samples.items()}
        return listings, arrays

    def load(self, listings: Sequence[OpenForecastNotes], arrays: Mapping[str, Array]) -> None:
        for index, listing in enumerate(listings):
            tables = dict(zip(listing.tables, arrays[f"open/{index}/tables"].copy(), strict=True))
            samples = {name: arrays[f"open/{index}/samples/{name}"].copy() for name in listing.leg_samples}
            laws: dict[str, Sequence[LegLaw]] = {
                name: [LegLaw() for _ in range(count)] for name, count in listing.leg_laws.items()
            }
            for prefix, law in _named_laws(index, laws):
                load_arrays(law, arrays, prefix)
            self._open.append(_Open(listing.horizon, listing.made, listing.since, tables, samples, listing.atom, laws))

    def _scored(self, item: _Open, days: Sequence[Observation]) -> Due:
        """`days` run from the one on which the forecast was made."""
        log_return = math.fsum(day.log_return for day in days[1:])
        unchanged = item.atom and not any(day.log_return for day in days[1:])
        if self._outcomes and (item.horizon > 1 or math.isnan(log_return)) and not unchanged:
            log_return = self._outcomes(item.since, days)
        # A PIT is uniform only if an outcome on the atom falls at random within it.
        within_atom = item.atom * generator(derive(self._key, days[-1].day, item.horizon)).random() if unchanged else 0
        numbers = np.empty((0, 3))
        if item.tables:
            numbers = scores_in(np.array(list(item.tables.values())), item.atom, log_return)
        if unchanged:  # moves that cancel are not the atom, which is the chance of no move at all
            numbers[:, 0] = math.log(item.atom)
        numbers[:, 1] = np.minimum(np.maximum(numbers[:, 1] - within_atom, 0.0), 1.0)
        rounded = map(finite, short(numbers))
        scores = {name: DueScores(next(rounded), next(rounded), next(rounded)) for name in item.tables}
        if days[0].day <= item.since and all(len(day.leg_returns) for day in days[1:]):
            self._add_joint_scores(item, days, scores)
        return Due(Outcome(dt.date.fromordinal(item.since), log_return), scores)

    def _add_joint_scores(self, item: _Open, days: Sequence[Observation], scores: Mapping[str, DueScores]) -> None:
        legs = np.sum([day.leg_returns for day in days[1:]], axis=0)
        for name, sample in item.leg_samples.items():
            if name in scores:
                scores[name].joint_energy_score = finite(*short([energy_score(np.ascontiguousarray(sample), legs)]))
        for name, laws in item.leg_laws.items():
            if not any(_is_stale(law, day) for law in laws for day in days):
                key = derive(self._key, days[-1].day, item.horizon, "joint")  # shared, so that some noise cancels
                total = sum(law.log_density(item.horizon, legs, derive(key, k)) for k, law in enumerate(laws))
                scores[name].joint_log_score = finite(*short([total]))
