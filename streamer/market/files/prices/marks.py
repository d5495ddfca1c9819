"""Closes that are not positive: no model can learn from one, but a holder must hear of it."""

from collections.abc import Callable
from functools import cache
from typing import Any

from streamer.market.messages import DailyPrice, Message, NotPositive, validate
from streamer.settings.reader import ReaderSettings

IsFuture = Callable[[str], bool]


class Checker:
    """Validates the rows of one file, and keeps the `marks` of those that it rejects for their closes alone."""

    def __init__(self, settings: ReaderSettings, is_future: IsFuture) -> None:
        self.marks: list[DailyPrice] = []
        self._is_future = is_future
        self._in_points = cache(settings.in_points)  # asked for every number

    def message(self, fields: dict[str, Any]) -> Message:
        """Raises Rejection."""
        try:
            return validate(fields, in_points=self._in_points)
        except NotPositive as rejection:
            if rejection.mark.verdict or self._is_future(rejection.mark.symbol):
                return rejection.mark
            self.marks.append(rejection.mark)
            raise
