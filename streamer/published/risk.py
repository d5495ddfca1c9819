"""What `volstream risk` is asked, and what it answers. docs/risk.md explains each field. All figures are money."""

import datetime as dt
from collections.abc import Mapping

from msgspec import UNSET, Struct, UnsetType

from streamer.published.listings import BookListing
from streamer.published.records import Gaps, Incomplete, LimitUse, Sensitivities, Step, StressEntry, WhatIf


class RiskQuestion(Struct, frozen=True, kw_only=True):
    """What one book is asked."""

    level: float = 0.01
    since: dt.date | None = None
    windows: tuple[str, ...] = ()
    shocks: tuple[str, ...] = ()
    others_still: bool = False  # in the shocks
    hedge: tuple[str, ...] = ()
    stopped: tuple[BookListing, ...] = ()  # the portfolios that do not run, which a parent cannot know from its rows


class VarChange(Struct):
    """The two parts of a change in VaR, which sum to it."""

    positions: float
    market: float


class ChangeDetail(Struct):
    """From when a change in VaR counts, and what lies behind each of its parts, the largest first."""

    since: dt.date
    var_money: float  # as it was published then
    trades: dict[str, float]  # by symbol; they sum to the part of the positions
    factors: dict[str, float]  # and these to that of the market
    was_incomplete: bool


class PositionRisk(Sensitivities):
    """A position, and its part in the book's risk. What is not known is null."""

    symbol: str
    quantity: float | None
    price: float | None
    value: float | None
    es_money: float | None = None
    exchange_rate_es_money: float | None = None  # the part of that which comes from exchange rates
    marginal_var: float | None = None  # the change in VaR for one more unit of money in it
    var_money_without: float | None = None
    without_is_estimate: bool = False  # from the sd of what is left, and not from the models


class CurrencyRisk(Struct):
    """The ES of the positions in one currency: from their own prices, and from its exchange rate."""

    prices: float = 0.0
    exchange_rate: float = 0.0


class Beta(Struct):
    """A book's slope on its index, and the holding of that index which it amounts to."""

    index: str
    beta: float
    money: float


class WorstYear(Struct):
    """The 250 days behind a stressed ES. The lists are as in a `StressEntry`."""

    first: dt.date
    last: dt.date
    proxied: list[str]
    unstressed: list[str]
    doubtful: list[str]


class LossFactor(Struct):
    """A series' expected change on a day when the book loses its ES, and the book's gain from that change."""

    symbol: str
    change: float  # in percent, or else in points
    in_points: bool
    gain: float


class TrialRisk(Struct):
    """A book's risk after some changes in quantity."""

    quantities: dict[str, float]
    var_money: float
    es_money: float
    limits: dict[str, LimitUse]
    incomplete: list[Incomplete]


def trial_of(quantities: Mapping[str, float], answer: WhatIf, level: float) -> TrialRisk:
    after = answer.after["1"]
    assert after.var_money and after.es_money
    key = repr(level)
    return TrialRisk(
        dict(quantities), after.var_money[key], after.es_money[key], answer.limits or {}, answer.incomplete
    )


class BookRisk(Struct, kw_only=True):
    """One portfolio at its last close, with its newest positions. What is not known is null."""

    date: dt.date | None = None
    step: Step | UnsetType = UNSET
    positions_as_of: dt.date | None = None
    incomplete: list[Incomplete] = []
    currency: str | None = None
    value: float | None = None
    gross: float | None = None
    pnl: float | None = None
    var_money: float | None = None
    es_money: float | None = None
    stressed_es_money: float | None = None
    limits: dict[str, LimitUse] = {}
    children: dict[str, float | None] = {}  # their parts of `es_money`
    child_rates: dict[str, float | None] = {}  # its own currency for one of each child's
    diversification: float | None = None  # the children's own ES, less its own
    positions: list[PositionRisk] = []
    sensitivities: Sensitivities | None = None
    es_by_label: dict[str, dict[str, float]] = {}
    es_by_currency: dict[str, CurrencyRisk] = {}
    beta: Beta | None = None
    change: VarChange | None = None
    change_detail: ChangeDetail | None = None
    stress: dict[str, float | None] = {}  # the gains under those of the question and the settings
    named_windows: dict[str, float | None] = {}  # and in the others that the prices cover
    stress_detail: dict[str, StressEntry] = {}
    worst_year: WorstYear | None = None
    reverse_stress: list[LossFactor] = []
    gaps: Gaps | None = None
    notes: list[str] = []  # why a figure is null, or what it rests on
    trade: TrialRisk | UnsetType = UNSET
    hedge: TrialRisk | UnsetType = UNSET


class RiskReport(Struct):
    """Every portfolio, each parent before its children. The date is the latest of theirs."""

    date: dt.date | None
    level: float
    books: dict[str, BookRisk]
