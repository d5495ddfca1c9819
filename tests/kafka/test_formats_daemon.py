"""confluent-kafka's serializers feed a daemon through Apache Kafka."""

import datetime as dt
import json
from decimal import Decimal

from confluent_kafka import Producer
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient, header_schema_id_serializer

from tests.kafka.apicurio import apicurio
from tests.kafka.formats import AVRO_DAILY, DAILY, envelope, framed, logical, record_of, writer
from tests.kafka.registry import StandIn
from tests.support import by_book, made_up_market, wait_until

ENGINE = 'models = "ewma,book-ewma"\n'
MAPS = """
input.daily.fields = { symbol = "$key", date = "day", close = "px.last" }
input.intraday.fields = { timestamp = "$timestamp" }
input.positions.fields = { portfolio = "desk", positions = "legs" }
"""


def days(price):
    return (dt.date.fromisoformat(price["date"]) - dt.date(1970, 1, 1)).days


def test_every_format_on_every_topic_with_a_real_registry(site, tmp_path):
    prices = [{name: price[name] for name in DAILY} for price in made_up_market(30, "ABC")]
    prices = [price | {"close": round(price["close"], 4)} for price in prices]
    book = {"portfolio": "DESK", "date": prices[60]["date"], "positions": {"A": 100, "C": -60}}
    with apicurio(tmp_path) as url:
        site.configure(ENGINE, f'registry.url = "{url}"{MAPS}')
        daemon = site.start()
        quote = record_of("desk.Quote", last=logical("bytes", "decimal", precision=12, scale=4))
        SchemaRegistryClient({"url": url}).register_schema("quote", Schema(json.dumps(quote), "AVRO"))
        row = record_of(day=logical("int", "date"), px="desk.Quote", correction=["null", "boolean"], splits="int")
        avro = writer(url, row, references=[SchemaReference("desk.Quote", "quote", 1)])
        draft = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Close", "type": "object"}
        json_schema = writer(url, draft, "JSON")
        connect_date = {"type": "int32", "name": "org.apache.kafka.connect.data.Date"}
        formats = {
            "A": lambda day, close: avro({"day": day, "px": {"last": Decimal(str(close))}, "splits": 0}),
            "B": lambda day, close: json_schema({"day": day * 86_400_000, "px": {"last": close}, "correction": None}),
            "C": lambda day, close: json.dumps(envelope({"day": day, "px": {"last": close}}, day=connect_date)),
        }
        legs = {"type": "array", "items": record_of("Leg", symbol="string", quantity="long")}
        held = [{"symbol": symbol, "quantity": quantity} for symbol, quantity in book["positions"].items()]
        as_book = writer(url, record_of(desk="string", date=logical("int", "date"), legs=legs))
        as_tick = writer(url, record_of(symbol="string", price="double"))

        daemon.ready()
        producer = Producer(site.client | {"enable.idempotence": True})
        producer.produce(site.topic("positions"), as_book({"desk": "DESK", "date": days(book), "legs": held}))
        producer.produce(site.topic("daily"), framed(4242, b"garbage"), "A")
        for price in prices:
            producer.produce(
                site.topic("daily"), formats[price["symbol"]](days(price), price["close"]), price["symbol"]
            )
        producer.produce(site.topic("intraday"), as_tick({"symbol": "D", "price": 88.1}), timestamp=1223649600000)
        assert producer.flush(60) == 0

        def last_word(records):
            plain = [{name: item for name, item in record.items() if name != "revision"} for record in records]
            return {name: {record["date"]: record for record in own} for name, own in by_book(plain).items()}

        expected = last_word(site.replayed(prices, [book]))
        assert expected.keys() == {"A", "B", "C", "DESK"}
        wait_until(lambda: last_word(site.read("forecasts")) == expected, daemon.log.read_text, 60)
        tick = b'[["D",1223649600.0,88.1,0]]'
        wait_until(lambda: tick in [message.value() for message in site.dump("books")], "the intraday price", 60)
        (rejected,) = site.wait_for("rejected", 1)
        assert "the registry has no schema 4242" in rejected["reason"]
        daemon.stop()


def test_prices_wait_while_the_registry_refuses_the_daemon(site, tmp_path):
    prices = [{name: price[name] for name in DAILY} for price in made_up_market(10, "A")]
    token = tmp_path / "token"
    token.write_text("expired-token")
    with StandIn() as registry:
        site.configure(ENGINE, f'registry = {{ url = "{registry.url}", token_file = "{token}" }}')
        daemon = site.start().ready()
        headers = []
        write = writer(registry.url, AVRO_DAILY, headers=headers, schema_id_serializer=header_schema_id_serializer)
        registry.authorization = "Bearer fresh-token"
        producer = Producer(site.client | {"enable.idempotence": True})
        for price in prices:
            producer.produce(site.topic("daily"), write(price), "A", headers=headers[-1:])
        assert producer.flush(60) == 0

        wait_until(lambda: daemon.log.read_text().count("refuses the credentials") >= 2, daemon.log.read_text, 60)
        token.write_text("fresh-token")
        records = site.wait_for("forecasts", len(prices) - 1)
        daemon.stop()
    assert [record["date"] for record in records] == [price["date"] for price in prices[1:]]
    assert site.read("rejected") == []
    assert "-token" not in daemon.log.read_text()
