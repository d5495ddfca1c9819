"""Which settings a book keeps for life, and which only shape the state that it can recompute."""

from typing import Any

from streamer import catalogue
from streamer.engine.events import Opened
from streamer.errors import StateError
from streamer.journal_event import Event
from streamer.settings import Settings

_BY_MESSAGE = "by message"
# These decide what the published scores mean.
_FIXED = {"seed": True, "mean": True, "variance_floor": True, "priors": True, "sbekk": {"priors"}}
_SHAPING = {
    "particles",
    "paths",
    "horizons",
    "levels",
    "reference",
    "densities",
    "pool_half_life",
    "false_alarm_years",
    "miscalibration_level",
    "refit_days",
    "learnt_weights",
    "sbekk",
}


def fixed_settings(book: str, settings: Settings) -> dict[str, Any]:
    portfolio = settings.portfolio.get(book)
    definition = portfolio.model_dump() | {"legs": portfolio.legs} if portfolio else None
    return settings.model_dump(mode="json", include=_FIXED) | {"portfolio": definition}  # type: ignore[arg-type]


def fixed_terms(book: str, settings: Settings) -> dict[str, Any]:
    """Those of a trading book. A configured one may have been opened as any other portfolio."""
    terms = fixed_settings(book, settings) if book in settings.portfolio else {"portfolio": _BY_MESSAGE}
    currency = settings.currency_of(book)
    return terms | {"currency": currency} if currency else terms


def opens_by_message(event: Event) -> bool:
    return isinstance(event, Opened) and event.settings["portfolio"] == _BY_MESSAGE


def state_makers(book: str, settings: Settings) -> list[Any]:
    """All that a book's state depends on, apart from its days and volstream's own code."""
    names = settings.bank(book)
    own_code = [catalogue.code_version(name) for name in names if catalogue.is_own(name)]
    units = [settings.in_points(book), settings.legs_in_points(book)]
    shaping = settings.model_dump(mode="json", include=_SHAPING)
    return [book, names, own_code, units, fixed_settings(book, settings), shaping]


def require_same(book: str, stored: Any, current: Any, path: str = "") -> None:
    """Raises StateError, naming the first setting that differs."""
    if isinstance(stored, dict) and isinstance(current, dict):
        for key in stored:  # a setting that a later release adds is not in older journals
            require_same(book, stored[key], current.get(key), f"{path}.{key}" if path else key)
    elif stored != current:
        remedy = (
            "give the changed portfolio a new name"
            if path.startswith("portfolio")
            else "restore it, or start a new state"
        )
        raise StateError(
            f"{path} cannot change under existing state: {book} was opened with {stored!r}, not {current!r}; {remedy}"
        )
