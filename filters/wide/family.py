"""The catalogue's wide models, put together from their parts."""

from filters.exposed import WideModel
from filters.model import Context
from filters.wide import desk, scaled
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
            return scaled.Scaled(scaled.legs, context)
        case "backcast":
            return scaled.Scaled(scaled.backcast, context)
        case "blend":
            return scaled.Scaled(scaled.blend, context)
        case "tracked":
            return Tracked(scaled.Scaled(scaled.blend, context), (0.02, 0.01))
    raise ValueError(f"no wide model is called {name!r}")
