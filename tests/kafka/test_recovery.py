"""What a new owner, a correction and a flood of intraday prices cost, in days recomputed and in bytes."""

import asyncio
import datetime as dt
from unittest.mock import AsyncMock, Mock, patch

from streamer.kafka.books.chores import Chores
from streamer.workers.jobs import Effort, Result
from tests.kafka.harness import LIGHT
from tests.support import made_up_market, wait_until

OPEN = dt.datetime(2015, 1, 5, 14, 30, tzinfo=dt.UTC)


def session(symbol, seconds, every, start=OPEN):
    """The same prices on the minute, whatever the rate."""
    times = (k * every for k in range(round(seconds / every) + 1))
    stamps = ((round(t, 1), start + dt.timedelta(seconds=t)) for t in times)
    return [{"symbol": symbol, "timestamp": at.isoformat(), "price": 100 + t % 7 / 10} for t, at in stamps]


def test_a_new_owner_with_an_empty_disk_and_a_correction_recompute_only_a_few_days(site):
    site.configure(LIGHT)
    prices = made_up_market(333, "A")
    messages = [*prices[:-1], prices[-2] | {"close": prices[-2]["close"] * 1.01, "correction": True}, prices[-1]]
    daemon = site.start().ready()
    site.send(messages[:-2])
    site.wait_for("forecasts", 331)
    daemon.stop()
    daemon = site.start(state="empty").ready()
    taking_over = daemon.metric("volstream_rebuilt_steps_total")
    assert 5 <= taking_over < 333 / 10
    site.send(messages[-2:])
    site.wait_for("forecasts", 333)
    wait_until(lambda: daemon.metric("volstream_records_total") == 2, "the metrics")
    assert daemon.metric("volstream_rebuilt_steps_total") - taking_over < 5
    site.check(site.replayed(messages))


def test_ten_prices_a_second_leave_no_more_journal_than_one_a_minute_and_survive_a_kill(site):
    site.configure(LIGHT)
    day_two = OPEN + dt.timedelta(1)
    messages = {
        name: session(name, 0, 1, OPEN + dt.timedelta(seconds=23_400))
        + session(name, 3600, every, day_two)
        + session(name, 19_200, 600, day_two + dt.timedelta(seconds=4200))
        for name, every in (("FAST", 0.1), ("SLOW", 60))
    }
    daemon = site.start().ready()
    site.send(messages["FAST"][:-40] + messages["SLOW"][:-40])
    wait_until(lambda: daemon.metric("volstream_messages_total") == sum(map(len, messages.values())) - 80, "the router")
    wait_until(lambda: not daemon.metric("volstream_consumer_lag"), "the books")
    daemon.kill()
    site.start(state="empty")
    site.send(messages["FAST"][-40:] + messages["SLOW"][-40:])
    fast, slow = sorted(site.wait_for("forecasts", 2), key=lambda record: record["book"])
    assert fast["realized_variance"] == slow["realized_variance"] > 0
    sizes = dict.fromkeys(messages, 0)
    for message in site.dump("journal"):
        sizes[message.key().decode()] += len(message.value())
    assert sizes["FAST"] < 1.2 * sizes["SLOW"] < 10_000


def test_steady_intraday_prices_do_not_put_off_snapshots():
    workers, shared = AsyncMock(), Mock()
    clock = iter(range(1000))
    with patch("streamer.kafka.books.chores.time", Mock(monotonic=lambda: next(clock))):
        chores = Chores(workers, shared)

        async def rounds():
            await chores.after_round([Result("A", effort=Effort(step_seconds=[0.01]))], catching_up=False)
            for _ in range(40):
                await chores.after_round([Result("A")], catching_up=False)

        asyncio.run(rounds())
    workers.maintain.assert_awaited_once_with(["A"])
    workers.save.assert_awaited_once_with(["A"])
