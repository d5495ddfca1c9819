"""Which contracts have expired, and so need not stay in memory. The journal has all that it takes to open one again."""

import datetime as dt
import time
from collections.abc import Container

from streamer.settings.accounts import AccountSettings
from streamer.workers.jobs import Result

_REST_SECONDS = 5.0  # or a contract whose history is still being loaded would be opened again for each price


class Expiries:
    """It goes by the dates of the prices, since a history may be replayed long after."""

    def __init__(self, settings: AccountSettings) -> None:
        self.reached = dt.date.min
        self._settings = settings
        self._legs = set(settings.legs)
        self._resting: dict[str, float] = {}  # the contracts that wait for nothing, and since when
        self._swept_at = time.monotonic()

    def note(self, result: Result) -> None:
        """Of each job, once it is committed."""
        name = result.name
        status = result.status
        self._resting.pop(name, None)
        if status.last_close is None:  # it has no series, or that has been stopped
            return
        self.reached = max(self.reached, status.last_close)
        listing = result.display.listing
        is_needed = status.awaits_silence or name in self._legs or (listing and listing.condition != "running")
        if self._settings.any_terms(name).last_day and not (is_needed or self._settings.has_book(name)):
            self._resting[name] = time.monotonic()

    def sweep(self, busy: Container[str], reached: dt.date = dt.date.min) -> list[str]:
        """Those to drop now. The `busy` are about to have a job, and other prices may have `reached` further."""
        now = time.monotonic()
        if now - self._swept_at < _REST_SECONDS:
            return []
        self._swept_at = now
        rested = (name for name, since in self._resting.items() if now - since >= _REST_SECONDS and name not in busy)
        expired = [name for name in rested if self._settings.has_expired(name, max(self.reached, reached))]
        for name in expired:
            del self._resting[name]
        return expired
