"""The `[kafka]` section."""

from typing import Any, Self

from pydantic import Field, model_validator

from streamer.settings.connection import Connection
from streamer.settings.inbound import InputFormats
from streamer.settings.parts import Section, TopicName


class Topics(Section):
    """The topics' names, by their jobs."""

    daily: TopicName = "prices.daily"
    intraday: TopicName = "prices.intraday"
    positions: TopicName = "positions"
    forecasts: TopicName = "volstream.forecasts"
    alerts: TopicName = "volstream.alerts"
    rejected: TopicName = "volstream.rejected"
    books: TopicName = "volstream.books"
    journal: TopicName = "volstream.journal"
    market: TopicName = "volstream.market"

    @model_validator(mode="before")
    @classmethod
    def _market_beside_journal(cls, given: Any) -> Any:
        # Two deployments on one cluster already have journals of their own, and must not come to share a table.
        if isinstance(given, dict) and given.get("journal", "volstream.journal") != "volstream.journal":
            return {"market": f"{given['journal']}.market"} | given
        return given

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = list(self.model_dump().values())
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the topic {repeated[0]} is given two jobs")
        return self


class KafkaSettings(Connection, InputFormats):
    """The group and its topics."""

    group: TopicName = "volstream"
    topics: Topics = Topics()
    partitions: int = Field(4, ge=1, le=1024)
    replication: int | None = Field(None, ge=1)  # None: three, or as many as there are brokers
    session_seconds: float = Field(10.0, ge=1)
