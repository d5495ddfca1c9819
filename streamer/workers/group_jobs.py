"""A group's part of the driver."""

import time

from streamer.engine.group.group import Group
from streamer.journal_event import Event
from streamer.workers.jobs import Job, Result


def advance_group(group: Group, job: Job, result: Result) -> list[Event]:
    """Returns the events for the journal."""
    group.read(job.runs)
    group.stop_waiting(job.silences.release_before, quiet=job.silences.pause)
    result.effort.rebuilt_days = group.relearn(job.budget.most_relearnt)
    steps = result.effort.step_seconds
    while (date := group.next_date()) and not group.behind and len(steps) < job.budget.most_days:
        started = time.perf_counter()
        group.step(date)
        steps.append(time.perf_counter() - started)
    status = result.status
    status.rows_read = group.rows_read
    status.next_date = date
    status.last_date = group.last_date
    status.reached = group.reached
    status.behind = group.behind
    status.waiting = group.is_waiting
    status.settled = not status.waiting
    output = group.collect()
    result.outbox.records = output.records
    result.outbox.alerts = output.alerts
    result.display.group = group.latest
    return output.events
