"""A book's options and bonds, grouped by what prices them."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Array
from filters.wide.curvature import Repriced
from streamer.instruments import RiskFactor
from streamer.market.calendars import session_from
from streamer.valuation.instruments import Changes, Margined, Position, Pricer

_NOISE_CORRELATION = 0.25  # between the misses on different underlyings, or of different bonds


class PricedGroup(NamedTuple):
    """The positions of one pricer."""

    pricer: Pricer
    rows: list[int]  # among all the positions
    places: Array
    amounts: Array  # the money that one unit of each price is worth


def groups_of(positions: Sequence[Position]) -> list[PricedGroup]:
    rows: dict[Pricer, list[int]] = {}
    for row, position in enumerate(positions):
        if position.pricer:
            rows.setdefault(position.pricer, []).append(row)
    return [
        PricedGroup(
            pricer,
            own,
            np.array([positions[row].place for row in own]),
            np.array([positions[row].scale for row in own]),
        )
        for pricer, own in rows.items()
    ]


def repriced_gains(positions: Sequence[Position], changes: Changes, sessions: Sequence[int] = ()) -> dict[int, Array]:
    """By row, for those that have a pricer: in money, at today's exchange rates."""
    gains: dict[int, Array] = {}
    for group in groups_of(positions):
        own = group.amounts[:, None] * group.pricer.gains(group.places, changes, sessions)
        gains.update(zip(group.rows, own, strict=True))
    return gains


def sessions_after(day: int, count: int, calendar: str) -> list[int]:
    sessions = [day]
    for _ in range(count):
        sessions.append(session_from([calendar], dt.date.fromordinal(sessions[-1] + 1)).toordinal())
    return sessions[1:]


class Repricing:
    """The `Curvature` of a book. `rows` are those of its factors in the scenarios."""

    def __init__(
        self,
        positions: Sequence[Position],
        groups: Sequence[PricedGroup],
        gross: float,
        rows: Mapping[RiskFactor, int],
        calendar: str,
    ) -> None:
        self._positions = positions
        self._percent = 100 / gross
        self._rows = rows
        self._calendar = calendar
        self._groups = groups
        self._exposures = np.zeros(len(rows))
        self.sizes = np.zeros(len(rows))
        for pricer, _, places, amounts in self._groups:
            for factor, amount in pricer.exposures(places, amounts):
                self._exposures[rows[factor]] += amount / gross
            for factor, size in pricer.sizes(places, amounts):
                self.sizes[rows[factor]] += size / gross

    def sessions(self, days: int) -> list[int]:
        return sessions_after(self._positions[0].day, days, self._calendar)

    def repriced(self, changes: Array, days: int) -> Repriced:
        sessions = self.sessions(days)
        total = np.zeros(changes.shape[1])
        of_options = np.zeros(changes.shape[1])
        for pricer, _, places, amounts in self._groups:
            (gains,) = pricer.gains(places, lambda factor: np.asarray(changes[self._rows[factor]]), sessions, amounts)
            total += gains
            of_options += gains if pricer.underlying else 0.0
        return Repriced(self._percent * total - self._exposures @ changes, self._percent * of_options)

    @cached_property
    def noise_parts(self) -> Array:
        """By position."""
        parts = np.zeros(len(self._positions))
        for pricer, rows, places, amounts in self._groups:
            parts[rows] = self._percent**2 * pricer.noise(places, amounts)
        sds = [math.sqrt(max(parts[group.rows].sum(), 0.0)) for group in self._groups]
        for group, sd in zip(self._groups, sds, strict=True):
            parts[group.rows] *= 1 + _NOISE_CORRELATION * (sum(sds) / sd - 1) if sd else 0.0
        return parts

    @property
    def noise(self) -> float:
        return float(self.noise_parts.sum())

    @cached_property
    def floor(self) -> float:
        """Whatever is paid for in full can lose only its worth."""
        if any(isinstance(own.instrument, Margined) or (own.worth < 0 and not own.pricer) for own in self._positions):
            return -math.inf
        least = sum(pricer.least_worth(places, amounts) for pricer, _, places, amounts in self._groups)
        if least and any(own.instrument.rates for own in self._positions):  # a debt in another currency has no bound
            return -math.inf
        floor = self._percent * (least - math.fsum(own.worth for own in self._positions))
        return floor if floor < 0 else -math.inf  # a sure gain comes of marks that are wrong
