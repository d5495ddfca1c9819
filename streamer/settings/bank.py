"""The settings that a book's models read."""

from dataclasses import fields
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from filters.catalogue import DEFAULT_MODELS, DEFAULT_ON_GROSS, DEFAULT_WITH_MANY_LEGS
from filters.catalogue import select as built_in
from filters.settings import ModelSettings, ParticlePriors, SbekkSettings
from streamer import limits
from streamer.catalogue import entry, select
from streamer.errors import shown
from streamer.settings.accounts import AccountSettings
from streamer.settings.parts import CommaList

_WIDE_LEGS = 10  # from which the default bank of a configured portfolio grows


class BankSettings(AccountSettings):
    """Which models run, their sizes and priors, and how their scores are weighed."""

    models: CommaList[str] = Field(("default",), min_length=1)
    reference: str | None = None
    particles: int = Field(ModelSettings.particles, ge=64, le=limits.PARTICLES)
    paths: int = Field(ModelSettings.paths, ge=256, le=limits.PATHS, multiple_of=256)
    mean: Literal["running", "zero"] = "running"
    seed: int = Field(0, ge=0, lt=2**63)
    pool_half_life: float = Field(250.0, ge=5, le=5000)
    false_alarm_years: float = Field(20.0, ge=0.5, le=200)
    miscalibration_level: float = Field(0.05, gt=0, lt=1)
    variance_floor: float = Field(ModelSettings.variance_floor, ge=1e-12, le=1)
    refit_days: int = Field(ModelSettings.refit_days, ge=1)
    learnt_weights: Annotated[str, BeforeValidator(str)] | None = None
    priors: ParticlePriors = ParticlePriors()
    sbekk: SbekkSettings = SbekkSettings()

    @model_validator(mode="after")
    def _check_reference(self) -> Self:
        chosen = [*select(self.models), *(DEFAULT_ON_GROSS if "default" in self.models else ())]
        if self.reference is not None and (self.reference not in chosen or not entry(self.reference).density):
            raise ValueError(f"reference: {shown(self.reference)} is not among the chosen models with a density")
        return self

    def bank(self, book: str, on_gross: bool = False) -> list[str]:
        """The chosen models that suit a book. What `default` stands for depends on the book."""
        portfolio = self.portfolio.get(book)
        defaults: tuple[str, ...] = DEFAULT_MODELS
        if on_gross or (portfolio and portfolio.on_gross):
            defaults = DEFAULT_ON_GROSS
        elif len(self.legs_of(book)) >= _WIDE_LEGS:
            defaults += DEFAULT_WITH_MANY_LEGS
        chosen = select([*self.named_models, *(built_in(defaults) if "default" in self.models else ())])
        return [name for name in chosen if not entry(name).misfit(portfolio=on_gross or portfolio is not None)]

    @property
    def named_models(self) -> list[str]:
        """Those that were chosen by name or glob, and not by `default`."""
        return select([pattern for pattern in self.models if pattern != "default"])

    def index_of(self, book: str) -> str | None:
        """The symbol that a book's models read as the market's."""
        symbol = self.index_for(book)
        return symbol if symbol and any(entry(name).reads_index for name in self.bank(book)) else None

    def for_models(self) -> ModelSettings:
        return ModelSettings(**{item.name: getattr(self, item.name) for item in fields(ModelSettings)})
