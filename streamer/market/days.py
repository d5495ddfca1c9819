"""What the market layer hands on: events for the journal, and finished days for the engine."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamer.market.messages import Verdict

Event = dict[str, Any]  # a JSON object with a "kind"; docs/operations.md lists them


class Close(NamedTuple):
    date: dt.date
    close: float
    dividend_yield: float | None = None
    realized_variance: float | None = None
    dividend: float | None = None
    split: float | None = None
    verdict: Verdict | None = None


@dataclass(frozen=True)
class Notice:
    """An alert, short of its book and date. `subject` tells apart two of one type on one day."""

    type: str
    subject: str
    message: str
    fields: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Day:
    """A book's day. Without a `log_return` it is the first, or is `held` out of the models for the reason given."""

    date: dt.date
    value: float
    log_return: float | None = None
    realized_variance: float | None = None
    dividend_yield: float | None = None
    leg_returns: tuple[float, ...] = ()
    leg_shares: tuple[float, ...] = ()
    held: str | None = None
    notices: tuple[Notice, ...] = ()
    stale_leg: bool = False

    def to_json(self) -> dict[str, Any]:
        """All that the models see. The notices have been published as alerts."""
        names = ("value", "log_return", "realized_variance", "dividend_yield", "leg_returns", "leg_shares", "held")
        fields = {name: value for name in names if (value := getattr(self, name)) not in (None, ())}
        return {"date": self.date.isoformat()} | fields | ({"stale_leg": True} if self.stale_leg else {})

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Day":
        typed: dict[str, Any] = {name: tuple(fields.get(name, ())) for name in ("leg_returns", "leg_shares")}
        typed["date"] = dt.date.fromisoformat(fields["date"])
        return cls(**fields | typed)
