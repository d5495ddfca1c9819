"""The assignor, through the bytes that members exchange and the files that they keep, with no broker."""

import itertools
import random
import shutil
from collections import Counter

import pytest
from aiokafka.coordinator.protocol import ConsumerProtocol

from streamer.kafka.group.assignor import Assignor
from streamer.web.peers import Peers

SEEDS = range(25)


class Group:
    """Plays the broker. A daemon's name is also that of its state folder."""

    def __init__(self, folder, seed=0, **partitions):
        self.folder, self.rng = folder, random.Random(seed)
        self.partitions = partitions or {"books": self.rng.randint(1, 64), "daily": self.rng.randint(1, 9)}
        self.members, self.topics, self.rosters, self.owners = {}, {}, {}, {}

    def partitions_for_topic(self, topic):
        return set(range(self.partitions[topic])) if topic in self.partitions else None

    def start(self, *names, topics=None):
        for name in names:
            (self.folder / name).mkdir(exist_ok=True)
            peers = Peers()
            peers.address = name
            self.members[name] = Assignor(
                "books", self.folder / name, peers, lambda daemons, name=name: self.rosters.update({name: daemons})
            )
            self.topics[name] = topics or list(self.partitions)
        return self.rebalance()

    def stop(self, name):
        del self.members[name]
        return self.rebalance()

    def rebalance(self):
        """Checks what must always hold, and returns the partitions that moved."""
        before, self.owners = self.owners, {}
        if not self.members:
            return set()
        names = {f"{self.rng.random()}": name for name in self.members}  # Kafka's ids say nothing of who is who
        sent = {key: self.members[name].metadata(self.topics[name]) for key, name in names.items()}
        leader = self.members[self.rng.choice(sorted(self.members))]
        awards = leader.assign(self, {key: ConsumerProtocol.METADATA.decode(m.encode()) for key, m in sent.items()})
        for key, name in names.items():
            award = ConsumerProtocol.ASSIGNMENT.decode(awards[key].encode())
            self.members[name].on_assignment(award)
            for partition in award.partitions():
                assert partition not in self.owners
                assert partition.topic in self.topics[name]
                self.owners[partition] = name
        for topic, count in self.partitions.items():
            if shares := [len(self.held(name, topic)) for name in self.members if topic in self.topics[name]]:
                assert sum(shares) == count
                assert max(shares) - min(shares) <= 1
        books = {name: {index for _, index in self.held(name, "books")} for name in self.members}
        for name in self.members:
            assert {daemon.address: set(daemon.partitions) for daemon in self.rosters[name]} == books
        return {partition for partition, name in self.owners.items() if before.get(partition) != name}

    def held(self, name, topic=None):
        return {each for each, owner in self.owners.items() if owner == name and topic in (None, each.topic)}

    def shuffled(self):
        return self.rng.sample(sorted(self.members), len(self.members))


def with_a_past(folder, seed):
    """Daemons have come, gone for good, and come back."""
    group = Group(folder, seed)
    group.start("first")
    for _ in range(group.rng.randint(2, 14)):
        name = f"d{group.rng.randrange(8)}"
        group.stop(name) if name in group.members else group.start(name)
    return group


def test_losing_one_of_eight_moves_eight_of_sixty_four(tmp_path):
    group = Group(tmp_path, books=64, daily=64, intraday=64, positions=64)
    group.start(*"abcdefgh")
    assert Counter(partition.topic for partition in group.stop("c")) == dict.fromkeys(group.partitions, 8)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_join_and_a_leave_move_the_least_that_they_can(tmp_path, seed):
    group = with_a_past(tmp_path, seed)
    assert group.rebalance() == set()
    moved = group.start("new")
    assert moved == group.held("new")
    assert len(moved) == sum(count // len(group.members) for count in group.partitions.values())
    for name in group.shuffled()[1:]:
        own = group.held(name)
        assert group.stop(name) == own


@pytest.mark.parametrize("seed", SEEDS)
def test_every_daemon_has_its_own_again_after_restarts(tmp_path, seed):
    group = with_a_past(tmp_path, seed)
    former = group.owners
    for name in group.shuffled():
        own = group.held(name)
        group.stop(name)
        assert group.start(name) == own
        assert group.owners == former
    for _ in range(2):
        stopping, starting = group.shuffled(), group.shuffled()
        for name in stopping:
            group.stop(name)
        for name in starting:
            group.start(name)
            assert all(group.owners[each] == owner for each, owner in former.items() if owner in group.members)
        assert group.owners == former


def test_three_daemons_stop_and_start_in_every_order(tmp_path):
    group = Group(tmp_path, books=8, daily=2)
    group.start(*"abc")
    former = group.owners
    for stopping, starting in itertools.product(itertools.permutations("abc"), repeat=2):
        for name in stopping:
            group.stop(name)
        for name in starting:
            group.start(name)
        assert group.owners == former


@pytest.mark.parametrize("seed", SEEDS)
def test_a_copied_folder_joins_as_a_new_daemon(tmp_path, seed):
    group = with_a_past(tmp_path, seed)
    shutil.copytree(tmp_path / group.shuffled()[0], tmp_path / "copy")
    assert group.start("copy") == group.held("copy")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_frozen_daemon_that_was_replaced_displaces_nobody(tmp_path, seed):
    group = Group(tmp_path, seed)
    group.start(*"abcd")
    frozen = group.members["a"]
    group.stop("a")
    group.start("replacement")
    group.members["a"] = frozen
    assert group.rebalance() == group.held("a")


def test_a_topic_goes_only_to_those_who_read_it(tmp_path):
    group = Group(tmp_path, books=6, positions=4)
    group.start("a", "b", topics=["books"])
    group.start("c", topics=["books", "positions", "not there yet"])
    assert [len(group.held(name)) for name in "abc"] == [2, 2, 6]


@pytest.mark.parametrize("content", [b"", b"\xff{", b'{"claims": 1}', b'{"claims": {"books": {"9": 5, "-1": 5}}}'])
def test_a_damaged_or_foreign_file_is_no_obstacle(tmp_path, content):
    group = Group(tmp_path, books=4)
    group.start("a")
    (tmp_path / "b").mkdir()
    (tmp_path / "b" / "partitions.json").write_bytes(content)
    (tmp_path / "b" / "partitions.partial").mkdir()  # so it cannot be written either
    assert group.start("b") == group.held("b")
