"""Daemons as their own processes, on topics of their own, fed and read with confluent-kafka."""

import json
import os
import signal
import subprocess
import urllib.error
import urllib.request
import uuid

import pytest
from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AclBinding, AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic
from prometheus_client.parser import text_string_to_metric_families

from tests.kafka.forks import Fork
from tests.kafka_broker import free_port
from tests.support import (
    FINISHED,
    VOLSTREAM,
    by_book,
    in_process,
    read_records,
    strict_json,
    valid,
    volstream,
    wait_until,
)

TOPICS = ("daily", "intraday", "positions", "forecasts", "alerts", "rejected", "books", "journal")
SCHEMAS = {"forecasts": "forecast", "alerts": "alert", "rejected": "rejection", "live": "live"}
LONG = bool(os.environ.get("VOLSTREAM_LONG_TESTS"))
INTERNAL = ("books", "journal", "market", "state", "snapshots")
LIGHT = 'models = "ewma,sv"\nparticles = 256\npaths = 256\nhorizons = "1,2"\n'
only_long = pytest.mark.skipif(not LONG, reason="part of `make test-long`")
BARE = 'models = "ewma"\nhorizons = "1"\n'  # where the models do not matter
ENGINE = 'models = "sv,cc-rv-h-r,ln-msf"\nparticles = 512\npaths = 512\n'


class Daemon:
    def __init__(self, site, state, *flags, port=None, program=(VOLSTREAM,), fresh=False, **options):
        """It is a fork, unless it must be `fresh` or is started in some way of its own."""
        self.port, self.state = port or free_port(), state
        self.log = site.folder / f"daemon-{len(site.daemons)}.log"
        command = [*program, "run", "--bootstrap", site.address, "--config", site.config, "--workers", "1"]
        command += ["--listen", f"127.0.0.1:{self.port}", "--state", state, *flags]
        with self.log.open("w") as log:
            if fresh or options or program != (VOLSTREAM,):
                self.process = subprocess.Popen(command, stdout=log, stderr=log, **options)
            else:
                self.process = Fork(command, self.log)

    def get(self, path, data=None, **headers):
        """With `data`, it is a POST."""
        try:
            request = urllib.request.Request(f"http://127.0.0.1:{self.port}{path}", data, headers)
            with urllib.request.urlopen(request, timeout=10) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def metric(self, name, **labels):
        """The sum of the matching samples."""
        samples = (s for family in text_string_to_metric_families(self.get("/metrics")[1]) for s in family.samples)
        return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())

    def ready(self):
        def check():
            assert self.process.poll() is None, self.log.read_text()
            return self.get("/readyz")[0] == 200

        wait_until(check, self.log.read_text)
        return self

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(60) == 0, self.log.read_text()
        assert "Traceback" not in self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def refusal(self):
        """The last line of a daemon that must stop by itself."""
        assert self.process.wait(120) == 2, self.log.read_text()
        assert "Traceback" not in self.log.read_text()
        return self.log.read_text().splitlines()[-1]


class Site:
    """One deployment: its topics, its config and its daemons."""

    def __init__(self, address, folder, engine=ENGINE, kafka="", client=None):
        self.address, self.folder, self.prefix = address, folder, uuid.uuid4().hex[:8]
        self.client = {"bootstrap.servers": address, "log_level": 0} | (client or {})
        self.config, self.daemons = folder / "volstream.toml", []
        self._readers, self._read, self._producer = {}, {}, None
        self.configure(engine, kafka)

    def topic(self, job):
        return f"{self.prefix}.{job}" if job in TOPICS else f"{self.prefix}.journal.{job}"  # named after the journal

    def configure(self, engine=ENGINE, kafka="", wait=1.0):
        topics = "".join(f'{job} = "{self.topic(job)}"\n' for job in TOPICS)
        section = f'[kafka]\ngroup = "{self.prefix}"\npartitions = 3\nsession_seconds = 4\n{kafka}\n'
        self.config.write_text(f"intraday_wait = {wait}\n{engine}\n{section}[kafka.topics]\n{topics}")

    def create(self, job, partitions, **config):
        admin = AdminClient(self.client)
        admin.create_topics([NewTopic(self.topic(job), partitions, 1, config=config)])[self.topic(job)].result(60)

    def delete(self, job):
        admin = AdminClient(self.client)
        admin.delete_topics([self.topic(job)])[self.topic(job)].result(60)
        if reader := self._readers.pop(job, None):
            reader.close()
        wait_until(lambda: self.topic(job) not in admin.list_topics(timeout=60).topics, "the topic to go")

    def alter(self, job, **config):
        admin = AdminClient(self.client)
        entries = [
            ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET) for key, value in config.items()
        ]
        resource = ConfigResource("TOPIC", self.topic(job), incremental_configs=entries)
        admin.incremental_alter_configs([resource])[resource].result(60)
        wait_until(lambda: config.items() <= self.settings_of(job).items(), "the new settings")

    def settings_of(self, job):
        admin, resource = AdminClient(self.client), ConfigResource("TOPIC", self.topic(job))
        return {key: entry.value for key, entry in admin.describe_configs([resource])[resource].result(60).items()}

    def partitions(self, job):
        admin = AdminClient(self.client)
        found = admin.list_topics(timeout=60).topics.get(self.topic(job))
        return [TopicPartition(self.topic(job), index) for index in (found.partitions if found else ())]

    def expire(self, job):
        """All that the topic holds, as retention would."""
        admin = AdminClient(self.client)
        ends = [TopicPartition(own.topic, own.partition, OFFSET_END) for own in self.partitions(job)]
        for future in admin.delete_records(ends).values():
            future.result(60)

    def forget_offsets(self):
        """As Kafka does with an idle group's."""
        admin = AdminClient(self.client)
        admin.delete_consumer_groups([self.prefix])[self.prefix].result(60)

    def dump(self, job, isolation="read_committed"):
        """A topic's messages, as Kafka has them now."""
        options = {"group.id": uuid.uuid4().hex, "isolation.level": isolation, "enable.partition.eof": True}
        consumer = Consumer(self.client | options | {"fetch.wait.max.ms": 20, "enable.auto.commit": False})
        unfinished, messages = {own.partition for own in self.partitions(job)}, []
        consumer.assign([TopicPartition(self.topic(job), index, OFFSET_BEGINNING) for index in unfinished])
        while unfinished:
            message = consumer.poll(60)
            if message.error():
                unfinished.discard(message.partition())
            else:
                messages.append(message)
        consumer.close()
        return messages

    def command(self, *words, **options):
        run = volstream if "env" in options else in_process
        return run(*words, "--bootstrap", self.address, "--config", self.config, **options)

    def allow(self, user, operations):
        """On this site's topics, group and transactional ids; never to create a topic."""
        rights = [("TOPIC", operation) for operation in operations] + [("GROUP", "READ"), ("TRANSACTIONAL_ID", "WRITE")]
        bindings = [
            AclBinding(kind, self.prefix, "PREFIXED", f"User:{user}", "*", operation, "ALLOW")
            for kind, operation in rights
        ]
        admin = AdminClient(self.client)
        for future in admin.create_acls(bindings).values():
            future.result(60)

    def start(self, *flags, state="state", **options):
        self.daemons.append(Daemon(self, self.folder / state, *flags, **options))
        return self.daemons[-1]

    def send(self, messages, job=None, **options):
        producer = (
            Producer(self.client | options)
            if options
            else self._producer or Producer(self.client | {"linger.ms": 0, "enable.idempotence": True})
        )
        self._producer = self._producer if options else producer
        for message in messages:
            if isinstance(message, dict) and "portfolio" in message:
                producer.produce(self.topic("positions"), json.dumps(message), message["portfolio"])
            elif isinstance(message, dict):
                producer.produce(
                    self.topic("intraday" if "timestamp" in message else "daily"),
                    json.dumps(message),
                    message["symbol"],
                )
            else:
                producer.produce(self.topic(job or "daily"), message, "raw")
        assert producer.flush(120) == 0

    def read(self, job, wait=0.02):
        """All that has been committed to a topic so far."""
        if job not in self._readers:
            options = {"group.id": uuid.uuid4().hex, "isolation.level": "read_committed", "enable.auto.commit": False}
            # A fetch ends as soon as there is news, so a shorter wait would only keep the broker busy.
            consumer = Consumer(self.client | options | {"fetch.wait.max.ms": 100, "allow.auto.create.topics": False})
            partitions = wait_until(
                lambda: consumer.list_topics(self.topic(job), 60).topics[self.topic(job)].partitions, job
            )
            consumer.assign([TopicPartition(self.topic(job), index, 0) for index in partitions])
            self._readers[job], self._read[job] = consumer, []
        while (message := self._readers[job].poll(wait)) is not None:
            if not message.error():
                self._read[job].append(strict_json(message.value()))
                if job in SCHEMAS:
                    valid(SCHEMAS[job], self._read[job][-1])
                assert job != "forecasts" or message.key().decode() == self._read[job][-1]["book"]
            wait = 0
        return self._read[job]

    def read_to_the_end(self, job):
        """`read` may return with one partition's messages before it has fetched another's."""
        return self.wait_for(job, len(self.dump(job)))

    def wait_for(self, job, count):
        def logs():
            return f"{count} {job}, with {len(self.read(job))} so far:\n" + "\n".join(
                d.log.read_text()[-2000:] for d in self.daemons[-3:]
            )

        wait_until(lambda: len(self.read(job)) >= count, logs, 400)
        return self.read(job)

    def replayed(self, messages, positions=()):
        """What `replay` makes of these messages under the same config."""
        source, out = self.folder / "replayed-input.jsonl", self.folder / "replayed.jsonl"
        held = self.folder / "replayed-positions.jsonl"
        source.write_text("".join(json.dumps(message) + "\n" for message in messages))
        held.write_text("".join(json.dumps(message) + "\n" for message in positions))
        flags = ["--positions", held] if positions else []
        in_process("replay", source, "--config", self.config, "--workers", "1", "--out", out, *flags, status=FINISHED)
        return read_records(out)

    def check(self, expected, besides=()):
        """No gap, no duplicate and no changed number, once the daemons have stopped; nor any alert `besides` these."""
        self.wait_for("forecasts", len(expected))
        for daemon in self.daemons:
            if daemon.process.poll() is None:
                daemon.stop()
        published, wanted = by_book(self.read("forecasts", 1.0)), by_book(expected)
        assert {b: [r["date"] for r in rs] for b, rs in published.items()} == {
            b: [r["date"] for r in rs] for b, rs in wanted.items()
        }
        for book, records in wanted.items():
            for mine, theirs in zip(published[book], records, strict=True):
                assert mine == theirs, (book, mine["date"])
        alerts = {alert["id"]: alert for record in expected for alert in record["alerts"]}
        self.wait_for("alerts", len(alerts))
        # A pause in the middle of a test's feed may rightly be reported as a lagging leg.
        besides = (*besides, "var_breach_intraday")  # which belongs to no record
        sent = [alert for alert in self.read("alerts", 0.5) if "legs" not in alert and alert["type"] not in besides]
        assert sorted(sent, key=lambda alert: alert["id"]) == [alerts[key] for key in sorted(alerts)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for daemon in self.daemons:
            daemon.kill()
        for consumer in self._readers.values():
            consumer.close()
