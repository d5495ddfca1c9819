"""The settings that a symbol's series reads."""

from fnmatch import fnmatchcase
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator
from pydantic_settings import BaseSettings

from filters.settings import ModelSettings
from streamer import limits
from streamer.currencies import Currency
from streamer.instruments import years_in
from streamer.settings.parts import CommaList, matches
from streamer.text import Symbol


def _whole_seconds(minutes: float) -> float:
    if minutes and not (minutes >= 0.25 and (60.0 * minutes).is_integer()):
        raise ValueError(f"should be 0 for no live updates, or whole seconds from 0.25 minutes up, not {minutes:g}")
    return minutes


def _by_tenor(symbols: dict[str, str]) -> dict[str, str]:
    if len(set(map(years_in, symbols))) < len(symbols) or len(set(symbols.values())) < len(symbols):
        raise ValueError("give each tenor once, and a symbol of its own")
    return dict(sorted(symbols.items(), key=lambda item: years_in(item[0])))


Curve = Annotated[dict[str, Symbol], AfterValidator(_by_tenor)]  # the symbols of par yields in percent, shortest first


class SeriesSettings(BaseSettings):
    """How prices become days."""

    differences: CommaList[str] = ()
    curve: dict[Currency, Curve] = {}
    splits: Literal["evidence", "infer"] = "evidence"
    calendar: str = "XNYS"
    calendars: dict[str, str] = {}
    horizons: CommaList[Annotated[int, Field(ge=1, le=limits.HORIZON_DAYS)]] = ModelSettings.horizons
    live_minutes: Annotated[float, Field(le=720), AfterValidator(_whole_seconds)] = 5.0

    @field_validator("horizons")
    @classmethod
    def _with_one_day(cls, horizons: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted({1, *horizons}))  # scores and backtests rest on the one-day forecast

    def calendar_of(self, symbol: str) -> str:
        matches = (name for pattern, name in self.calendars.items() if fnmatchcase(symbol, pattern))
        return self.calendars.get(symbol) or next(matches, self.calendar)

    @property
    def curve_symbols(self) -> list[str]:
        return [symbol for own in self.curve.values() for symbol in own.values()]

    def in_points(self, symbol: str) -> bool:
        """Whether it moves in its own units, as a yield does."""
        return matches(symbol, self.differences) or symbol in self.curve_symbols
