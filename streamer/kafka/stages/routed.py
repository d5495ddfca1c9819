"""The messages of the books topic. Each is a checked price, unless a header names another kind."""

from typing import Any, Literal, cast

import msgspec

from streamer.kafka.broker.outgoing import Outgoing
from streamer.market.messages import CheckedTick
from streamer.published.rejections import Origin

Kind = Literal["price", "ticks", "positions", "mark", "refused", "quotes", "loss", "retire", "release"]
ASIDES = ("mark", "refused")  # what is left of a rejected input, which opens no series or book
CONTROLS = ("loss", "retire", "release")  # a round ends with one, so that it falls between the right prices
_TICKS = msgspec.json.Decoder(list[CheckedTick])


def routed(topic: str, name: str | None, kind: Kind, value: bytes, origin: Origin | None = None) -> Outgoing:
    headers = [("origin", msgspec.json.encode(origin))] if origin else []
    if kind != "price":
        headers.append(("kind", kind.encode()))
    return Outgoing(topic, name, value, headers)


def kind_of(record: Any) -> Kind:
    return cast(Kind, dict(record.headers).get("kind", b"price").decode())


def origin_of(record: Any, offset: int | None = None) -> Origin:
    origin = msgspec.json.decode(dict(record.headers).get("origin", b"{}"), type=Origin)
    return origin if offset is None else msgspec.structs.replace(origin, offset=offset)


def ticks_in(record: Any) -> list[CheckedTick]:
    """Of a message of the kind `ticks`, which has no key, and whose origin lacks the offset."""
    return _TICKS.decode(record.value)
