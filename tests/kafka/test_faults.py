"""After any fault, a read_committed reader sees what `replay` writes. VOLSTREAM_LONG_TESTS runs the long forms."""

import random
import resource
import shutil
import signal
import subprocess
import threading
import time

import psutil
import pytest

from tests.engine.test_state import small_disk
from tests.kafka.harness import LONG, Site, only_long
from tests.kafka_broker import Broker
from tests.market.test_days import CALM, ticks
from tests.support import by_book, made_up_market, wait_until

ENGINE = 'models = "sv,rv"\nparticles = 256\npaths = 256\nhorizons = "1,2"\nsbekk.draws = 32\n'
BASKET = 'portfolio = "P=A,BRK/B,^GSPC"\n'
SYMBOLS = ["A", "BRK/B", "^GSPC", "EUR=X", "../x"]


@pytest.fixture
def site(site):
    site.configure(ENGINE + BASKET)
    return site


def market(days):
    """Daily prices for every symbol, and for A intraday prices instead of a realized variance."""
    messages = []
    for index, close in enumerate(made_up_market(days, SYMBOLS)):
        if close["symbol"] == "A":
            del close["realized_variance"]
            messages += ticks(close["date"], CALM[index % 40 :][:16] / 5, start="13:30", minutes=30)
        messages.append(close)
    return messages


def parts(messages, count):
    """Cut after a day's last close."""
    ends = [index + 1 for index, message in enumerate(messages) if message["symbol"] == SYMBOLS[-1]]
    cuts = [0, *(ends[len(ends) * (k + 1) // count - 1] for k in range(count))]
    return [messages[cuts[k] : cuts[k + 1]] for k in range(count)]


def progress(site):
    return site.wait_for("forecasts", len(site.read("forecasts")) + 1)


def test_sigkills_at_random_moments(site):
    site.configure(ENGINE.replace("sv,rv", "sv,rv,vector-ar") + BASKET)
    kills, rng = 20 if LONG else 4, random.Random(0)
    messages = market(40 * (kills + 1))
    expected, chunks = site.replayed(messages), parts(messages, kills + 1)
    for number, chunk in enumerate(chunks):
        daemon = site.start(fresh=True)  # each with a hash seed of its own
        wait_until(lambda daemon=daemon: "started" in daemon.log.read_text(), "the topics")
        site.send(chunk)
        if number < kills:
            if number % 4 != 2:  # the others die while joining or restoring
                progress(site)
            time.sleep(rng.uniform(0, 1.0))
            daemon.kill()
            if number % 2:
                shutil.rmtree(daemon.state)
    site.check(expected)


@only_long
def test_two_daemons_then_three_then_one(site):
    site.create("daily", 5)
    site.create("intraday", 2)
    messages = market(400 if LONG else 90)
    expected, chunks = site.replayed(messages), parts(messages, 30)
    first, second = (daemon.ready() for daemon in [site.start(state="first"), site.start(state="second")])
    feeder = threading.Thread(target=lambda: [(site.send(chunk), time.sleep(0.5)) for chunk in chunks[:-1]])
    feeder.start()
    wait_until(lambda: first.metric("volstream_books") and second.metric("volstream_books"), "both to own books")
    third = site.start(state="third").ready()
    wait_until(
        lambda: sum(d.metric("volstream_books") for d in site.daemons) == 6 and third.metric("volstream_books"),
        "each book's series on one daemon",
    )
    first.stop()
    second.kill()
    feeder.join()
    site.send(chunks[-1])
    site.check(expected)


def test_a_frozen_daemon_commits_nothing_stale_and_rejoins(site):
    messages = market(400 if LONG else 120)
    expected, chunks = site.replayed(messages), parts(messages, 3)
    frozen = site.start(state="frozen").ready()
    site.send(chunks[0])
    progress(site)
    frozen.process.send_signal(signal.SIGSTOP)
    other = site.start(state="other")
    site.send(chunks[1])
    site.wait_for("forecasts", 2 * len(expected) // 3 - 6)
    assert other.metric("volstream_books") == 6
    frozen.process.send_signal(signal.SIGCONT)
    wait_until(lambda: other.metric("volstream_books") < 6, "the woken daemon to rejoin")
    site.send(chunks[2])
    site.wait_for("forecasts", len(expected))
    wait_until(lambda: frozen.metric("volstream_books") > 0, "the woken daemon to have books again")
    site.check(expected)


@pytest.mark.kafka
def test_a_broker_that_starts_late_and_is_killed_in_mid_stream(tmp_path):
    messages = market(400 if LONG else 100)
    with Broker() as broker, Site(broker.address, tmp_path, ENGINE + BASKET) as site:
        daemon, expected, chunks = site.start(), site.replayed(messages), parts(messages, 2)
        broker.start()
        daemon.ready()
        site.send(chunks[0])
        progress(site)
        broker.kill()
        wait_until(lambda: daemon.get("/readyz")[0] == 503, "the daemon to notice")
        broker.start()
        site.send(chunks[1])
        site.check(expected)


def test_a_dead_worker_a_full_disk_and_damaged_snapshots_lose_nothing(site):
    messages = market(150)
    expected, chunks = site.replayed(messages), parts(messages, 3)
    daemon = site.start(fresh=True).ready()
    site.send(chunks[0])
    progress(site)
    (worker,) = (
        child for child in psutil.Process(daemon.process.pid).children() if "spawn_main" in " ".join(child.cmdline())
    )
    worker.kill()
    site.wait_for("forecasts", len(expected) // 3 - 6)
    daemon.stop()
    for index, path in enumerate((daemon.state / "snapshots").iterdir()):
        data = path.read_bytes()
        path.write_bytes(data[:-9] if index % 2 else data[:999] + bytes([data[999] ^ 4]) + data[1000:])
    site.send(chunks[1])
    assert "the disk is full" in site.start(preexec_fn=small_disk(100_000)).refusal()
    site.send(chunks[2])
    site.start()
    site.check(expected)


def test_ten_thousand_bad_messages_in_every_codec_under_a_memory_cap(site):
    messages, rng = market(40), random.Random(0)
    kinds = [
        b"{",
        b"\xff\xfe\x00",
        b"[" * 9000,
        b"null",
        b"",
        b'{"symbol": "A", "date": "2015-01-07", "close": -1}',
        b'{"symbol": "A"}',
    ]
    daemon = site.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))).ready()
    for chunk, codec in zip(parts(messages, 4), ("gzip", "snappy", "lz4", "zstd"), strict=True):
        site.send(
            [b" " * 900_000, *rng.choices(kinds, k=1250), *chunk, *rng.choices(kinds, k=1249)],
            **{"compression.type": codec},
        )
    site.wait_for("rejected", 10_000)
    site.check(site.replayed(messages), besides=["rejections"])
    rejected = site.read("rejected", 0.5)
    assert len({(item["partition"], item["offset"]) for item in rejected if item["reason"]}) == len(rejected) == 10_000
    assert "Traceback" not in daemon.log.read_text()


def test_a_changed_config_catches_up_and_a_fixed_setting_is_named(site):
    messages = market(60)
    expected, chunks = by_book(site.replayed(messages)), parts(messages, 2)
    site.configure(ENGINE.replace("sv,rv", "sv") + 'portfolio = "OLD=A,EUR=X"')
    daemon = site.start().ready()
    site.send(chunks[0])
    site.wait_for("forecasts", 6 * 29)
    daemon.stop()
    assert "seed cannot change under existing state" in site.start("--seed", "9").refusal()
    site.configure(ENGINE + BASKET)
    site.send(chunks[1])
    site.start(state="empty")
    published = by_book(site.wait_for("forecasts", 6 * 59))
    assert (published["P"], len(published["OLD"])) == (expected["P"][29:], 29)
    assert [r["models"] for r in published["A"][29:]] == [r["models"] for r in expected["A"][29:]]


def test_a_journal_that_would_expire_is_refused(site):
    site.create("journal", 3, **{"retention.ms": "86400000"})
    assert "must never expire or be compacted; set retention.ms=-1" in site.start().refusal()


def test_a_feed_that_stops_raises_an_alert(site):
    site.configure(ENGINE + "stale_hours = 0.001")
    site.start().ready()
    site.send(made_up_market(3, "A"))
    (alert,) = site.wait_for("alerts", 1)
    assert (alert["type"], alert["book"], alert["date"]) == ("stale_feed", "A", "2015-01-07")


@pytest.mark.kafka
def test_sasl_over_tls_with_and_without_the_right_to_create_topics(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    names = ("-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1")
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate, *names],
        check=True,
        capture_output=True,
    )
    (tmp_path / "store.pem").write_text(key.read_text() + certificate.read_text())
    (tmp_path / "password").write_text("right-secret\n")
    module = "org.apache.kafka.common.security"
    properties = {
        "protocol": "SASL_SSL",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": tmp_path / "store.pem",
        "listener.name.client.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.client.plain.sasl.jaas.config": (
            f'{module}.plain.PlainLoginModule required user_admin="right-secret";'
        ),
        "listener.name.client.scram-sha-512.sasl.jaas.config": f"{module}.scram.ScramLoginModule required;",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:admin;User:ANONYMOUS",
    }
    client = {
        "security.protocol": "SASL_SSL",
        "ssl.ca.location": str(certificate),
        "sasl.mechanism": "PLAIN",
        "sasl.username": "admin",
        "sasl.password": "right-secret",
    }
    scram = ("--add-scram", "SCRAM-SHA-512=[name=risk,password=right-secret]")
    with Broker(None, properties, scram) as broker, Site(broker.start().address, tmp_path, client=client) as site:

        def start(user, mechanism, secret=f'password_file = "{tmp_path}/password"', trust=f'ca_file = "{certificate}"'):
            site.configure(
                ENGINE,
                f'security_protocol = "SASL_SSL"\nsasl_mechanism = "{mechanism}"\n'
                f'username = "{user}"\n{secret}\n{trust}',
            )
            return site.start()

        for user, mechanism in (("admin", "PLAIN"), ("risk", "SCRAM-SHA-512")):
            daemon = start(user, mechanism, secret='password = "wrong-secret"')
            assert daemon.refusal() + "\n" == daemon.log.read_text()
            assert f"refused the credentials of '{user}'" in daemon.refusal()
        assert "is not trusted" in start("admin", "PLAIN", trust="").refusal()
        assert f"missing and cannot be created: {site.topic('alerts')}, " in start("risk", "SCRAM-SHA-512").refusal()
        start("admin", "PLAIN").ready().stop()
        site.allow("risk", ["READ", "WRITE", "DESCRIBE_CONFIGS"])
        start("risk", "SCRAM-SHA-512").ready()
        site.send(messages := made_up_market(9, "A"))
        site.check(site.replayed(messages))
        assert not any("-secret" in daemon.log.read_text() for daemon in site.daemons)
