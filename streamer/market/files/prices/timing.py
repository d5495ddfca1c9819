"""Whether a table's rows are closes or intraday prices, and the date or moment that each one gets."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from filters.numerics.arrays import Array
from streamer.errors import UserError
from streamer.market.files.cells.midnights import dating_of
from streamer.market.files.cells.numbers import is_missing
from streamer.market.files.containers.formats import Cell, cell_at
from streamer.market.files.prices.choice import Choice
from streamer.market.files.prices.columns import PriceColumns
from streamer.market.files.prices.settling import Settler
from streamer.settings.reader import time_zone

_EPOCH = dt.datetime.fromtimestamp(0, dt.UTC)


def days_of(dates: Iterable[dt.date]) -> Array:
    """Since 1970."""
    return np.array([date.toordinal() for date in dates], np.int32) - _EPOCH.toordinal()


def _microseconds(moments: Iterable[dt.datetime]) -> Array:
    return np.array([(moment - _EPOCH) // dt.timedelta.resolution for moment in moments], np.int64)


def _in_utc(moments: Sequence[dt.datetime]) -> list[dt.datetime]:
    """Those that are, or may be, written in UTC."""
    return [m.replace(tzinfo=dt.UTC) for m in moments if not m.utcoffset() and 1700 <= m.year <= 2200]


class Timing:
    """The times of a table's rows. `moments` are as they were written, and `stamps` as `PriceColumns` has them."""

    def __init__(
        self,
        layout: Choice,
        rows: Sequence[list[Cell]],
        symbols: Sequence[str],
        moments: list[dt.datetime],
        settler: Settler,
    ) -> None:
        self.layout, self.rows, self.symbols, self.moments = layout, rows, symbols, moments
        self.settler, self.settings = settler, settler.settings
        self.notes: list[str] = []
        self.daily = not self._is_intraday()
        self.stamps = days_of(moments) if self.daily else _microseconds(self._timestamps())
        # Rows come in any order.
        wall_clock = [moment.replace(tzinfo=None) if moment.tzinfo else moment for moment in moments]
        self.order = np.array(sorted(range(len(moments)), key=wall_clock.__getitem__))
        self._timed = self.daily and any(moment.tzinfo or moment.time() != dt.time() for moment in moments)

    def with_local_dates(self, columns: PriceColumns) -> PriceColumns:
        """For each symbol whose closes have a time of day and are to be dated in some zone."""
        stamps = columns.stamps.copy()
        for symbol, rows in columns.by_symbol() if self._timed else ():
            priced = rows[np.isfinite(columns.fields["close"][rows])]
            if zone := self._zone_of_dates(symbol, [self.moments[row] for row in priced]):
                stamps[rows] = days_of(self._date(row, zone) for row in rows)
        return replace(columns, stamps=stamps)

    def _is_intraday(self) -> bool:
        moments = {
            (symbol, moment.date(), moment.time()) for symbol, moment in zip(self.symbols, self.moments, strict=True)
        }
        days = {item[:2] for item in moments}
        lone_tick = len({day for _, day in days}) == 1 and any(item[2] != dt.time() for item in moments)
        # Tomorrow's file of closes may give their hour in a column of its own.
        hour_of_close = self.layout.time is not None and not (self.zone_name() or self.moments[0].tzinfo)
        return (len(moments) > 1.2 * len(days) and self._prices_share_days()) or (lone_tick and not hour_of_close)

    def _prices_share_days(self) -> bool:
        """A wide file of markets in two zones has two rows a day, and yet one price a day for each."""
        if len(self.layout.series) == 1:
            return True
        for series in self.layout.series:
            cells = zip(self.moments, (cell_at(row, series.price) for row in self.rows), strict=True)
            moments = {moment for moment, cell in cells if not is_missing(cell)}
            if len(moments) > 1.2 * len({moment.date() for moment in moments}):
                return True
        return False

    def _zone_of_dates(self, symbol: str, moments: list[dt.datetime]) -> dt.tzinfo | None:
        """The zone whose dates these closes get; None for the dates as written."""
        named = time_zone(self.settings.timezone) if self.settings.timezone else None
        stated = self._heading_says_utc() or any(moment.tzinfo for moment in moments)
        if any(moment.utcoffset() for moment in moments):
            return named
        stamps = _in_utc(moments)
        dating = dating_of(stamps, self._all_in_utc)
        if not stated and not dating.clocks_change:  # nothing shows that the times are in UTC
            return None
        if named and stated:
            if dating.zone and any(s.astimezone(named).date() != s.astimezone(dating.zone).date() for s in stamps):
                self.settler.warnings.append(
                    f"the closes of {symbol} are dated in {self.settings.timezone}, as --timezone says, but look like "
                    "another zone's midnights and may now be a day early; without that flag each symbol gets its own"
                )
            return named
        if dating.unclear and self.settings.keeps(symbol):
            raise UserError(
                f"the closes of {symbol} {dating.note}; "
                "name the market's zone with --timezone, or keep the dates as written with --timezone UTC"
            )
        if dating.note:
            self.settler.remark("the closes of {} " + dating.note, symbol)
        return dating.zone

    @cached_property
    def _all_in_utc(self) -> list[dt.datetime]:
        return sorted(set(_in_utc(self.moments)))

    def _date(self, index: int, zone: dt.tzinfo) -> dt.date:
        moment = self.moments[index]
        is_bare_date = moment.tzinfo is None and moment.time() == dt.time()
        if is_bare_date or not 1700 <= moment.year <= 2200:
            return moment.date()
        return moment.replace(tzinfo=moment.tzinfo or dt.UTC).astimezone(zone).date()

    def _heading_says_utc(self) -> bool:
        layout = self.layout
        heading = " ".join(layout.headings[c] for c in (layout.date, layout.time) if c is not None).upper()
        return "UTC" in heading or "GMT" in heading

    def zone_name(self) -> str | None:
        return self.settings.timezone or ("UTC" if self._heading_says_utc() else None)

    def _timestamps(self) -> list[dt.datetime]:
        layout, moments, name = self.layout, self.moments, self.zone_name()
        if any(moment.tzinfo is None or isinstance(moment.tzinfo, ZoneInfo) for moment in moments):
            if name is None and any(moment.tzinfo is None for moment in moments):
                raise UserError(
                    f"its times, such as {moments[0]}, have no time zone; "
                    "name it with --timezone, as in --timezone America/New_York or UTC"
                )
            zone = time_zone(name) if name else None
            latest: dict[str, dt.datetime] = {}
            gone_back = set()
            moments = []
            for symbol, moment in zip(self.symbols, self.moments, strict=True):
                # When the clocks go back, the hour that comes round again is the later one.
                written = moment.replace(tzinfo=None)
                latest[symbol] = max(latest.get(symbol, written), written)
                local = moment.replace(tzinfo=moment.tzinfo or zone)
                if written < latest[symbol] and local.utcoffset() != local.replace(fold=1).utcoffset():
                    gone_back.add((symbol, written.date()))
                moments.append(local.replace(fold=(symbol, written.date()) in gone_back))
        if any(not 1700 <= moment.year <= 2200 for moment in moments):
            raise UserError("a year in it is not between 1700 and 2200")
        moments = [moment.astimezone(dt.UTC) for moment in moments]
        if self.settings.bar_times == "start" or layout.bar_end is not None:
            length = min(b - a for a, b in pairwise(sorted({*moments, max(moments) + dt.timedelta(1)})))
            self.notes.append(f"each price is stamped at the end of its bar, {length} after the time in the file")
            moments = [moment + length for moment in moments]
        return moments
