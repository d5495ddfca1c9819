"""The parts of a shock that are for options and bonds: `volatility`, `curve` and `twist`, each in points."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from streamer.valuation.accounts import BookExposure
from streamer.valuation.contracts.options import OptionPricer
from streamer.valuation.instruments import Position, Pricer

KINDS = ("volatility", "curve", "twist")  # each for all, or as in `curve:USD` for one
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


def _shifts(exposure: BookExposure, moves: Mapping[str, float]) -> dict[Pricer, str]:
    options = (own for own in exposure.book.pricers if own.underlying)
    targets = {own: _target_for("volatility", own.underlying and own.underlying.symbol, moves) for own in options}
    return {pricer: target for pricer, target in targets.items() if target}


def volatility_moves(exposure: BookExposure, moves: Mapping[str, float]) -> Iterator[SeriesMoves]:
    """In percent, the moves of their factors that would bring as much."""
    shifts = _shifts(exposure, moves)
    by_target: dict[str, dict[str, float]] = defaultdict(dict)
    for pricer, _, places, _ in exposure.book.priced:
        if isinstance(pricer, OptionPricer) and pricer in shifts:
            target = shifts[pricer]
            by_target[target][pricer.factor.factor.symbol] = pricer.factor_change(places, moves[target])
    return (SeriesMoves(*own) for own in by_target.items())


def with_volatilities(exposure: BookExposure, moves: Mapping[str, float]) -> list[Position]:
    """The positions at risk, with each option's volatility moved as told."""
    shifts = _shifts(exposure, moves).items()
    shifted = {own: own.shifted(moves[target]) for own, target in shifts if isinstance(own, OptionPricer)}
    return [leg._replace(pricer=shifted[leg.pricer]) if leg.pricer in shifted else leg for leg in exposure.book.at_risk]
