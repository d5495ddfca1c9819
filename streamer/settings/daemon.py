"""The settings that only the daemon and its commands read."""

from pydantic import Field

from streamer.settings.kafka import KafkaSettings
from streamer.settings.parts import Address, CommaList
from streamer.settings.web import WebSettings


class DaemonSettings(WebSettings):
    """Its cluster, and how long it waits."""

    bootstrap: CommaList[Address] = ()
    intraday_wait: float = Field(5.0, ge=0, le=86400)
    stale_hours: float = Field(120.0, gt=0)
    live_skip: float | None = Field(None, ge=0)
    kafka: KafkaSettings = KafkaSettings()
