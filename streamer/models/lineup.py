"""Which models a book runs, and what they are told of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from filters.catalogue import DEFAULT_ON_GROSS
from filters.model import Context, Model
from filters.numerics.random import derive
from streamer import catalogue
from streamer.errors import UserError
from streamer.models.own import OwnModel
from streamer.settings.bank import BankSettings


@dataclass(frozen=True)
class Lineup:
    """A book as its bank sees it."""

    book: str
    names: Sequence[str]
    is_portfolio: bool = False
    on_gross: bool = False  # its return is its gain in percent of its gross, and its positions may change
    in_points: bool = False
    legs: Sequence[str] = ()
    misfits: Mapping[str, str] = field(default_factory=dict)  # chosen by name, and why each cannot run here

    @classmethod
    def of(cls, book: str, settings: BankSettings, on_gross: bool = False, legs: Sequence[str] = ()) -> "Lineup":
        """`legs` are for the gross basis. On that of value, they are the config's."""
        is_portfolio = on_gross or book in settings.portfolio
        misfits = {name: catalogue.entry(name).misfit(is_portfolio) for name in settings.named_models}
        return cls(
            book,
            settings.bank(book, on_gross),
            is_portfolio,
            on_gross,
            in_points=not is_portfolio and settings.in_points(book),
            legs=legs if on_gross else settings.legs_of(book),
            misfits={name: why for name, why in misfits.items() if why},
        )

    @property
    def is_linear(self) -> bool:
        """Whether a loss is simply the negative of a return."""
        return self.in_points or self.on_gross

    def reading(self, *inputs: str) -> list[str]:
        return [name for name in self.names if catalogue.entry(name).reads in inputs]

    @property
    def head_starts(self) -> list[float]:
        """Each was earned on assets, or by the models of the gains table on portfolios."""
        entries = map(catalogue.entry, self.names)
        return [own.head_start * ((own.reads == "gains") == self.is_portfolio) for own in entries]

    def build(self, name: str, settings: BankSettings, carrier: Callable[[], Model] | None = None) -> Model:
        entry = catalogue.entry(name)
        legs = self.legs if entry.reads == "legs" or not self.on_gross else ()
        in_points = [settings.in_points(leg) for leg in legs]
        # So that by default, the same positions have the same VaR under any name.
        key = derive(settings.seed, "" if self.on_gross and name in DEFAULT_ON_GROSS else self.book, name)
        context = Context(settings.for_models(), key, legs, in_points * any(in_points), carrier, self.on_gross)
        if catalogue.is_own(name):
            return OwnModel(entry, context)
        try:
            return entry.build(context)
        except ValueError as error:
            raise UserError(f"{name} cannot run on {self.book}: {error}") from None
