"""Settles a message's date or timestamp. Where the record and the settings leave two readings, it is rejected."""

import datetime as dt
import re
from typing import Any

from streamer.errors import UserError, shown
from streamer.kafka.inbound.epochs import Magnitudes, moment
from streamer.kafka.inbound.logical import Stamp
from streamer.market.messages import Rejection
from streamer.settings.inbound import TimeFormat
from streamer.settings.reader import time_zone

_NUMBER = re.compile(r"-?[0-9]{1,19}(\.[0-9]{1,9})?")
_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_MIDNIGHT = dt.time()


class Times:
    """Reads the times of one topic."""

    def __init__(self, feed: str, given: TimeFormat, field: str) -> None:
        self._field = field
        self._section = f"kafka.input.{feed}"
        self._unit = given.time_unit
        self._magnitudes = Magnitudes()
        try:
            self._zone = None if given.timezone is None else time_zone(given.timezone)
        except ValueError as error:
            raise UserError(f"{self._section}.timezone: {error}") from None

    def settle(self, fields: dict[str, Any], record_time: int | None) -> None:
        """Puts a date or a time in place of what stands for one. The rest is left to the message's own checks."""
        given = fields.get(self._field)
        try:
            time = self._from_text(given, record_time) if type(given) is str else self._from_count(given, record_time)
            if time is not None:
                fields[self._field] = self._date(time) if self._field == "date" else self._instant(time)
        except (ValueError, OverflowError) as error:
            raise Rejection(f"{self._field}: {error}") from None

    def _from_text(self, text: str, record_time: int | None) -> dt.datetime | None:
        if text[4:5] != "-" and (number := _NUMBER.fullmatch(text)):
            return self._from_count(float(text) if number[1] else int(text), record_time)
        if (self._field == "timestamp" and self._zone is None) or not _DATE_AND_TIME.match(text):
            return None
        try:
            time = dt.datetime.fromisoformat(text)
        except ValueError:
            return None
        # An instant with its offset, and a date written as a midnight, are valid as they stand.
        stands = time.time() == _MIDNIGHT if self._field == "date" else time.tzinfo is not None
        return None if stands else time

    def _from_count(self, given: Any, record_time: int | None) -> dt.datetime | None:
        if type(given) in (int, float):
            unit = self._unit or self._magnitudes.unit_of(given, record_time)
            if unit is None:
                raise ValueError(
                    f"the unit of {shown(given)} cannot be told; send ISO 8601 text, or set {self._section}.time_unit"
                )
            given = Stamp(given, unit, utc=True)
        if not isinstance(given, Stamp):
            return None
        if self._field == "timestamp" and given.unit == "days":
            raise ValueError(f"{given} is a date with no time of day")
        return moment(given)

    def _date(self, time: dt.datetime) -> dt.date:
        at_midnight = time.time() == _MIDNIGHT
        if (
            self._zone is None and not at_midnight and not time.utcoffset()
        ):  # a local offset keeps its date, as in files
            raise ValueError(f"the trading date of {time} depends on the zone; set {self._section}.timezone")
        date = time.astimezone(self._zone).date() if self._zone and time.tzinfo else time.date()
        # Many programs write a date as its midnight in UTC, which New York would put on the day before.
        if at_midnight and date != time.date():
            raise ValueError(
                f"{time} may stand for that date, or for {date} in {self._zone}; "
                f'if these times are dates, set {self._section}.timezone to "UTC"'
            )
        return date

    def _instant(self, time: dt.datetime) -> dt.datetime:
        if time.tzinfo:
            return time
        if self._zone is None:
            raise ValueError(f"{time} has no zone; set {self._section}.timezone")
        local = time.replace(tzinfo=self._zone)
        if local.utcoffset() != local.replace(fold=1).utcoffset():
            raise ValueError(f"{time} comes twice or never in {self._zone}, whose clocks change then")
        return local
