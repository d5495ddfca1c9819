"""The settings of the HTTP server, which stand at the top of the config file."""

from pathlib import Path

from pydantic import SecretStr
from pydantic_settings import BaseSettings

from streamer.settings.parts import Address


class WebSettings(BaseSettings):
    """Where the server listens, and whom it answers."""

    listen: Address = "127.0.0.1:8750"
    token: SecretStr | None = None
    token_file: Path | None = None
