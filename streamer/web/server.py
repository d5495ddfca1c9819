"""The HTTP server. It reads the latest records and the journal; only a what-if reaches the engine, one at a time."""

import asyncio
import datetime as dt
import hmac
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import web
from prometheus_client import generate_latest

from streamer import limits
from streamer.errors import UserError, shown
from streamer.market.messages import Rejection
from streamer.published.summaries import Books, History
from streamer.report.page import ASSETS, asset, live_page, model_titles
from streamer.settings import Settings, secret
from streamer.storage.journal import Journal
from streamer.web.latest import Latest, Listener
from streamer.web.metrics import Metrics
from streamer.web.peers import Peers
from streamer.web.schemas import HISTORY_PAGE, LARGEST_HISTORY_PAGE, json_schemas, openapi
from streamer.web.what_if import MOST_WAITING, Busy, Turns, parse_trade

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
_MOST_LISTENERS = 500
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _json(content: Any) -> web.Response:
    return web.Response(
        body=content if isinstance(content, bytes) else msgspec.json.encode(content), content_type="application/json"
    )


def _refusal(kind: type[web.HTTPError], reason: str, **headers: str) -> web.HTTPError:
    return kind(text=msgspec.json.encode({"error": reason}).decode(), content_type="application/json", headers=headers)


class _Routes:
    def __init__(self, settings: Settings, folder: Path, latest: Latest, metrics: Metrics) -> None:
        self.settings = settings
        self.folder = folder
        self.latest = latest
        self.metrics = metrics
        self._reading = asyncio.Semaphore(2)
        self._what_ifs = Turns()

    async def page(self, _: web.Request) -> web.Response:
        return web.Response(text=live_page(), content_type="text/html")

    async def asset(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"]) not in ASSETS:
            raise web.HTTPNotFound
        return web.Response(text=asset(name), content_type="text/css" if name.endswith(".css") else "text/javascript")

    async def scrape(self, _: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, self.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(self, _: web.Request) -> web.Response:
        return web.Response(text=f"{self.latest.not_ready or 'ready'}\n", status=503 if self.latest.not_ready else 200)

    async def specification(self, _: web.Request) -> web.Response:
        return _json(openapi())

    async def schema(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"]) not in json_schemas():
            raise _refusal(web.HTTPNotFound, f"the schemas are {', '.join(json_schemas())}")
        return _json(json_schemas()[name])

    async def models(self, _: web.Request) -> web.Response:
        return _json(model_titles(self.settings.models))

    async def books(self, _: web.Request) -> web.Response:
        return _json(Books([view.overview for _, view in sorted(self.latest.books.items())]))

    def _name(self, request: web.Request) -> str:
        if (book := request.match_info["book"]) not in self.latest.books:
            raise _refusal(web.HTTPNotFound, f"this daemon has no record of {shown(book)}")
        return book

    async def book(self, request: web.Request) -> web.Response:
        return _json(self.latest.books[self._name(request)].record)

    async def history(self, request: web.Request) -> web.Response:
        book = self._name(request)
        try:
            before = dt.date.fromisoformat(request.query.get("before", "9999-12-31")).isoformat()
            if not 1 <= (limit := int(request.query.get("limit", HISTORY_PAGE))) <= LARGEST_HISTORY_PAGE:
                raise ValueError
        except ValueError:
            raise _refusal(
                web.HTTPBadRequest, f"before must be a date, and limit from 1 to {LARGEST_HISTORY_PAGE}"
            ) from None

        def read() -> bytes:
            with closing(Journal(self.folder)) as journal:
                days, more = journal.history(book, before, limit)
            return msgspec.json.encode(History(book, [day.with_loss() for day in days], days[0].date if more else None))

        async with self._reading:
            return _json(await asyncio.to_thread(read))

    async def what_if(self, request: web.Request) -> web.Response:
        book = self._name(request)
        if (ask := self.latest.what_if) is None:
            raise _refusal(web.HTTPServiceUnavailable, "the engine is not running yet")
        try:
            data = await request.read()
            async with self._what_ifs.turn():
                return _json(await ask(book, parse_trade(data)))
        except web.HTTPRequestEntityTooLarge:
            raise _refusal(web.HTTPBadRequest, f"the message size limit is {limits.POSITIONS_BYTES} bytes") from None
        except (Rejection, UserError) as reason:
            raise _refusal(web.HTTPBadRequest, str(reason)) from None
        except Busy:
            cause = f"{MOST_WAITING} what-ifs are waiting already"
            raise _refusal(web.HTTPTooManyRequests, cause, **{"Retry-After": "1"}) from None

    async def events(self, request: web.Request) -> web.StreamResponse:
        if len(self.latest.listeners) >= _MOST_LISTENERS:
            raise _refusal(web.HTTPServiceUnavailable, f"the limit of {_MOST_LISTENERS} event streams is reached")
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
        self.latest.listeners.add(listener := Listener())
        try:
            with suppress(ConnectionError, TimeoutError):
                await response.prepare(request)
                while True:
                    await asyncio.wait_for(response.write(self._news(listener)), 60)
                    await asyncio.sleep(0.1)  # lets a burst of records go out as one write
                    with suppress(TimeoutError):
                        await asyncio.wait_for(listener.news.wait(), 5)
        finally:
            self.latest.listeners.discard(listener)
        return response

    def _news(self, listener: Listener) -> bytes:
        views = self.latest.books
        events: list[tuple[bytes, object]] = [
            (b"book", views[book].overview) if book in views else (b"removed", {"book": book})
            for book in listener.books
        ]
        events += [(b"alert", alert) for alert in listener.alerts]
        listener.books.clear()
        listener.alerts.clear()
        listener.news.clear()
        return (
            b"".join(b"event: %s\ndata: %s\n\n" % (kind, msgspec.json.encode(data)) for kind, data in events)
            or b": alive\n\n"
        )


def _application(routes: _Routes, token: str | None) -> web.Application:
    @web.middleware
    async def authorise(request: web.Request, handler: Handler) -> web.StreamResponse:
        # The page and the probes hold no data, and the page must load before it can ask for the token.
        if token and getattr(request.match_info.handler, "__name__", "") not in (
            "page",
            "asset",
            "health",
            "readiness",
        ):
            given = request.headers.get("Authorization", "").encode(errors="replace")
            if not hmac.compare_digest(given, f"Bearer {token}".encode()):
                raise _refusal(web.HTTPUnauthorized, "a bearer token is required", **{"WWW-Authenticate": "Bearer"})
        return await handler(request)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    app = web.Application(middlewares=[authorise])
    app.on_response_prepare.append(add_headers)
    handlers: dict[str, Handler] = {
        "/": routes.page,
        "/assets/{name}": routes.asset,
        "/metrics": routes.scrape,
        "/healthz": routes.health,
        "/readyz": routes.readiness,
        "/openapi.json": routes.specification,
        "/api/schemas/{name}": routes.schema,
        "/api/models": routes.models,
        "/api/books": routes.books,
        "/api/books/{book:[^/]+}": routes.book,
        "/api/books/{book:[^/]+}/history": routes.history,
        "/api/events": routes.events,
    }
    app.add_routes([web.get(path, handler) for path, handler in handlers.items()])
    app.add_routes([web.post("/api/books/{book:[^/]+}/what-if", routes.what_if)])
    return app


@asynccontextmanager
async def serving(
    settings: Settings, folder: Path, latest: Latest, metrics: Metrics, peers: Peers | None = None
) -> AsyncIterator[str]:
    """Yields the page's address."""
    token = secret(settings.token, settings.token_file)
    if token == "":
        raise UserError("the token is empty, which would leave the API open")
    runner = web.AppRunner(
        _application(_Routes(settings, folder, latest, metrics), token), access_log=None, shutdown_timeout=0.2
    )
    await runner.setup()
    host, _, port = settings.listen.rpartition(":")
    try:
        try:
            await web.TCPSite(runner, host.strip("[]"), int(port)).start()
        except OSError as error:
            raise UserError(
                f"cannot listen on {settings.listen}: {error.strerror}; choose another with --listen"
            ) from None
        yield f"http://{host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
