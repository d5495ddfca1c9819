"""Why a figure moved. The market's part is the change for the earlier positions left alone; the rest is the trades'."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from msgspec import structs

from streamer.engine.portfolio.gauge import RiskGauge
from streamer.engine.portfolio.limited_figures import LimitedFigure, MeasuredBook, figure_of
from streamer.engine.portfolio.timeline import PortfolioTimeline
from streamer.instruments import cash_currency
from streamer.published.alerts import Alert, LimitPassed, VarLimit
from streamer.published.limit_uses import VAR
from streamer.valuation.accounts import Accounts, BookExposure
from streamer.valuation.breakdown import OTHERS
from streamer.valuation.ledger import Statement
from streamer.valuation.marks import ValuedBook

_LISTED = 10
_NAMED_IN_ALERT = 3


class EarlierFigure(NamedTuple):
    """What a book published on an earlier day, and the accounts that have that day's statement."""

    date: dt.date
    money: float
    is_incomplete: bool
    accounts: Accounts


class Attribution(NamedTuple):
    """The change since an earlier figure, in two parts. The `trades` sum to the one, and the `factors` to the other."""

    earlier: EarlierFigure
    positions: float
    market: float
    trades: dict[str, float]
    factors: dict[str, float]

    def in_words(self) -> str:
        earlier = self.earlier
        positions = f"{self.positions:+,.2f} from positions{_led_by(self.trades)}"
        market = f"{self.market:+,.2f} from the market{_led_by(self.factors)}"
        doubt = ", when the book was incomplete" * earlier.is_incomplete
        return f"It was {earlier.money:,.2f} on {earlier.date}{doubt}: the change is {positions} and {market}."


def _led_by(parts: Mapping[str, float]) -> str:
    named = [f"{name} {part:+,.2f}" for name, part in parts.items() if name != OTHERS][:_NAMED_IN_ALERT]
    return f" ({', '.join(named)})" if named else ""


def earlier_figure(timeline: PortfolioTimeline, since: dt.date, measure: str, level: float) -> EarlierFigure | None:
    """At the book's last close up to that date, if it had one. Any figure but VaR is kept only under a limit."""
    position = timeline.position(min(since, timeline.last_date or dt.date.min) + dt.timedelta(1)) - 1
    if position < 0 or not timeline.has_record(position):
        return None
    day = timeline.days[position]
    published = timeline.published[position]
    if measure == VAR:
        money = dict(zip(timeline.settings.levels, published.var_in_money, strict=False)).get(level)
    else:
        use = published.limits.get(measure)
        money = use.money if use and use.level in (None, level) else None
    if money is None or math.isnan(money):
        return None
    return EarlierFigure(day.date, money, bool(day.incomplete), timeline.accounts)


def with_cause(alert: VarLimit | LimitPassed, timeline: PortfolioTimeline, gauge: RiskGauge, since: dt.date) -> Alert:
    """Its message goes on to say why its figure has moved, where that is known."""
    measure, money = (VAR, alert.var_money) if isinstance(alert, VarLimit) else (alert.measure, alert.money)
    earlier = earlier_figure(timeline, since, measure, gauge.level)
    found = attribution(figure_of(measure, gauge), gauge.held, money, earlier) if earlier else None
    return structs.replace(alert, message=f"{alert.message} {found.in_words()}") if found else alert


def attribution(figure: LimitedFigure, held: BookExposure, money: float, earlier: EarlierFigure) -> Attribution | None:
    """Of a figure that is now so much `money`. None if it is not known today for the earlier positions."""
    statement = earlier.accounts.ledger.at(earlier.date.toordinal())
    if statement is None:
        return None
    left_alone = earlier.accounts.holding(statement)
    untraded = left_alone.exposure(held.day)
    now = carried = MeasuredBook(held, held.book, money)
    trades = {}
    if traded := _traded(untraded.book, held.book):
        if (without_trades := figure.of(untraded)) is None:
            return None
        carried = MeasuredBook(untraded, untraded.book, without_trades)
        parts = figure.by_trade(carried, now) if len(traded) > 1 else {}
        trades = _summing_to(money - carried.money, {symbol: parts.get(symbol, 0.0) for symbol in traded}, traded)
    # A contract that has expired since is a change of positions, though no one traded it.
    past = left_alone.exposure(earlier.date.toordinal())
    kept = MeasuredBook(past, past.book, earlier.money)
    gone = {position.symbol for position in untraded.book.expired}
    if expired := {leg.symbol: abs(leg.worth) for leg in past.book.at_risk if leg.symbol in gone}:
        rest = replace(past.book, positions=[leg for leg in past.book.positions if leg.symbol not in gone])
        kept = MeasuredBook(past, rest, earlier.money * figure.share_in(kept, rest))
        for symbol, part in _summing_to(kept.money - earlier.money, {}, expired).items():
            trades[symbol] = trades.get(symbol, 0.0) + part
    factors = _by_factor(figure, carried)
    for symbol, part in _by_factor(figure, kept).items():
        factors[symbol] = factors.get(symbol, 0.0) - part
    market = carried.money - kept.money
    trades = _largest(_as_now_named(trades, past.day, held))
    factors = _largest(_as_now_named(factors, past.day, held))
    return Attribution(earlier, (money - earlier.money) - market, market, trades, factors)


def _traded(before: ValuedBook, after: ValuedBook) -> dict[str, float]:
    """By symbol, the size in money of each change in what is at risk."""
    old = {position.symbol: position for position in before.at_risk}
    new = {position.symbol: position for position in after.at_risk}
    sizes = {}
    for symbol, position in sorted((old | new).items()):
        was = old[symbol].quantity if symbol in old else 0.0
        is_now = new[symbol].quantity if symbol in new else 0.0
        if not math.isclose(was, is_now, rel_tol=1e-12):
            sizes[symbol] = abs((is_now - was) / position.quantity * (position.worth or position.per_point or 0.0))
    return sizes


def _summing_to(total: float, parts: Mapping[str, float], sizes: Mapping[str, float]) -> dict[str, float]:
    """What the parts leave over is shared by their own sizes, or by `sizes` if they have none."""
    weights = {name: abs(part) for name, part in parts.items()} if any(parts.values()) else sizes
    rest = (total - math.fsum(parts.values())) / (math.fsum(weights.values()) or math.inf)
    return {name: parts.get(name, 0.0) + rest * weight for name, weight in weights.items()}


def _by_factor(figure: LimitedFigure, measured: MeasuredBook) -> dict[str, float]:
    sizes = {factor.symbol: abs(exposure) for factor, exposure in measured.book.exposures.items()}
    return _summing_to(measured.money, figure.by_factor(measured), sizes)


def _as_now_named(parts: Mapping[str, float], since: int, held: BookExposure) -> dict[str, float]:
    """A symbol that is gone leaves its part to what it has become. Else all its risk would seem to have left.

    One that has turned into cash alone keeps its part, since its risk has.
    """
    marks = held.accounts.marks
    day = max(held.day, held.book.statement.day)
    named: dict[str, float] = defaultdict(float)
    for symbol, part in parts.items():
        stake = Statement.of(since, {symbol: 1.0}, in_money=True)
        became = marks.carried(stake, day) if symbol in marks.lineage.converting else {}
        heirs = {heir: share for heir, share in became.items() if share and not cash_currency(heir)}
        for heir, own in _summing_to(part, {}, heirs or {symbol: 1.0}).items():
            named[heir] += own
    return named


def _largest(parts: Mapping[str, float]) -> dict[str, float]:
    ordered = sorted(((name, part) for name, part in parts.items() if part), key=lambda item: -abs(item[1]))
    listed = dict(ordered[:_LISTED])
    if rest := ordered[_LISTED:]:
        listed[OTHERS] = listed.get(OTHERS, 0.0) + math.fsum(part for _, part in rest)
    return listed
