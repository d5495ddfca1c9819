"""A run's alerts for its closing summary, the gravest first."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from streamer.published.alerts import Alert, ModelDegraded, StaleFeed
from streamer.report.no_records import about_calendar

# Each kind, gravest first, and how many of it are spelt out. Any other is only counted.
_SHOWN = {
    "stale_feed about the calendar": 10,
    "var_limit": 5,
    "suspect_price": 10,
    "portfolio_worthless": 10,
    "var_miscalibrated": 5,
    "var_too_high": 5,
    "model_degraded by a failure or a runaway": 5,
    "suspect_date": 10,
    "stale_feed about a portfolio's legs": 10,
    "model_degraded": 3,
    "stale_feed": 3,
}


def _kind(alert: Alert) -> str:
    if about_calendar(alert):
        return "stale_feed about the calendar"
    if isinstance(alert, StaleFeed) and isinstance(alert.legs, list):
        return "stale_feed about a portfolio's legs"
    if isinstance(alert, ModelDegraded) and alert.cause != "warning":
        return "model_degraded by a failure or a runaway"
    return alert.type


def _latest(alerts: Sequence[Alert], count: int) -> list[Alert]:
    """Latest first. Every book has one turn before any has a second."""
    ordered = sorted(alerts, key=lambda alert: (-alert.date.toordinal(), alert.book))
    taken: Counter[str] = Counter()
    turns = []
    for position, alert in enumerate(ordered):
        turns.append((taken[alert.book], position))
        taken[alert.book] += 1
    chosen = sorted(position for _, position in sorted(turns)[:count])
    return [ordered[position] for position in chosen]


def _line(alert: Alert) -> str:
    return f"{alert.book} {alert.date}: {alert.message}"


def gravest_first(alerts: Iterable[Alert]) -> Iterator[str]:
    """Each kind has its own allowance of lines, so many of one cannot hide another."""
    by_kind = defaultdict(list)
    for alert in alerts:
        by_kind[_kind(alert)].append(alert)
    for kind, most in _SHOWN.items():
        yield from map(_line, _latest(by_kind[kind], most))
        if len(by_kind[kind]) > most:
            yield f"... and {len(by_kind[kind]) - most:,} more {kind}"


def counts(alerts: Iterable[Alert]) -> list[str]:
    """By type, in the same order."""
    ranks = {kind: rank for rank, kind in enumerate(_SHOWN)}
    ordered = sorted(alerts, key=lambda alert: (ranks.get(_kind(alert), len(ranks)), alert.type))
    return [f"{count:,} {kind}" for kind, count in Counter(alert.type for alert in ordered).items()]
