"""Any daemon answers for all of them, and says what it could not get."""

import datetime as dt
import socket
from urllib.parse import quote

import jsonschema
import pytest

from streamer.published.alerts import VarBreach
from streamer.published.listings import BookListing
from streamer.published.records import WhatIf
from streamer.web.peers import Peer
from streamer.web.schemas import openapi
from tests.support import wait_until
from tests.web.servers import Rig, names, problems

ODD = ["BRK/B", "../x", "..", ".", "-", "a+b &c=%2F?#é", "<img src=x onerror=alert(1)>"]
QUARANTINED = BookListing("Q", "portfolio", "quarantined", dt.date(2020, 3, 6), "its model raised an error")


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


def test_the_overview_has_every_book_once_as_its_owner_has_it(rig):
    near, far = rig.pair("B", "Q")
    near.show("B", value=1.0)  # a former owner's
    far.halt(QUARANTINED)
    for server in (near, far):
        answer = server.get("/api/books")[1]
        jsonschema.validate(answer, openapi() | {"$ref": "#/components/schemas/Books"})
        assert [(book["book"], book["value"]) for book in answer["books"]] == [("A", 100), ("B", 100)]
        assert (names(answer["stopped"]), answer["complete"], len(answer["daemons"])) == (["Q"], True, 2)
        status, answer = server.get("/api/books/Q/history")
        assert (status, answer["error"]) == (404, f"'Q' has no record, because it is quarantined: {QUARANTINED.cause}")
    assert near.get("/api/books/B")[1]["value"] == 100
    assert names(far.get("/api/books?scope=daemon")[1]["books"]) == ["B"]
    assert far.get("/api/books/A?scope=daemon")[0] == 404
    assert far.get("/api/books?scope=all")[0] == 400
    assert b'book="A"' not in far.get("/metrics")[1]


def test_questions_reach_the_owner_with_the_token_and_the_name_intact(rig):
    near, far = rig.pair(*ODD, token="sesame")
    key = {"Authorization": "Bearer sesame"}

    async def engine(book, trade):
        return WhatIf(book, dt.date(2020, 3, 6), 0.0, trade["IBM"], {}, {})

    far.latest.what_if = engine
    for name in ODD:
        for path in (f"/api/books/{quote(name, safe='')}{{}}", f"/api/books/-{{}}?name={quote(name, safe='')}"):
            assert near.get(path.format(""), **key)[1]["book"] == name
            assert near.get(path.format("/history"), **key)[1]["book"] == name
            answer = near.get(path.format("/what-if"), b'{"trade": {"IBM": 7}}', **key)[1]
            assert (answer["book"], answer["gross_after"]) == (name, 7)
    assert near.get("/api/books/BRK%2FB/history?limit=0", **key)[0] == 400
    for body, cause in ((b"", "empty"), (b" " * 2_000_000, "size limit")):
        status, answer = near.get("/api/books/BRK%2FB/what-if", body, **key)
        assert (status, cause in answer["error"]) == (400, True)
    assert near.get("/api/books/BRK%2FB")[0] == 401
    with near.events("?snapshot=true", **key) as until:
        assert sorted(book["book"] for _, book in until("daemons")[:-1]) == sorted(["A", *ODD])


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("down", "cannot be reached"),
        ("frozen", "does not answer in time"),
        ("wrong address", "set its advertise"),
        ("other token", "token"),
        ("restoring", "restoring books"),
    ],
)
def test_a_daemon_that_cannot_give_its_books_is_named(rig, trouble, words):
    near = rig.start(**{"patience": 0.5} if trouble == "frozen" else {})
    far = rig.start(token="other" if trouble == "other token" else None)
    far.latest.not_ready = "restoring books"
    with socket.socket() as dummy:
        dummy.bind(("127.0.0.1", 0))
        if trouble == "frozen":
            dummy.listen()
        silent = f"127.0.0.1:{dummy.getsockname()[1]}"
        address = {"down": silent, "frozen": silent, "wrong address": near.address}.get(trouble, far.address)
        rig.places["B"] = 1
        rig.assign(near, Peer(far.peers.id, address, (1,)), tell=[near, far])
        near.show("A")
        answer = near.get("/api/books")[1]
        assert (names(answer["books"]), answer["complete"]) == (["A"], False)
        assert words in problems(answer)[address]
        status, answer = near.get("/api/books/B")
        assert (status, address in answer["error"], words in answer["error"]) == (503, True, True)
        with near.events() as until:
            until("daemons", lambda told: not told["complete"] and words in problems(told)[address])


def test_daemons_that_disagree_say_so_and_pass_nothing_back(rig):
    near, far = rig.pair("B")
    rig.assign(far, near, tell=[far])
    status, answer = near.get("/api/books/B")
    assert (status, answer["error"]) == (503, "'B' is moving between daemons")
    assert problems(near.get("/api/books")[1]) == {far.address: "its partitions are moving"}


def test_events_come_from_every_daemon_and_following_ends_with_the_last_client(rig):
    near, far = rig.pair("B", "Q")
    with near.events() as until, near.events("?scope=daemon") as own:
        assert [kind for kind, _ in until("daemons")] == ["daemons"]  # what was there before is no news
        far.show("B", 7.0, [VarBreach(id="1", book="B", message="breach", level=0.01, loss=2, var=1)])
        assert [(kind, data["book"]) for kind, data in until("alert")] == [("book", "B"), ("alert", "B")]
        far.halt(QUARANTINED)
        assert [kind for kind, _ in until("stopped")][-2:] == ["removed", "stopped"]
        near.show("A", 8.0)
        assert until("book")[-1][1]["value"] == 8
        assert [data.get("book") for _, data in own("book")] == [None, "A"]
    wait_until(lambda: near.show("A") or far.show("B") or not far.latest.listeners, "the following to end", 60)


def test_a_book_that_moves_is_not_removed_but_one_that_goes_is(rig):
    near, far = rig.pair("B", "C")
    with near.events() as until:
        until("daemons")
        far.stop()
        events = until("unconfirmed")
        near.latest.not_ready = "restoring books"
        rig.assign(near, near)
        events += until("daemons", lambda told: len(told["daemons"]) == 1)
        near.show("B", 7.0)
        near.latest.not_ready = None
        events += until("removed")
    told = [(kind, data["book"]) for kind, data in events if kind != "daemons"]
    assert sorted(told[:2]) == [("unconfirmed", "B"), ("unconfirmed", "C")]
    assert told[2:] == [("book", "B"), ("removed", "C")]


def test_a_server_in_no_group_has_all_that_there_is(rig):
    demo = rig.start(alone=True)
    demo.latest.not_ready = "starting"
    demo.show("A")
    answer = demo.get("/api/books")[1]
    assert (names(answer["books"]), answer["complete"], demo.get("/api/books/B")[0]) == (["A"], True, 404)
