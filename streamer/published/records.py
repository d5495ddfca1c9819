"""The record: all that a book publishes about one day. docs/messages.md explains each field."""

import datetime as dt
from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field, json

from streamer.published.alerts import Alert, Lack

ByLevel = dict[str, float]  # keyed by the level or probability as text, such as "0.01"
BookKind = Literal["asset", "portfolio"]
Light = Literal["green", "yellow", "red"]
Step = Literal["week", "fortnight", "month", "quarter", "year"]
Probability = Annotated[float, Meta(ge=0, le=1)]


class Density(Struct):
    """A density at the points `x`."""

    x: list[float]
    pdf: list[float]


class ShortRisk(Struct):
    """The losses of one who loses when the series rises: a short seller, or the holder of a bond of that yield."""

    var: ByLevel
    es: ByLevel


class HorizonForecast(Struct, kw_only=True):
    """Of the cumulative log return in percent. VaR and ES are losses in percent of the book's value.

    Where the record's `basis` is "gross", it is of the gain in percent of the gross, and so are VaR and ES.
    """

    mean: float | UnsetType = UNSET
    sd: float | UnsetType = UNSET
    quantiles: ByLevel
    var: ByLevel
    es: ByLevel | UnsetType = UNSET
    short: ShortRisk | UnsetType = UNSET  # of an asset's pool
    density: Density | UnsetType = UNSET
    var_money: ByLevel | UnsetType = UNSET
    es_money: ByLevel | UnsetType = UNSET
    es_contributions: dict[str, dict[str, float | None]] | UnsetType = UNSET
    es_by_label: dict[str, dict[str, dict[str, float]]] | UnsetType = UNSET  # by level, label and its value
    leg_quantiles: dict[str, ByLevel] | UnsetType = UNSET  # of each leg's own cumulative move


class Parameter(Struct):
    """An estimate, and its posterior sd where it has one."""

    mean: float | None
    sd: float | None


class Refresh(Struct):
    """The last time that a multivariate model ran its chains."""

    days_ago: int
    sweeps: int
    acceptance: float | None
    effective_sample_size: float | None
    capped: Annotated[bool, Meta(description="The chains ran out of sweeps short of their distance.")] = False


class Factor(Struct):
    """A multivariate model's latent factor: the legs that it scales, and its present mean."""

    legs: list[str]
    mean: float | None


class Band(Struct):
    """A posterior's 5%, 50% and 95% quantiles of one quantity. With no `legs`, it is of them all, or their mean."""

    of: Literal["volatility", "correlation", "factor", "market factor"]
    legs: list[str]
    band: list[float | None]


class Merge(Struct):
    """Two clusters that join. Numbers from the count of legs on stand for the earlier merges, in their order."""

    left: int
    right: int
    height: float


class Dendrogram(Struct):
    """Ward's clustering of the legs' first `days` returns, from which their groups were cut."""

    legs: list[str]
    days: int
    merges: list[Merge]


class Diagnostics(Struct, kw_only=True):
    """What the catalogue's models say about themselves beside their forecasts."""

    fit_failed: str | UnsetType = UNSET
    jump_chance: float | UnsetType = UNSET
    estimation: str | UnsetType = UNSET
    effective_draws: float | UnsetType | None = UNSET
    refresh: Refresh | UnsetType = UNSET
    factors: list[Factor] | UnsetType = UNSET
    volatilities: dict[str, float | None] | UnsetType = UNSET
    correlations: list[list[float | None]] | UnsetType = UNSET
    bands: list[Band] | UnsetType = UNSET
    dendrogram: Dendrogram | UnsetType = UNSET
    details: dict[str, Any] | UnsetType = UNSET  # from a user's own model


class ModelForecast(Diagnostics, kw_only=True):
    """The part of a model's entry that looks ahead."""

    correlation_legs: list[str] | UnsetType = UNSET
    weight: float | UnsetType = UNSET
    excluded: Annotated[str, Meta(description="Why it is out of tomorrow's pool.")] | UnsetType = UNSET
    parameters: dict[str, Parameter] | UnsetType = UNSET
    forecast: dict[str, HorizonForecast] | UnsetType = UNSET

    def at(self, horizon: int) -> HorizonForecast | None:
        return self.forecast.get(str(horizon)) if self.forecast else None


class DueScores(Struct):
    """How a forecast that fell due today has fared."""

    log_score: float | None
    pit: float | None
    energy_score: float | None
    joint_energy_score: float | UnsetType | None = UNSET
    joint_log_score: float | UnsetType | None = UNSET  # beyond one day; the entry itself has that of one


class ModelEntry(ModelForecast):
    """One model's part of a record, or the pool's: how it scored today, and what it expects."""

    log_score: float | None
    pit: Probability | None
    log_bayes_factor: float | None
    scores: Annotated[dict[str, DueScores], Meta(description="By horizon, for the forecasts that fell due today.")]
    mc_error: float | UnsetType | None = UNSET
    probability: Annotated[Probability, Meta(description="Its posterior, from equal priors.")] | UnsetType = UNSET
    joint_log_score: float | UnsetType | None = UNSET
    joint_log_bayes_factor: float | UnsetType | None = UNSET
    joint_mc_error: float | UnsetType | None = UNSET


class Backtest(Struct):
    """Breaches of the pool's lowest VaR level over the last 250 days."""

    level: float
    days: int
    breaches: int
    light: Light
    too_high: Annotated[bool, Meta(description="VaR has been over twice what the moves call for.")] = False


class Outcome(Struct):
    """The return since the day whose forecast falls due today."""

    since: dt.date
    log_return: float = field(name="return")


class Ruin(Struct):
    """A portfolio has lost all its value since its last day, which leaves no log return."""

    loss: float  # in percent of the value before, so 100 or more


class StaleLeg(Struct):
    """A position that is valued at an earlier day's price or exchange rate."""

    since: dt.date  # of that price
    share: float  # of the gross


class Gaps(Struct):
    """The positions that lack today's price. The largest are listed, and the totals count all."""

    stale: dict[str, StaleLeg]
    stale_share: float  # of the gross
    unpriced: dict[str, float]  # their quantities; they have never had a price, and are in no other figure
    unpriced_count: int
    unmeasured: list[str] | UnsetType = UNSET  # series in points with no move yet, whose risk is in no figure
    proxied: dict[str, list[str]] | UnsetType = UNSET  # young legs, with those from which they have their past
    pegged: list[str] | UnsetType = UNSET  # exchange rates that hardly move, for whose break the pool allows
    modelled: dict[str, dt.date | None] | UnsetType = UNSET  # options priced without a mark, with their last good one
    default_volatility: list[str] | UnsetType = UNSET  # underlyings for whose volatility a cautious default stands
    multiplier_assumed: list[str] | UnsetType = UNSET  # options that are taken to be on one share
    currency_assumed: list[str] | UnsetType = UNSET  # beside legs in others
    default_currency: str | UnsetType = UNSET  # which those are taken to be in, or else in the book's own


class WorstDay(Struct):
    """What today's positions would have gained, in money, from the moves of a past day."""

    date: dt.date
    pnl: float


class Limit(Struct):
    """The limit on the pool's one-day VaR in money at a level, and the share of it that is used."""

    var_money: float
    used: float
    level: float = 0.01


class LimitUse(Struct):
    """A limit, the figure in `money` that it bounds, and the share of it that is used. Those are null if unknown."""

    limit: float
    money: float | None
    used: float | None
    level: float | None = None  # of VaR or ES


class StressEntry(Struct):
    """What today's positions gain in a stress, in money. If that is null, `reason` says why. Lists are cut short."""

    gain: float | None
    reason: str | None = None
    worst: dict[str, float] = {}  # the gains of the positions that lose most
    unsure_count: int = 0  # of all the series that the next three would list
    proxied: list[str] = []  # they had no prices then, and follow others
    unstressed: list[str] = []  # they could not be moved
    doubtful: list[str] = []  # their moves rest on a price in doubt
    unmatched: list[str] = []  # the parts of a shock that name nothing which the book has


class Incomplete(Struct, frozen=True):
    """One reason why a book's figures are not those of the positions given."""

    cause: Lack
    message: str
    symbol: str | UnsetType = UNSET


class Sensitivities(Struct, kw_only=True):
    """Of an option or a bond, or summed over a book. All are money, but for the three that say otherwise."""

    implied_volatility: float | UnsetType = UNSET  # in percent
    delta: float | UnsetType = UNSET  # the holding of the underlying that it amounts to
    gamma: float | UnsetType = UNSET  # the change in that, as the underlying rises by 1%
    vega: float | UnsetType = UNSET  # the gain as volatility rises by one point
    theta: float | UnsetType = UNSET  # and from one day by the calendar
    accrued: float | UnsetType = UNSET
    yield_: float | UnsetType = field(default=UNSET, name="yield")  # in percent
    duration: float | UnsetType = UNSET  # modified, in years
    dv01: dict[str, float] | UnsetType = UNSET  # by tenor: the gain as it falls by a basis point


class PositionEntry(Sensitivities):
    """A position at a close. Its price is in its own currency, and its value in the book's; null if it is unpriced."""

    symbol: str
    quantity: float | None  # null for "(others)"
    price: float | None
    value: float | None


class WhatIf(Struct):
    """The pool's risk by horizon, as it stands and after a proposed trade. Percent is of each one's own gross."""

    book: str
    date: dt.date
    gross_before: float
    gross_after: float
    before: dict[str, HorizonForecast]
    after: dict[str, HorizonForecast]
    limit: Limit | UnsetType = UNSET  # after the trade, as are the gaps
    gaps: Gaps | UnsetType = UNSET
    incomplete: list[Incomplete] = []
    limits: dict[str, LimitUse] | UnsetType = UNSET


class IndexUsed(Struct):
    """The index that the models read. Its return is null if it had none for the day."""

    symbol: str
    log_return: float | None = field(name="return")


class ExpectedJumps(Struct):
    """The announced dates within the horizons, and how many ordinary days' sds the largest is taken to have."""

    dates: list[dt.date]
    size: float


class TraitEntry(Struct):
    """How one side of a trait stands against the other."""

    of: str
    against: str
    probability: Annotated[Probability, Meta(description="That it is the better now, allowing for changes.")]
    log_bayes_factor: Annotated[float, Meta(description="Over the whole history since the warm-up.")]
    preferred: Annotated[str | None, Meta(description="The last side that the evidence has named.")]

    @property
    def settled(self) -> str | None:
        """The named side, while it is still the likelier. Otherwise the trait is open."""
        likelier = self.of if self.probability > 0.5 else self.against
        return likelier if likelier == self.preferred else None


class ChildEntry(Struct):
    """A child's part of its parent, in the parent's currency."""

    es_money: ByLevel  # of the pool's for one day
    value: float
    positions_as_of: dt.date | None  # the oldest of any desk in it
    rate: float | None  # the parent's currency for one of the child's


WITHDRAWN = "withdrawn"  # the `held` of a date that is no day of its book after all


class Record(Struct, kw_only=True):
    """One day of one book."""

    schema: Literal[1] = 1
    book: str
    kind: BookKind
    date: dt.date
    value: float
    log_return: float | None = field(name="return")
    unit: Literal["points"] | UnsetType = UNSET  # of the return and of all risk; otherwise percent
    basis: Literal["gross"] | UnsetType = UNSET  # the return is `pnl` in percent of the gross before it, and no log
    pnl: float | UnsetType | None = UNSET  # today's gain in money, on the positions of the close before and on trades
    trading_pnl: float | UnsetType = UNSET  # the part of it from the prices of today's trades to the close
    gross: float | UnsetType = UNSET
    currency: str | UnsetType = UNSET
    positions_as_of: dt.date | UnsetType | None = UNSET  # null if no statement could be read
    positions: list[PositionEntry] | UnsetType = UNSET
    sensitivities: Sensitivities | UnsetType = UNSET  # of a book with options or bonds
    children: dict[str, ChildEntry] | UnsetType = UNSET
    incomplete: list[Incomplete] | UnsetType = UNSET
    step: Step | UnsetType = UNSET  # between two prices, and so of a horizon; otherwise a day
    realized_variance: float | None
    variance_measure: Literal["realized", "range"] | UnsetType = UNSET  # what the models that need one were given
    index: IndexUsed | UnsetType = UNSET
    expected_jumps: ExpectedJumps | UnsetType = UNSET
    preferred: str | None
    leader: str | None = None
    compared_since: dt.date | UnsetType = UNSET  # the first day behind `leader` and each model's `probability`
    traits: dict[str, TraitEntry] | UnsetType = UNSET
    reference: str | None
    warming_up: bool
    joint_reference: str | UnsetType | None = UNSET
    legs: dict[str, float] | UnsetType = UNSET
    unsettled: dict[str, dt.date] | UnsetType = UNSET  # by leg: since when its level awaits a verdict
    stale_leg: bool | UnsetType = UNSET  # in a portfolio in percent of its value: some leg repeats its price
    gaps: Gaps | UnsetType = UNSET
    worst_days: list[WorstDay] | UnsetType = UNSET
    stress: dict[str, StressEntry] | UnsetType = UNSET
    limit: Limit | UnsetType = UNSET
    limits: dict[str, LimitUse] | UnsetType = UNSET  # by measure: var, es, gross or stress:NAME
    held: str | UnsetType = UNSET
    ruin: Ruin | UnsetType = UNSET
    scale: float | UnsetType = UNSET  # a rescaled model's parameters are for returns divided by this
    unchanged_chance: Probability | UnsetType = UNSET  # of no move at all in the next step
    backtest: Backtest
    outcomes: dict[str, Outcome]
    waiting: dict[str, str] | UnsetType = UNSET
    models: dict[str, ModelEntry]
    alerts: list[Alert]
    revision: int | UnsetType = UNSET

    @property
    def linear(self) -> bool:
        """Whether a loss is simply the negative of a return."""
        return self.unit == "points" or self.basis == "gross"

    def pooled(self, horizon: int) -> HorizonForecast | None:
        """The headline forecast."""
        return self.models["pool"].at(horizon) if "pool" in self.models else None


class GroupStanding(Struct):
    """A model's place in a group, on the days that all its models scored."""

    log_bayes_factor: float
    probability: Probability


class GroupRecord(Struct, kw_only=True):
    """One day of a group: how the models and the traits stand on all its members together."""

    schema: Literal[1] = 1
    book: str
    kind: Literal["group"] = "group"
    date: dt.date
    members: Annotated[int, Meta(description="The books whose scores count today.")]
    young: Annotated[int, Meta(description="Those that are still warming up.")]
    absent: Annotated[int, Meta(description="Those with no score today: late, stopped, held out or on holiday.")]
    worth: Annotated[float, Meta(description="How many independent books the members are worth.")]
    preferred: str | None
    leader: str | None
    reference: str | None
    compared_since: dt.date | UnsetType = UNSET
    warming_up: bool
    traits: dict[str, TraitEntry]
    models: dict[str, GroupStanding]
    alerts: list[Alert]
    revision: int | UnsetType = UNSET


AnyRecord = Record | GroupRecord


class _Kind(Struct):
    kind: str = ""


_DECODERS: dict[bool, json.Decoder[AnyRecord]] = {False: json.Decoder(Record), True: json.Decoder(GroupRecord)}


def decode_record(line: bytes) -> AnyRecord:
    return _DECODERS[json.decode(line, type=_Kind).kind == "group"].decode(line)
