"""The catalogue's wide models, put together from their parts."""

from filters.model import Context
from filters.wide import desk, rules
from filters.wide.interface import GainRule
from filters.wide.scaled import Scaled
from filters.wide.tracked import Tracked


def build(name: str, context: Context) -> GainRule:
    match name:
        case "ewma":
            return desk.BookRiskMetrics(context)
        case "historical":
            return desk.Historical(context)
        case "filtered":
            return desk.Filtered(context)
        case "legs":
            return Scaled(rules.legs, context)
        case "backcast":
            return Scaled(rules.raw, context)
        case "blend":
            return Scaled(rules.blend, context)
        case "tracked":
            return Tracked(Scaled(rules.blend, context))
        case "dispersion":
            return Tracked(Scaled(rules.dispersion, context))
        case "symmetric":
            return Tracked(Scaled(rules.symmetric, context))
    raise ValueError(f"no wide model is called {name!r}")
