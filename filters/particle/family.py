"""Builds the particle-learning models from the parts that their ids name."""

from collections.abc import Callable
from typing import Literal, cast

from filters.model import Context, Model
from filters.particle.couplings import CLAYTON, GAUSSIAN, GUMBEL, LINEAR
from filters.particle.dependence import Dependence
from filters.particle.dynamics import Constant, Dynamics, Hierarchical, RandomWalk, Static
from filters.particle.realized import RealizedFilter
from filters.particle.storvik import StorvikFilter
from filters.particle.volatility import Volatility
from filters.particle.weak import strength
from filters.particle.weak.model import WeakCopula, WithOwnCarrier
from filters.settings import ParticlePriors

COUPLINGS = {"nc": GAUSSIAN, "cc": CLAYTON, "gc": GUMBEL, "l": LINEAR}
DYNAMICS: dict[str, type[Dynamics]] = {"h": Hierarchical, "d": RandomWalk, "s": Constant}


def dependence_of(coupling: str, dynamics: str, predictor: Literal["r", "dy"], priors: ParticlePriors) -> Dependence:
    kind = Static if coupling == "l" else DYNAMICS[dynamics]
    return Dependence(COUPLINGS[coupling], kind(priors), predictor)


def plain(volatility: str, context: Context, dependence: Dependence | None = None) -> StorvikFilter:
    if volatility == "rv":
        return RealizedFilter(context, dependence)
    return StorvikFilter(context, Volatility(context.settings), dependence)


def coupled(coupling: str, volatility: str, dynamics: str, predictor: Literal["r", "dy"], context: Context) -> Model:
    priors = context.settings.priors
    full = plain(volatility, context, dependence_of(coupling, dynamics, predictor, priors))
    if dynamics != "h" or not strength.suits(priors):
        return full
    if context.carrier is None:
        return WithOwnCarrier(full, plain(volatility, context))
    return WeakCopula(full, cast(Callable[[], StorvikFilter], context.carrier))
