"""Settings, from flags, then VOLSTREAM_* variables, then a TOML file."""

import datetime as dt
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import EnvSettingsSource, NoDecode, SettingsConfigDict, SettingsError

from filters.catalogue import DEFAULT_WIDE_MODELS, DEFAULT_WITH_MANY_LEGS
from filters.settings import ModelSettings, ParticlePriors, SbekkSettings
from streamer import limits
from streamer.catalogue import entry, select
from streamer.errors import UserError, describe, shown, suggestion
from streamer.instruments import BookTerms, Currency, CurrencyPair, Instrument, cash_currency
from streamer.settings.kafka import KafkaSettings, Topics
from streamer.settings.parts import Address, CommaList, Section, listed, secret
from streamer.settings.web import WebSettings
from streamer.text import Symbol, decode

__all__ = ["WEIGHTS_SLACK", "KafkaSettings", "Portfolio", "Settings", "Topics", "load", "secret", "time_zone"]

WEIGHTS_SLACK = 0.005  # weights whose sum is this near 1 are made to sum to it
_WIDE_LEGS = 10  # from which the default bank of a configured portfolio grows
_ON_GROSS = 'unless it has basis = "gross"'


def time_zone(name: str) -> dt.tzinfo:
    """An IANA name, or an offset such as -05:00."""
    try:
        if offset := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?", name):
            return dt.timezone(int(offset[1] + "1") * dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f"{shown(name)} is not a zone such as Europe/Warsaw, UTC or -05:00") from None


def _as_date(value: Any) -> Any:
    # pydantic would read 20081010 as seconds since 1970.
    if isinstance(value, dt.date):
        return value
    try:
        return dt.date.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"{shown(value)} is not a date such as 2008-10-10") from None


def _whole_seconds(minutes: float) -> float:
    if minutes and not (minutes >= 0.25 and (60.0 * minutes).is_integer()):
        raise ValueError(f"should be 0 for no live updates, or whole seconds from 0.25 minutes up, not {minutes:g}")
    return minutes


def _condition(text: str) -> str:
    if not text.partition("=")[0].strip() or "=" not in text:
        raise ValueError(f"{shown(text)} is not COLUMN=VALUE")
    return text


def _known_zone(name: str) -> str:
    time_zone(name)
    return name


Amount = Annotated[float, Field(allow_inf_nan=False)]


class Portfolio(Section):
    """Fixed `holdings` in units, or value `weights` of `value`, to which the portfolio is reset at each close."""

    holdings: dict[Symbol, Amount] = {}
    weights: dict[Symbol, Amount] = {}
    value: Annotated[Amount, Field(gt=0)] = 100.0
    basis: Literal["gross"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_unit_each(cls, given: Any) -> Any:
        if not isinstance(given, str | list | tuple):
            return given
        legs = list(map(str, listed(given)))
        if repeated := [leg for leg in legs if legs.count(leg) > 1]:
            raise ValueError(f"the leg {repeated[0]} is listed twice")
        return {"holdings": dict.fromkeys(legs, 1.0)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.holdings) == bool(self.weights):
            raise ValueError("a portfolio needs legs, given either as holdings or as weights")
        if len(self.legs) > limits.POSITIONS:
            raise ValueError(f"a portfolio may have at most {limits.POSITIONS} legs, not {len(self.legs)}")
        if not any((self.holdings or self.weights).values()):
            raise ValueError("every leg of the portfolio is zero")
        net = sum(self.weights.values())
        if self.basis is None and net > WEIGHTS_SLACK and abs(net - 1) > WEIGHTS_SLACK:
            raise ValueError(f"the weights sum to {net:g}, not 1, or 0 or less, {_ON_GROSS}")
        if self.holdings and "value" in self.model_fields_set and self.value != 100:
            raise ValueError("value goes with weights; holdings are worth what their prices say")
        return self

    @property
    def legs(self) -> list[str]:
        return list(self.holdings or self.weights)

    @property
    def on_gross(self) -> bool:
        """Whether its risk is in percent of its gross, whatever the prices. The first prices can also make it so."""
        net = sum(self.weights.values()) - WEIGHTS_SLACK if self.weights else max(self.holdings.values())
        return self.basis == "gross" or net <= 0 or len(self.legs) > limits.LEGS


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Settings(WebSettings):
    """docs/settings.md explains each one."""

    model_config = SettingsConfigDict(env_prefix="VOLSTREAM_", env_nested_delimiter="__", extra="forbid", frozen=True)

    models: CommaList[str] = Field(("default",), min_length=1)
    symbols: CommaList[Symbol] = ()
    portfolio: Annotated[dict[Symbol, Portfolio], NoDecode] = {}
    positions: Path | None = None
    portfolios_only: bool = False
    series: CommaList[str] = ()
    currency: Currency | None = None
    exchange_rates: dict[CurrencyPair, Symbol] = {}
    instrument: dict[str, Instrument] = {}
    book: dict[Symbol, BookTerms] = {}
    particles: int = Field(ModelSettings.particles, ge=64, le=limits.PARTICLES)
    paths: int = Field(ModelSettings.paths, ge=256, le=limits.PATHS, multiple_of=256)
    horizons: CommaList[Annotated[int, Field(ge=1, le=limits.HORIZON_DAYS)]] = ModelSettings.horizons
    levels: CommaList[Annotated[float, Field(ge=0.0005, lt=0.5)]] = Field(ModelSettings.levels, min_length=1)
    mean: Literal["running", "zero"] = "running"
    differences: CommaList[str] = ()
    index: Annotated[dict[str, Symbol], NoDecode] = {}
    splits: Literal["evidence", "infer"] = "evidence"
    calendar: str = "XNYS"
    calendars: dict[str, str] = {}
    seed: int = Field(0, ge=0, lt=2**63)
    workers: int = Field(default_factory=lambda: min(_cores(), 8), ge=1, le=256)
    reference: str | None = None
    densities: Literal["pool", "all"] = "pool"
    records: Literal["full", "lean"] = "full"
    publish_from: Annotated[dt.date, BeforeValidator(_as_date)] | None = None
    live: Path | None = None
    live_minutes: Annotated[float, Field(le=720), AfterValidator(_whole_seconds)] = 5.0
    live_skip: float | None = Field(None, ge=0)
    pool_half_life: float = Field(250.0, ge=5, le=5000)
    false_alarm_years: float = Field(20.0, ge=0.5, le=200)
    miscalibration_level: float = Field(0.05, gt=0, lt=1)
    variance_floor: float = Field(ModelSettings.variance_floor, ge=1e-12, le=1)
    refit_days: int = Field(ModelSettings.refit_days, ge=1)
    learnt_weights: Annotated[str, BeforeValidator(str)] | None = None
    priors: ParticlePriors = ParticlePriors()
    sbekk: SbekkSettings = SbekkSettings()

    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    column: Annotated[str, BeforeValidator(str)] | None = None
    symbol_column: CommaList[Annotated[str, BeforeValidator(str)]] = ()
    where: CommaList[Annotated[str, AfterValidator(_condition)]] = ()
    returns: Literal["simple", "percent", "log", "log-percent", "gross"] | None = None
    name: Symbol | None = None
    encoding: str | None = None
    bar_times: Literal["end", "start"] = "end"

    bootstrap: CommaList[Address] = ()
    state: Path | None = None
    intraday_wait: float = Field(5.0, ge=0, le=86400)
    stale_hours: float = Field(120.0, gt=0)
    max_books: int = Field(20_000, ge=1)
    kafka: KafkaSettings = KafkaSettings()

    @classmethod
    def settings_customise_sources(cls, settings_cls: Any, init_settings: Any, *_: Any, **__: Any) -> tuple[Any, ...]:
        return (init_settings,)  # `load` reads the environment, so that it can rank it between flags and the file

    @field_validator("portfolio", mode="before")
    @classmethod
    def _named_lists(cls, given: Any) -> Any:
        if not isinstance(given, str | list | tuple):
            return given
        portfolios = {}
        for text in given.split(";") if isinstance(given, str) else map(str, given):
            name, equals, legs = text.partition("=")
            if not equals or name in portfolios:
                raise ValueError(f"{name} is defined twice" if equals else f"{shown(text)} is not NAME=A,B,C")
            portfolios[name] = legs
        return portfolios

    @field_validator("index", mode="before")
    @classmethod
    def _by_glob(cls, given: Any) -> Any:
        if not isinstance(given, str | list | tuple):
            return given
        indexes: dict[str, str] = {}
        for text in map(str, listed(given)):
            glob, _, symbol = text.partition("=")
            if set(glob).isdisjoint("*?["):  # a symbol may itself hold an equals sign, as ES=F does
                glob = "*"
                symbol = text
            if not symbol or indexes.setdefault(glob, symbol) != symbol:
                raise ValueError("give one symbol for all books, and any others as GLOB=SYMBOL")
        return indexes

    @field_validator("horizons")
    @classmethod
    def _with_one_day(cls, horizons: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted({1, *horizons}))  # scores and backtests rest on the one-day forecast

    @field_validator("levels")
    @classmethod
    def _ascending(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(levels)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        chosen = [*select(self.models), *self.wide_bank]
        if self.reference is not None and (self.reference not in chosen or not entry(self.reference).density):
            raise ValueError(f"reference: {shown(self.reference)} is not among the chosen models with a density")
        for name in self.portfolio:
            if any(name in portfolio.legs for portfolio in self.portfolio.values()):
                raise ValueError(f"portfolio: {name} is both a portfolio and a leg")
            if in_points := [leg for leg in self.portfolio[name].weights if self.in_points(leg)]:
                raise ValueError(
                    f"portfolio: {name} has weights, but {in_points[0]} moves in differences and has no value to "
                    "weigh; give holdings, in money for each point"
                )
            if not self.portfolio[name].on_gross and (leg := next(self._converted_legs(name), None)):
                raise ValueError(
                    f"portfolio: {name} cannot hold {leg}, which is cash or has a multiplier or another currency, "
                    f"{_ON_GROSS}"
                )
        if clashes := sorted(self.portfolio.keys() & self.index.values()):
            raise ValueError(f"index: {clashes[0]} is a portfolio, and an index must be a symbol with prices")
        if self.currency is None and (named := [name for name, own in self.instrument.items() if own.currency]):
            raise ValueError(f"instrument: {named[0]} has a currency, so set `currency` to that of the books")
        return self

    def _converted_legs(self, book: str) -> Iterator[str]:
        for leg in self.portfolio[book].legs:
            own = self.instrument_of(leg)
            scaled = own.multiplier != 1 and bool(self.portfolio[book].holdings)
            if cash_currency(leg) or scaled or own.currency not in (None, self.currency_of(book)):
                yield leg

    def currency_of(self, book: str) -> str | None:
        return (self.book[book].currency if book in self.book else None) or self.currency

    def instrument_of(self, symbol: str) -> Instrument:
        """Its own entry, over those of the globs that match it, the first of them on top."""
        if symbol not in self._instruments:
            globs = [name for name in self._instrument_globs if name != symbol and fnmatchcase(symbol, name)]
            merged: dict[str, Any] = {"currency": self.currency}
            for name in [*globs[::-1], *[symbol] * (symbol in self.instrument)]:
                merged = _merged(merged, self.instrument[name].model_dump(exclude_unset=True))
            self._instruments[symbol] = Instrument(**merged)
        return self._instruments[symbol]

    @cached_property
    def _instrument_globs(self) -> list[str]:
        return [name for name in self.instrument if not set(name).isdisjoint("*?[")]

    @cached_property
    def _instruments(self) -> dict[str, Instrument]:
        return {}

    @property
    def wide_bank(self) -> list[str]:
        """The models of a book on the gross basis: the chosen ones that suit it, or else its defaults."""
        chosen = [name for name in select(self.models) if entry(name).books == "positions"]
        return select([*chosen, *DEFAULT_WIDE_MODELS]) if "default" in self.models or not chosen else chosen

    def bank(self, book: str) -> list[str]:
        """The chosen models that suit a book."""
        if book in self.portfolio:
            wide = DEFAULT_WITH_MANY_LEGS if "default" in self.models and len(self.legs_of(book)) >= _WIDE_LEGS else ()
            return [name for name in select([*self.models, *wide]) if not entry(name).needs]
        return [name for name in select(self.models) if entry(name).books == "any"]

    def has_book(self, name: str) -> bool:
        """Whether a configured portfolio or a symbol has a book. A symbol without one may still have its series."""
        return name in self.portfolio or (not self.portfolios_only and (not self.symbols or name in self.symbols))

    @property
    def legs(self) -> list[str]:
        """Of all the configured portfolios."""
        return list(dict.fromkeys(leg for held in self.portfolio.values() for leg in held.legs))

    def books_of(self, symbol: str) -> list[str]:
        """The books that the config gives a symbol's prices to: its own, if it has one, and its portfolios."""
        own = [symbol] if self.has_book(symbol) else []
        return own + [
            name for name, held in self.portfolio.items() if symbol in held.holdings or symbol in held.weights
        ]

    def keeps(self, symbol: str) -> bool:
        """Whether a symbol's prices are taken at all."""
        if not self.symbols or symbol in self.symbols or self.books_of(symbol) or symbol in self.index.values():
            return True
        rates = self.exchange_rates.values()
        return symbol in rates or symbol in self.series or any(fnmatchcase(symbol, glob) for glob in self.series)

    def legs_of(self, book: str) -> list[str]:
        """An asset has none."""
        return self.portfolio[book].legs if book in self.portfolio else []

    def in_points(self, name: str) -> bool:
        """Whether a symbol moves in its own units, as a yield does. A portfolio never does."""
        if name in self.portfolio:
            return False
        return any(name == pattern or fnmatchcase(name, pattern) for pattern in self.differences)

    def legs_in_points(self, book: str) -> list[bool]:
        """By leg, or empty if none is."""
        marks = [self.in_points(leg) for leg in self.legs_of(book)]
        return marks if any(marks) else []

    def index_of(self, book: str) -> str | None:
        """The symbol that a book's models read as the market's. `*` counts last, and an index does not read itself."""
        globs = sorted(self.index, key=lambda glob: (glob != book, glob == "*"))
        symbol = next((self.index[glob] for glob in globs if glob == book or fnmatchcase(book, glob)), None)
        is_read = symbol not in (None, book) and any(entry(name).reads_index for name in self.bank(book))
        return symbol if is_read else None

    def calendar_of(self, symbol: str) -> str:
        matches = (name for pattern, name in self.calendars.items() if fnmatchcase(symbol, pattern))
        return self.calendars.get(symbol) or next(matches, self.calendar)

    def for_models(self) -> ModelSettings:
        return ModelSettings(**{item.name: getattr(self, item.name) for item in fields(ModelSettings)})


def _merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for key, value in over.items():
        nested = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merged(merged[key], value) if nested else value
    return merged


_NAMED_SECTIONS = {"portfolio": Portfolio, "instrument": Instrument, "book": BookTerms}


def _check_keys(given: Mapping[str, Any], section: Any, prefix: str) -> None:
    if is_dataclass(section):
        known = {item.name: item.type for item in fields(section)}
    else:
        known = {name: info.annotation for name, info in section.model_fields.items()}
    for key, value in given.items():
        if key not in known:
            raise UserError(f"unknown setting {shown(prefix + key)}{suggestion(key, known)}")
        kind = known[key]
        if isinstance(value, dict) and key in _NAMED_SECTIONS:
            for name, part in value.items():
                _check_keys(part if isinstance(part, dict) else {}, _NAMED_SECTIONS[key], f"{key}.{name}.")
        elif isinstance(value, dict) and (is_dataclass(kind) or hasattr(kind, "model_fields")):
            _check_keys(value, kind, f"{prefix}{key}.")


def _read_config(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(path.read_bytes())[0].replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise UserError(f"cannot read the config file {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is not valid TOML: {error}") from None


def load(config: Path | None = None, **flags: Any) -> Settings:
    if config is None and os.environ.get("VOLSTREAM_CONFIG"):
        config = Path(os.environ["VOLSTREAM_CONFIG"])
    try:
        given = _merged(_read_config(config) if config else {}, EnvSettingsSource(Settings, env_ignore_empty=True)())
        given = _merged(given, {name: value for name, value in flags.items() if value is not None})
        _check_keys(given, Settings, "")
        return Settings(**given)
    except ValidationError as error:
        raise UserError(describe(error)) from None
    except SettingsError as error:
        raise UserError(str(error)) from None
