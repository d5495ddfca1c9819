"""The books' answers, put together as one report."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from streamer.errors import UserError, shown, suggestion
from streamer.published.listings import BookListing, why_stopped
from streamer.published.records import Incomplete
from streamer.published.risk import BookRisk, RiskReport, trial_of
from streamer.report.risk_request import RiskRequest
from streamer.text import some
from streamer.workers.session import Session


def risk_report(session: Session, request: RiskRequest, may_fork: bool = False) -> RiskReport:
    """No round may be under way. Raises UserError."""
    stopped = session.stopped_portfolios()
    halted = {listing.book for listing in stopped}
    running = [name for name, result in session.last.items() if result.portfolio and name not in halted]
    answers = of_quarantined(stopped)
    check_books([*running, *answers], request)
    answers |= session.risks({name: request.question_for(name, stopped) for name in running}, may_fork)
    report = report_of(answers, request)
    for name in traded_books(report, request):
        report.books[name].trade = trial_of(request.trade, session.what_if(name, request.trade), request.level)
    return report


def of_quarantined(stopped: Iterable[BookListing]) -> dict[str, BookRisk]:
    """They have no figures. A retired portfolio is left out."""
    return {
        listing.book: BookRisk(incomplete=[Incomplete("stale_price", why_stopped(listing))])
        for listing in stopped
        if listing.condition == "quarantined"
    }


def check_books(books: Collection[str], request: RiskRequest) -> None:
    if not books:
        raise UserError("there is no portfolio; give --positions or --portfolio")
    if request.book is not None and request.book not in books:
        raise UserError(f"book: there is no portfolio {shown(request.book)}{suggestion(request.book, books)}")


def report_of(answers: Mapping[str, BookRisk], request: RiskRequest) -> RiskReport:
    date = max((risk.date for risk in answers.values() if risk.date), default=None)
    if request.since and date and request.since > date:
        raise UserError(f"since: {request.since} is after the last close, {date}")
    _check_stresses(answers.values(), request)
    for risk in answers.values():
        risk.incomplete = _lacks(risk, answers)
        risk.diversification = _diversification(risk, answers)
        if risk.children and risk.diversification is None:
            risk.notes.append("What diversification saves is not known: a child has no ES for the same close.")
    _note_old_positions(answers.values())
    return RiskReport(date, request.level, {name: answers[name] for name, _ in tree_of(answers)})


def _lacks(risk: BookRisk, books: Mapping[str, BookRisk]) -> list[Incomplete]:
    """A parent is never complete above a child that is not, as one that has stopped for want of prices."""
    return risk.incomplete or [
        Incomplete("child", f"{name}: {lack.message}")
        for name in risk.children
        if name in books
        for lack in _lacks(books[name], books)[:1]
    ]


def _note_old_positions(books: Collection[BookRisk]) -> None:
    """A desk whose export did not come must stand out."""
    newest = max((risk.positions_as_of for risk in books if risk.positions_as_of), default=None)
    for risk in books:
        if newest and risk.positions_as_of and risk.positions_as_of < newest and risk.positions_as_of != risk.date:
            risk.notes.append(f"Its positions are those of {risk.positions_as_of}, and another book's of {newest}.")


def _check_stresses(books: Collection[BookRisk], request: RiskRequest) -> None:
    """One that serves no book at all is a mistake."""
    for text in [*request.stress, *request.shock]:
        entries = [risk.stress_detail[text] for risk in books if text in risk.stress and risk.gross]
        if entries and all(entry.gain is None for entry in entries):
            raise UserError(f"{text}: {entries[0].reason}")
        for target in entries[0].unmatched if entries else ():
            if all(target in entry.unmatched for entry in entries):
                hint = suggestion(target, _targets_in(books))
                raise UserError(f"{text}: no book has anything that {target} would move{hint}")


def _targets_in(books: Collection[BookRisk]) -> Iterator[str]:
    for risk in books:
        yield from (leg.symbol for leg in risk.positions)
        yield from (f"{label}:{value}" for label, values in risk.es_by_label.items() for value in values)


def _diversification(parent: BookRisk, books: Mapping[str, BookRisk]) -> float | None:
    """Only where every child's own ES is known in the parent's currency, and for the same close."""
    apart = 0.0
    for name, rate in parent.child_rates.items():
        child = books.get(name)
        if child is None or child.es_money is None or rate is None or child.date != parent.date:
            return None
        apart += rate * child.es_money
    return apart - parent.es_money if parent.children and parent.es_money is not None else None


def tree_of(books: Mapping[str, BookRisk]) -> list[tuple[str, int]]:
    """Each book once, with its depth. A parent comes before its children."""

    def branch(name: str, depth: int) -> Iterator[tuple[str, int]]:
        yield name, depth
        for child in sorted(books[name].children.keys() & books.keys()):
            yield from branch(child, depth + 1)

    depths: dict[str, int] = {}
    for root in sorted(books.keys() - {child for risk in books.values() for child in risk.children}):
        for name, depth in branch(root, 0):
            depths.setdefault(name, depth)
    return list(depths.items())


def traded_books(report: RiskReport, request: RiskRequest) -> list[str]:
    """The desk that makes the request's trade, and its parents at all levels."""
    if not request.trade:
        return []
    books = [request.book or _desk_of(report, request.trade.keys())]
    for name in books:  # it grows
        books += [parent for parent, risk in report.books.items() if name in risk.children and parent not in books]
    return books


def _desk_of(report: RiskReport, symbols: Collection[str]) -> str:
    """The only one, or else the only one that holds any of the symbols."""
    desks = [name for name, risk in report.books.items() if not risk.children]
    holders = [name for name in desks if any(leg.symbol in symbols for leg in report.books[name].positions)]
    if len(candidates := holders or desks) > 1:
        raise UserError(f"the trade could be that of {some(candidates)}; say which with --book")
    return candidates[0]
