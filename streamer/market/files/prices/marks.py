"""Closes that are not positive: no model can learn from one, but a holder must hear of it."""

from functools import cache
from typing import Any

from streamer.market.messages import DailyPrice, Message, NotPositive, Rejection, validate
from streamer.market.routing import ordinary
from streamer.settings.reader import ReaderSettings


class Checker:
    """Validates the rows of one file, and keeps the `marks` of those that it rejects for their closes alone."""

    def __init__(self, settings: ReaderSettings) -> None:
        self.marks: list[DailyPrice] = []
        self._settings = settings
        self._in_points = cache(settings.in_points)  # asked for every number

    def message(self, fields: dict[str, Any]) -> Message:
        """Raises Rejection."""
        try:
            return validate(fields, in_points=self._in_points)
        except Rejection as rejection:
            if price := ordinary(rejection, self._settings):
                return price
            if isinstance(rejection, NotPositive):
                if rejection.mark.verdict:
                    return rejection.mark
                self.marks.append(rejection.mark)
            raise
