"""The risk of a book after a proposed trade."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace

from msgspec import UNSET

from streamer.engine.trading.appraisal import Appraiser
from streamer.engine.trading.days import some
from streamer.errors import UserError
from streamer.published.records import WhatIf
from streamer.series.rows.table import Run
from streamer.series.rows.track import Track
from streamer.settings import Settings
from streamer.valuation.breakdown import gaps_of, limit_of
from streamer.valuation.ledger import Statement
from streamer.valuation.marks import Marks, ValuedBook


def with_further_series(book: str, marks: Marks, runs: Sequence[Run], settings: Settings) -> Marks:
    """The book itself does not start to follow them."""
    tracks = dict(marks.tracks)
    for run in runs:
        if run.symbol not in marks.tracks:
            tracks.setdefault(run.symbol, Track(book, settings.in_points(run.symbol))).add(run)
    return Marks(marks.terms, tracks, marks.ledger)


def what_if(
    book: str, now: ValuedBook, trade: Mapping[str, float], marks: Marks, appraiser: Appraiser, settings: Settings
) -> WhatIf:
    """`trade` gives changes in quantity. Raises UserError if it cannot be valued."""
    date = dt.date.fromordinal(now.day)
    quantities = {position.symbol: position.quantity for position in now.positions} | dict(now.unpriced)
    for symbol, change in trade.items():
        quantities[symbol] = quantities.get(symbol, 0.0) + change
    after = marks.value(replace(Statement.of(now.day, quantities), proposed=True), now.day)
    if unpriced := [symbol for symbol in trade if symbol in after.unpriced]:
        raise UserError(f"there is no price or exchange rate for {some(unpriced)} by {date}")
    risk_before = appraiser.appraise(marks, now).risk
    appraisal = appraiser.appraise(marks, after)
    risk_after = appraisal.risk
    if not risk_after:
        raise UserError(f"the positions would have too short a history by {date} to give a forecast")
    limit = limit_of(book, risk_after["1"], settings)
    gaps = gaps_of(after, appraisal.unmeasured)
    return WhatIf(book, date, now.gross, after.gross, risk_before, risk_after, limit or UNSET, gaps or UNSET)
