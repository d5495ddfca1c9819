"""The parts of a shock that are for options and bonds: `volatility`, `curve`, `twist` and `spread`, each in points."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamer.valuation.accounts import BookExposure
from streamer.valuation.contracts.bonds import BondPricer
from streamer.valuation.instruments import Position, Pricer

KINDS = ("volatility", "curve", "twist", "spread")  # each for all, or as in `curve:USD` for one
_TWISTED = (math.log(2), math.log(10))  # years: the tenors that a twist moves apart, each by half of it


class SeriesMoves(NamedTuple):
    """Those that a part of a shock comes to."""

    target: str
    sizes: Mapping[str, float]


def is_for_contracts(target: str) -> bool:
    return target.partition(":")[0] in KINDS


def _target_for(kind: str, name: str | None, moves: Mapping[str, float]) -> str | None:
    return next((target for target in (f"{kind}:{name}", kind) if target in moves), None)


def curve_moves(exposure: BookExposure, moves: Mapping[str, float]) -> Iterator[SeriesMoves]:
    """With a twist, each end of the curve is a condition of its own for the other series."""
    for currency in exposure.accounts.settings.curve:
        curve = exposure.accounts.marks.contracts.curve(currency).on(exposure.day)
        shift = _target_for("curve", currency, moves)
        twist = _target_for("twist", currency, moves)
        sides = np.interp(np.log(curve.years), _TWISTED, (-0.5, 0.5))
        sizes = moves.get(shift or "", 0.0) + moves.get(twist or "", 0.0) * sides
        ends: dict[bool, dict[str, float]] = defaultdict(dict)
        for symbol, size, side in zip(curve.symbols, sizes.tolist(), sides.tolist(), strict=True):
            ends[twist is not None and side > 0][symbol] = size
        yield from (SeriesMoves(target, own) for target in filter(None, [shift, twist]) for own in ends.values())


class OwnShift(NamedTuple):
    """What a shock does to the volatility of some options, or to a bond's own spread or yield."""

    points: float
    targets: list[str]


def own_shifts(exposure: BookExposure, moves: Mapping[str, float]) -> dict[Pricer, OwnShift]:
    book = exposure.book
    instruments = exposure.accounts.marks.instruments
    shifts = {}
    for pricer, rows, _, _ in book.priced:
        leg = book.at_risk[rows[0]]
        parts = [(_target_for("volatility", leg.instrument.underlying, moves), 1.0)]
        if isinstance(pricer, BondPricer):
            parts = [(_target_for("spread", leg.symbol, moves), 1.0)]
        if isinstance(pricer, BondPricer) and not pricer.has_curve:  # its own yield stands for the curve
            currency = leg.instrument.currency or instruments.default_currency or instruments.base
            side = float(np.interp(math.log(max(pricer.years, 1e-3)), _TWISTED, (-0.5, 0.5)))
            parts += [(_target_for("curve", currency, moves), 1.0), (_target_for("twist", currency, moves), side)]
        if shares := {target: share for target, share in parts if target}:
            shifts[pricer] = OwnShift(sum(share * moves[target] for target, share in shares.items()), list(shares))
    return shifts


def factor_moves(shifts: Mapping[Pricer, OwnShift]) -> Iterator[SeriesMoves]:
    """Those that go with these shifts, and by which other series go."""
    by_target: dict[str, dict[str, float]] = defaultdict(dict)
    for pricer, shift in shifts.items():
        by_target[shift.targets[0]] |= {factor.symbol: size for factor, size in pricer.behind(shift.points).items()}
    return (SeriesMoves(*own) for own in by_target.items())


def shifted(legs: Sequence[Position], shifts: Mapping[Pricer, OwnShift]) -> list[Position]:
    pricers = {pricer: pricer.shifted(shift.points) for pricer, shift in shifts.items()}
    return [leg._replace(pricer=pricers[leg.pricer]) if leg.pricer in pricers else leg for leg in legs]
