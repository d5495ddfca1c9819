"""A published day as the journal keeps it: the observation, the scores, and enough to draw the book's history."""

import math
from collections.abc import Sequence

import numpy as np

from streamer.engine.analyst import Published
from streamer.engine.records import Json
from streamer.market.days import Day, Event

_SCORES = ("log_score", "mc_error", "joint_log_score", "joint_mc_error")
_KEPT = (*_SCORES, "pit", "log_bayes_factor", "joint_log_bayes_factor", "weight")
_PARAMETERS_EVERY = 10  # days; they are most of a record's size and move slowly


def summary(record: Json, with_parameters: bool) -> Json:
    """A record cut down for charts."""
    models = {}
    for name, entry in record["models"].items():
        models[name] = {key: value for key in _KEPT if (value := entry.get(key)) is not None}
        if with_parameters and entry.get("parameters"):
            models[name]["parameters"] = entry["parameters"]
    if tomorrow := record["models"].get("pool", {}).get("forecast", {}).get("1"):
        models["pool"]["forecast"] = {"1": {"var": tomorrow["var"], "es": tomorrow["es"]}}
    return {key: record[key] for key in ("date", "value", "return", "preferred", "alerts")} | {"models": models}


def day_event(day: Day, record: Json, published: Published, position: int) -> Event:
    event = {"kind": "day", "day": day.to_json(), "record": summary(record, position % _PARAMETERS_EVERY == 0)}
    return event | {"restarted": published.restarted} if published.restarted else event


def read_day(event: Event, names: Sequence[str], levels: Sequence[float]) -> tuple[Day, Published]:
    models = event["record"]["models"]
    scores = np.array([[models.get(name, {}).get(key, math.nan) for name in names] for key in _SCORES], np.float64)
    var = models.get("pool", {}).get("forecast", {}).get("1", {}).get("var", {})
    by_level = tuple(var.get(repr(level), math.nan) for level in levels)
    return Day.from_json(event["day"]), Published(
        scores, by_level, event["record"]["preferred"], tuple(event.get("restarted", ()))
    )
