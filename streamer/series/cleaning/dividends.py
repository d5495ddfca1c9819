"""A dividend yield from a series' cash dividends."""

import datetime as dt
from collections import deque

from streamer.series.events import Close


class TrailingYield:
    """The last year's dividends over the close, in percent, once a year of them has been seen."""

    def __init__(self) -> None:
        self._paid: deque[tuple[dt.date, float]] = deque()  # for a share held at the start
        self._known_since: dt.date | None = None

    def step(self, close: Close, shares: float) -> float | None:
        if close.dividend is not None and self._known_since is None:
            self._known_since = close.date
        if close.dividend:
            self._paid.append((close.date, close.dividend * shares))
            # Counted back from the latest payment: a plain 365 days would hold three or five quarters now and then.
            while (close.date - self._paid[0][0]).days > 340:
                self._paid.popleft()
        if self._paid and (close.date - self._paid[-1][0]).days > 400:
            self._paid.clear()
        if self._known_since is None or (close.date - self._known_since).days < 365 or close.close <= 0:
            return None
        return min(100 * sum(cash for _, cash in self._paid) / shares / close.close, 1e12)
