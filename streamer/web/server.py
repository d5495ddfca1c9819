"""The HTTP server: its routes, and those of them that are about no book."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from aiohttp import web
from aiohttp.log import server_logger

from streamer.report.page import ASSETS, asset, live_page, model_titles
from streamer.settings import Settings
from streamer.web import addresses
from streamer.web.access import ApiToken, HostCheck
from streamer.web.books import BookRoutes
from streamer.web.calls import DAEMON_HEADER, Calls
from streamer.web.connections import Connections
from streamer.web.encryption import Encryption
from streamer.web.events import Streams
from streamer.web.latest import Latest
from streamer.web.metrics import Metrics
from streamer.web.peers import Peers
from streamer.web.responses import as_json, refusal
from streamer.web.risk import RiskRoutes
from streamer.web.schemas import json_schemas, openapi
from streamer.web.shares import LocalBooks
from streamer.web.unreadable import is_servers_fault, read_whole

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class _Routes:
    def __init__(self, settings: Settings, latest: Latest, metrics: Metrics) -> None:
        self.settings = settings
        self.latest = latest
        self.metrics = metrics

    async def page(self, _: web.Request) -> web.Response:
        return web.Response(text=live_page(), content_type="text/html")

    async def asset(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"]) not in ASSETS:
            raise web.HTTPNotFound
        return web.Response(text=asset(name), content_type="text/css" if name.endswith(".css") else "text/javascript")

    async def scrape(self, _: web.Request) -> web.Response:
        body = await asyncio.to_thread(self.metrics.scrape)
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(self, _: web.Request) -> web.Response:
        return web.Response(text=f"{self.latest.not_ready or 'ready'}\n", status=503 if self.latest.not_ready else 200)

    async def specification(self, _: web.Request) -> web.Response:
        return as_json(openapi())

    async def schema(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"]) not in json_schemas():
            raise refusal(web.HTTPNotFound, f"the schemas are {', '.join(json_schemas())}")
        return as_json(json_schemas()[name])

    async def models(self, _: web.Request) -> web.Response:
        return as_json(model_titles(self.settings.models))


def _application(
    routes: _Routes,
    books: BookRoutes,
    risk: RiskRoutes,
    streams: Streams,
    token: ApiToken,
    hosts: HostCheck,
    connections: Connections,
    daemon: str,
) -> web.Application:
    # The page and the probes hold no data, and the page must load before it can ask for the token.
    public: dict[str, Handler] = {
        "/": routes.page,
        "/assets/{name}": routes.asset,
        "/healthz": routes.health,
        "/readyz": routes.readiness,
    }
    private: dict[str, Handler] = {
        "/metrics": routes.scrape,
        "/openapi.json": routes.specification,
        "/api/schemas/{name}": routes.schema,
        "/api/models": routes.models,
        "/api/books": books.overview,
        "/api/books/{book:[^/]+}": books.record,
        "/api/books/{book:[^/]+}/history": books.history,
        "/api/books/{book:[^/]+}/summary": books.summary,
        "/api/books/{book:[^/]+}/live": books.live,
        "/api/books/{book:[^/]+}/risk": risk.of_book,
        "/api/risk": risk.of_all,
        "/api/events": streams.events,
    }

    @web.middleware
    async def admit(request: web.Request, handler: Handler) -> web.StreamResponse:
        hosts.check(request)
        if request.match_info.handler not in public.values():
            token.check(request)
        if request.headers.get(DAEMON_HEADER, daemon) != daemon:
            raise refusal(web.HTTPMisdirectedRequest, "this request is meant for another daemon")
        if request.method == "POST":
            await read_whole(request)  # until then the server waits for the client, and the connection is idle
        with connections.answering(request):
            return await handler(request)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS | {DAEMON_HEADER: daemon})

    app = web.Application(middlewares=[admit])
    app.on_response_prepare.append(add_headers)
    app.add_routes([web.get(path, handler) for path, handler in (public | private).items()])
    app.add_routes([web.post("/api/books/{book:[^/]+}/what-if", books.what_if)])
    return app


@asynccontextmanager
async def serving(
    settings: Settings, folder: Path, latest: Latest, metrics: Metrics, peers: Peers | None = None
) -> AsyncIterator[str]:
    """Yields the page's address."""
    token = ApiToken(settings)
    hosts = HostCheck(settings, token)
    tls = Encryption(settings.tls_certificate_file, settings) if settings.tls_certificate_file else None
    here = LocalBooks(latest, peers or Peers(), alone=peers is None)
    async with AsyncExitStack() as stack:
        calls = Calls(token, tls)
        stack.push_async_callback(calls.close)
        routes = _Routes(settings, latest, metrics)
        books = BookRoutes(here, calls, folder)
        connections = Connections(tls)
        risk = RiskRoutes(here, calls, books, settings)
        app = _application(routes, books, risk, Streams(here, calls, token), token, hosts, connections, here.peers.id)
        server_logger.addFilter(is_servers_fault)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        assert runner.server is not None
        bound = await stack.enter_async_context(connections.accepting(settings.listen, runner.server))
        hosts.bound_to(host for host, _ in bound)
        listening = addresses.join(addresses.split(settings.listen)[0], bound[0][1])
        here.peers.address = settings.advertise or listening
        yield f"{'https' if tls else 'http'}://{listening}/"
