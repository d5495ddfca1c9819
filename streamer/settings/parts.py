"""What the sections of the settings are made of."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr
from pydantic_settings import NoDecode

from streamer.errors import UserError, shown
from streamer.text import decode

Item = TypeVar("Item")


def listed(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [value] if isinstance(value, int | float) else value


def is_glob(name: str) -> bool:
    return not set(name).isdisjoint("*?[")


def matches(name: str, patterns: Iterable[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def _address(value: str) -> str:
    host, _, port = value.strip().rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"{shown(value)} is not HOST:PORT")
    return value.strip()


CommaList = Annotated[tuple[Item, ...], NoDecode, BeforeValidator(listed)]
Address = Annotated[str, AfterValidator(_address)]
TopicName = Annotated[str, Field(pattern=r"^[a-zA-Z0-9._-]{1,249}$")]


class Section(BaseModel):
    """A table of the config file."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def secret(value: SecretStr | None, path: Path | None) -> str | None:
    """A secret given directly or in a file."""
    if path is None:
        return value.get_secret_value() if value else None
    try:
        return decode(path.read_bytes())[0].rstrip("\r\n")
    except OSError as error:
        raise UserError(f"cannot read the secret in {path}: {error.strerror}") from None
    except ValueError:
        raise UserError(f"cannot read the secret in {path}: it is not text") from None


def merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    both = dict(under)
    for key, value in over.items():
        nested = isinstance(value, dict) and isinstance(both.get(key), dict)
        both[key] = merged(both[key], value) if nested else value
    return both
