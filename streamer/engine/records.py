"""Forecasts and alerts in their published form. docs/messages.md describes it."""

import datetime as dt
import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from filters.model import Forecast
from filters.numerics.arrays import Array
from filters.numerics.distribution import Distribution
from filters.numerics.jit import kernel
from streamer.market.days import Notice

SCHEMA = 1
Json = dict[str, Any]
_DENSITY_TAIL = 1e-5  # the published grid leaves out about this much on each side


@kernel
def _rounded(values: Array) -> Array:
    out = np.zeros(len(values))
    for i in range(len(values)):
        if not abs(values[i]) < 1e300:
            out[i] = values[i]  # NaN, which is published as null
        elif abs(values[i]) > 1e-300:
            out[i] = round(values[i], 6 - math.floor(math.log10(abs(values[i]))))
    return out


def short(values: Array | Sequence[float]) -> list[float]:
    """To seven significant digits, which halves the size of a record."""
    return _rounded(np.asarray(values, np.float64).reshape(-1)).tolist()  # type: ignore[no-any-return]


def known(value: float) -> float | None:
    return None if math.isnan(value) else round(float(value), 6)


def alert(book: str, date: dt.date, notice: Notice) -> Json:
    identity = hashlib.sha256(repr((book, date.isoformat(), notice.type, notice.subject)).encode()).hexdigest()[:20]
    head = {"schema": SCHEMA, "id": identity, "type": notice.type, "book": book, "date": date.isoformat()}
    return head | {"message": notice.message} | notice.fields


class ForecastWriter:
    def __init__(self, levels: Sequence[float], legs: Sequence[str]) -> None:
        self.levels, self.legs = np.array(levels), legs
        self.probabilities = np.array(
            sorted({*levels, 0.05, 0.25, 0.5, 0.75, 0.95, *(round(1 - a, 10) for a in levels)})
        )
        self.level_keys = [repr(level) for level in levels]
        self.probability_keys = [repr(p) for p in self.probabilities.tolist()]

    def write(self, forecast: Forecast, value: float, density: bool) -> Json:
        """The part of a model's entry that looks ahead."""
        horizons = {
            str(days): self._distribution(part, density and days == 1) for days, part in forecast.distributions.items()
        }
        for days, quantiles in forecast.quantiles.items():
            losses = [-100 * math.expm1(quantile / 100) for quantile in quantiles.values()]
            horizons[str(days)] = {"quantiles": self._by_level(list(quantiles.values())), "var": self._by_level(losses)}
        if self.legs:
            self._add_money(horizons, forecast, value)
        moments = short(np.array(list(forecast.parameters.values())))
        parameters = {
            name: {"mean": moments[2 * k], "sd": moments[2 * k + 1]} for k, name in enumerate(forecast.parameters)
        }
        # A JSON object's keys have no order that a reader can rely on, so the matrix names its rows in a list.
        order = {"correlation_legs": list(self.legs)} if "correlations" in forecast.details else {}
        return {"parameters": parameters, "forecast": horizons, **forecast.details, **order}

    def _by_level(self, values: Array | Sequence[float]) -> dict[str, float]:
        return dict(zip(self.level_keys, short(values), strict=True))

    def _distribution(self, part: Distribution, density: bool) -> Json:
        numbers = short(
            np.concatenate([(part.mean, part.sd), *part.risk(self.levels), part.quantiles(self.probabilities)])
        )
        count = len(self.levels)
        entry = {
            "mean": numbers[0],
            "sd": numbers[1],
            "quantiles": dict(zip(self.probability_keys, numbers[2 + 2 * count :], strict=True)),
            "var": dict(zip(self.level_keys, numbers[2:], strict=False)),
            "es": dict(zip(self.level_keys, numbers[2 + count :], strict=False)),
        }
        if density:
            x, cdf, log_pdf = part.table
            first, last = np.searchsorted(cdf, (_DENSITY_TAIL, 1 - _DENSITY_TAIL))
            body = slice(max(first - 1, 0), last + 1)
            entry["density"] = {"x": short(x[body]), "pdf": short(np.exp(log_pdf[body]))}
        return entry

    def _add_money(self, horizons: Json, forecast: Forecast, value: float) -> None:
        for days, entry in horizons.items():
            for measure in ("var", "es") if "es" in entry else ("var",):
                entry[f"{measure}_money"] = self._by_level([loss * value / 100 for loss in entry[measure].values()])
            if (shares := forecast.shortfall_shares.get(int(days))) is not None:
                entry["es_contributions"] = {
                    level: dict(zip(self.legs, (total * row).round(9).tolist(), strict=True))
                    for (level, total), row in zip(entry["es"].items(), shares, strict=True)
                }
