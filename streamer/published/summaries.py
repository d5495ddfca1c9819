"""Records cut down: a day of a book's history, and a book's or a group's line in the overview."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypeVar

from msgspec import UNSET, Meta, Struct, UnsetType, field, structs

from filters.valuation.losses import loss_of, move_of
from streamer.published.alerts import Alert, Lack
from streamer.published.attention import causes_of, concerns_of, lacks_of, urgency_of
from streamer.published.limit_uses import uses_of
from streamer.published.listings import BookListing
from streamer.published.live import LiveUpdate
from streamer.published.records import (
    Backtest,
    Band,
    BookKind,
    ByLevel,
    GroupRecord,
    HorizonForecast,
    Incomplete,
    Limit,
    LimitUse,
    Parameter,
    Record,
    Ruin,
    Step,
    StressEntry,
    TraitEntry,
)

RECENT_ALERTS = 3
_PARAMETERS_EVERY = 10  # days; they are most of a record's size and move slowly
Summary = TypeVar("Summary", bound=Struct)
Before = Annotated[dt.date | None, Meta(description="Pass it as `before` for the page before this one.")]
Loss = Annotated[float, Meta(description="In percent of the value before it or of the `basis`, or in the `unit`.")]


class Risk(Struct):
    """The pool's VaR and expected shortfall at one horizon."""

    var: ByLevel
    es: ByLevel
    var_money: ByLevel | UnsetType = UNSET


class ModelSummary(Struct, omit_defaults=True):
    """A model's scores and weight on a past day. What is unknown is left out."""

    log_score: float | None = None
    mc_error: float | None = None
    joint_log_score: float | None = None
    joint_mc_error: float | None = None
    pit: float | None = None
    log_bayes_factor: float | None = None
    joint_log_bayes_factor: float | None = None
    weight: float | None = None
    parameters: dict[str, Parameter] | None = None
    forecast: dict[str, Risk] | None = None
    bands: list[Band] | None = None


class DaySummary(Struct, kw_only=True):
    """A record cut down to scores, weights and the pool's risk for the next step."""

    date: dt.date
    value: float
    log_return: float | None = field(name="return")
    loss: Loss | UnsetType = UNSET
    unit: Literal["points"] | UnsetType = UNSET
    basis: Literal["gross"] | UnsetType = UNSET
    pnl: float | UnsetType | None = UNSET
    positions_as_of: dt.date | UnsetType | None = UNSET
    incomplete: Annotated[list[Lack], Meta(description="The causes alone.")] | UnsetType = UNSET
    limit: Limit | UnsetType = UNSET
    limits: dict[str, LimitUse] | UnsetType = UNSET
    ruin: Ruin | UnsetType = UNSET
    preferred: str | None
    traits: Annotated[dict[str, float], Meta(description="Each one's `probability`.")] | UnsetType = UNSET
    alerts: list[Alert]
    models: dict[str, ModelSummary]

    @property
    def var(self) -> ByLevel:
        """The pool's for the next day; empty if there was none."""
        pool = self.models.get("pool")
        return pool.forecast["1"].var if pool and pool.forecast else {}

    def with_loss(self) -> "DaySummary":
        """For the page, which draws losses but does not work them out."""
        if self.ruin:
            return structs.replace(self, loss=self.ruin.loss)
        if self.log_return is None:
            return self
        is_linear = self.unit == "points" or self.basis == "gross"
        return structs.replace(self, loss=loss_of(self.log_return, is_linear))


def _cut_down(source: Struct, kind: type[Summary], **given: Any) -> Summary:
    """Each field that is not `given` is the source's field of the same name, if that is set."""
    shared = {name: value for name in kind.__struct_fields__ if (value := getattr(source, name, UNSET)) is not UNSET}
    return kind(**shared | given)


def limit_in(record: Record) -> Limit | None:
    """An older release, whose records have no `incomplete`, set the limit on the lowest level."""
    if record.limit and record.incomplete is UNSET:
        return structs.replace(record.limit, level=record.backtest.level)
    return record.limit or None


def summary_of(record: Record, position: int) -> DaySummary:
    """`position` counts the book's days."""
    models = {}
    for name, entry in record.models.items():
        parameters = entry.parameters if entry.parameters and position % _PARAMETERS_EVERY == 0 else None
        models[name] = _cut_down(entry, ModelSummary, parameters=parameters, forecast=None, bands=entry.bands or None)
    if tomorrow := record.pooled(1):
        models["pool"].forecast = {"1": Risk(tomorrow.var, tomorrow.es or {}, tomorrow.var_money)}
    causes = causes_of(record) if record.kind == "portfolio" else UNSET
    traits = {name: own.probability for name, own in record.traits.items()} if record.traits else UNSET
    limit = limit_in(record) or UNSET
    return _cut_down(record, DaySummary, models=models, incomplete=causes, limit=limit, traits=traits)


def or_none(value: float | UnsetType | None) -> float | None:
    return None if value is UNSET else value


class Standing(Struct):
    """A model's place in its book."""

    log_bayes_factor: float | None
    weight: float | None
    probability: float | None = None


class Money(Struct, kw_only=True):
    """A portfolio's figures in money. `var` and `es` are the pool's, by horizon and level."""

    currency: str | None
    var: dict[str, ByLevel]
    es: dict[str, ByLevel]
    gross: float | None
    pnl: float | None
    limit: Limit | None
    stale_share: Annotated[float, Meta(description="Of the gross: what is valued at an earlier day's price.")]
    unpriced_count: int
    limits: dict[str, LimitUse] = {}
    stress: dict[str, StressEntry] = {}


class Overview(Struct, kw_only=True):
    """A book's line in the overview. `var` and `es` are the pool's, by horizon and level."""

    book: str
    kind: BookKind
    date: dt.date
    value: float
    log_return: float | None = field(name="return")
    unit: Literal["points"] | UnsetType = UNSET
    basis: Literal["gross"] | UnsetType = UNSET
    positions_as_of: dt.date | UnsetType | None = UNSET
    incomplete: list[Incomplete] | UnsetType = UNSET
    step: Step | UnsetType = UNSET
    preferred: str | None
    leader: str | None = None
    traits: dict[str, TraitEntry] | UnsetType = UNSET
    warming_up: bool
    backtest: Backtest
    held: str | None
    var: dict[str, ByLevel]
    es: dict[str, ByLevel]
    es_return: Annotated[ByLevel, Meta(description="The move that loses the next step's expected shortfall.")]
    previous_var: float | None
    money: Money | UnsetType = UNSET
    models: dict[str, Standing]
    alerts: list[Alert]
    attention: Annotated[list[str], Meta(description="What needs it, most urgent first.")] = []
    urgency: Annotated[int, Meta(description="From 0 for nothing to 3 for act now.")] = 0
    published: float | UnsetType = UNSET  # seconds since 1970, on the live page
    live: Annotated[LiveUpdate, Meta(description="The latest, until its session's record.")] | UnsetType = UNSET


def _money(record: Record, forecasts: Mapping[str, HorizonForecast]) -> Money:
    return Money(
        currency=record.currency or None,
        var={days: forecast.var_money or {} for days, forecast in forecasts.items()},
        es={days: forecast.es_money or {} for days, forecast in forecasts.items()},
        gross=or_none(record.gross),
        pnl=or_none(record.pnl),
        limit=limit_in(record),
        stale_share=record.gaps.stale_share if record.gaps else 0.0,
        unpriced_count=record.gaps.unpriced_count if record.gaps else 0,
        limits=dict(uses_of(record.limits, limit_in(record))),
        stress=record.stress or {},
    )


def overview_of(record: Record, previous_var: float | None, alerts: Sequence[Alert]) -> Overview:
    pool = record.models.get("pool")
    forecasts = pool.forecast if pool and pool.forecast else {}
    shortfalls = {days: forecast.es or {} for days, forecast in forecasts.items()}
    return _cut_down(
        record,
        Overview,
        incomplete=lacks_of(record) if record.kind == "portfolio" else UNSET,
        held=record.held or None,
        var={days: forecast.var for days, forecast in forecasts.items()},
        es=shortfalls,
        es_return={level: move_of(loss, record.linear) for level, loss in shortfalls.get("1", {}).items()},
        previous_var=previous_var,
        money=_money(record, forecasts) if record.kind == "portfolio" else UNSET,
        models={name: _cut_down(own, Standing, weight=or_none(own.weight)) for name, own in record.models.items()},
        alerts=list(alerts[-RECENT_ALERTS:]),
        attention=[concern.text for concern in concerns_of(record)],
        urgency=urgency_of(record),
    )


class GroupOverview(GroupRecord, kw_only=True):
    """A group's line in the overview: its latest record, but with its last few `alerts` of any day."""

    published: float | UnsetType = UNSET  # seconds since 1970, on the live page


def group_overview_of(record: GroupRecord, alerts: Sequence[Alert]) -> GroupOverview:
    return _cut_down(record, GroupOverview, alerts=list(alerts[-RECENT_ALERTS:]))


class DaemonStatus(Struct, frozen=True):
    """A daemon, and whether all of its books are there."""

    id: Annotated[str, Meta(description="New at each start.")]
    address: str
    partitions: Annotated[tuple[int, ...], Meta(description="Of the `books` topic.")]
    problem: Annotated[str | None, Meta(description="Why its books may be missing or out of date.")]
    alerts: Annotated[tuple[Alert, ...], Meta(description="Of the past week, the last few about no book.")] = ()


class Daemons(Struct):
    """The daemons that an answer is drawn from."""

    complete: Annotated[bool, Meta(description="False while any daemon has a `problem`.")]
    daemons: list[DaemonStatus]


class Books(Daemons):
    """The overview."""

    books: list[Overview]
    groups: list[GroupOverview]
    stopped: Annotated[list[BookListing], Meta(description="Quarantined and retired books, which have no record.")]
    unrecorded: Annotated[list[str], Meta(description="The portfolios that run, and have no record yet.")]


class History(Struct):
    """A page of a book's past, oldest first."""

    book: str
    records: list[DaySummary]
    next: Before


class GroupHistory(Struct):
    """A page of a group's past, oldest first."""

    book: str
    records: list[GroupRecord]
    next: Before
