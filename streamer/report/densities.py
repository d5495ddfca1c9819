"""How well one model's densities and variances were forecast."""

import math

import numpy as np

from filters.evaluation import comparisons
from filters.numerics.arrays import Array
from streamer.report.series import Figures, ModelSeries, mean_of


def _bayes_factor(own: ModelSeries, reference: ModelSeries, prefix: str) -> Figures:
    differences = own[f"{prefix}log_score"] - reference[f"{prefix}log_score"]
    common = ~np.isnan(differences)
    if not common.any():
        return {}
    total = float(differences[common].sum())
    figures: Figures = {"log_bayes_factor": total, "mc_error": 0.0, "evidence": "reference"}
    if own is not reference:
        error = math.sqrt(sum(series.mc_variance(f"{prefix}mc_error", common) for series in (own, reference)))
        figures |= {"mc_error": error, "evidence": comparisons.kass_raftery(total, error)}
    figures["sampling_error"] = comparisons.sampling_error(differences[common])
    return {prefix + name: value for name, value in figures.items()}


def _gain(differences: Array, prefix: str, horizon: int) -> Figures:
    common = differences[~np.isnan(differences)]
    error = comparisons.sampling_error(common, horizon) / max(len(common), 1)
    return {f"{prefix}log_score_gain": mean_of(differences), f"{prefix}log_score_gain_error": error}


def density_figures(
    own: ModelSeries, reference: ModelSeries | None, joint_reference: ModelSeries | None, horizon: int
) -> Figures | None:
    scored = ~np.isnan(own["log_score"])
    if not scored.any():
        return None
    pits = own["pit"][~np.isnan(own["pit"])]
    found: Figures = {
        "days": int(scored.sum()),
        "mean_log_score": mean_of(own["log_score"]),
        "crps": mean_of(own["energy_score"]),
        "pit_histogram": np.histogram(pits, 20, (0, 1))[0].tolist(),
        "kolmogorov_smirnov": comparisons.kolmogorov_smirnov(pits[::horizon])._asdict(),
    }
    if reference is not None:
        found |= _bayes_factor(own, reference, "") if horizon == 1 else {}
        gains = {
            "vuong": own["log_score"] - reference["log_score"],
            "diebold_mariano": reference["energy_score"] - own["energy_score"],
        }
        found |= _gain(gains["vuong"], "", horizon)
        found |= {test: comparisons.mean_test(gain[~np.isnan(gain)], horizon)._asdict() for test, gain in gains.items()}
    if joint_reference is not None and not np.isnan(own["joint_energy_score"]).all():
        found |= {
            "energy_score": mean_of(own["joint_energy_score"]),
            "mean_joint_log_score": mean_of(own["joint_log_score"]),
        }
        found |= _bayes_factor(own, joint_reference, "joint_") if horizon == 1 else {}
        found |= _gain(own["joint_log_score"] - joint_reference["joint_log_score"], "joint_", horizon)
    return found


def variance_figures(own: ModelSeries, proxy: Array, horizon: int) -> Figures | None:
    forecast = own["sd"] ** 2 + own["mean"] ** 2
    usable = ~np.isnan(forecast + proxy)
    if not usable.any():
        return None
    proxy, forecast = proxy[usable], forecast[usable]
    return comparisons.variance_losses(proxy, forecast) | {
        "directional_accuracy": comparisons.directional_accuracy(proxy[::horizon], forecast[::horizon]),
        "mincer_zarnowitz": comparisons.mincer_zarnowitz(proxy, forecast, horizon),
    }
