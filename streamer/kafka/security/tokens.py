"""Bearer tokens: how long each lasts, and when to ask for the next."""

import asyncio
import base64
import json
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import structlog
from aiokafka import errors

log = structlog.get_logger()

_ASK_SECONDS = 10.0
_UNKNOWN_LIFETIME_SECONDS = 60.0
_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 10.0
# Shares of a token's lifetime. The last tenth is left for slow answers and clocks that differ.
_RENEW_AT = 0.7
_DROP_AT = 0.9


class NoToken(errors.KafkaError):  # type: ignore[misc]
    """No token can be had just now. It is a KafkaError, so that aiokafka tries again."""

    def __str__(self) -> str:
        return str(self.args[0])


class TokenDenied(NoToken):
    """No token will be had until someone changes something."""


@dataclass(frozen=True)
class Token:
    """A token, and the seconds that its source says it has left."""

    text: str = field(repr=False)
    seconds: float | None = None

    def lifetime(self) -> float:
        seconds = _jwt_seconds(self.text) if self.seconds is None else self.seconds
        return seconds if 0 < seconds < math.inf else _UNKNOWN_LIFETIME_SECONDS


def _jwt_seconds(text: str) -> float:
    try:
        return float(json.loads(base64.urlsafe_b64decode(text.split(".")[1] + "=="))["exp"]) - time.time()
    except (LookupError, TypeError, ValueError):
        return 0.0


def is_token(text: object) -> bool:
    """Whether it can be sent. A space or a control character would change the meaning of the SASL message."""
    return isinstance(text, str) and re.fullmatch("[!-~]+", text) is not None


class TokenSource(Protocol):
    """Gives a new token each time, or raises NoToken."""

    name: str

    async def fetch(self) -> Token: ...


class Tokens:
    """One token for all connections, renewed in the background before it expires."""

    def __init__(self, source: TokenSource, clock: Callable[[], float] = time.time) -> None:
        self.source = source
        self._clock = clock  # the wall's, since tokens also age while a machine sleeps
        self._text = ""
        self._renew_at = -math.inf
        self._drop_at = -math.inf
        self._ask_at = -math.inf
        self._pause = _FIRST_PAUSE_SECONDS
        self._asking: asyncio.Task[None] | None = None
        self._failure: NoToken | None = None

    async def current(self) -> str:
        if self._asking is None and self._clock() >= max(self._renew_at, self._ask_at):
            self._asking = asyncio.create_task(self._ask())
        if self._clock() >= self._drop_at:
            if self._asking is not None:
                await asyncio.shield(self._asking)  # other connections wait for it too
            if self._failure is not None:
                raise type(self._failure)(*self._failure.args)
        return self._text

    def accepted(self) -> None:
        if self._failure is None:
            self._pause = _FIRST_PAUSE_SECONDS

    def refused(self, text: str) -> None:
        """The issuer's keys may have changed, so a new token is worth a try."""
        if text == self._text:
            self._renew_at = -math.inf

    async def _ask(self) -> None:
        asked_at = self._clock()
        try:
            token = await self._fetch()
        except NoToken as error:
            if self._failure is None and self._clock() < self._drop_at:
                log.warning("cannot renew the token for Kafka; using the old one while it lasts", cause=str(error))
            self._failure = error
        else:
            self._failure = None
            self._text = token.text
            self._renew_at = asked_at + _RENEW_AT * token.lifetime()
            self._drop_at = asked_at + _DROP_AT * token.lifetime()
        finally:
            self._asking = None
            # aiokafka reconnects many times a second, and issuers ration tokens.
            self._ask_at = self._clock() + self._pause
            self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)

    async def _fetch(self) -> Token:
        try:
            async with asyncio.timeout(_ASK_SECONDS):
                return await self.source.fetch()
        except TimeoutError:
            raise NoToken(f"{self.source.name} did not answer in {_ASK_SECONDS:g} seconds") from None
