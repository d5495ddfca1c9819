"""Which of a book's symbols have turned into which."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from streamer.instruments import cash_currency
from streamer.series.facts import SymbolFacts
from streamer.series.rows.track import Track

_NO_FACTS = SymbolFacts()


class Parent(NamedTuple):
    """The symbol from which a new one came, on a day."""

    symbol: str
    day: int
    ratio: float | None  # new shares for one old, if it is only a new ticker


class Lineage:
    """Reads the facts of a book's tracks. Make a new one when any has a new fact, or a new first day."""

    def __init__(self, tracks: Mapping[str, Track]) -> None:
        self.tracks = tracks

    def facts(self, symbol: str) -> SymbolFacts:
        return self.tracks[symbol].facts if symbol in self.tracks else _NO_FACTS

    def has_prices(self, symbol: str) -> bool:
        return symbol in self.tracks and bool(self.tracks[symbol].history.days)

    @cached_property
    def converting(self) -> frozenset[str]:
        return frozenset(symbol for symbol, track in self.tracks.items() if track.facts.conversions)

    def _traded_before(self, symbol: str, day: int) -> bool:
        return symbol in self.tracks and self.tracks[symbol].history.index(day - 1) >= 0

    @cached_property
    def parents(self) -> dict[str, Parent]:
        """Of the symbols that had no price before they came about. A buyer has its own past."""
        parents: dict[str, Parent] = {}
        dated = sorted((day, old) for old in self.converting for day in self.facts(old).conversions)
        for day, old in dated:
            into = self.facts(old).conversions[day]
            for new, ratio in into.items() if old in parents or self._traded_before(old, day) else ():
                if ratio and new not in (old, *parents) and not (cash_currency(new) or self._traded_before(new, day)):
                    parents[new] = Parent(old, day, ratio if len(into) == 1 else None)
        return parents

    def heirs(self, symbol: str) -> Iterator[str]:
        """All that it turns into directly, but cash."""
        return (new for into in self.facts(symbol).conversions.values() for new in into if not cash_currency(new))

    def unread(self, symbols: frozenset[str]) -> set[str]:
        """The forerunners of these whose rows have not come."""
        return {
            old for new in symbols & self._related for old in self.facts(new).forerunners if not self.facts(old).count
        }

    def relatives(self, symbols: frozenset[str]) -> frozenset[str]:
        """These, with all that they come from and all that they turn into."""
        found = set(symbols)
        for related in (self.heirs, lambda symbol: self.facts(symbol).forerunners):
            waiting = list(found & self._related)
            while waiting:
                further = set(related(waiting.pop())) - found
                found |= further
                waiting += further
        return frozenset(found)

    @cached_property
    def _related(self) -> frozenset[str]:
        return self.converting.union(symbol for symbol, track in self.tracks.items() if track.facts.forerunners)
