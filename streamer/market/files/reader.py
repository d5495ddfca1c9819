"""Tidy CSV, plain or gzipped, into input messages."""

import csv
import gzip
import io
import json
from collections.abc import Callable, Sequence
from pathlib import Path

from streamer.errors import UserError
from streamer.market.messages import DailyPrice, Message, Rejection, validate
from streamer.settings import Settings


def read_prices(paths: Sequence[Path], settings: Settings, tell: Callable[[str], None]) -> list[Message]:
    """Oldest first; a day's close comes after its intraday prices."""
    messages = []
    for path in paths:
        try:
            data = path.read_bytes()
            text = (gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data).decode("utf-8-sig")
        except (OSError, ValueError, EOFError) as error:
            raise UserError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
        rows = map(json.loads, text.splitlines()) if text.startswith("{") else csv.DictReader(io.StringIO(text))
        for line, row in enumerate(rows, 2):
            try:
                messages.append(validate({name: cell for name, cell in row.items() if name and cell}))
            except Rejection as reason:
                tell(f"{path} line {line} is rejected: {reason}")
    messages = [message for message in messages if settings.books_of(message.symbol)]
    return sorted(messages, key=lambda m: f"{m.date}U" if isinstance(m, DailyPrice) else m.timestamp.isoformat())
