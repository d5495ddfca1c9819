"""The check of `Host`, the token's file, and the address that a daemon gives the others."""

import asyncio
import os

import pytest

from streamer.errors import UserError
from streamer.settings import load
from streamer.web.addresses import reachable_address
from tests.web.servers import Rig

OWN = ["localhost", "LOCALHOST:9", "localhost.", "127.0.0.1", "127.8.9.1:8750", "[::1]", "[::1]:1"]
FOREIGN = ["evil.test", "evil.test:8750", "127.0.0.1.evil.test", "localhost.evil.test", "localhost:1@evil.test", ""]


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


def test_on_loopback_without_a_token_only_known_hosts_are_answered(rig):
    server = rig.start(allowed_hosts="Risk.test,[fd00::1]", advertise="node.test:1")
    for host in [*OWN, "risk.test:443", "[fd00::1]:80", "node.test:1"]:
        assert server.get("/api/books", Host=host)[0] == 200, host
    for host in FOREIGN:
        for path, body in (("/", None), ("/api/books", None), ("/metrics", None), ("/api/books/A/what-if", b"{}")):
            status, answer = server.get(path, body, Host=host)
            assert (status, "allowed_hosts" in answer["error"]) == (403, True), host


def test_any_host_will_do_with_a_token_or_on_the_network(rig):
    assert rig.start(token="sesame").get("/api/books", Host="risk.test", Authorization="Bearer sesame")[0] == 200
    assert rig.start(listen="0.0.0.0:0").get("/api/books", Host="risk.test")[0] == 200


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("allowed_hosts", "https://risk.test"),
        ("allowed_hosts", "risk.test:443"),
        ("allowed_hosts", "*"),
        ("advertise", "node.test"),
        ("advertise", "http://node.test:1"),
        ("advertise", "0.0.0.0:8750"),
    ],
)
def test_a_setting_that_could_never_work_is_refused(setting, value):
    with pytest.raises(UserError, match=f"{setting}: .* is not"):
        load(**{setting: value})


def test_a_new_token_counts_at_once_and_a_bad_file_closes_the_api(rig, tmp_path):
    file = tmp_path / "token"
    file.write_text("old\n")
    near, _ = rig.pair("B", token_file=file)

    def statuses():
        return [near.get("/api/books/B", Authorization=f"Bearer {token}")[0] for token in ("old", "new", "", "None")]

    assert statuses() == [200, 401, 401, 401]
    with near.open("/api/events", Authorization="Bearer old") as stream:
        assert stream.readline() == b"event: daemons\n"
        file.write_text("new\n")
        near.show("A")
        assert b"event: book" not in stream.read()
    assert statuses() == [401, 200, 401, 401]
    for spoil in (lambda: file.write_text("\n"), file.unlink):
        spoil()
        assert statuses() == [503] * 4
        assert "token_file" in near.get("/metrics")[1]["error"]
        assert near.get("/healthz")[0] == 200
    file.write_text("new")
    assert statuses() == [401, 200, 401, 401]


def test_a_token_from_a_pipe_lasts(rig):
    reading, writing = os.pipe()
    os.write(writing, b"sesame\n")
    os.close(writing)
    server = rig.start(token_file=f"/dev/fd/{reading}")
    assert server.get("/api/books", Authorization="Bearer sesame")[0] == 200
    os.close(reading)


def test_the_address_for_others_is_never_a_wildcard(rig):
    server = rig.start(listen="0.0.0.0:0")
    assert asyncio.run(reachable_address(server.peers.address, [server.address])) == server.address
    assert rig.start(listen="0.0.0.0:0", advertise="node.test:80").peers.address == "node.test:80"
