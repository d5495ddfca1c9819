"""The journal is guarded against bad copies and second writers, and comes back from a backup or a state folder."""

import asyncio
import gzip
import json
import signal
import threading
import time
from contextlib import ExitStack, closing

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from streamer.errors import UserError
from streamer.kafka.backups.backup import back_up
from streamer.kafka.backups.file import RoutedMessage, items_in
from streamer.kafka.backups.folders import Folders
from streamer.kafka.broker.cluster import Cluster, partition_of
from streamer.settings import load
from streamer.storage.entries import JournalEntry
from streamer.storage.journal import Journal
from tests.kafka.harness import BARE, INTERNAL, LIGHT, only_long
from tests.market.test_days import CALM, ticks
from tests.support import in_process, made_up_market, read_records, wait_until

CONFIG = LIGHT + 'portfolio = "P=A,D"\n'
BARE_CONFIG = BARE + 'portfolio = "P=A,D"\n'
MARKET = made_up_market(60, "ADF")  # one on each partition


def copy_journal(site, messages):
    site.create("journal", 3, **{"retention.ms": "-1", "retention.bytes": "-1"})
    producer = Producer(site.client | {"enable.idempotence": True})
    for message in messages:
        producer.produce(site.topic("journal"), message.value(), message.key(), message.partition())
    assert producer.flush(60) == 0


def run_through(site, messages, records):
    daemon = site.start().ready()
    site.send(messages)
    site.wait_for("forecasts", records)
    daemon.stop()
    return daemon


def test_a_copy_with_aborted_transactions_in_it_is_refused_and_a_faithful_one_is_not(site):
    site.configure(BARE_CONFIG)
    run_through(site, MARKET[:30], 4 * 9)
    committed = site.dump("journal")
    aborting = Producer(site.client | {"transactional.id": f"{site.prefix}-crashed"})
    aborting.init_transactions()
    aborting.begin_transaction()
    for message in committed:
        aborting.produce(site.topic("journal"), message.value(), message.key(), message.partition())
    aborting.flush()
    aborting.abort_transaction()
    uncommitted = site.dump("journal", "read_uncommitted")
    assert len(uncommitted) == 2 * len(committed)
    for job in ("journal", "state"):  # whose bookmarks might give the copy away sooner
        site.delete(job)
    copy_journal(site, uncommitted)
    assert "the journal repeats itself" in site.start(state="second").refusal()
    assert "the journal repeats itself" in site.command("backup", site.folder / "backup", status=2).stderr
    assert not list(site.folder.glob("backup*"))
    site.delete("journal")
    copy_journal(site, committed)
    site.send(MARKET[30:])
    site.start(state="third")
    site.check(site.replayed(MARKET), besides=["input_lost"])


def test_a_second_group_is_refused_while_the_first_runs_and_may_follow_it(site):
    site.configure(BARE_CONFIG)
    first = site.start().ready()
    site.send(MARKET[:60])
    site.wait_for("forecasts", 4 * 19)
    own = site.config.read_text()
    other = own.replace(f'group = "{site.prefix}"', f'group = "{site.prefix}-2"')
    site.config.write_text(other)
    assert f"belongs to the consumer group {site.prefix}, which is running" in site.start(state="other").refusal()
    first.stop()
    site.send(MARKET[60:120])
    second = site.start(state="other")
    site.wait_for("forecasts", 4 * 39)
    second.stop()
    site.config.write_text(own)  # whose offsets are now stale
    site.send(MARKET[120:])
    last = site.start()
    site.wait_for("forecasts", 4 * 59)
    assert last.metric("volstream_repeats_total") == 0
    site.check(site.replayed(MARKET))


def test_nothing_is_committed_behind_a_strangers_entry(site):
    site.configure(BARE)
    daemon = site.start().ready()
    site.send(MARKET[:30:3])
    site.wait_for("forecasts", 9)
    stranger = Producer(site.client)
    stranger.produce(site.topic("journal"), b'{"format":2,"kind":"settled"}', "A", partition_of("A", 3))
    stranger.flush()
    site.send(MARKET[30:31])
    assert "does not end where this group left it" in daemon.refusal()
    assert len(site.read("forecasts", 0.5)) == 9
    with closing(Journal(daemon.state)) as mirror:  # which is still fit to restore from
        assert len(list(mirror.entries("A", "settled"))) == 1


@only_long
def test_a_daemon_that_wakes_to_find_another_group_on_its_journal_stops(site):
    site.configure(BARE)
    frozen = site.start().ready()
    site.send(MARKET[:30])
    site.wait_for("forecasts", 3 * 9)
    frozen.process.send_signal(signal.SIGSTOP)
    admin = AdminClient(site.client)
    wait_until(lambda: not admin.describe_consumer_groups([site.prefix])[site.prefix].result(60).members, "its timeout")
    site.config.write_text(site.config.read_text().replace(f'group = "{site.prefix}"', f'group = "{site.prefix}-2"'))
    site.start(state="other").ready()
    site.send(MARKET[30:])
    site.wait_for("forecasts", 3 * 59)
    frozen.process.send_signal(signal.SIGCONT)
    assert f"now belongs to the consumer group {site.prefix}-2" in frozen.refusal()
    site.check(site.replayed(MARKET))


def test_of_several_folders_a_partition_comes_from_the_furthest_and_none_may_be_missing(tmp_path):
    def folder(name, entries, offset, bookmark):
        (tmp_path / name).mkdir()
        notes = {"partitions": "3", "cursor 1": f"{offset} 0", "bookmark 1": bookmark}
        with closing(Journal(tmp_path / name)) as journal:
            journal.append([JournalEntry("A", "close", "", f'"{name}"'.encode())] * entries, notes)
        return tmp_path / name

    paths = [
        folder("longest", 9, 10, '{"next":4}'),
        folder("furthest", 2, 20, '{"next":7}'),
        folder("cut", 3, 30, "null"),
    ]
    with ExitStack() as stack:
        folders = Folders(paths, stack)
        assert [bytes(item.entry) for item in folders.items()] == [b'"furthest"'] * 2
        assert (folders.bookmark(1).next, folders.missing_partitions()) == (7, [0, 2])


def test_a_deleted_journal_is_not_made_anew_and_comes_back_from_the_state_folders(site):
    site.configure(BARE_CONFIG)
    daemons = [site.start(state=name) for name in ("first", "second")]
    for daemon in daemons:
        daemon.ready()
    site.send(MARKET[:60])
    site.wait_for("forecasts", 4 * 19)
    assert "in use by another" in site.command("restore", daemons[0].state, status=2).stderr
    for daemon in daemons:
        daemon.stop()
    site.delete("journal")
    refusal = site.start(state="first").refusal()
    assert f"Keep {daemons[0].state} and any other daemon's state folder, which may hold the last copy" in refusal
    assert "missing or empty" in site.start(state="empty").refusal()
    assert not site.partitions("journal")
    folders = [daemon.state for daemon in daemons]
    assert f"delete {site.topic('market')} first" in site.command("restore", *folders, status=2).stderr
    site.delete("market")
    assert "records through 2015-01-30" in site.command("restore", *folders).stderr
    site.send(MARKET[60:])
    site.start(state="first")
    site.check(site.replayed(MARKET))
    assert len(list(daemons[0].state.glob("before-restore-*/journal.sqlite"))) == 1


def troubled_market():
    """With A's realized variance from intraday prices, and a day that is corrected twice."""
    messages = []
    for index, close in enumerate(MARKET):
        if close["symbol"] == "A":
            close = {key: value for key, value in close.items() if key != "realized_variance"}
            messages += ticks(close["date"], CALM[index % 40 :][:16] / 5, start="13:30", minutes=30)
        messages.append(close)
        if index in (62, 65):
            messages.append(MARKET[56] | {"close": MARKET[56]["close"] * (1 + index / 1e4), "correction": True})
    return messages


def test_backup_deletion_of_every_internal_topic_and_restore_give_an_undisturbed_run(site):
    site.configure(CONFIG)
    messages, backup = troubled_market(), site.folder / "volstream.backup"
    cut = messages.index(MARKET[89]) + 9  # in the middle of a session
    daemon = site.start().ready()
    site.send(messages[:cut])
    site.wait_for("forecasts", 4 * 29 + 3 + 4)
    site.command("backup", backup)
    assert "are running; stop them all first" in site.command("restore", backup, status=2).stderr
    daemon.stop()
    assert "never overwrites history" in site.command("restore", backup, status=2).stderr
    for job in INTERNAL:
        site.delete(job)
    site.config.write_text(site.config.read_text().replace("partitions = 3", "partitions = 2"))
    site.command("restore", backup)
    site.send(messages[cut:])
    site.start()
    site.check(site.replayed(messages))
    assert not site.read("rejected", 0.5)

    whole = backup.read_bytes()
    lines = gzip.decompress(whole).splitlines(keepends=True)
    for damaged in (whole[:-20], gzip.compress(b"".join(lines[:-1])), gzip.compress(b"".join(lines[:5] + lines[6:]))):
        backup.write_bytes(damaged)
        with pytest.raises(UserError, match="cut short or damaged"):
            list(items_in(backup))


@only_long
def test_a_backup_taken_under_load_holds_each_input_once(site):
    """Whatever had gone out after it goes out again, with the same numbers."""
    site.configure(BARE)
    market = made_up_market(400, "ADF")
    expected = {(record["book"], record["date"]): record for record in site.replayed(market)}
    daemon = site.start().ready()
    feeder = threading.Thread(
        target=lambda: [(site.send(market[k : k + 3]), time.sleep(0.01)) for k in range(0, 1200, 3)]
    )
    feeder.start()
    site.wait_for("forecasts", 1)

    async def back_up_now(path):
        cluster = Cluster(load(site.config, bootstrap=site.address))
        await cluster.look(1)
        await back_up(cluster, path)

    asyncio.run(back_up_now(backup := site.folder / "backup"))
    feeder.join()
    daemon.stop()
    items = list(items_in(backup))
    taken = sum(json.loads(bytes(item.entry))["kind"] == "close" for item in items if hasattr(item, "entry"))
    unread = sum(isinstance(item, RoutedMessage) for item in items)
    assert taken + unread == sum(item.bookmark.next for item in items if hasattr(item, "bookmark")) > 0
    for job in ("journal", "market"):
        site.delete(job)
    site.command("restore", backup)
    daemon = site.start(state="empty")

    def published():
        return {(record["book"], record["date"]): record for record in site.read("forecasts")}

    wait_until(lambda: len(published()) == len(expected) and daemon.get("/readyz")[0] == 200, daemon.log.read_text)
    wait_until(lambda: json.loads(site.command("books", "--json").stdout)[-1]["date"] == market[-1]["date"], "the end")
    assert not daemon.metric("volstream_repeats_total")
    daemon.stop()
    assert all(record == expected[record["book"], record["date"]] for record in site.read("forecasts", 0.5))


def test_history_replayed_offline_seeds_a_cluster_with_its_snapshots(site):
    site.configure(CONFIG)
    held = [{"portfolio": "DESK", "date": MARKET[90]["date"], "positions": {"A": 5, "F": -2}}]
    expected, state, out = site.replayed(MARKET, held), site.folder / "offline", site.folder / "offline.jsonl"
    (early := site.folder / "early.jsonl").write_text("".join(json.dumps(price) + "\n" for price in MARKET[:150]))
    positions = site.folder / "replayed-positions.jsonl"
    in_process("replay", early, "--config", site.config, "--positions", positions, "--state", state, "--out", out)
    site.command("restore", state)
    site.send(MARKET[150:])
    daemon = site.start().ready()
    assert 0 < daemon.metric("volstream_rebuilt_steps_total") <= 4 * 9
    offline = read_records(out)
    assert offline == [record for record in expected if record["date"] <= MARKET[149]["date"]]
    site.check([record for record in expected if record not in offline])
