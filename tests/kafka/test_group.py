"""Daemons in one consumer group, on Apache Kafka."""

import asyncio
import json
from contextlib import asynccontextmanager
from urllib.parse import quote

import pytest
from aiokafka import errors

from streamer.errors import UserError
from streamer.kafka.broker.cluster import Cluster
from streamer.kafka.group.membership import Membership
from streamer.settings import load
from streamer.web.peers import Peers
from tests.support import made_up_market, wait_until

SYMBOLS = ["A", "B", "C", "D", "E", "BRK/B", "^GSPC", "EUR=X", "../x"]
KEY = {"Authorization": "Bearer sesame"}


def assigned(daemon):
    lines = [json.loads(line) for line in daemon.log.read_text().splitlines() if '"assigned"' in line]
    return set(lines[-1]["partitions"])


def settled(*daemons):
    """Waits until each shows every book, and all have heard of each other. Gives their partitions."""

    def whole(daemon):
        status, body = daemon.get("/api/books", **KEY)
        answer = json.loads(body) if status == 200 else {"complete": False}
        if not answer["complete"] or len(answer["daemons"]) != len(daemons):
            return False
        return [(book["book"], book["date"]) for book in answer["books"]] == [
            (s, "2015-01-09") for s in sorted(SYMBOLS)
        ]

    wait_until(lambda: all(map(whole, daemons)), lambda: "\n".join(daemon.log.read_text() for daemon in daemons))
    return [assigned(daemon) for daemon in daemons]


def test_with_three_daemons_one_leaving_moves_only_its_own_and_each_shows_all(site):
    site.configure('models = "ewma"\ntoken = "sesame"\n')
    for job in ("books", "journal", "market"):
        site.create(job, 6, **{"retention.ms": "-1"})
    first, second, third = (site.start(state=name, fresh=True) for name in "abc")  # with unlike hash seeds
    first.ready()
    site.send(made_up_market(5, SYMBOLS))
    before = settled(first, second, third)
    assert [sum(".books:" in partition for partition in share) for share in before] == [2, 2, 2]
    own = json.loads(first.get("/api/books?scope=daemon", **KEY)[1])["books"]
    assert 0 < len(own) < len(SYMBOLS)
    for record in site.wait_for("forecasts", 4 * len(SYMBOLS)):
        if record["date"] == "2015-01-09":
            path = f"/api/books/{quote(record['book'], safe='')}"
            assert json.loads(first.get(path, **KEY)[1]) == record
            assert len(json.loads(first.get(f"{path}/history?limit=3", **KEY)[1])["records"]) == 3

    third.kill()
    answer = json.loads(first.get("/api/books", **KEY)[1])
    assert not answer["complete"] or len(answer["books"]) == len(SYMBOLS)
    after = settled(first, second)
    assert before[0] < after[0] and before[1] < after[1]
    assert after[0] | after[1] == set().union(*before)
    assert settled(first, second, site.start(state="c")) == before


@asynccontextmanager
async def joining(site, **kafka):
    cluster = Cluster(load(site.config, bootstrap=site.address, kafka=kafka))
    await cluster.prepare([cluster.topics.books])
    peers = Peers()
    peers.address = "0.0.0.0:8750"
    async with asyncio.timeout(120):
        yield Membership(cluster, asyncio.Event(), site.folder, peers), peers


def test_a_daemon_waits_for_a_member_of_the_first_release_to_stop(site):
    async def check():
        async with joining(site) as (membership, peers):
            cluster = membership.cluster
            async with cluster.consumer(group_id=cluster.kafka.group) as round_robin:
                round_robin.subscribe([cluster.topics.books])
                while not round_robin.assignment():
                    await round_robin.getmany(timeout_ms=50)
                keeping = asyncio.create_task(membership.keep())
                while "earlier release" not in peers.unsettled():
                    assert not (await asyncio.wait([keeping], timeout=0.05))[0]
            await membership.changed.wait()
            membership.changed.clear()
            membership.member.set()
            assert (len(membership.assigned), peers.unsettled(), peers.me.address) == (3, None, "127.0.0.1:8750")
            keeping.cancel()
            await asyncio.wait([keeping])

    asyncio.run(check())


def test_a_session_that_the_broker_will_never_allow_is_named(site):
    async def check():
        async with joining(site, session_seconds=86400) as (membership, _):
            await membership.keep()

    with pytest.raises(UserError, match=r"kafka\.session_seconds = 86400; .*group\.max\.session"):
        asyncio.run(check())


def test_a_group_that_is_not_allowed_is_named(site, monkeypatch):
    """The shared broker has no authorizer, so its refusal is put in where aiokafka would receive it."""

    async def refuse(*_):
        raise errors.GroupAuthorizationFailedError

    async def check():
        async with joining(site) as (membership, _):
            await membership.keep()

    monkeypatch.setattr("aiokafka.client.AIOKafkaClient.coordinator_lookup", refuse)
    with pytest.raises(UserError, match=rf"group {site.prefix}; grant it Read .* kafka\.group"):
        asyncio.run(check())
