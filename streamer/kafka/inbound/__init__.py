"""From a record of an input topic to a checked message."""

from typing import Any, Literal

from streamer.market.messages import DailyPrice, IntradayPrice, Message, parse
from streamer.market.positions import Positions, parse_positions
from streamer.settings import Settings

Feed = Literal["daily", "intraday", "positions"]


class Inbound:
    """Reads the input for all of a daemon's routers."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    async def read(self, feed: Feed, record: Any) -> Message | Positions:
        """Raises Rejection for a bad record, and OSError where a later attempt may read it."""
        if feed == "positions":
            return parse_positions(record.value)
        return parse(record.value, DailyPrice if feed == "daily" else IntradayPrice, self._settings.in_points)

    async def close(self) -> None:
        """Let go of any connections."""
