"""What is known of a symbol beside its days. These facts may come at any time, and a revision withdraws none."""

import datetime as dt
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from streamer.series.events import Announced, Converted, Denominated, Descended, Fact, Marked


class Entitlement(NamedTuple):
    """What one share has become over some days: so many shares, and cash for each of those."""

    split: float = 1.0
    dividend: float = 0.0


@dataclass
class SymbolFacts:
    """A series keeps them, and so does each reader of its rows. Dates are ordinals."""

    count: int = 0
    currency: str | None = None
    announced: dict[int, Announced] = field(default_factory=dict)
    conversions: dict[int, dict[str, float]] = field(default_factory=dict)
    forerunners: set[str] = field(default_factory=set)
    marks: dict[int, Marked] = field(default_factory=dict)

    def take(self, fact: Fact) -> dt.date:
        """Returns the first date whose figures it may change."""
        self.count += 1
        match fact:
            case Denominated():
                self.currency = fact.currency
                return dt.date.min
            case Descended():
                self.forerunners.add(fact.forerunner)
                return dt.date.min
            case Announced():
                self.announced[fact.date.toordinal()] = fact
                return dt.date.max  # its close will bring it
            case Converted():
                self.conversions[fact.date.toordinal()] = fact.into
                if not fact.into:
                    del self.conversions[fact.date.toordinal()]
            case Marked():
                self.marks[fact.date.toordinal()] = fact
                if fact.verdict == "bad_tick":
                    del self.marks[fact.date.toordinal()]
        return fact.date

    def entitlement(self, since: int, day: int) -> Entitlement:
        """As announced for the days after the one, through the other."""
        due = [(date, fact) for date, fact in sorted(self.announced.items()) if since < date <= day]
        dividend = 0.0
        for _, fact in due:
            dividend = dividend / (fact.split or 1.0) + (fact.dividend or 0.0)
        return Entitlement(math.prod(fact.split or 1.0 for _, fact in due), dividend)

    def conversion_after(self, since: int, day: int) -> int | None:
        """The first that is dated after the one day, and no later than the other."""
        return (
            min((date for date in self.conversions if since < date <= day), default=None) if self.conversions else None
        )
