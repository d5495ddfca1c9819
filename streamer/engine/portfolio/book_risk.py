"""One portfolio's answer to `volstream risk`."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import replace

from streamer.engine.portfolio.book_stress import add_stresses
from streamer.engine.portfolio.change import attribution, earlier_figure
from streamer.engine.portfolio.contributions import es_by_currency, es_by_label, position_risks
from streamer.engine.portfolio.gauge import RiskGauge
from streamer.engine.portfolio.hedge import best_hedge, beta_to
from streamer.engine.portfolio.limited_figures import figure_of
from streamer.engine.portfolio.timeline import PortfolioTimeline
from streamer.engine.portfolio.what_if import what_if
from streamer.errors import UserError
from streamer.published.limit_uses import VAR
from streamer.published.listings import BookListing
from streamer.published.records import Incomplete, Record
from streamer.published.risk import BookRisk, ChangeDetail, RiskQuestion, VarChange, trial_of
from streamer.published.summaries import or_none
from streamer.series.rows.table import Run
from streamer.settings import Settings
from streamer.stresses import moves_in
from streamer.valuation.accounts import BookExposure
from streamer.valuation.parent import ParentAccounts

_ROUNDING = 1e-5


def series_for(question: RiskQuestion, settings: Settings) -> list[str]:
    """Those that the answer needs, whether or not the book holds them."""
    shocked = [target for text in question.shocks for target in moves_in(text)]
    return [*question.hedge, *shocked, *settings.index.values()]


def without_figures(timeline: PortfolioTimeline) -> BookRisk:
    """Of a book that has no record."""
    obstacle = timeline.obstacle()
    message = obstacle.alert.message if obstacle else "The book has no record yet: its legs lack prices."
    return BookRisk(currency=timeline.settings.currency_of(timeline.name), incomplete=[Incomplete("unpriced", message)])


def book_risk(
    timeline: PortfolioTimeline, gauge: RiskGauge, latest: Record | None, question: RiskQuestion, runs: Sequence[Run]
) -> BookRisk:
    """`latest` lacks any newer positions. `runs` are the rows of the question's series that it does not follow."""
    record = gauge.record
    book = gauge.held.book
    positions = position_risks(gauge)
    children = record.children or {}
    risk = BookRisk(
        date=record.date,
        step=record.step,
        positions_as_of=record.positions_as_of or None,
        incomplete=[*(record.incomplete or ()), *_stoppage(timeline)],
        currency=record.currency or None,
        value=record.value,
        gross=book.gross,
        pnl=or_none(record.pnl),
        var_money=gauge.var,
        es_money=gauge.es,
        limits=record.limits or {},
        children={name: child.es_money.get(repr(gauge.level)) for name, child in children.items()},
        child_rates={name: child.rate for name, child in children.items()},
        positions=positions,
        sensitivities=record.sensitivities or None,
        es_by_label=es_by_label(book, positions),
        es_by_currency=es_by_currency(book, positions, record.currency or None),
        gaps=record.gaps or None,
    )
    _add_stopped_desks(risk, timeline, gauge.held, question.stopped)
    wider = replace(gauge, held=gauge.held.with_series(runs))
    if book.positions or gauge.held.is_flat:
        add_stresses(risk, record, wider.held, question)
    if gauge.var is None:
        why = "".join(f" {model}: {reason}." for model, reason in (record.waiting or {}).items())
        risk.notes.append(f"No model gives it a VaR.{why}")
        return risk
    if latest and (published := _other_var(timeline, replace(gauge, record=latest))) is not None:
        cause = "under other settings or another release, so no change is given"
        risk.notes.append(f"Its record gave a VaR of {published:,.2f}, {cause}.")
    else:
        _add_change(risk, timeline, gauge, question.since or record.date - dt.timedelta(1))
    _add_beta(risk, timeline, wider)
    if question.hedge:
        _add_hedge(risk, timeline, wider, question.hedge)
    return risk


def _stoppage(timeline: PortfolioTimeline) -> list[Incomplete]:
    """Its last record cannot know that the book has stopped since."""
    obstacle = timeline.obstacle() if timeline.awaited and not timeline.newer else None
    return [Incomplete("stale_price", obstacle.alert.message)] if obstacle else []


def _add_stopped_desks(
    risk: BookRisk, timeline: PortfolioTimeline, held: BookExposure, stopped: Sequence[BookListing]
) -> None:
    """A stopped desk's last positions stand in its parents. One that was retired flat is in order."""
    if not (stopped and isinstance(held.accounts, ParentAccounts)):
        return
    settings = timeline.settings
    desks = held.accounts.desks_on(held.day)
    for listing in stopped:
        name = listing.book
        if settings.is_parent(name) or not settings.tree.holds(timeline.name, name):
            continue
        holds_any = name in desks and bool(desks[name].book.quantities)
        if holds_any or listing.condition == "quarantined":
            text = f"{name}: It is {listing.condition}, so its last positions stand, and any later ones are left out."
            risk.incomplete.append(Incomplete("child", text))
        else:
            risk.notes.append(f"{name} was retired with no positions, and any later ones are left out.")


def _other_var(timeline: PortfolioTimeline, last: RiskGauge) -> float | None:
    """What the last record published, if it now comes out otherwise: it is made again when a book is opened."""
    published = earlier_figure(timeline, last.record.date, VAR, last.level)
    if published is None or math.isclose(published.money, last.var or 0.0, rel_tol=_ROUNDING):
        return None
    return published.money


def _add_change(risk: BookRisk, timeline: PortfolioTimeline, gauge: RiskGauge, since: dt.date) -> None:
    assert gauge.var is not None
    earlier = earlier_figure(timeline, since, VAR, gauge.level)
    if earlier is None:
        risk.notes.append(f"It published no {100 * gauge.level:g}% VaR for {since}, so no change is given.")
    elif found := attribution(figure_of(VAR, gauge), gauge.held, gauge.var, earlier):
        risk.change = VarChange(found.positions, found.market)
        risk.change_detail = ChangeDetail(
            earlier.date, earlier.money, found.trades, found.factors, earlier.is_incomplete
        )
    else:
        risk.notes.append(f"Its models cannot measure the positions of {earlier.date} now, so no change is given.")


def _add_beta(risk: BookRisk, timeline: PortfolioTimeline, gauge: RiskGauge) -> None:
    book = gauge.held.book
    base = book.gross if gauge.record.basis else book.value
    if (index := timeline.settings.index_for(timeline.name)) and gauge.held.table and base > 0:
        try:
            risk.beta = beta_to(index, gauge.held, base)
        except UserError as error:
            risk.notes.append(f"It has no beta: {error}.")


def _add_hedge(risk: BookRisk, timeline: PortfolioTimeline, gauge: RiskGauge, symbols: Sequence[str]) -> None:
    quantities = best_hedge(gauge, symbols)
    items = timeline.days[-1].open_items if timeline.days else ()
    answer = what_if(timeline.name, gauge.held, items, quantities, (), gauge.measure, timeline.settings)
    risk.hedge = trial_of(quantities, answer, gauge.level)
