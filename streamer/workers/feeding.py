"""The first part of a job: its prices go to the series and its positions to the book, or are refused."""

import datetime as dt

import msgspec

from streamer.engine.book import Book
from streamer.market.messages import Checked, DailyPrice, Rejection
from streamer.market.positions import rejected_positions
from streamer.series.events import CloseDropped, TickDropped
from streamer.series.series import Series
from streamer.workers.jobs import Job, Refusal, Result

_DROPPED = {
    CloseDropped: "it came early, and a different close has come for its date",
    TickDropped: "its time was ahead of the clock or of its feed, and the next price did not bear it out",
}


def feed_series(series: Series, job: Job, result: Result) -> None:
    series.now = job.now
    for position, price in enumerate(job.prices):
        _offer(series, price, position, result)
    if job.lost:
        series.interrupt(daily=job.lost == "daily")
    if job.silences.catch_up:
        series.catch_up()
    if job.silences.pause:
        series.pause()
    elif job.silences.settle:
        series.settle()
    if job.silences.silent_seconds:
        series.fall_silent(job.silences.silent_seconds)
    series.finish()
    result.outbox.alerts = series.doubts(is_quiet=job.silences.pause)
    result.status.has_backlog = series.has_backlog
    result.status.due_at = series.feeds.daily.due_at(job.now)
    result.status.last_close = series.feeds.latest_date
    result.status.settled = series.settled
    result.status.waiting = series.waiting
    result.status.seconds_to_close = series.seconds_to_close
    result.status.obstacle = series.obstacle()
    if series.tape and (news := series.tape.collect()):
        result.outbox.quotes = [news]


def _offer(series: Series, price: Checked, position: int, result: Result) -> None:
    try:
        events = series.accept(price)
    except Rejection as reason:
        result.outbox.refusals.append(Refusal(price.json_bytes(), str(reason), position))
        return
    is_mark = isinstance(price, DailyPrice) and price.date.toordinal() in series.facts.marks  # and so a rejection
    result.effort.repeats += not (events or is_mark or series.leaves_out(price))
    for event in events:
        if isinstance(event, CloseDropped | TickDropped):
            result.outbox.refusals.append(Refusal(_as_message(series.symbol, event), _DROPPED[type(event)]))


def _as_message(symbol: str, event: CloseDropped | TickDropped) -> bytes:
    if isinstance(event, TickDropped):
        timestamp = dt.datetime.fromtimestamp(event.time, dt.UTC)
        return msgspec.json.encode({"symbol": symbol, "timestamp": timestamp, "price": event.price})
    fields = {"symbol": symbol} | msgspec.to_builtins(event)
    del fields["kind"]
    fields.pop("early", None)
    return msgspec.json.encode(fields)


def take_positions(book: Book | None, job: Job, result: Result) -> None:
    if book is None or book.portfolio is None:
        reason = f"{job.name} is the name of a symbol; give the portfolio another"
        refused = (item for item in enumerate(job.positions, len(job.prices)) if not item[1].rejected)
        result.outbox.refusals += [Refusal(message.json_bytes(), reason, position) for position, message in refused]
        return
    reason = f"{job.name} is the name of a portfolio, whose value comes from its legs"
    result.outbox.refusals += [
        Refusal(price.json_bytes(), reason, position) for position, price in enumerate(job.prices)
    ]
    today = dt.datetime.fromtimestamp(job.now, dt.UTC).date()
    for position, message in enumerate(job.positions, len(job.prices)):
        if not message.withdraw and book.portfolio.is_far_ahead(message.date, today):
            reason = f"their date, {message.date}, is days ahead of the clock and of the prices"
            result.outbox.refusals += [Refusal(message.json_bytes(), reason, position)] * (not message.rejected)
            book.portfolio.accept(rejected_positions(job.name, dt.date.min, message.rejected or reason))
        else:
            result.effort.repeats += not book.portfolio.accept(message)
