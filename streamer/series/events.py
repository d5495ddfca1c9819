"""What a series writes in the journal: the prices that it has taken, and what it has made of them."""

import datetime as dt
from typing import Any, Literal, TypeVar

from msgspec import field, structs

from streamer.journal_event import Event
from streamer.market.messages import Verdict
from streamer.series.days import SeriesDay
from streamer.series.ticks.quotes import TapeState

AnyClose = TypeVar("AnyClose", bound="CloseFields")
# The setting `splits`; or the rule of format 1, which is "infer" with every sixth identical close called stale.
# An option's prices are "unscreened": any move, repeat or gap is ordinary.
Rule = Literal["evidence", "infer", "format_1", "unscreened"]
_EVIDENCE = ("open", "high", "low", "volume", "adjusted")


class FeedEvent(Event, kw_only=True, frozen=True):
    """A change to a symbol's two feeds."""

    symbol: str = ""  # only in format 1, where a portfolio kept its own copy of each leg's events


class CloseFields(FeedEvent, frozen=True):
    """A daily price, with all that came with it."""

    date: dt.date
    close: float
    dividend_yield: float | None = None
    realized_variance: float | None = None
    dividend: float | None = None
    split: float | None = None
    verdict: Verdict | None = None
    ruled_split: float | None = None  # came with the verdict, and outranks `split` until the next verdict
    open: float | None = None
    high: float | None = None
    low: float | None = None
    volume: float | None = None
    adjusted: bool = False
    as_traded: bool = False
    roll: float | None = None
    early: bool = False  # it came before its date, or before an earlier close

    @property
    def cash(self) -> float:
        """What a holder of one share gains beyond the change in its price."""
        return (self.dividend or 0.0) - (self.roll or 0.0)

    @property
    def is_downloaded(self) -> bool:
        """Its vendor knows of every split, and may give the same day again on another basis."""
        return self.adjusted or self.as_traded

    def bare(self) -> "Close":
        """Without what is only evidence. Two closes that agree in the rest are the same close."""
        close = self.recast(Close)
        split = None if self.split == 1 else self.split
        close = structs.replace(close, open=None, high=None, low=None, volume=None)
        return structs.replace(close, split=split, adjusted=False, as_traded=False, early=False)

    def restates(self, known: "CloseFields") -> bool:
        """Whether this is the known close with more or fewer columns, none of which would change its return."""
        if (self.date, self.close) != (known.date, known.close):
            return False
        if (self.dividend or None) not in (None, known.dividend) or self.split not in (None, 1, known.split):
            return False
        if (self.roll or None) not in (None, known.roll):
            return False
        pairs = [(self.dividend_yield, known.dividend_yield), (self.realized_variance, known.realized_variance)]
        return all(ours == theirs or None in (ours, theirs) for ours, theirs in pairs)

    def adds_evidence_to(self, known: "CloseFields") -> bool:
        return any(getattr(self, name) not in (None, False, getattr(known, name)) for name in _EVIDENCE)

    def recast(self, kind: type[AnyClose], **more: Any) -> AnyClose:
        """The same price as another kind of event."""
        return kind(**{name: getattr(self, name) for name in CloseFields.__struct_fields__}, **more)


class Close(CloseFields, tag="close", frozen=True):
    """A close, later than all before it."""

    # These two are for the screen alone.
    interrupted: bool = False  # the days before it may have been lost
    converted: bool = False  # the shares have turned into something else since the last close


class LateClose(CloseFields, tag="late_close", frozen=True):
    """A close for an earlier date that had none."""


class Overtook(FeedEvent, tag="overtook", frozen=True):
    """The close of this date came before an earlier one."""

    date: dt.date


class Withdrawn(FeedEvent, tag="withdrawn", frozen=True):
    """This date has no close and no session after all."""

    date: dt.date


class Correction(CloseFields, tag="correction", kw_only=True, frozen=True):
    """A close that replaces or inserts an earlier one. It takes effect once the day `after` is finished."""

    after: dt.date


class CloseAhead(CloseFields, tag="close_ahead", frozen=True):
    """A close that is held, since its date is ahead of the clock or of its feed. It may have been taken before."""


class CloseDropped(CloseFields, tag="dropped", frozen=True):
    """A close that came early, and has yielded to another."""


class Rebased(FeedEvent, tag="rebased", frozen=True):
    """A later download has one of the last closes at `ratio` times its price."""

    date: dt.date
    ratio: float


class Joined(FeedEvent, tag="joined", frozen=True):
    """The late closes since the last other one were of a download that has the stored prices at `ratio` times."""

    ratio: float


class TickFields(FeedEvent, frozen=True, order=True):
    """An intraday price, at so many seconds since 1970."""

    time: float
    price: float


class Tick(TickFields, tag="tick", frozen=True):
    """An intraday price that was taken."""


class Ticks(FeedEvent, tag="ticks", frozen=True):
    """Intraday prices of the open session, as times and prices, without those that a later one has replaced."""

    prices: tuple[tuple[float, float], ...] = ()
    left_out: int = 0


class LatestTicks(Ticks, tag="latest_ticks", frozen=True):
    """The intraday prices since the series' last other event. Each of these replaces the one before it."""

    tape: TapeState | None = None


class TickAhead(TickFields, tag="tick_ahead", frozen=True):
    """An intraday price that is held, since its time is ahead of the clock or of its feed."""


class TickDropped(TickFields, tag="tick_dropped", frozen=True):
    """An intraday price that was held, and which the next one did not bear out."""


class SessionFields(TickFields, frozen=True):
    """A session summed up: its last price, its realized variance, and when it ends."""

    date: dt.date
    realized_variance: float | None
    end: float
    short: bool = False  # it has no realized variance because its prices cover too little of its hours

    def agrees_with(self, other: "SessionFields | None") -> bool:
        """Whether both would make the same day."""
        return other is not None and (self.price, self.realized_variance) == (other.price, other.realized_variance)


class SessionClosed(SessionFields, tag="session", frozen=True):
    """A session that is over."""


class SessionSoFar(SessionFields, tag="provisional", frozen=True):
    """An open session, summed up early because its feed went quiet at its end, or while a close waited for it."""


class SessionMissed(FeedEvent, tag="missed", frozen=True):
    """A session of this calendar that is over, and had prices only before it opened."""

    date: dt.date
    calendar: str


class SessionVerdict(FeedEvent, tag="verdict", frozen=True):
    """A ruling on a session's last price, where that stood in for a close."""

    date: dt.date
    verdict: Verdict | None
    split: float | None = None


class Released(FeedEvent, tag="released", frozen=True):
    """The closes through this date no longer wait for intraday prices."""

    date: dt.date


class Settled(Event, tag="settled", frozen=True):
    """The series has been open long enough: a feed that has sent nothing is not waited for."""


class Interrupted(Event, tag="interrupted", frozen=True):
    """Input was lost on its way here, so the price that follows this date may not be the next day's."""

    after: dt.date


class Ruled(Event, tag="ruled", frozen=True):
    """The closes later than `after` are screened by this rule. Until the first such event, it is "evidence"."""

    rule: Rule
    after: dt.date


class Measured(FeedEvent, tag="measured", frozen=True):
    """The whole series moves in differences, or in ratios as it does until the first such event."""

    in_points: bool


class Expected(Event, tag="expected", frozen=True):
    """A jump is expected on this date, or no longer is. That is known from the close of `after` on."""

    date: dt.date
    expected: bool
    after: dt.date


class Finished(Event, tag="finished", frozen=True):
    """A row of the market table: the series' next day."""

    day: SeriesDay


class Revised(Event, tag="revised", frozen=True):
    """A row of the market table: the days from `first` on are withdrawn, and follow again.

    A reader takes it once it has used the days through `after`, or at once if it is `urgent`.
    """

    after: dt.date
    first: dt.date = field(name="from")
    urgent: bool = False
    hindsight: bool = False  # no price has changed, but a later one has put these days in another light


class Readers(Event, tag="readers", frozen=True):
    """A row of the market table: the books that publish the days that follow. Any other only learns from them."""

    books: tuple[str, ...]


class Denominated(Event, tag="denominated", frozen=True):
    """A row of the market table: what all the symbol's prices are in."""

    currency: str


class Announced(Event, tag="announced", frozen=True):
    """A row of the market table: a split or a dividend, told apart from its close. It replaces any for that date."""

    date: dt.date
    split: float | None = None
    dividend: float | None = None


class Converted(Event, tag="converted", frozen=True):
    """A row of the market table: from this date, each share is so many of these. It replaces any for that date."""

    date: dt.date
    into: dict[str, float]


class Descended(Event, tag="descended", frozen=True):
    """A row of the market table: that symbol's rows may say that it has turned into this one."""

    forerunner: str


class Marked(Event, tag="marked", frozen=True):
    """A row of the market table: a close at or below zero, which is no day of a series in ratios."""

    date: dt.date
    close: float
    verdict: Verdict | None = None
    roll: float | None = None


class Scored(Event, tag="scored", frozen=True):
    """A row of the market table, under a book's own key: the scores of its next day, for its groups."""

    date: dt.date
    models: str  # joined by commas
    numbers: bytes  # float32: each model's four scores and VaR; then the sides' scores, and their VaRs
    groups: tuple[str, ...] = ()  # that it was in, if the day had a record


class Booked(Event, tag="booked", frozen=True):
    """A row of the market table, under a desk's own key: an entry of its journal that its parents need."""

    entry: bytes  # compressed JSON


Fact = Denominated | Announced | Converted | Descended | Marked
Row = Finished | Revised | Readers | Fact | Scored | Booked
SeriesEvent = (
    Close
    | LateClose
    | Overtook
    | Withdrawn
    | Correction
    | CloseAhead
    | CloseDropped
    | Rebased
    | Joined
    | Tick
    | Ticks
    | LatestTicks
    | TickAhead
    | TickDropped
    | SessionClosed
    | SessionSoFar
    | SessionMissed
    | SessionVerdict
    | Released
    | Settled
    | Interrupted
    | Ruled
    | Measured
    | Expected
    | Row
)
