"""The keys of `[kafka]` that say how to connect."""

from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr

from streamer.settings.parts import Section


class Connection(Section):
    """Security, and the form of what is sent."""

    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    certificate_file: Path | None = None
    key_file: Path | None = None
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "lz4"
    max_message_bytes: int = Field(16 * 2**20, ge=2**16, le=2**30)  # before compression
