"""The routes that answer as `volstream risk` does: for one portfolio, and for those of all the daemons."""

from collections.abc import Mapping
from typing import TypeVar

import msgspec
from aiohttp import web

from streamer.errors import UserError
from streamer.published.listings import BookListing
from streamer.published.records import WhatIf
from streamer.published.risk import BookRisk, trial_of
from streamer.report.risk import check_books, of_quarantined, report_of, traded_books
from streamer.report.risk_request import RiskRequest
from streamer.settings import Settings
from streamer.web.books import QUEUED, BookRoutes, name_of, not_now
from streamer.web.calls import Calls
from streamer.web.responses import as_json, refusal
from streamer.web.shares import EncodedBooks, LocalBooks, Named, gathered

_Answer = TypeVar("_Answer")
_REPEATED = ("stress", "shock", "trade", "hedge")
_ROUTING = ("name", "scope")


class _NameAndKind(Named):
    kind: str


def _wanted(request: web.Request) -> RiskRequest:
    query = request.query
    given = {key: query.getall(key) if key in _REPEATED else query[key] for key in query if key not in _ROUTING}
    try:
        return RiskRequest.of(given)
    except UserError as reason:
        raise refusal(web.HTTPBadRequest, str(reason)) from None


def _decoded(response: web.Response, kind: type[_Answer]) -> _Answer:
    """Another daemon's refusal is this one's."""
    assert isinstance(response.body, bytes)
    if response.status == web.HTTPOk.status_code:
        return msgspec.json.decode(response.body, type=kind)
    reason = msgspec.json.decode(response.body)["error"]
    raise UserError(reason) if response.status == web.HTTPBadRequest.status_code else not_now(reason)


def _stopped_in(listing: EncodedBooks) -> list[BookListing]:
    return [stopped for stopped in listing.stopped if stopped.kind == "portfolio"]


class RiskRoutes:
    """The books are asked one after another, so the engine's own work goes on between them."""

    def __init__(self, here: LocalBooks, calls: Calls, books: BookRoutes, settings: Settings) -> None:
        self._settings = settings
        self._here = here
        self._calls = calls
        self._books = books

    async def of_book(self, request: web.Request) -> web.Response:
        book = name_of(request)
        wanted = _wanted(request)
        if owner := self._books.elsewhere(request, book):
            return await self._books.forward(book, owner, "/risk", request.query.items(), QUEUED)
        try:
            risk = await self._risk(request, book, wanted)
            if wanted.trade:
                risk.trade = trial_of(wanted.trade, await self._what_if(request, book, wanted.trade), wanted.level)
        except UserError as reason:
            raise refusal(web.HTTPBadRequest, str(reason)) from None
        return as_json(risk)

    async def of_all(self, request: web.Request) -> web.Response:
        wanted = _wanted(request)
        listing = await self._whole_listing()
        overviews = [msgspec.json.decode(overview, type=_NameAndKind) for overview in listing.books]
        running = [overview.book for overview in overviews if overview.kind == "portfolio"]
        running += listing.unrecorded
        answers = of_quarantined(_stopped_in(listing))
        try:
            check_books([*running, *answers], wanted)
            answers |= {book: await self._risk(request, book, wanted) for book in running}
            report = report_of(answers, wanted)
            for book in traded_books(report, wanted):
                tried = await self._what_if(request, book, wanted.trade)
                report.books[book].trade = trial_of(wanted.trade, tried, wanted.level)
        except UserError as reason:
            raise refusal(web.HTTPBadRequest, str(reason)) from None
        return as_json(report)

    async def _whole_listing(self) -> EncodedBooks:
        listing = await gathered(self._here, self._calls)
        for daemon in listing.daemons:
            if daemon.problem:
                raise not_now(f"the report would lack the books of the daemon at {daemon.address}: {daemon.problem}")
        return listing

    async def _risk(self, request: web.Request, book: str, wanted: RiskRequest) -> BookRisk:
        if owner := self._books.elsewhere(request, book):
            query = [(key, value) for key, value in request.query.items() if key != "trade"]
            return _decoded(await self._books.forward(book, owner, "/risk", query, QUEUED), BookRisk)
        # A parent's desks may have stopped on any daemon.
        stopped = _stopped_in(await self._whole_listing()) if self._settings.is_parent(book) else []
        async with self._books.turn_at_engine(request, book):
            assert self._here.latest.risk is not None
            return await self._here.latest.risk(book, wanted.question_for(book, stopped))

    async def _what_if(self, request: web.Request, book: str, trade: Mapping[str, float]) -> WhatIf:
        if owner := self._books.elsewhere(request, book):
            body = msgspec.json.encode({"trade": trade})
            return _decoded(await self._books.forward(book, owner, "/what-if", (), QUEUED, body), WhatIf)
        async with self._books.turn_at_engine(request, book):
            assert self._here.latest.what_if is not None
            return await self._here.latest.what_if(book, trade)
