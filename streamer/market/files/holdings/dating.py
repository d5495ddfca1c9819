"""The date of a row of holdings or trades: from its own cell, or else from the file's title or name."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence

from streamer.errors import UserError
from streamer.market.files.cells.dates import as_text, clock, is_written_date, read_dates, spelling
from streamer.market.files.cells.midnights import dating_of
from streamer.market.files.cells.names import folded
from streamer.market.files.containers.formats import Cell
from streamer.market.files.holdings.columns import Columns, Row
from streamer.settings.reader import ReaderSettings, time_zone

_MONTH = r"[^\W\d_]{3,9}\.?"
_DATE = re.compile(
    rf"(?<!\d)(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)|20\d\d[01]\d[0-3]\d"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/ ,]*(?:\d{{4}}|\d\d(?![:\d]))|{_MONTH}[-/ ]\d\d?,?[-/ ]\d{{4}})(?!\d)"
)
_OF_HOLDINGS = re.compile(
    r"\bas[ _-]?(of|at|on)|\b(period|holdings?|positions?|valuation|stichtag|stand|per|through)\b"
)
_OF_THE_EXPORT = re.compile(r"generated|download|created|printed|export|erstellt")
_OF_SOMETHING_ELSE = re.compile(r"inception|launch|auflegung|maturity|opened|birth")
_LONGEST_TITLE = 200


def _last_date_in(text: str) -> str | None:
    """That of a period is its end."""
    return next((found for found in reversed(_DATE.findall(text)) if spelling(found)), None)


def date_around(above: Sequence[str], below: Sequence[str], stem: str, order: str | None) -> tuple[dt.date, str] | None:
    """With the text that gives it. That of the holdings is better than that of the export."""
    above, below = ([row for row in rows if len(row) < _LONGEST_TITLE] for rows in (above, below))
    titles = [row for row in above if not _OF_SOMETHING_ELSE.search(folded(row))]
    rows = [
        *(row for row in (*titles, *below) if _OF_HOLDINGS.search(folded(row))),
        stem.replace("_", "-"),
        *(row for row in (*titles, *below) if _OF_THE_EXPORT.search(folded(row))),
        *titles,
    ]
    texts = list(filter(None, map(_last_date_in, rows)))
    found = read_dates(texts if texts and (spelling(texts[0]) or "?")[0] == "?" else texts[:1], False, order)[:1]
    return (found[0][0], texts[0]) if found and found[0] and 1700 <= found[0][0].year <= 2200 else None


def without_date(stem: str) -> str:
    """So that each day's file is of the same book."""
    dated = [match for match in _DATE.finditer(stem.replace("_", "-")) if spelling(match[0])]
    start, end = dated[-1].span() if dated else (0, 0)
    return (stem[:start].rstrip("-_ .") + stem[end:]).strip("-_ .") or "positions"


class RowDates:
    """Of one column, with the times in it or beside it."""

    def __init__(self, columns: Columns, role: str, others: Iterable[str], settings: ReaderSettings) -> None:
        """`others` are texts whose dates help to tell the order of day and month."""
        self.notes: list[str] = []
        self._columns = columns
        self._role = role
        self._zone = time_zone(settings.timezone) if settings.timezone else None
        cells = list(dict.fromkeys(columns.cell(row, role) for row in columns.rows.values()))
        texts = [as_text(cell).rpartition(" as of ")[2] for cell in cells]
        beside = (cell for place in range(len(columns.headings)) for cell in columns.sample(place)[:200])
        texts += {*filter(None, map(_last_date_in, others)), *map(as_text, filter(is_written_date, beside))}
        is_open = any(own and own.order in ("?", "dmy.") for own in map(spelling, texts[: len(cells)]))
        found = read_dates(texts if is_open else texts[: len(cells)], True, settings.date_order)
        self._moments = {
            cell: dt.datetime.combine(item[0], item[1] or dt.time())
            for cell, item in zip(cells, found, strict=False)
            if item and 1700 <= item[0].year <= 2200
        }
        self._dates = {cell: moment.date() for cell, moment in self._moments.items()} | self._local_dates()

    def _local_dates(self) -> dict[Cell, dt.date]:
        """Times in UTC are dated as closes are."""
        moments = self._moments.items()
        in_utc = {cell: m for cell, m in moments if m.utcoffset() == dt.timedelta() and m.time() != dt.time()}
        stamps = sorted(in_utc.values())
        zone = self._zone
        if stamps and zone is None and len({stamp.time() for stamp in stamps}) <= 2:
            dating = dating_of(stamps, stamps)
            if dating.unclear:
                raise UserError(f"its positions {dating.note}; name the zone with --timezone, or give plain dates")
            self.notes += [f"its positions {dating.note}"] * bool(dating.note)
            zone = dating.zone
        return {cell: moment.astimezone(zone or dt.UTC).date() for cell, moment in in_utc.items()}

    def date(self, row: Row) -> dt.date | None:
        return self._dates.get(self._columns.cell(row, self._role))

    def time(self, row: Row) -> dt.datetime | None:
        """It has no zone, unless the file or the user gives one. A midnight is no time."""
        moment = self._moments.get(self._columns.cell(row, self._role))
        beside = self._columns.text(row, "time")
        if moment and (time := clock(beside) or ((own := spelling(beside)) and own.time)):
            moment = dt.datetime.combine(moment, time)
        if moment is None or moment.time() == dt.time():
            return None
        moment = moment.astimezone(self._zone) if moment.tzinfo and self._zone else moment
        moment = moment.replace(tzinfo=moment.tzinfo or self._zone)
        return moment if moment.date() == self.date(row) and moment.time() != dt.time() else None
