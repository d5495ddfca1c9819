"""Answers and refusals in JSON."""

from typing import Any

import msgspec
from aiohttp import web


def as_json(content: Any) -> web.Response:
    body = content if isinstance(content, bytes) else msgspec.json.encode(content)
    return web.Response(body=body, content_type="application/json")


def refusal(kind: type[web.HTTPError], reason: str, **headers: str) -> web.HTTPError:
    return kind(text=msgspec.json.encode({"error": reason}).decode(), content_type="application/json", headers=headers)
