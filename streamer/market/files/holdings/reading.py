"""What one file or sheet has given."""

import datetime as dt
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from streamer.market.positions import Positions, rejected_positions

UNDATED = dt.date(2200, 12, 31)  # until the prices say which day is the last


class Key(NamedTuple):
    """A message replaces another with the same key. A date's trades come first, and its close last."""

    date: dt.date
    portfolio: str
    time: float = math.inf

    @classmethod
    def of(cls, message: Positions) -> "Key":
        time = message.timestamp.timestamp() if message.timestamp else math.inf
        return cls(message.date, message.portfolio, time if message.trades is None else -math.inf)


@dataclass
class PositionsReading:
    """Its messages, with what was understood of it and what was rejected."""

    name: str
    books: dict[Key, Positions] = field(default_factory=dict)
    understood: list[str] = field(default_factory=list)
    rejections: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_named_by_file: bool = False

    def add(self, message: Positions) -> None:
        self.books[Key.of(message)] = message

    def reject(self, key: Key, cause: str) -> None:
        self.books[key] = rejected_positions(key.portfolio, key.date, cause)
        self.rejections.append(f"all of {key.portfolio}{f' on {key.date}' * (key.date != UNDATED)}: {cause}")
