"""A vendor's history is adjusted up to the day of its download, so each night gives the stored days again."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence

from msgspec import structs

from streamer.market.messages import Rejection
from streamer.series.actions import scaled_money
from streamer.series.cleaning.splits import nearest_split
from streamer.series.events import Close, Correction, FeedEvent, Joined, LateClose, Rebased

_ROUNDING = 1e-3  # of a price that was worked out from an adjusted one
_NOISE = 1e-6
_LARGEST_DIVIDEND = 0.06  # on the day of a split


class Downloads:
    """Keeps the stored closes as they are. Where the last two have moved alike, the next close is told the cause."""

    def __init__(self) -> None:
        self._ratios: dict[dt.date, float] = {}
        self._unjoined: list[dt.date] = []  # of late closes, whose download may be on another basis

    def apply(self, event: Rebased | LateClose | Close) -> None:
        if isinstance(event, Rebased):
            self._ratios[event.date] = event.ratio
        elif isinstance(event, Close):
            self._unjoined = []
        elif event.is_downloaded:
            self._unjoined.append(event.date)

    def join(self, close: Close, known: Close) -> Iterator[Joined]:
        """For a close that is stored already. The first that follows late ones shows what basis they are on."""
        if self._unjoined:
            follows = close.date > self._unjoined[-1] and (close.adjusted or known.adjusted)
            yield Joined(close.close / known.close if follows and known.close else 1.0)

    def take_unjoined(self) -> list[dt.date]:
        dates = self._unjoined
        self._unjoined = []
        return dates

    @staticmethod
    def rescaled(close: Close, ratio: float) -> Close:
        return structs.replace(close, **scaled_money(close, 1 / ratio))

    @staticmethod
    def restates(close: Close, known: Close) -> bool:
        is_near = math.isclose(close.close, known.close, rel_tol=_ROUNDING)
        return close.is_downloaded and (is_near or close.adjusted or known.adjusted) and close.close * known.close > 0

    def decide(self, close: Close, known: Close, last: Sequence[Close]) -> Iterator[FeedEvent]:
        """For a close that `restates` the known one. `last` are the last two of the series."""
        ratio = close.close / known.close
        if math.isclose(ratio, 1, rel_tol=_ROUNDING if close.as_traded or known.as_traded else _NOISE):
            # A download of one row may not show an action that a longer one does.
            whole = structs.replace(known, split=known.split or close.split, dividend=known.dividend or close.dividend)
            if (close.dividend and not known.dividend) or (close.split and not known.split):
                yield structs.replace(whole, as_traded=close.as_traded).recast(Correction, after=last[-1].date)
        elif close.date >= last[0].date and ratio != self._ratios.get(close.date):
            if close.date == last[-1].date and not self._is_borne_out(ratio, last):
                raise Rejection(f'{close.date} already has another close; add "correction": true to change the past')
            yield Rebased(close.date, ratio)

    def _is_borne_out(self, ratio: float, last: Sequence[Close]) -> bool:
        """By the day before, or by being a split's own. Else it may be a close that was downloaded too early."""
        if (before := self._ratios.get(last[0].date)) is not None and len(last) > 1:
            return math.isclose(before * (last[-1].split or 1), ratio, rel_tol=_LARGEST_DIVIDEND)
        return math.isclose(ratio * nearest_split(100 * math.log(ratio)), 1, rel_tol=_ROUNDING)

    def completed(self, close: Close, last: Close) -> Close:
        """The first new close of a download, with the split and dividend by which it has moved the last old one."""
        ratio = self._ratios.get(last.date)
        if ratio is None or not close.is_downloaded or close.split:
            return close
        split = nearest_split(100 * math.log(ratio))
        if not 1 - _LARGEST_DIVIDEND < ratio * split < 1 + _ROUNDING:
            split = min(1 / ratio, 1.0)
        paid = 1 - ratio * split
        is_dividend = paid > (_NOISE if split == 1 else _ROUNDING)
        dividend = close.dividend or (float(f"{paid * last.close / split:.12g}") if is_dividend else None)
        return structs.replace(close, split=None if split == 1 else split, dividend=dividend, as_traded=True)
