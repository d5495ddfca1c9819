"""What the members of the group tell each other in a rebalance, and what each remembers of it."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec
import structlog
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

from streamer.kafka.group.sticky import Applicant, OwnedPartitions, share_out
from streamer.web.peers import Peer, Peers

log = structlog.get_logger()


class _Award(msgspec.Struct, frozen=True):
    holding: OwnedPartitions
    daemons: list[Peer]


class Assignor:
    """aiokafka's assignor interface. It must be the consumer's only one: aiokafka joins once for each that it has."""

    name = "volstream-sticky"

    def __init__(self, books: str, folder: Path, peers: Peers, tell: Callable[[list[Peer]], None]) -> None:
        self._books = books
        self._path = folder / "partitions.json"
        self._peers = peers
        self._tell = tell
        self._holding = self._recall()
        self._running = False

    def metadata(self, topics: Iterable[str]) -> Any:
        applicant = Applicant(self._peers.id, self._peers.address, self._holding, self._running)
        return ConsumerProtocolMemberMetadata(0, sorted(topics), msgspec.json.encode(applicant))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        """Runs on the group's leader only."""
        applicants = {name: msgspec.json.decode(sent.user_data, type=Applicant) for name, sent in members.items()}
        subscriptions = {name: sent.subscription for name, sent in members.items()}
        shares = share_out(applicants, subscriptions, lambda topic: len(cluster.partitions_for_topic(topic) or ()))
        generation = 1 + max(applicant.holding.generation for applicant in applicants.values())
        daemons = [
            Peer(applicant.id, applicant.address, tuple(shares[name].get(self._books, ())))
            for name, applicant in applicants.items()
        ]
        return {
            name: ConsumerProtocolMemberAssignment(
                0,
                [(topic, list(partitions)) for topic, partitions in share.items()],
                msgspec.json.encode(_Award(OwnedPartitions(generation, share), daemons)),
            )
            for name, share in shares.items()
        }

    def on_assignment(self, assignment: Any) -> None:
        award = msgspec.json.decode(assignment.user_data, type=_Award)
        self._holding = award.holding
        self._running = True
        self._remember()
        self._tell(award.daemons)

    def _recall(self) -> OwnedPartitions:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=OwnedPartitions)
        except FileNotFoundError:
            return OwnedPartitions()
        except (OSError, ValueError, msgspec.DecodeError) as error:
            log.warning(f"cannot read {self._path}, so this daemon joins as a new one", cause=str(error))
            return OwnedPartitions()

    def _remember(self) -> None:
        """Losing this costs only time at the next start, so a failure does not stop the daemon."""
        draft = self._path.with_suffix(".partial")
        try:
            draft.write_bytes(msgspec.json.encode(self._holding))
            draft.replace(self._path)
        except OSError as error:
            log.warning(f"cannot write {self._path}, so a restart may bring other partitions", cause=error.strerror)
