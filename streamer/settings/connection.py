"""The keys of `[kafka]` that say how to connect."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr

from streamer.errors import shown
from streamer.settings.parts import Section


def _quoted(value: Any) -> Any:
    # The usual message would repeat the value.
    if not isinstance(value, str | SecretStr):
        raise ValueError("should be text, in quotes")
    return value


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    if "@" in parts.netloc:
        raise ValueError("may not hold a name or a password; use client_id and client_secret")
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("should be an address that starts with https:// or http://")
    return url


def _function_name(name: str) -> str:
    if not re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", name):
        raise ValueError(f"{shown(name)} is not package.module:name")
    return name


def _sasl_extensions(extensions: dict[str, str]) -> dict[str, str]:
    """As RFC 7628 allows them."""
    for name, value in extensions.items():
        if name == "auth" or not re.fullmatch("[A-Za-z]+", name):
            raise ValueError(f"the name {shown(name)} should be letters only, and not 'auth'")
        if not re.fullmatch("[ -~]+", value):
            raise ValueError(f"the value of {name} should be printable ASCII")
    return extensions


Secret = Annotated[SecretStr, BeforeValidator(_quoted)]


class OAuth(Section):
    """Where OAUTHBEARER's tokens come from: an issuer's `token_url`, or a `provider` of the user's."""

    token_url: Annotated[str, AfterValidator(_web_address)] | None = None
    client_id: str | None = None
    client_secret: Secret | None = None
    client_secret_file: Path | None = None
    client_authentication: Literal["basic", "post"] = "basic"
    scope: str | None = None
    audience: str | None = None
    ca_file: Path | None = None
    provider: Annotated[str, AfterValidator(_function_name)] | None = None
    extensions: Annotated[dict[str, str], AfterValidator(_sasl_extensions)] = {}


class Credentials(Section):
    """A login, and the files for TLS."""

    username: str | None = None
    password: Secret | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    certificate_file: Path | None = None
    key_file: Path | None = None


class Connection(Credentials):
    """Security, and the form of what is sent."""

    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = "PLAIN"
    oauth: OAuth = OAuth()
    client_log_level: Literal["off", "error", "warning", "info", "debug"] = "off"
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "lz4"
    max_message_bytes: int = Field(16 * 2**20, ge=2**16, le=2**30)  # before compression
