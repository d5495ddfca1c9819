"""From a count since 1970 to a time, and which unit a bare number is in."""

import datetime as dt
import re

from streamer.kafka.inbound.logical import Stamp
from streamer.settings.inbound import TimeUnit

_EPOCH = dt.datetime(1970, 1, 1)
_PER_SECOND: dict[TimeUnit, int] = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_FROM_1980 = 315_532_800
_UNTIL_2100 = 4_102_444_800
_QUARTER_HOUR = 900
_WEEK = 7 * 86_400
_YYYYMMDDHH = re.compile(r"(19[7-9]\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])")


def moment(stamp: Stamp) -> dt.datetime:
    """It has no zone unless the count is of UTC. Raises ValueError."""
    if stamp.count == 0:
        raise ValueError("0 is taken for a time that was never set")
    if stamp.unit in ("days", "yyyymmdd"):
        return _day(stamp)
    per_second = _PER_SECOND[stamp.unit]
    try:
        seconds, rest = divmod(stamp.count, per_second)
        microseconds = rest * 10**6 // per_second if isinstance(rest, int) else rest * 10**6 / per_second
        time = _EPOCH + dt.timedelta(seconds=seconds, microseconds=microseconds)
    except (OverflowError, ValueError):
        raise ValueError(f"{stamp} is out of range") from None
    # Any count that is read in too fine a unit lands in 1970, as does 20081010. A real close there has a round time.
    if time.year == 1970 and stamp.count % (_QUARTER_HOUR * per_second):
        raise ValueError(f"{stamp} is {time:%Y-%m-%d %H:%M:%S}, so the unit seems wrong")
    return time.replace(tzinfo=dt.UTC) if stamp.utc else time


def _day(stamp: Stamp) -> dt.datetime:
    try:
        count = int(stamp.count)
        if count == stamp.count and stamp.unit == "days":
            return _EPOCH + dt.timedelta(days=count)
        if count == stamp.count:
            return dt.datetime(count // 10_000, count // 100 % 100, count % 100)
    except (OverflowError, ValueError):
        pass
    raise ValueError(f"{stamp.count} is no date in {stamp.unit}")


class Magnitudes:
    """Tells the unit of one topic's bare numbers by their size: from 1980 to 2099, no two units overlap."""

    def __init__(self) -> None:
        self._latest: TimeUnit | None = None  # of the last number that left no doubt

    def unit_of(self, count: int | float, record_time: int | None) -> TimeUnit | None:
        """None where it would be a guess."""
        for unit, per_second in _PER_SECOND.items():
            if not _FROM_1980 * per_second <= count < _UNTIL_2100 * per_second:
                continue
            if not _has_second_reading(count, per_second):
                self._latest = unit
                return unit
            is_current = record_time is not None and abs(count / per_second - record_time / 1000) < _WEEK
            return unit if is_current or unit == self._latest else None
        return None


def _has_second_reading(count: int | float, per_second: int) -> bool:
    """1,209,600,000 is 1 May 2008 in seconds, and 15 January 1970 in milliseconds. 2008101014 may be an hour."""
    has_finer_unit = 1000 * per_second in _PER_SECOND.values()
    is_round_in_1970 = has_finer_unit and count % (_QUARTER_HOUR * 1000 * per_second) == 0
    return is_round_in_1970 or bool(_YYYYMMDDHH.fullmatch(str(int(count))))
