"""The `[kafka]` section."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from streamer.errors import shown
from streamer.settings.connection import Connection
from streamer.settings.inbound import InputTopics, RegistrySettings
from streamer.settings.parts import Section, TopicName


def _as_kafka_writes_it(value: Any) -> Any:
    if isinstance(value, dict):
        raise ValueError('put a key with dots in quotes, as in "retention.ms" = 86400000')
    return str(value).lower() if isinstance(value, bool | int | float) else value


SettingValue = Annotated[str, BeforeValidator(_as_kafka_writes_it)]


class Topics(Section):
    """The topics' names, by their jobs."""

    daily: TopicName = "prices.daily"
    intraday: TopicName = "prices.intraday"
    positions: TopicName = "positions"
    forecasts: TopicName = "volstream.forecasts"
    live: TopicName = "volstream.live"
    alerts: TopicName = "volstream.alerts"
    rejected: TopicName = "volstream.rejected"
    books: TopicName = "volstream.books"
    journal: TopicName = "volstream.journal"
    market: TopicName = "volstream.market"
    state: TopicName = "volstream.state"
    snapshots: TopicName = "volstream.snapshots"

    @model_validator(mode="before")
    @classmethod
    def _beside_the_journal(cls, given: Any) -> Any:
        # Two deployments on one cluster already have journals of their own, and must not come to share these.
        if isinstance(given, dict) and given.get("journal", "volstream.journal") != "volstream.journal":
            return {job: f"{given['journal']}.{job}" for job in ("market", "state", "snapshots", "live")} | given
        return given

    def is_named(self, job: str) -> bool:
        """Whether the user has chosen the job's topic."""
        return job in self.model_fields_set and getattr(self, job) != f"{self.journal}.{job}"

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = list(self.model_dump().values())
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the topic {repeated[0]} is given two jobs")
        return self


class KafkaSettings(Connection):
    """The group and its topics."""

    # docs/input-formats.md explains these two. The plain JSON of docs/prices.md needs neither.
    registry: RegistrySettings = RegistrySettings()
    input: InputTopics = InputTopics()
    group: TopicName = "volstream"
    topics: Topics = Topics()
    partitions: int = Field(4, ge=1, le=1024)
    replication: int | None = Field(None, ge=1)  # None: three, or as many as there are brokers
    min_insync_replicas: int | None = Field(None, ge=1)  # None: two on a new topic with three replicas or more
    topic_settings: dict[str, dict[str, SettingValue]] = {}  # for new topics: by job, or for `all`
    session_seconds: float = Field(10.0, ge=1)
    share_snapshots: bool = True

    @field_validator("topic_settings")
    @classmethod
    def _by_job(cls, given: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
        jobs = ["all", *Topics.model_fields]
        if unknown := [job for job in given if job not in jobs]:
            raise ValueError(f"{shown(unknown[0])} is none of {', '.join(jobs)}")
        return given
