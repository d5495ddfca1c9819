"""What goes out about an input that cannot be used."""

import base64
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from streamer import limits


class Origin(Struct):
    """Where in Kafka an input came from, as far as that is known."""

    topic: str | UnsetType = UNSET
    partition: int | UnsetType = UNSET
    offset: int | UnsetType = UNSET


class Rejected(Origin, kw_only=True):
    """An input that was refused, and why."""

    schema: Literal[1] = 1
    reason: str
    message: Annotated[str, Meta(description="The input, where it is UTF-8.")] | UnsetType = UNSET
    message_base64: str | UnsetType = UNSET


def rejected(reason: str, message: bytes | None, origin: Origin) -> Rejected:
    printable = reason.encode(errors="backslashreplace").decode()
    item = Rejected(origin.topic, origin.partition, origin.offset, reason=printable)
    kept = (message or b"")[: limits.MESSAGE_BYTES]
    try:
        item.message = kept.decode()
    except UnicodeDecodeError:
        item.message_base64 = base64.b64encode(kept).decode()
    return item
