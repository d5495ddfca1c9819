"""Positions that are newer than the last close, valued at that close. This is shown, and never published as a day."""

from collections.abc import Sequence

from msgspec import UNSET
from msgspec.structs import replace

from streamer.engine.forecaster import Forecaster
from streamer.engine.portfolio.figures import with_figures
from streamer.engine.portfolio.on_gross import day_on_gross
from streamer.models.observer import BookDay
from streamer.published.alerts import BookIncomplete
from streamer.published.records import ModelEntry, Record
from streamer.valuation.accounts import BookExposure


def first_forecaster(like: Forecaster, exposure: BookExposure) -> Forecaster:
    """That of a new book, which held these positions at that close."""
    forecaster = Forecaster(like.lineup, like.settings, exposure.accounts)
    forecaster.step(day_on_gross(exposure.accounts, [], exposure.day, like.settings))
    return forecaster


def record_with(forecaster: Forecaster, days: Sequence[BookDay], exposure: BookExposure) -> Record | None:
    """The last record's gain and scores stay, since the earlier positions made those."""
    if (last := forecaster.latest) is None:
        return None
    book = exposure.book
    risks = forecaster.risks_of(exposure)
    blank = ModelEntry(log_score=None, pit=None, log_bayes_factor=None, scores={})
    models = {
        name: replace(last.models.get(name, blank), forecast=risks.get(name, UNSET)) for name in last.models | risks
    }
    record = replace(last, value=book.value, gross=book.gross, models=models)
    day = BookDay(last.date, book.value, open_items=days[-1].open_items if days else ())
    record = with_figures(record, day, exposure, None, forecaster.settings)
    return replace(record, alerts=[alert for alert in last.alerts if days and not isinstance(alert, BookIncomplete)])
