"""The settings that say which books there are, and turn their positions into money."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator
from pydantic_settings import NoDecode

from filters.settings import ModelSettings
from streamer import limits
from streamer.currencies import Currency, pair_in
from streamer.errors import UserError, shown, suggestion
from streamer.instruments import (
    BookTerms,
    CurrencyPair,
    InstrumentTerms,
    Level,
    cash_currency,
    underlying_in,
)
from streamer.settings.instruments import InstrumentSettings
from streamer.settings.parts import CommaList, Section, is_glob, listed, matches
from streamer.settings.stress import StressTerms, by_name, listed_shocks
from streamer.settings.tree import EVERY_BOOK, Tree
from streamer.stresses import Shock, Window, moves_in
from streamer.text import Symbol

WEIGHTS_SLACK = 0.005  # weights whose sum is this near 1 are made to sum to it
_ON_GROSS = 'unless it has basis = "gross"'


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


class GroupTerms(Section):
    """The books, by name or glob, on which the models are weighed together."""

    members: CommaList[str] = Field(min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _members_alone(cls, given: Any) -> Any:
        return {"members": given} if isinstance(given, str | list | tuple) else given


_NO_TERMS = BookTerms()
_ASSIGNS = re.compile(r"=(?![FX]?(?:=|$))")  # a symbol may itself hold an equals sign, as ES=F and JPY=X do


class AccountSettings(InstrumentSettings):
    """The books, the symbols that they follow, and their terms."""

    _WORKED_OUT: ClassVar[tuple[str, ...]] = (*InstrumentSettings._WORKED_OUT, "_named", "_behind_named", "_kept_globs")

    symbols: CommaList[Symbol] = ()
    portfolio: Annotated[dict[Symbol, Portfolio], NoDecode] = {}
    group: Annotated[dict[Symbol, GroupTerms], NoDecode] = {}
    positions: Path | None = None
    trades: Path | None = None
    instruments: Path | None = None
    portfolios_only: bool = False
    series: CommaList[str] = ()
    index: Annotated[dict[str, Symbol], NoDecode] = {}
    currency: Currency | None = None
    exchange_rates: dict[CurrencyPair, Symbol] = {}
    book: dict[Symbol, BookTerms] = {}
    stress: Annotated[dict[Symbol, StressTerms], NoDecode, BeforeValidator(by_name)] = {}
    shock: Annotated[tuple[Symbol, ...], NoDecode, BeforeValidator(listed_shocks)] = ()
    others_still: bool = False
    total: Symbol | None = None
    levels: CommaList[Level] = Field(ModelSettings.levels, min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _total_is_a_parent(cls, given: Any) -> Any:
        books = given.get("book", {}) if isinstance(given, dict) and isinstance(given.get("total"), str) else None
        if not isinstance(books, dict) or not isinstance(own := books.get(given["total"], {}), dict):
            return given
        if list(own.get("children", [EVERY_BOOK])) != [EVERY_BOOK]:
            raise ValueError(f"total: {given['total']} holds every book, so it cannot have children of its own")
        return given | {"book": books | {given["total"]: own | {"children": [EVERY_BOOK]}}}

    @field_validator("portfolio", "group", mode="before")
    @classmethod
    def _named_lists(cls, given: Any) -> Any:
        if not isinstance(given, str | list | tuple):
            return given
        lists = {}
        for text in given.split(";") if isinstance(given, str) else map(str, given):
            name, equals, names = text.partition("=")
            if not equals or name in lists:
                raise ValueError(f"{name} is defined twice" if equals else f"{shown(text)} is not NAME=A,B,C")
            lists[name] = names
        return lists

    @field_validator("index", mode="before")
    @classmethod
    def _by_glob(cls, given: Any) -> Any:
        if not isinstance(given, str | list | tuple):
            return given
        indexes: dict[str, str] = {}
        for text in map(str, listed(given)):
            *names, symbol = _ASSIGNS.split(text, maxsplit=1)
            glob = names[0] if names else "*"
            if not symbol or indexes.setdefault(glob, symbol) != symbol:
                raise ValueError("give one symbol for all books, and any others as GLOB=SYMBOL")
        return indexes

    @field_validator("levels")
    @classmethod
    def _ascending(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(levels)))

    @model_validator(mode="after")
    def _check_books(self) -> Self:
        for name in self.portfolio:
            if any(name in portfolio.legs for portfolio in self.portfolio.values()):
                raise ValueError(f"portfolio: {name} is both a portfolio and a leg")
            if in_points := [leg for leg in self.portfolio[name].weights if self.in_points(leg)]:
                raise ValueError(
                    f"portfolio: {name} has weights, but {in_points[0]} moves in differences and has no value to "
                    "weigh; give holdings, in money for each point"
                )
        if clashes := sorted(self.portfolio.keys() & self.index.values()):
            raise ValueError(f"index: {clashes[0]} is a portfolio, and an index must be a symbol with prices")
        if clashes := sorted(self.group.keys() & {*self.portfolio, *self.legs, *self.index.values(), *self.symbols}):
            raise ValueError(f"group: {clashes[0]} is also the name of a portfolio or a symbol")
        taken = {*self.portfolio, *self.group, *self.legs, *self.index.values(), *self.symbols}
        if clashes := sorted(taken.intersection(self.parents)):
            raise ValueError(f"book: the parent {clashes[0]} has the name of a portfolio, a group or a symbol")
        try:
            self.tree.check(self.portfolio)
        except UserError as error:
            raise ValueError(f"book: {error}") from None
        if self.currency is None and (named := [name for name, own in self.instrument.items() if own.currency]):
            raise ValueError(f"instrument: {named[0]} has a currency, so set `currency` to that of the books")
        return self

    @model_validator(mode="after")
    def _check_stresses(self) -> Self:
        if len(self.stresses) > limits.STRESSES:
            raise ValueError(f"stress: there may be at most {limits.STRESSES}, not {len(self.stresses)}")
        for book, terms in self.book.items():
            if terms.stress_limit and not self.stresses:
                raise ValueError(f"book: {book} has a stress_limit, but there is no [stress.NAME] for it to bound")
            for name in terms.stress_limit if isinstance(terms.stress_limit, dict) else ():
                if name not in self.stresses:
                    hint = suggestion(name, self.stresses)
                    raise ValueError(f"book: the stress_limit of {book} has {shown(name)}, which is no stress{hint}")
        return self

    @property
    def stresses(self) -> dict[str, Window | Shock]:
        """By name. One that has none goes by its text."""
        named = {name: terms.read(name) for name, terms in self.stress.items()}
        return named | {text: Shock(moves_in(text), self.others_still) for text in self.shock}

    @property
    def shocked(self) -> frozenset[str]:
        """The symbols, labels and currencies that the shocks name."""
        return frozenset(target for own in self.stresses.values() if isinstance(own, Shock) for target in own.moves)

    def terms_of(self, book: str) -> BookTerms:
        return self.book.get(book) or _NO_TERMS

    @property
    def parents(self) -> list[str]:
        return [name for name, own in self.book.items() if own.children]

    @property
    def tree(self) -> Tree:
        return Tree({name: self.book[name].children for name in self.parents})

    def is_parent(self, name: str) -> bool:
        return name in self.book and bool(self.book[name].children)

    def ancestors_of(self, book: str) -> list[str]:
        """The parents that hold a portfolio, at any depth."""
        tree = self.tree
        return [parent for parent in self.parents if tree.holds(parent, book)]

    @property
    def defined_books(self) -> list[str]:
        """The portfolios that need no message to open them."""
        return [*self.portfolio, *self.parents]

    def defines(self, name: str) -> bool:
        return name in self.portfolio or self.is_parent(name)

    def currency_of(self, book: str) -> str | None:
        return (self.book[book].currency if book in self.book else None) or self.currency

    def learn_terms(self, stated: Mapping[str, InstrumentTerms]) -> None:
        super().learn_terms(stated)
        if stated:
            vars(self).pop("_behind_named", None)

    def has_book(self, name: str) -> bool:
        """Whether a configured portfolio or a symbol has a book. A symbol without one may still have its series."""
        if self.defines(name):
            return True
        if self.portfolios_only or name in self.group:
            return False
        return name in self.symbols if self.symbols else not self.any_terms(name).is_contract

    def groups_of(self, book: str) -> tuple[str, ...]:
        """The groups that a book of this name is a member of."""
        return tuple(name for name, own in self.group.items() if book not in self.group and matches(book, own.members))

    @property
    def legs(self) -> list[str]:
        """Of all the configured portfolios, without cash."""
        legs = (symbol for book in self.portfolio for symbol in self.legs_of(book))
        return [symbol for symbol in dict.fromkeys(legs) if not cash_currency(symbol)]

    def books_of(self, symbol: str) -> list[str]:
        """The books that the config gives a symbol's prices to: its own, if it has one, and its portfolios."""
        own = [symbol] if self.has_book(symbol) else []
        return own + [
            name for name, held in self.portfolio.items() if symbol in held.holdings or symbol in held.weights
        ]

    def index_for(self, name: str) -> str | None:
        """`*` counts last, and an index has none."""
        globs = sorted(self.index, key=lambda glob: (glob != name, glob == "*"))
        symbol = next((self.index[glob] for glob in globs if glob == name or fnmatchcase(name, glob)), None)
        return None if symbol == name else symbol

    def keeps(self, symbol: str) -> bool:
        """Whether a symbol's prices are taken at all."""
        if not self.symbols or symbol in self._named or symbol in self._behind_named or self.books_of(symbol):
            return True
        if pair_in(symbol) and (self.currency or any(terms.currency for terms in self.book.values())):
            return True
        return underlying_in(symbol) in self._behind_named or matches(symbol, self._kept_globs)

    @cached_property
    def _named(self) -> frozenset[str]:
        matching = (symbol for symbol in self.instrument if matches(symbol, self._kept_globs))
        others = (*self.index.values(), *self.exchange_rates.values())
        return self.shocked.union(self.symbols, self.series, self.legs, others, matching)

    @cached_property
    def _behind_named(self) -> set[str]:
        return self.series_behind(self._named)

    @cached_property
    def _kept_globs(self) -> list[str]:
        return list(filter(is_glob, self.series))

    def legs_of(self, book: str) -> list[str]:
        """An asset has none."""
        return self.portfolio[book].legs if book in self.portfolio else []
