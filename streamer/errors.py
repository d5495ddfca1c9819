"""Errors that a user can put right. The command line prints them as one line."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

from pydantic import ValidationError


class UserError(Exception):
    """A mistake in a file, a setting or the surroundings; the message names the cause."""


class StateError(UserError):
    """The stored state cannot be used, or not under these settings. No book is to blame, so a daemon stops."""


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Raises UserError, naming the file, for any OSError within."""
    try:
        yield
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror or error}") from None


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    spellings = {name.lower(): name for name in sorted(known)}
    close = get_close_matches(word.lower().replace("-", "_"), spellings, n=1, cutoff=cutoff)
    return f"; did you mean {spellings[close[0]]!r}?" if close else ""


def shown(value: object) -> str:
    """A user's value, quoted, on one line and of bounded length."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def describe(error: ValidationError) -> str:
    """The first problem, as `field: what is wrong`."""
    problem = error.errors(include_url=False)[0]
    place = ".".join(str(part) for part in problem["loc"] if not isinstance(part, int))
    if problem["type"] == "missing":
        return f"{place} is missing"
    if problem["type"] == "value_error":
        text = problem["msg"].removeprefix("Value error, ")
    else:
        text = problem["msg"].removeprefix("Input ") + f", not {shown(problem['input'])}"
    return f"{place}: {text}" if place else text
