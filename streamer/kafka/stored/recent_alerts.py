"""Recent alerts in the state topic, so that a partition's next owner shows what this one did."""

from collections.abc import Collection, Iterator, Sequence

import msgspec
from aiokafka import TopicPartition

from streamer.kafka.broker.outgoing import Outgoing
from streamer.kafka.stored.state import Facts, StateTopic
from streamer.published.alerts import Alert
from streamer.web.recent_alerts import RecentAlerts
from streamer.workers.jobs import Result


class StoredAlerts:
    """One stage's. A book's have one writer, which is the stage that owns the book."""

    def __init__(self, state: StateTopic, partition: TopicPartition, shown: RecentAlerts) -> None:
        self._state = state
        self._partition = partition
        self._shown = shown

    def restore(self, facts: Facts, names: Collection[str]) -> None:
        """A book stage does this for the routers too, since it reads their facts anyway."""
        self._shown.by_book |= {name: own for name, own in facts.all("alerts", list[Alert]).items() if name in names}
        for alerts in facts.all("notices", list[Alert]).values():
            for alert in alerts:
                self._shown.add(alert)

    def of_books(self, results: Sequence[Result], names: set[str]) -> Iterator[Outgoing]:
        """For the transaction that publishes these results. `names` are all that the stage owns."""
        shown = self._shown
        changed = {name: shown.by_book.get(name, []) for name in shown.unsaved & names}
        shown.unsaved -= changed.keys()
        for result in results:
            if (alerts := shown.after(result)) != shown.by_book.get(result.name, []):
                changed[result.name] = alerts
        for name, alerts in changed.items():
            yield self._state.set("alerts", name, msgspec.json.encode(alerts) if alerts else None)

    def without(self, names: Collection[str]) -> list[Outgoing]:
        """For the transaction in which the stage lets go of these."""
        return [self._state.set("alerts", name, None) for name in names if self._shown.by_book.get(name)]

    def of_no_book(self, alert: Alert) -> Outgoing:
        """It replaces the stage's last of its type."""
        subject = f"{alert.type} {self._state.subject_of(self._partition)}"
        return self._state.set("notices", subject, msgspec.json.encode([alert]), self._state.index_of(self._partition))
