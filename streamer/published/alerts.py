"""Alerts, one type for each kind."""

import datetime as dt
import hashlib
import json
from collections.abc import Iterable
from typing import Literal, get_args

from msgspec import UNSET, Struct, UnsetType, field, structs, to_builtins

Cause = Literal["restart", "warning", "runaway"]
Lack = Literal[
    "rejected_statement",
    "unpriced",
    "stale_price",
    "suspect_price",
    "corporate_action",
    "currency",
    "expired",
    "history",
    "mismatch",
    "child",
    "terms",
]


class AlertBase(Struct, tag_field="type", kw_only=True, frozen=True):
    """What every alert has. `Notice.addressed` fills in its id, book and date."""

    schema: Literal[1] = 1
    id: str = ""
    book: str = ""
    date: dt.date = dt.date.min
    message: str

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)


def only_just(loss: str, var: str) -> str:
    """For a breach whose two rounded figures look the same."""
    return "only just " if loss == var else ""


class Contributor(Struct, frozen=True):
    """A member of a group, and its part of a shift's log Bayes factor."""

    book: str
    log_bayes_factor: float


class PreferenceShift(AlertBase, tag="preference_shift", kw_only=True, frozen=True):
    """The data has come to prefer another model, or the other side of a trait."""

    scope: str
    former: str = field(name="from")
    to: str
    since: dt.date
    log_bayes_factor: float
    mc_error: float
    since_range: list[dt.date] | UnsetType = UNSET  # its first day and its last
    probability: float | UnsetType = UNSET  # that the new side is the better now
    var: dict[str, float] | UnsetType = UNSET  # a book's next, at the lowest level, by side
    var_ratio: float | UnsetType = UNSET  # the new side's over the former's; in a group, its members' median
    books: list[Contributor] | UnsetType = UNSET  # of a group: those that gave the most evidence


class RiskLevel(AlertBase, tag="risk_level", kw_only=True, frozen=True):
    """The pool's one-day VaR has left its own range of the last `days`."""

    level: float
    var: float
    lowest: float
    highest: float
    days: int


class VarBreach(AlertBase, tag="var_breach", kw_only=True, frozen=True):
    """The day's loss exceeded the pool's VaR at the lowest level."""

    level: float
    loss: float
    var: float


class VarBreachIntraday(AlertBase, tag="var_breach_intraday", kw_only=True, frozen=True):
    """The loss since the last close has passed that night's VaR at the lowest level."""

    timestamp: dt.datetime
    level: float
    loss: float
    var: float


class VarMiscalibrated(AlertBase, tag="var_miscalibrated", kw_only=True, frozen=True):
    """The pool's VaR has been breached more often than chance explains."""

    level: float
    recent_rate: float
    e_value: float
    breaches: int
    days: int


class VarTooHigh(AlertBase, tag="var_too_high", kw_only=True, frozen=True):
    """The pool's VaR has lately been over twice what the moves call for, which no count of breaches shows."""

    level: float
    days: int
    beyond_half: int  # days whose move, up or down, exceeded half the VaR


class ModelDegraded(AlertBase, tag="model_degraded", kw_only=True, frozen=True):
    """A model failed and was restarted, its numbers deserve less trust today, or its forecast has run away."""

    model: str
    cause: Cause


class Ruling(Struct, frozen=True):
    """A message for the daily topic that settles a suspect price."""

    symbol: str
    date: dt.date
    verdict: Literal["real", "bad_tick", "new_level"]
    split: float | UnsetType = UNSET


class SuspectPrice(AlertBase, tag="suspect_price", kw_only=True, frozen=True):
    """A price may be false, or may hide a split. Each `if_` field is the message that confirms one reading."""

    symbol: str
    price: float
    previous: float
    log_return: float = field(name="return")
    counted: bool | UnsetType = UNSET  # whether the day has a return, or is held out
    if_real: Ruling | UnsetType = UNSET
    if_split: Ruling | UnsetType = UNSET
    if_bad_tick: Ruling | UnsetType = UNSET

    @property
    def price_date(self) -> dt.date:
        """A portfolio may tell of a leg's price on a later day."""
        return self.if_real.date if self.if_real else self.date


def awaiting_verdicts(alerts: Iterable[AlertBase]) -> list[SuspectPrice]:
    """A verdict revises its day's record, which then has no such alert."""
    return [alert for alert in alerts if isinstance(alert, SuspectPrice) and alert.if_real]


class Remedy(Struct, frozen=True, omit_defaults=True):
    """A message for the daily topic that would settle what a book lacks, or withdraw a false date."""

    symbol: str
    date: dt.date
    becomes: dict[str, float] | None = None
    verdict: Literal["real"] | None = None
    close: float | None = None
    withdraw: bool = False


def as_text(message: Remedy | Ruling) -> str:
    return json.dumps(to_builtins(message), ensure_ascii=False)


class SuspectDate(AlertBase, tag="suspect_date", kw_only=True, frozen=True):
    """A price may have a false date. `if_wrong` withdraws a close, and `if_real` confirms one that is held."""

    symbol: str
    if_wrong: Remedy | UnsetType = UNSET
    if_real: Ruling | UnsetType = UNSET


class StaleFeed(AlertBase, tag="stale_feed", kw_only=True, frozen=True):
    """Prices have stopped: a `symbol`'s for some `days`, a portfolio's `legs`, or a book's for some `hours`.

    With `calendar`, a symbol's intraday prices do come, but not in that calendar's hours.
    """

    symbol: str | UnsetType = UNSET
    days: int | UnsetType = UNSET
    legs: list[str] | UnsetType = UNSET
    hours: float | UnsetType = UNSET
    calendar: str | UnsetType = UNSET


class PortfolioWorthless(AlertBase, tag="portfolio_worthless", kw_only=True, frozen=True):
    """The portfolio's value is not positive, so it has no return and no VaR."""


class VarLimit(AlertBase, tag="var_limit", kw_only=True, frozen=True):
    """The pool's one-day VaR in money has passed the book's limit."""

    level: float
    var_money: float
    limit: float


class VarLimitCleared(AlertBase, tag="var_limit_cleared", kw_only=True, frozen=True):
    """That VaR is back within the limit, or the limit has been lifted."""


class LimitPassed(AlertBase, tag="limit", kw_only=True, frozen=True):
    """The book's ES, its gross or its loss in a stress has passed its limit. `measure` is a key of its `limits`."""

    measure: str
    money: float
    limit: float


class LimitCleared(AlertBase, tag="limit_cleared", kw_only=True, frozen=True):
    """That figure is back within its limit, or the limit has been lifted."""

    measure: str


class BookIncomplete(AlertBase, tag="incomplete", kw_only=True, frozen=True):
    """A book's figures are not those of the positions given, for a `cause` that has no alert of its own."""

    cause: Lack
    symbol: str | UnsetType = UNSET
    send: Remedy | UnsetType = UNSET


class TermsInDoubt(AlertBase, tag="terms", kw_only=True, frozen=True):
    """Two sources give these symbols different terms, or none gives their currency. The message says what is used."""

    symbols: list[str]


class BookQuarantined(AlertBase, tag="book_quarantined", kw_only=True, frozen=True):
    """The book has failed, and publishes nothing until it is released. Its input is kept."""

    cause: str


class InputLost(AlertBase, tag="input_lost", kw_only=True, frozen=True):
    """Messages left a topic before they were read. The `book` is empty, unless its positions may be among them."""

    topic: str
    partition: int
    offsets: int | None  # how many; unknown where the topic has been replaced


class Rejections(AlertBase, tag="rejections", kw_only=True, frozen=True):
    """Input keeps being rejected. The `book` is empty unless all of it had one book's key."""

    count: int
    keys: list[str]  # some of them
    reason: str  # of the last


Alert = (
    PreferenceShift
    | RiskLevel
    | VarBreach
    | VarBreachIntraday
    | VarMiscalibrated
    | VarTooHigh
    | ModelDegraded
    | SuspectPrice
    | SuspectDate
    | StaleFeed
    | PortfolioWorthless
    | VarLimit
    | VarLimitCleared
    | LimitPassed
    | LimitCleared
    | BookIncomplete
    | TermsInDoubt
    | BookQuarantined
    | InputLost
    | Rejections
)
ALERT_TYPES = tuple(str(kind.__struct_config__.tag) for kind in get_args(Alert))


class Notice(Struct, frozen=True):
    """An alert that does not yet know its book and date. `subject` tells apart two of one type on one day."""

    subject: str
    alert: Alert

    def addressed(self, book: str, date: dt.date) -> Alert:
        identity = repr((book, date.isoformat(), self.alert.type, self.subject))
        digest = hashlib.sha256(identity.encode()).hexdigest()
        return structs.replace(self.alert, id=digest[:20], book=book, date=date)
