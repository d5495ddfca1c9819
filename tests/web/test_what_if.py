"""The route alone, in front of an engine that only notes what it is asked."""

import asyncio
import datetime as dt
import io
import json
from contextlib import asynccontextmanager

import aiohttp
import jsonschema

from streamer.published.records import WhatIf
from streamer.settings import Settings
from streamer.web.latest import Latest
from streamer.web.metrics import Metrics
from streamer.web.schemas import json_schemas, openapi
from streamer.web.server import serving
from streamer.web.what_if import MOST_WAITING

ANSWER = WhatIf("A/B", dt.date(2020, 3, 6), 1.0, 2.0, {}, {})
BAD_BODIES = {
    "": "empty",
    "[1]": "should be a JSON object",
    '{"IBM": 1}': "trade is missing",
    '{"trade": {"IBM": "many"}}': "trade.IBM",
    '{"trade": {"IBM": true}}': "should be a number",
    '{"trade": {"IBM": NaN}}': "finite",
    '{"trade": {"IBM": 1e16}}': "less than or equal",
    '{"trade": {"": 1}}': "cannot be empty",
    '{"trade": {"IBM": 1, " IBM": 2}}': "twice",
    json.dumps({"trade": dict.fromkeys(range(10_001), 1)}): "at most 10000",
    " " * 950_000: "size limit",
    " " * 2_000_000: "size limit",
}


@asynccontextmanager
async def route(folder, engine):
    latest = Latest()
    latest.books["A/B"] = None
    latest.what_if = engine
    async with (
        serving(Settings(listen="127.0.0.1:0"), folder, latest, Metrics(latest)) as address,
        aiohttp.ClientSession() as client,
    ):

        async def post(body, book="A%2FB"):
            async with client.post(f"{address}api/books/{book}/what-if", data=io.BytesIO(body.encode())) as response:
                return response.status, await response.json()

        yield post


def test_only_a_sound_trade_reaches_the_engine(tmp_path):
    asked = []

    async def engine(book, trade):
        asked.append((book, trade))
        return ANSWER

    async def check():
        async with route(tmp_path, engine) as post:
            for body, cause in BAD_BODIES.items():
                status, answer = await post(body)
                assert (status, cause in answer["error"]) == (400, True), answer
            assert (await post('{"trade": {}}', book="none"))[0] == 404
            status, answer = await post('{"trade": {"IBM": 100, "KO": -50}}')
            assert (status, asked) == (200, [("A/B", {"IBM": 100, "KO": -50})])
            jsonschema.validate(answer, openapi() | {"$ref": "#/components/schemas/WhatIf"})

    asyncio.run(check())


def test_the_engine_gets_one_at_a_time_and_a_crowd_is_turned_away(tmp_path):
    async def check():
        release = asyncio.Event()
        begun = []

        async def engine(book, trade):
            begun.append(trade)
            await release.wait()
            return ANSWER

        async with route(tmp_path, engine) as post:
            requests = [asyncio.create_task(post('{"trade": {}}')) for _ in range(MOST_WAITING + 2)]
            (first,), _ = await asyncio.wait(requests, timeout=30, return_when=asyncio.FIRST_COMPLETED)
            assert (first.result()[0], len(begun)) == (429, 1)
            release.set()
            assert sorted(status for status, _ in await asyncio.gather(*requests)) == [200] * (MOST_WAITING + 1) + [429]

    asyncio.run(check())


def test_the_schema_of_positions_takes_the_documented_message():
    validator = jsonschema.Draft202012Validator(json_schemas()["positions"])
    message = {"portfolio": "DESK", "date": "2020-03-06", "positions": {"IBM": 300, "KO": -100}}
    assert validator.is_valid(message)
    assert not validator.is_valid(message | {"positions": {"IBM": "many"}})
