"""Whom the server answers: the bearer token, and the check of `Host` that stands in for one on loopback."""

import hmac
import re
from collections.abc import Iterable

import structlog
from aiohttp import web

from streamer.errors import UserError, shown
from streamer.settings import Settings
from streamer.settings.parts import secret
from streamer.web.addresses import is_loopback, split
from streamer.web.responses import refusal

log = structlog.get_logger()

_HOST_HEADER = re.compile(r"(\[[^\]]+\]|[^:\[\]]+)(:\d*)?")


class ApiToken:
    """The bearer token. Its file is read at each use, so that it can be replaced while the daemon runs."""

    def __init__(self, settings: Settings) -> None:
        self._value = secret(settings.token, settings.token_file)
        if self._value == "":
            raise UserError("the token is empty, which would leave the API open")
        self.required = self._value is not None
        # A pipe can be read only once.
        self._file = settings.token_file if settings.token_file and settings.token_file.is_file() else None

    def header(self) -> str | None:
        """What `Authorization` must be; None if no token is set, or its file has none now."""
        if self._file:
            try:
                value = secret(None, self._file)
            except UserError:
                value = None
            if self._value and not value:
                log.warning(f"token_file {self._file} is empty or cannot be read; the API is closed until it is back")
            self._value = value
        return f"Bearer {self._value}" if self._value else None

    def check(self, request: web.Request) -> None:
        if not self.required:
            return
        if (wanted := self.header()) is None:
            raise refusal(web.HTTPServiceUnavailable, "this daemon's token_file is empty or cannot be read")
        given = request.headers.get("Authorization", "")
        if not hmac.compare_digest(given.encode(errors="replace"), wanted.encode()):
            raise refusal(web.HTTPUnauthorized, "a bearer token is required", **{"WWW-Authenticate": "Bearer"})


def _plain(host: str) -> str:
    return host.strip("[]").removesuffix(".").lower()


class HostCheck:
    """Keeps out a web page that has pointed its own name at this machine's loopback address (DNS rebinding)."""

    def __init__(self, settings: Settings, token: ApiToken) -> None:
        own = [split(address)[0] for address in (settings.listen, settings.advertise) if address]
        self._names = set(map(_plain, [*own, *settings.allowed_hosts]))
        self._applies = not token.required

    def bound_to(self, hosts: Iterable[str]) -> None:
        """A server that is open to the network has names that it cannot know."""
        self._applies &= all(map(is_loopback, hosts))

    def check(self, request: web.Request) -> None:
        given = request.headers.get("Host")
        if not self._applies or given is None:  # a browser always sends one
            return
        if match := _HOST_HEADER.fullmatch(given):
            host = _plain(match[1])
            if is_loopback(host) or host in self._names:
                return
        reason = f"the host {shown(given)} is not this machine's; behind a proxy, add its name to allowed_hosts"
        raise refusal(web.HTTPForbidden, reason)
