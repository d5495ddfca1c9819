"""Tokens from a function of the user's."""

import asyncio
import inspect
import pkgutil
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from streamer.errors import UserError
from streamer.kafka.security.tokens import NoToken, Token, TokenDenied, is_token

_MILLISECONDS_FROM = 1e11  # as seconds, that is the year 5138; as milliseconds, 1973


class Provider:
    """The function that `kafka.oauth.provider` names, which returns a token, or a token and its expiry."""

    def __init__(self, name: str) -> None:
        self.name = f"the token provider {name}"
        try:
            self._function = pkgutil.resolve_name(name)
        except (Exception, SystemExit) as error:
            raise UserError(f"cannot load {self.name}: {_described(error)}") from None
        try:
            inspect.signature(self._function).bind()
        except (TypeError, ValueError):
            raise UserError(f"{self.name} should be a function that needs no arguments") from None

    async def fetch(self) -> Token:
        try:
            answer = await _in_thread(self._function)
            if inspect.isawaitable(answer):
                answer = await answer
        except (Exception, SystemExit) as error:
            raise NoToken(f"{self.name} failed: {_described(error)}") from None
        return self._token(answer)

    def _token(self, answer: Any) -> Token:
        text, expiry = answer if isinstance(answer, tuple | list) and len(answer) == 2 else (answer, None)
        if not is_token(text) or not isinstance(expiry, int | float | None):
            raise TokenDenied(f"{self.name} should return a token as text without spaces, or (token, expiry)")
        if expiry is None:
            return Token(text)
        seconds = (expiry / 1000 if expiry >= _MILLISECONDS_FROM else expiry) - time.time()
        if seconds <= 0:
            raise TokenDenied(f"{self.name} gave an expiry in the past; it counts seconds or milliseconds since 1970")
        return Token(text, seconds)


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:300]


async def _in_thread(function: Callable[[], Any]) -> Any:
    """Not in the loop's own pool, where a call that hangs would hold up every login, and the exit."""
    outcome: Future[Any] = Future()
    outcome.set_running_or_notify_cancel()

    def call() -> None:
        try:
            outcome.set_result(function())
        except (Exception, SystemExit) as error:
            outcome.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return await asyncio.wrap_future(outcome)
