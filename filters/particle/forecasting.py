"""From the filter's weighted particles to a forecast."""

from filters.model import Forecast
from filters.numerics.random import derive
from filters.numerics.sums import moments
from filters.particle.filter_state import FilterState
from filters.particle.parts import FilterParts
from filters.particle.predictive import Sample, predict, twice
from filters.settings import ModelSettings


def forecast_from(
    state: FilterState, parts: FilterParts, settings: ModelSettings, model_key: int, log_scale: float = 0.0
) -> Forecast:
    """The distributions by horizon, where ln σ² = h + log_scale, and each parameter's mean and sd."""
    key = derive(model_key, state.day, "forecast")
    pairs = settings.paths // 2
    rows = twice(state.rows, state.islands.pick(pairs, key), parts.volatility.statistics)
    predictor = float(state.predictors[-1])
    sample = Sample(parts.volatility_rows(rows), parts.dependence_rows(rows), log_scale, predictor, state.drift)
    distributions = predict(sample, parts.volatility, parts.dependence, settings.horizons, key)
    parameters = {name: moments(values) for name, values in parts.parameters(rows[:, :pairs]).items()}
    return Forecast(distributions, parameters)
