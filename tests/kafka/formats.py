"""Writes records with confluent-kafka's serializers, and reads them as a router does, without a broker."""

import asyncio
import json
import uuid
from types import SimpleNamespace

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import SerializationContext

from streamer.kafka.inbound import Inbound
from streamer.settings import Settings

DAILY = {"symbol": "IBM", "date": "2008-10-10", "close": 87.75}
INTRADAY = {"symbol": "IBM", "timestamp": "2008-10-10T14:40:00Z", "price": 88.1}
BOOK = {"portfolio": "DESK", "date": "2008-10-10", "positions": {"IBM": 300, "KO": -100}}
DAY = 14162  # 2008-10-10
MIDNIGHT = DAY * 86400
AFTERNOON = MIDNIGHT + 14 * 3600 + 40 * 60


class Reader:
    """An Inbound under these `[kafka]` settings. Calling it gives what a router would forward."""

    def __init__(self, **kafka):
        self._inbound = Inbound(Settings(kafka=kafka))
        self._runner = asyncio.Runner()

    def __call__(self, value, feed="daily", key=None, headers=(), timestamp=1_700_000_000_000):
        value = json.dumps(value).encode() if isinstance(value, dict) else value
        record = SimpleNamespace(value=value, key=key, headers=headers, timestamp=timestamp)
        return json.loads(self._runner.run(self._inbound.read(feed, record)).json_bytes())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._runner.run(self._inbound.close())
        self._runner.close()


def read(value, feed="daily", key=None, timestamp=1_700_000_000_000, **given):
    """One record, under these settings for its topic."""
    with Reader(input={feed: given}) as reader:
        return reader(value, feed, key, timestamp=timestamp)


def record_of(name="Row", **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name} | more


AVRO_DAILY = record_of(symbol="string", date="string", close="double")


def writer(url, schema, kind="AVRO", references=(), part="value", headers=None, **options):
    """A function from a value to its bytes."""
    client = SchemaRegistryClient({"url": url})
    schema = Schema(json.dumps(schema), kind, list(references))
    options = {"subject.name.strategy.type": "TOPIC"} | {key.replace("_", "."): item for key, item in options.items()}
    if kind == "AVRO":
        serializer = AvroSerializer(client, schema, conf=options)
    else:
        serializer = JSONSerializer(schema, client, conf=options)
    context = SerializationContext(uuid.uuid4().hex, part, headers)
    return lambda value: serializer(value, context)


def framed(schema_id, body=b""):
    return b"\0" + schema_id.to_bytes(4) + body


def envelope(payload, **fields):
    """As Connect's JsonConverter writes it."""
    parts = [{"field": name, "optional": True} | typed(kind) for name, kind in fields.items()]
    return {"schema": {"type": "struct", "fields": parts, "optional": False}, "payload": payload}


def typed(kind):
    return {"type": kind} if isinstance(kind, str) else kind
