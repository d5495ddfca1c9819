"""A run's alerts for its closing summary, the most urgent first."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import count, groupby

from streamer.published.alerts import Alert
from streamer.published.attention import ACT, KNOW, LOOK, concern_of

_SPELT_OUT = {ACT: 10, LOOK: 3, KNOW: 1}  # of each concern; the rest are counted


def _by_urgency(alerts: Iterable[Alert]) -> list[Alert]:
    return sorted(alerts, key=lambda alert: (-concern_of(alert).urgency, alert.type, concern_of(alert).text))


def _latest(alerts: Iterable[Alert], most: int) -> list[Alert]:
    """Latest first. Every book has one turn before any has a second."""
    ordered = sorted(alerts, key=lambda alert: (-alert.date.toordinal(), alert.book))
    taken: dict[str, Iterator[int]] = defaultdict(count)
    turns = sorted((next(taken[alert.book]), position) for position, alert in enumerate(ordered))
    return [ordered[position] for position in sorted(position for _, position in turns[:most])]


def most_urgent_first(alerts: Iterable[Alert]) -> Iterator[str]:
    """Each concern has its own allowance of lines, so many of one cannot hide another."""
    for concern, group in groupby(_by_urgency(alerts), concern_of):
        own = list(group)
        most = _SPELT_OUT[concern.urgency]
        yield from (f"{alert.book} {alert.date}: {alert.message}" for alert in _latest(own, most))
        if len(own) > most:
            yield f"... and {len(own) - most:,} more {own[0].type}"


def counts(alerts: Iterable[Alert]) -> list[str]:
    """By type, in the same order."""
    return [f"{total:,} {kind}" for kind, total in Counter(alert.type for alert in _by_urgency(alerts)).items()]
