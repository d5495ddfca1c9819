"""JSON Schemas of the messages, and the OpenAPI document. Tests hold real output against them."""

import datetime as dt
from functools import cache
from importlib.metadata import version
from typing import Any, Literal

from pydantic import BaseModel, Field

from streamer.market.messages import DailyPrice, IntradayPrice

HISTORY_PAGE, LARGEST_HISTORY_PAGE = 250, 10_000
ByLevel = dict[str, float]


class _Published(BaseModel):
    schema_: Literal[1] = Field(alias="schema")


class Alert(_Published):
    """Further fields hold the numbers of the message, and depend on the type."""

    id: str
    type: str
    book: str
    date: dt.date
    message: str


class Rejection(_Published):
    reason: str
    message: str | None = Field(None, description="The input, where it is UTF-8.")
    message_base64: str | None = None
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None


class Density(BaseModel):
    x: list[float]
    pdf: list[float]


class Forecast(BaseModel):
    """Of the cumulative log return in percent. VaR and ES are losses in percent of the book's value."""

    mean: float | None = None
    sd: float | None = None
    quantiles: ByLevel
    var: ByLevel
    es: ByLevel | None = None
    var_money: ByLevel | None = None
    es_money: ByLevel | None = None
    es_contributions: dict[str, dict[str, float]] | None = None
    density: Density | None = None


class Parameter(BaseModel):
    mean: float
    sd: float | None


class DueScores(BaseModel):
    log_score: float
    pit: float
    energy_score: float
    joint_energy_score: float | None = None


class ModelEntry(BaseModel):
    log_score: float | None
    pit: float | None = Field(ge=0, le=1)
    log_bayes_factor: float | None
    scores: dict[str, DueScores] = Field(description="By horizon, for the forecasts that fell due today.")
    mc_error: float | None = None
    weight: float | None = None
    parameters: dict[str, Parameter] | None = None
    forecast: dict[str, Forecast] | None = None
    joint_log_score: float | None = None
    joint_log_bayes_factor: float | None = None
    joint_mc_error: float | None = None
    volatilities: dict[str, float] | None = None
    correlation_legs: list[str] | None = None
    correlations: list[list[float]] | None = None


class Backtest(BaseModel):
    level: float
    days: int
    breaches: int
    light: Literal["green", "yellow", "red"]


class Outcome(BaseModel):
    since: dt.date
    return_: float = Field(alias="return")


class Record(_Published):
    book: str
    kind: Literal["asset", "portfolio"]
    date: dt.date
    value: float
    return_: float | None = Field(alias="return")
    realized_variance: float | None
    preferred: str | None
    reference: str | None
    warming_up: bool
    backtest: Backtest
    outcomes: dict[str, Outcome]
    models: dict[str, ModelEntry]
    alerts: list[Alert]
    joint_reference: str | None = None
    legs: dict[str, float] | None = None
    held: str | None = None
    waiting: dict[str, str] | None = None
    revision: int | None = None


class Overview(BaseModel):
    book: str
    kind: Literal["asset", "portfolio"]
    date: dt.date
    value: float
    preferred: str | None
    warming_up: bool
    backtest: Backtest
    var: dict[str, ByLevel]
    es: dict[str, ByLevel]
    previous_var: float | None
    alerts: list[Alert]
    published: float


class Books(BaseModel):
    books: list[Overview]


class History(BaseModel):
    book: str
    records: list[dict[str, Any]] = Field(
        description="Oldest first, cut down to scores, weights and the pool's one-day risk."
    )
    next: dt.date | None = Field(description="Pass it as `before` for the page before this one.")


@cache
def json_schemas() -> dict[str, Any]:
    models: dict[str, type[BaseModel]] = {
        "daily": DailyPrice,
        "intraday": IntradayPrice,
        "forecast": Record,
        "alert": Alert,
        "rejection": Rejection,
    }
    return {
        name: {"$schema": "https://json-schema.org/draft/2020-12/schema"} | model.model_json_schema()
        for name, model in models.items()
    }


@cache
def openapi() -> dict[str, Any]:
    components: dict[str, Any] = {}

    def get(summary: str, content: type[BaseModel] | str, *parameters: dict[str, Any]) -> dict[str, Any]:
        body: dict[str, Any] = {content: {}} if isinstance(content, str) else {}
        if not isinstance(content, str):
            schema = content.model_json_schema(ref_template="#/components/schemas/{model}")
            components.update(schema.pop("$defs", {}) | {content.__name__: schema})
            body = {"application/json": {"schema": {"$ref": f"#/components/schemas/{content.__name__}"}}}
        responses = {
            "200": {"description": summary, "content": body},
            "default": {"description": "The reason for a refusal."},
        }
        return {"get": {"summary": summary, "parameters": list(parameters), "responses": responses}}

    book = {"name": "book", "in": "path", "required": True, "schema": {"type": "string"}}
    name = {"name": "name", "in": "path", "required": True, "schema": {"enum": list(json_schemas())}}
    before = {"name": "before", "in": "query", "schema": {"type": "string", "format": "date"}}
    limit = {
        "name": "limit",
        "in": "query",
        "schema": {"type": "integer", "minimum": 1, "maximum": LARGEST_HISTORY_PAGE, "default": HISTORY_PAGE},
    }
    paths = {
        "/api/books": get("An overview of this daemon's books.", Books),
        "/api/books/{book}": get("A book's latest record.", Record, book),
        "/api/books/{book}/history": get("A page of a book's past.", History, book, before, limit),
        "/api/events": get("Server-sent events: book (an Overview), removed, and alert.", "text/event-stream"),
        "/api/models": get("Each model id in words.", "application/json"),
        "/api/schemas/{name}": get("The JSON Schema of a Kafka message.", "application/json", name),
        "/metrics": get("Prometheus metrics.", "text/plain"),
        "/healthz": get("The process is alive.", "text/plain"),
        "/readyz": get("Kafka is reachable and the books are restored; otherwise 503.", "text/plain"),
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "volstream", "version": version("volstream")},
        "paths": paths,
        "security": [{}, {"token": []}],
        "components": {"schemas": components, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }
