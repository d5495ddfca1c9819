"""Kafka Connect's JSON envelope, in which each message carries its schema."""

from typing import Any

from streamer.kafka.inbound import logical
from streamer.market.messages import Rejection


def unwrapped(document: Any) -> Any:
    """The payload of an envelope, with its logical types applied. Anything else is left as it is."""
    # Connect allows no other keys, and a plain message may have these two among its own.
    if not isinstance(document, dict) or len(document) != 2 or document.keys() != {"schema", "payload"}:
        return document
    schema, payload = document["schema"], document["payload"]
    if payload is None:
        raise Rejection("the payload of the Connect envelope is null")
    if schema is None:
        return payload
    try:
        return _typed(payload, schema)
    except (AttributeError, LookupError, TypeError, ValueError):
        raise Rejection("the schema of the Connect envelope is malformed, or does not fit its payload") from None


def _typed(value: Any, schema: Any) -> Any:
    if value is None:
        return None
    if schema.get("name") in logical.KNOWN:
        return logical.meaning(value, schema["name"], (schema.get("parameters") or {}).get("scale"))
    match schema["type"]:
        case "struct":
            parts = {part["field"]: part for part in schema["fields"]}
            return {name: _typed(item, parts[name]) if name in parts else item for name, item in value.items()}
        case "map" if isinstance(value, dict):
            return {name: _typed(item, schema["values"]) for name, item in value.items()}
        case "map":  # its keys are not text, so it is written as pairs
            return logical.Unusable("a map whose keys are not text")
        case "array" if isinstance(value, list):
            return [_typed(item, schema["items"]) for item in value]
        case "bytes":
            return logical.meaning(value, logical.BYTES)
    return value
