"""JSON that was written with a registered JSON Schema."""

import json
from collections.abc import Iterator
from typing import Any

from streamer.kafka.inbound import logical
from streamer.market.messages import Rejection, json_value

_MOST_BRANCHES = 64


class JsonSchema:
    """Applies the logical types that Connect's converter notes in a schema. It is the producer that validates."""

    def __init__(self, text: str) -> None:
        self._root = json.loads(text)
        self._has_types = "org.apache.kafka.connect.data." in text or "io.debezium." in text

    def read(self, body: bytes) -> Any:
        """Raises Rejection."""
        value = json_value(body)
        try:
            return self._typed(value, [self._root]) if self._has_types else value
        except (AttributeError, TypeError):
            raise Rejection("the message's JSON Schema is malformed") from None

    def _typed(self, value: Any, schemas: list[Any]) -> Any:
        branches = list(self._branches(schemas))
        if value is None or not branches:
            return value
        types = {
            (branch["title"], branch.get("connect.parameters", {}).get("scale"))
            for branch in branches
            # Avro's short names are no types here, but what anyone might call a field.
            if branch.get("title") in logical.KNOWN and "." in branch["title"]
        }
        if len(types) > 1:
            return logical.Unusable("a value that may be of several logical types")
        if types:
            return logical.meaning(value, *types.pop())
        if isinstance(value, list):
            return [self._typed(item, [branch.get("items") for branch in branches]) for item in value]
        if isinstance(value, dict):
            return {name: self._typed(item, _schemas_of(name, branches)) for name, item in value.items()}
        return value

    def _branches(self, schemas: list[Any]) -> Iterator[dict[str, Any]]:
        """These schemas, and all that they offer or refer to."""
        waiting = list(schemas)
        for _ in range(_MOST_BRANCHES):  # references may go in a circle
            if not waiting:
                return
            if isinstance(schema := waiting.pop(), dict):
                yield schema
                waiting += [part for word in ("oneOf", "anyOf", "allOf") for part in schema.get(word, ())]
                waiting += [self._referred(schema["$ref"])] if "$ref" in schema else []

    def _referred(self, pointer: str) -> Any:
        """None for a reference to another schema."""
        document, *steps = pointer.split("/")
        found = self._root if document == "#" else None
        for step in steps:
            found = found.get(step) if isinstance(found, dict) else None
        return found


def _schemas_of(name: str, branches: list[dict[str, Any]]) -> list[Any]:
    return [branch.get("properties", {}).get(name, branch.get("additionalProperties")) for branch in branches]
