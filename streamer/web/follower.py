"""Following another daemon's event stream."""

import asyncio
from collections.abc import AsyncIterator

import msgspec
from aiohttp import ClientTimeout, StreamReader

from streamer.published.alerts import Alert
from streamer.published.listings import BookListing
from streamer.published.summaries import Daemons, GroupOverview
from streamer.web.calls import Calls, NoAnswer, require_success
from streamer.web.latest import Listener
from streamer.web.peers import Peer
from streamer.web.shares import Line, name_in, status_of

_RETRY_SECONDS = 0.5
_ALERT: msgspec.json.Decoder[Alert] = msgspec.json.Decoder(Alert)


async def _events(stream: StreamReader) -> AsyncIterator[tuple[bytes, bytes]]:
    """Each one's kind and data. aiohttp's own reading of lines refuses long ones."""
    rest = b""
    async for chunk in stream.iter_any():
        *events, rest = (rest + chunk).split(b"\n\n")
        for event in events:
            head, _, data = event.partition(b"\ndata: ")
            yield head.removeprefix(b"event: "), data


class Follower:
    """Keeps a copy of another daemon's share, which is empty while that daemon is not heard."""

    def __init__(self, peer: Peer, calls: Calls, patience: float, changes: Listener) -> None:
        self.lines: dict[str, Line] = {}
        self.reported = status_of(peer, "it has not answered yet")
        self.tried = False  # it has sent its books, or failed to
        self._peer = peer
        self._calls = calls
        self._limits = ClientTimeout(connect=patience, sock_read=patience)
        self._changes = changes

    async def run(self) -> None:
        while True:
            try:
                await self._listen()
                problem = "it has closed the connection"
            except NoAnswer as cause:
                problem = str(cause)
            self.reported = status_of(self._peer, problem)
            self.tried = True
            self._changes.books.update(self.lines)
            self.lines.clear()
            await asyncio.sleep(_RETRY_SECONDS)

    async def _listen(self) -> None:
        async with self._calls.ask(self._peer, "/api/events", {"snapshot": "true"}, self._limits) as response:
            await require_success(response)
            async for kind, data in _events(response.content):
                self._take(kind, data)

    def _take(self, kind: bytes, data: bytes) -> None:
        match kind:
            case b"book":
                self._put(name_in(data), msgspec.Raw(data))
            case b"group":
                self._put(name_in(data), msgspec.json.decode(data, type=GroupOverview))
            case b"stopped":
                self._put(name_in(data), msgspec.json.decode(data, type=BookListing))
            case b"removed":
                self._put(name_in(data), None)
            case b"alert":
                self._changes.alerts.append(_ALERT.decode(data))
            case b"daemons":
                (self.reported,) = msgspec.json.decode(data, type=Daemons).daemons
                self.tried = True

    def _put(self, name: str, line: Line | None) -> None:
        if line is None:
            self.lines.pop(name, None)
        else:
            self.lines[name] = line
        self._changes.books.add(name)
