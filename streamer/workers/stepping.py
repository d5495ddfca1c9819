"""The part of a job in which a book goes through the days that are ready, as far as its budget lasts."""

import datetime as dt
import time

from streamer.engine.book import Book
from streamer.engine.live.watch import Watch
from streamer.published.alerts import SuspectDate
from streamer.series.rows.table import is_ledger
from streamer.workers.jobs import Job, Result


def hear_quotes(watch: Watch, book: Book, job: Job, result: Result) -> None:
    followed = book.rows_read if job.quotes else {}
    watch.hear(result.outbox.quotes + [news for news in job.quotes if news.symbol in followed])
    if job.silences.live_through:
        watch.release(job.silences.live_through)


def advance_book(book: Book, watch: Watch | None, job: Job, result: Result) -> None:
    result.status.wants_rates = bool(book.portfolio and book.portfolio.follow_rates())
    result.status.underlyings = book.portfolio.accounts.option_roots if book.portfolio else frozenset()
    result.status.rows_read = {symbol: rows for symbol, rows in book.rows_read.items() if symbol != book.name}
    if book.settings.is_parent(book.name):
        result.status.desks = tuple(book.settings.tree.patterns_under(book.name))
    if job.silences.without_index:
        book.go_without_index()
    if book.portfolio:
        book.portfolio.stop_waiting(job.silences.release_before, quiet=job.silences.pause)
    _look_ahead(book, watch, job, result)
    loads_until = time.perf_counter() + job.budget.loading_seconds
    while result.status.next_date and result.status.next_date <= job.budget.through and not result.status.behind:
        started = time.perf_counter()
        may_load = started < loads_until and _is_history(book, result.status.next_date)
        if len(result.effort.step_seconds) >= job.budget.most_days and not may_load:
            break
        book.step()
        _look_ahead(book, watch, job, result)
        result.effort.step_seconds.append(time.perf_counter() - started)
    result.status.awaits_index = book.awaits_index
    result.status.last_date = book.timeline.last_date
    result.status.loading = result.status.last_date is not None and _is_history(book, result.status.last_date)
    if book.portfolio:
        result.status.reached = book.portfolio.latest_date
        result.status.awaited = book.portfolio.awaited
        result.status.waiting = book.portfolio.is_waiting
        result.status.settled = not result.status.waiting


def _is_history(book: Book, date: dt.date) -> bool:
    return date < (book.settings.publish_from or dt.date.min)


def _look_ahead(book: Book, watch: Watch | None, job: Job, result: Result) -> None:
    if watch and book.timeline.has_hindsight:  # which the session before that close did not have
        watch.advance(book)
    result.status.next_date = book.next_date()
    result.effort.rebuilt_days += book.relearn(job.budget.most_relearnt - result.effort.rebuilt_days)
    if result.status.next_date is None and not book.awaits_index:
        book.cancel_days(is_quiet=job.silences.pause or job.silences.tell_obstacle)
    has_positions = bool(job.positions) or any(is_ledger(run.symbol) for run in job.runs)
    book.take_stock(is_idle=result.status.next_date is None, is_quiet=job.silences.pause or has_positions)
    if watch and not (book.behind and book.portfolio and book.portfolio.newer_positions()):
        watch.advance(book)
    result.status.behind = book.behind
    result.status.lacks_rows = book.forecaster is None and not book.behind


def report_obstacles(book: Book, job: Job, result: Result) -> None:
    """Raise the alerts that belong to no record. An obstacle counts once the book is idle and its input quiet."""
    if result.status.next_date is None and not result.status.awaits_index:
        result.status.obstacle = result.status.obstacle or book.timeline.obstacle()
        is_told = result.status.obstacle and isinstance(result.status.obstacle.alert, SuspectDate)  # by its series
        obstacle = None if is_told else result.status.obstacle
        if job.silences.pause or job.silences.tell_obstacle:
            book.timeline.notify(obstacle)
        result.status.waiting |= book.timeline.unraised(obstacle) is not None or book.has_days_to_cancel
    book.timeline.notify(job.notice)
