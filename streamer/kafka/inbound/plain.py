"""A short cut for intraday prices in their plainest form, of which there may be thousands a second."""

import datetime as dt
import re
from typing import Any

import msgspec

from streamer import limits
from streamer.market.messages import CheckedTick

_TIMESTAMP = re.compile(r"20\d\d-\d\d-\d\dT([01]\d|2[0-3]):\d\d:\d\d(\.\d{1,9})?(Z|[-+][01]\d:[0-5]\d)", re.ASCII)
_QUOTATION_MARKS = 10  # so no field comes twice
_MOST_SYMBOLS = 100_000


class _Plain(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    symbol: str
    timestamp: str
    price: float


class PlainTicks:
    """Takes only what the full checks would take, with the same result. It leaves all else to them."""

    def __init__(self) -> None:
        self._decode = msgspec.json.Decoder(_Plain).decode
        self._symbols: set[str] = set()

    def trust(self, symbol: str) -> None:
        """The full checks have passed a price of this symbol."""
        if len(self._symbols) < _MOST_SYMBOLS:
            self._symbols.add(symbol)

    def read(self, record: Any) -> CheckedTick | None:
        data = record.value
        if not data or record.headers or len(data) > limits.MESSAGE_BYTES or data.count(b'"') != _QUOTATION_MARKS:
            return None
        try:
            plain = self._decode(data)
            if (
                plain.symbol in self._symbols
                and 1e-100 <= plain.price <= 1e100
                and _TIMESTAMP.fullmatch(plain.timestamp)
            ):
                time = dt.datetime.fromisoformat(plain.timestamp).timestamp()
                return CheckedTick(plain.symbol, time, plain.price, record.offset)
        except ValueError:
            pass
        return None
