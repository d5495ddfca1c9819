"""Builds the particle-learning models from the parts that their ids name."""

from typing import Literal

from filters.model import Context, Model
from filters.particle.couplings import CLAYTON, GAUSSIAN, GUMBEL, LINEAR
from filters.particle.dependence import Dependence
from filters.particle.dynamics import Dynamics, Hierarchical, RandomWalk, Static
from filters.particle.realized import RealizedFilter
from filters.particle.storvik import StorvikFilter
from filters.particle.volatility import Volatility

COUPLINGS = {"nc": GAUSSIAN, "cc": CLAYTON, "gc": GUMBEL, "l": LINEAR}
DYNAMICS: dict[str, type[Dynamics]] = {"h": Hierarchical, "d": RandomWalk, "s": Static}


def plain(volatility: str, context: Context, dependence: Dependence | None = None) -> Model:
    if volatility == "rv":
        return RealizedFilter(context, dependence)
    return StorvikFilter(context, Volatility(context.settings), dependence)


def coupled(coupling: str, volatility: str, dynamics: str, predictor: Literal["r", "dy"], context: Context) -> Model:
    return plain(
        volatility, context, Dependence(COUPLINGS[coupling], DYNAMICS[dynamics](context.settings.priors), predictor)
    )
