"""Lean records: how each model stands, and only the pool's forecasts."""

from msgspec import UNSET, structs

from streamer.published.records import ModelEntry, Record


def lean(record: Record) -> Record:
    models = {name: _of_pool(entry) if name == "pool" else _standing(entry) for name, entry in record.models.items()}
    return structs.replace(record, models=models)


def _of_pool(entry: ModelEntry) -> ModelEntry:
    if not entry.forecast:
        return entry
    forecasts = {days: structs.replace(forecast, density=UNSET) for days, forecast in entry.forecast.items()}
    return structs.replace(entry, forecast=forecasts)


def _standing(entry: ModelEntry) -> ModelEntry:
    return ModelEntry(
        log_score=entry.log_score,
        pit=entry.pit,
        log_bayes_factor=entry.log_bayes_factor,
        scores={days: scores for days, scores in entry.scores.items() if days == "1"},
        mc_error=entry.mc_error,
        probability=entry.probability,
        weight=entry.weight,
        excluded=entry.excluded,
        fit_failed=entry.fit_failed,
        joint_log_score=entry.joint_log_score,
        joint_log_bayes_factor=entry.joint_log_bayes_factor,
        joint_mc_error=entry.joint_mc_error,
    )
