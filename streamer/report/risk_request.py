"""What a user asks of `volstream risk`, from flags, keywords or a query. Mistakes raise UserError."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from streamer import limits
from streamer.errors import UserError, describe, shown
from streamer.instruments import Level, iso_text
from streamer.market.positions import Held
from streamer.published.listings import BookListing
from streamer.published.risk import RiskQuestion
from streamer.settings import Settings
from streamer.settings.stress import listed_shocks
from streamer.storage.working_copy import working_copy
from streamer.stresses import moves_in, window_in
from streamer.text import Symbol

Texts = str | Sequence[str]
_MOST_HEDGES = 20


def _items(given: Texts) -> list[str]:
    texts = given if isinstance(given, list | tuple) else [given]
    return [item.strip() for text in texts for item in str(text).split(",") if item.strip()]


def _changes(given: Texts | Mapping[str, Any]) -> Mapping[str, Any]:
    if isinstance(given, Mapping):
        return given
    changes = {}
    for item in _items(given):
        symbol, _, quantity = item.rpartition("=")  # a symbol may hold an equals sign, as ES=F does
        if symbol.strip() in changes:
            raise ValueError(f"{symbol} is given twice")
        try:
            changes[symbol.strip()] = float(quantity if symbol else "")
        except ValueError:
            raise ValueError(f"{shown(item)} is not SYMBOL=QUANTITY, such as IBM=-100") from None
    return changes


def _readable_by(parse: Callable[[str], object]) -> AfterValidator:
    def checked(text: str) -> str:
        parse(text)
        return text.strip()

    return AfterValidator(checked)


WindowText = Annotated[str, _readable_by(window_in)]
ShockText = Annotated[str, _readable_by(moves_in)]


class RiskRequest(BaseModel):
    """The options of `volstream risk`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    level: Level = 0.01
    since: Annotated[dt.date, BeforeValidator(iso_text)] | None = None
    stress: Annotated[list[WindowText], BeforeValidator(_items)] = Field([], max_length=limits.STRESSES)
    shock: Annotated[list[ShockText], BeforeValidator(listed_shocks)] = Field([], max_length=limits.STRESSES)
    others_still: bool = False
    trade: Annotated[dict[Symbol, Held], BeforeValidator(_changes)] = Field({}, max_length=limits.POSITIONS)
    hedge: Annotated[list[Symbol], BeforeValidator(_items)] = Field([], max_length=_MOST_HEDGES)
    book: Symbol | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "RiskRequest":
        try:
            return cls.model_validate({name: value for name, value in options.items() if value is not None})
        except ValidationError as error:
            raise UserError(describe(error)) from None

    def question_for(self, book: str, stopped: Sequence[BookListing] = ()) -> RiskQuestion:
        return RiskQuestion(
            level=self.level,
            since=self.since,
            windows=tuple(self.stress),
            shocks=tuple(self.shock),
            others_still=self.others_still,
            hedge=tuple(dict.fromkeys(self.hedge)) if self.book in (None, book) else (),
            stopped=tuple(stopped),
        )


@contextmanager
def settings_for(request: RiskRequest, settings: Settings, has_input: bool) -> Iterator[Settings]:
    """Of a run that only answers: it has portfolios alone, at the request's level, and works in a copy of any state."""
    shocked = [target for text in request.shock for target in moves_in(text)]
    update = {
        "levels": tuple(sorted({*settings.levels, request.level})),
        "series": (*settings.series, *request.trade, *request.hedge, *shocked),
        "portfolios_only": True,
        "group": {},
        "live": None,
    }
    if settings.state is None:
        yield settings.model_copy(update=update)
        return
    with working_copy(settings.state, has_input) as copy:
        yield settings.model_copy(update=update | {"state": copy})
