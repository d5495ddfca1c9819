"""The catalogue's wide models, put together from their parts."""

from filters.exposed import WideModel
from filters.model import Context
from filters.wide import desk, outlooks
from filters.wide.scaled import Scaled
from filters.wide.tracked import Tracked


def build(name: str, context: Context) -> WideModel:
    match name:
        case "ewma":
            return desk.RiskMetrics(context)
        case "historical":
            return desk.Historical(context)
        case "filtered":
            return desk.Filtered(context)
        case "legs":
            return Scaled(outlooks.legs, context)
        case "backcast":
            return Scaled(outlooks.backcast, context)
        case "blend":
            return Scaled(outlooks.blend, context)
        case "tracked":
            return Tracked(Scaled(outlooks.blend, context))
        case "dispersion":
            return Tracked(Scaled(outlooks.dispersion, context))
        case "symmetric":
            return Tracked(Scaled(outlooks.symmetric, context))
    raise ValueError(f"no wide model is called {name!r}")
