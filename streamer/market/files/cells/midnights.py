"""Daily closes that were stamped at local midnight and then written in UTC, which can put them on the day before.

Such a stamp looks like a real closing time: 21:00 is midnight in Riyadh, and the close in New York. The days of the
week tell the two apart, and so do the dates on which the clocks change.
"""

import datetime as dt
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple
from zoneinfo import ZoneInfo

from streamer.market.steps import step_of

# One for each set of clock rules that has an exchange. West of Greenwich the date is right anyway.
_ZONES = """Europe/London Europe/Berlin Europe/Athens Europe/Istanbul Europe/Moscow Africa/Lagos Africa/Casablanca
    Africa/Johannesburg Africa/Cairo Asia/Jerusalem Asia/Amman Asia/Riyadh Asia/Tehran Asia/Dubai Asia/Karachi
    Asia/Kolkata Asia/Kathmandu Asia/Dhaka Asia/Bangkok Asia/Singapore Asia/Tokyo Australia/Brisbane Australia/Sydney
    Pacific/Auckland America/New_York America/Chicago America/Los_Angeles America/Sao_Paulo"""
_ENOUGH_STAMPS = 10
_MIDNIGHT = dt.time()
_FIRST_EASTERN_MIDNIGHT = dt.time(11)  # in UTC, as are the next two
_TOKYO_MIDNIGHT = dt.time(15)
_LAST_SUNDAY_CLOSE = dt.time(15, 45)  # Tel Aviv's is the latest of the markets that trade from Sunday to Thursday
_WESTERN_WEEKEND = (5, 6)
_GULF_WEEKEND = (4, 5)
_AS_WRITTEN = "have times in UTC, and are dated by the UTC day (--timezone names another)"


class Dating(NamedTuple):
    """How one symbol's stamps become dates."""

    zone: dt.tzinfo | None = None  # None leaves each date as it is written
    note: str = ""  # continues "the closes of X"
    clocks_change: bool = False  # the stamps follow the zone into or out of summer time
    unclear: bool = False


def dating_of(stamps: Sequence[dt.datetime], in_file: Sequence[dt.datetime]) -> Dating:
    """From one symbol's stamps, ascending and in UTC. One with too few goes by the file's others of the same hour."""
    own = _dating(stamps)
    if own.unclear or (own.note and len(stamps) < _ENOUGH_STAMPS and not own.clocks_change):
        times = {stamp.time() for stamp in stamps}
        shared = _dating([stamp for stamp in in_file if stamp.time() in times])
        # A single hour can be midnight in two zones, so the others' zone must suit this symbol too.
        suits = shared.zone is None or all(stamp.astimezone(shared.zone).time() == _MIDNIGHT for stamp in stamps)
        if suits and not shared.unclear:
            return shared
    return own


def _dating(stamps: Sequence[dt.datetime]) -> Dating:
    if all(stamp.time() == _MIDNIGHT for stamp in stamps):
        return Dating()
    written = [stamp.date() for stamp in stamps]
    zone = _zone_of_midnights(stamps)
    if zone is None:
        return _other_hours(stamps)
    midnights = [stamp for stamp in stamps if stamp.astimezone(zone).time() == _MIDNIGHT]
    times = {stamp.time() for stamp in midnights}
    clocks_change = len(times) > 1 and not _at_new_york_close(midnights)
    name = str(zone) if clocks_change else f"a zone at UTC{midnights[-1].astimezone(zone).isoformat()[-6:]}"
    local = Dating(zone, f"are stamped at midnight in {name} but written in UTC, and get that date", clocks_change)
    if max(times) < _FIRST_EASTERN_MIDNIGHT:
        return local._replace(zone=None) if clocks_change else Dating(note=_AS_WRITTEN)

    shifted = [stamp.astimezone(zone).date() for stamp in stamps]
    fits_written = _avoids(written, _WESTERN_WEEKEND) or (
        max(times) < _TOKYO_MIDNIGHT and _avoids(written, _GULF_WEEKEND)
    )
    fits_shifted = _avoids(shifted, _WESTERN_WEEKEND) or _avoids(shifted, _GULF_WEEKEND)
    if fits_written and not fits_shifted:
        return Dating(note=_AS_WRITTEN)
    if clocks_change:
        return local
    if not fits_shifted and step_of(written) == "day":  # it trades at weekends, as coins do, so its day is UTC's
        return Dating(note=_AS_WRITTEN)
    spans_a_week = (written[-1] - written[0]).days >= 7
    after_every_close = min(times) >= dt.time(23)
    if after_every_close or (fits_shifted and not fits_written and spans_a_week):
        return local
    doubt = f"are stamped at {max(times):%H:%M} UTC, which could be the closing time or the next day's local midnight"
    if not spans_a_week and _avoids(written, _WESTERN_WEEKEND):  # a nightly file of the last few closes must not stop
        return Dating(note=f"{doubt}; they keep the UTC date, and --timezone names the market's zone")
    return Dating(note=doubt, unclear=True)


def _zone_of_midnights(stamps: Sequence[dt.datetime]) -> ZoneInfo | None:
    """The zone in which most stamps are midnights, if all but a stray few are: the last may be a live quote's."""
    allowed = (len(stamps) >= _ENOUGH_STAMPS) + len(stamps) // 100
    misses = {}
    for zone in map(ZoneInfo, _ZONES.split()):
        others = (stamp for stamp in stamps if stamp.astimezone(zone).time() != _MIDNIGHT)
        misses[zone] = len(list(islice(others, allowed + 1)))
        if misses[zone] == 0:
            break
    best = min(misses, key=misses.__getitem__)
    return best if misses[best] <= allowed else None


def _at_new_york_close(stamps: Sequence[dt.datetime]) -> bool:
    """Shares close there at 16:00 and currencies at 17:00, which is midnight in Athens for most of the year."""
    zone = ZoneInfo("America/New_York")
    return {stamp.astimezone(zone).time() for stamp in stamps} in ({dt.time(16)}, {dt.time(17)})


def _other_hours(stamps: Sequence[dt.datetime]) -> Dating:
    """Stamps that are no zone's midnights. Those of Sunday evenings still belong to some market's Monday."""
    late = [stamp for stamp in stamps if stamp.time() > _LAST_SUNDAY_CLOSE]
    weekdays = [stamp.weekday() for stamp in late]
    if weekdays.count(6) > 1 and weekdays.count(4) < 0.1 * weekdays.count(6):
        return Dating(note="fall on Sunday evenings in UTC and not on Fridays, as if a day early", unclear=True)
    return Dating(note=_AS_WRITTEN)


def _avoids(dates: Sequence[dt.date], weekend: tuple[int, int]) -> bool:
    """Some exchanges hold a few sessions a year at weekends."""
    return sum(date.weekday() in weekend for date in dates) <= 0.03 * len(dates)
