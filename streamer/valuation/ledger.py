"""What a book has held, date by date."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from streamer.series.rows.track import NEVER
from streamer.settings.accounts import WEIGHTS_SLACK, Portfolio

_DUST = 1e-30  # anything less could round to no worth at all


@dataclass(frozen=True)
class Statement:
    """A whole book from the close of `day`, an ordinal. Its amounts are that day's shares, or else money."""

    day: int
    symbols: tuple[str, ...]
    amounts: Sequence[float]
    in_money: bool = False  # the book is reset to these amounts at each close
    proposed: bool = False  # in the shares of the day's record, and no evidence of a split

    @classmethod
    def of(cls, day: int, held: Mapping[str, float], in_money: bool = False) -> "Statement":
        """In order of symbol, so that the order in a message changes no sum."""
        symbols = tuple(sorted(symbol for symbol, amount in held.items() if abs(amount) > _DUST))
        return cls(day, symbols, array("d", [held[symbol] for symbol in symbols]), in_money)


def configured(portfolio: Portfolio) -> Statement:
    """It holds from before any price."""
    if portfolio.holdings:
        return Statement.of(0, portfolio.holdings)
    net = sum(portfolio.weights.values())
    whole = net if abs(net - 1) <= WEIGHTS_SLACK else 1.0
    amounts = {leg: portfolio.value * weight / whole for leg, weight in portfolio.weights.items()}
    return Statement.of(0, amounts, in_money=True)


class Ledger:
    """A book's statements. Each holds until the next."""

    def __init__(self) -> None:
        self._statements: list[Statement] = []
        self._days: list[int] = []
        self._lists: dict[tuple[str, ...], tuple[str, ...]] = {}

    def has(self, statement: Statement) -> bool:
        return self.at(statement.day) == statement

    def add(self, statement: Statement) -> None:
        """It replaces one of the same day."""
        # Most days list the same symbols, and keeping them once saves most of the memory.
        symbols = self._lists.setdefault(statement.symbols, statement.symbols)
        place = slice(bisect_left(self._days, statement.day), bisect_right(self._days, statement.day))
        self._statements[place] = [Statement(statement.day, symbols, statement.amounts, statement.in_money)]
        self._days[place] = [statement.day]

    def at(self, day: int) -> Statement | None:
        """The one in force at that day's close."""
        count = bisect_right(self._days, day)
        return self._statements[count - 1] if count else None

    def day_after(self, day: int) -> int:
        """Of the next statement."""
        count = bisect_right(self._days, day)
        return self._days[count] if count < len(self._days) else NEVER

    def during(self, first: int, last: int) -> Sequence[Statement]:
        """Those in force at any close from the one day to the other."""
        return self._statements[max(bisect_right(self._days, first) - 1, 0) : bisect_right(self._days, last)]

    def __iter__(self) -> Iterator[Statement]:
        return iter(self._statements)

    def last_symbols(self, day: int) -> tuple[str, ...]:
        """Of the last statement up to that day which was not flat."""
        earlier = range(bisect_right(self._days, day) - 1, -1, -1)
        return next((self._statements[index].symbols for index in earlier if self._statements[index].symbols), ())
