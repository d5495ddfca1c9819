"""The routes under `/api/books`. A question about one book or group is answered by the daemon that owns it."""

import asyncio
import datetime as dt
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, closing
from pathlib import Path

import msgspec
from aiohttp import ClientTimeout, web

from streamer.errors import UserError, shown
from streamer.market.messages import Rejection
from streamer.published.listings import why_stopped
from streamer.published.records import Record
from streamer.published.summaries import GroupHistory, History
from streamer.report.digest import digest_of
from streamer.report.groups import group_digest
from streamer.storage.journal import Journal
from streamer.web.calls import Calls, NoAnswer, from_daemon, stays_here
from streamer.web.group_history import group_days
from streamer.web.latest import BookView, GroupView
from streamer.web.peers import Peer
from streamer.web.responses import as_json, refusal
from streamer.web.schemas import HISTORY_PAGE, LARGEST_HISTORY_PAGE
from streamer.web.shares import LocalBooks, gathered, listing_of
from streamer.web.what_if import MOST_WAITING, parse_trade

Query = Iterable[tuple[str, str]]
_NAMED_IN_QUERY = "-"  # clients drop "." and ".." from a path, however they are encoded
_NO_END = "9999-12-31"
QUEUED = 12  # times the usual patience, for requests that wait their turn at the owner


def name_of(request: web.Request) -> str:
    book = request.match_info["book"]
    return request.query.get("name", book) if book == _NAMED_IN_QUERY else book


def not_now(reason: str) -> web.HTTPError:
    return refusal(web.HTTPServiceUnavailable, reason, **{"Retry-After": "1"})


class BookRoutes:
    """They read the latest records and the journal; only a question of risk reaches the engine, one at a time."""

    def __init__(self, here: LocalBooks, calls: Calls, folder: Path) -> None:
        self._here = here
        self._calls = calls
        self._folder = folder
        self._reading = asyncio.Semaphore(2)
        self._what_ifs = asyncio.Semaphore(MOST_WAITING + 1)
        self._engine = asyncio.Lock()  # so that the engine's own work never waits behind more than one

    async def overview(self, request: web.Request) -> web.Response:
        if stays_here(request):
            return as_json(listing_of([self._here.status()], self._here.lines(), self._here.latest.unrecorded))
        return as_json(await gathered(self._here, self._calls))

    async def record(self, request: web.Request) -> web.Response:
        if owner := self.elsewhere(request, name_of(request)):
            return await self._forward(request, owner, "")
        return as_json(self._view(request, name_of(request)).record)

    async def live(self, request: web.Request) -> web.Response:
        if owner := self.elsewhere(request, name_of(request)):
            return await self._forward(request, owner, "/live")
        self._view(request, name_of(request))
        return as_json(self._here.latest.sessions.get(name_of(request)))

    async def history(self, request: web.Request) -> web.Response:
        if owner := self.elsewhere(request, name_of(request)):
            return await self._forward(request, owner, "/history", QUEUED)
        is_group = isinstance(self._view(request, name_of(request)), GroupView)
        book = name_of(request)
        try:
            before = dt.date.fromisoformat(request.query.get("before", _NO_END)).isoformat()
            if not 1 <= (limit := int(request.query.get("limit", HISTORY_PAGE))) <= LARGEST_HISTORY_PAGE:
                raise ValueError
        except ValueError:
            reason = f"before must be a date, and limit from 1 to {LARGEST_HISTORY_PAGE}"
            raise refusal(web.HTTPBadRequest, reason) from None

        def read() -> bytes:
            with closing(Journal(self._folder)) as journal:
                days, more = journal.history(book, before, limit)
            return msgspec.json.encode(History(book, [day.with_loss() for day in days], days[0].date if more else None))

        def read_group() -> bytes:
            days = [day for day in group_days(self._folder, book) if day.date.isoformat() < before]
            page = days[-limit:]
            return msgspec.json.encode(GroupHistory(book, page, page[0].date if len(days) > limit else None))

        async with self._reading:
            return as_json(await asyncio.to_thread(read_group if is_group else read))

    async def summary(self, request: web.Request) -> web.Response:
        if owner := self.elsewhere(request, name_of(request)):
            return await self._forward(request, owner, "/summary", QUEUED)
        view = self._view(request, name_of(request))

        def read() -> bytes:
            if isinstance(view, GroupView):
                return msgspec.json.encode(group_digest(view.record, group_days(self._folder, view.record.book)))
            latest = msgspec.json.decode(view.record, type=Record)
            with closing(Journal(self._folder)) as journal:
                days, _ = journal.history(latest.book, _NO_END, LARGEST_HISTORY_PAGE)
            return msgspec.json.encode(digest_of(latest, days))

        async with self._reading:
            return as_json(await asyncio.to_thread(read))

    async def what_if(self, request: web.Request) -> web.Response:
        if owner := self.elsewhere(request, name_of(request)):
            return await self._forward(request, owner, "/what-if", QUEUED, await request.read())
        data = await request.read()
        try:
            async with self.turn_at_engine(request, name_of(request)):
                assert self._here.latest.what_if is not None
                return as_json(await self._here.latest.what_if(name_of(request), parse_trade(data)))
        except (Rejection, UserError) as reason:
            raise refusal(web.HTTPBadRequest, str(reason)) from None

    @asynccontextmanager
    async def turn_at_engine(self, request: web.Request, book: str) -> AsyncIterator[None]:
        """For a question about one of this daemon's books. Raises the reason why it cannot be put."""
        # The engine says why a portfolio has no record, unless that is because the daemon is still restoring it.
        if book not in self._here.latest.unrecorded or self._here.status().problem:
            self._view(request, book)
        if self._here.latest.what_if is None:
            raise refusal(web.HTTPServiceUnavailable, "the engine is not running yet")
        if self._what_ifs.locked():
            cause = f"{MOST_WAITING} what-ifs are waiting already"
            raise refusal(web.HTTPTooManyRequests, cause, **{"Retry-After": "1"})
        async with self._what_ifs, self._engine:
            yield

    def elsewhere(self, request: web.Request, book: str) -> Peer | None:
        owner = self._here.peers.owner(book)
        return None if stays_here(request) or owner.id == self._here.peers.id else owner

    def _view(self, request: web.Request, book: str) -> BookView | GroupView:
        """Raises the reason why this daemon has no record of the book."""
        latest = self._here.latest
        status = self._here.status()
        owner = self._here.peers.owner(book)
        if owner.id != status.id and from_daemon(request):
            raise not_now(f"{shown(book)} is moving between daemons")
        if book in latest.stopped:
            raise refusal(web.HTTPNotFound, why_stopped(latest.stopped[book]))
        if book in latest.books:
            return latest.books[book]
        if book in latest.groups:
            return latest.groups[book]
        if owner.id != status.id:
            raise refusal(web.HTTPNotFound, f"{shown(book)} would be with the daemon at {owner.address}")
        if status.problem:
            raise not_now(f"the daemon at {status.address} has no record of {shown(book)} now: {status.problem}")
        raise refusal(web.HTTPNotFound, f"there is no record of {shown(book)}")

    async def _forward(
        self, request: web.Request, owner: Peer, route: str, waits: int = 1, body: bytes | None = None
    ) -> web.Response:
        query = [(key, request.query[key]) for key in ("before", "limit") if key in request.query]
        return await self.forward(name_of(request), owner, route, query, waits, body)

    async def forward(
        self, book: str, owner: Peer, route: str, given: Query, waits: int, body: bytes | None = None
    ) -> web.Response:
        path = f"/api/books/{_NAMED_IN_QUERY}{route}"
        query = [*((key, value) for key, value in given if key != "name"), ("name", book)]
        patience = self._here.peers.patience
        timing = ClientTimeout(total=waits * patience, connect=patience)
        try:
            async with self._calls.ask(owner, path, query, timing, body) as answer:
                headers = {key: answer.headers[key] for key in ("Content-Type", "Retry-After") if key in answer.headers}
                return web.Response(status=answer.status, body=await answer.read(), headers=headers)
        except NoAnswer as cause:
            raise not_now(f"{shown(book)} belongs to the daemon at {owner.address}, but {cause}") from None
