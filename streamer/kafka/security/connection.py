"""aiokafka's connection, mended where it logs in."""

import math
import time
from collections.abc import Awaitable, Mapping
from typing import Any

from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider
from aiokafka.conn import AIOKafkaConnection, CloseReason
from aiokafka.protocol.admin import SaslAuthenticateRequest

_RETIRE_AT = 0.8  # of the session's lifetime


class Bearer(AbstractTokenProvider):  # type: ignore[misc]
    """What one connection presents under OAUTHBEARER."""

    def __init__(self, text: str, extensions: Mapping[str, str]) -> None:
        self._text = text
        self._extensions = extensions

    async def token(self) -> str:
        return self._text

    def extensions(self) -> Mapping[str, str]:
        return self._extensions


class RenewingConnection(AIOKafkaConnection):  # type: ignore[misc]
    """Notices a refused token, and makes way for a new connection before the broker ends its session."""

    _retire_at = math.inf

    def send(self, request: Any, expect_response: bool = True) -> Any:
        answer = super().send(request, expect_response)
        return self._checked_login(answer) if isinstance(request, SaslAuthenticateRequest) else answer

    async def _checked_login(self, answer: Awaitable[Any]) -> Any:
        asked_at = time.monotonic()
        response = await answer
        # A broker refuses a token with a challenge and no error code (RFC 7628), which aiokafka takes for success.
        if self._sasl_mechanism == "OAUTHBEARER" and response.sasl_auth_bytes and not response.error_code:
            raise errors.SaslAuthenticationFailed(response.sasl_auth_bytes.decode(errors="replace"))
        if lifetime_ms := getattr(response, "session_lifetime_ms", 0):
            self._retire_at = asked_at + _RETIRE_AT * lifetime_ms / 1000
        return response

    def connected(self) -> bool:
        """The client asks before each request, and connects anew if the answer is no.

        Left to itself, it would go on until the broker hangs up, and the request of that moment would fail.
        """
        if time.monotonic() >= self._retire_at and not self._requests:
            self.close(CloseReason.IDLE_DROP)
        return bool(super().connected())

    def __del__(self) -> None:
        self._retire_at = math.inf  # it asks `connected`, perhaps when there is no loop left to close on
        super().__del__()
