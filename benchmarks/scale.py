"""How the default bank's cost grows with books, days, particles and workers, and one day of 500 ten-year-old books."""

import asyncio
import os
import time

import numpy as np

from benchmarks.common import memory_of, publish, scratch, table, timed_command
from streamer.engine.book import Book
from streamer.market.messages import validate
from streamer.settings import Settings
from streamer.storage.journal import Journal
from streamer.workers import processes
from streamer.workers.jobs import Job
from streamer.workers.replay import replay
from streamer.workers.session import InProcess, Session
from tests.support import made_up_market, open_session, write_csv

BOOKS, DAYS, NEW_DAYS = 500, 2520, 3


def run(session, messages):
    for _ in replay(session, [validate(message) for message in messages]):
        pass


def cpu_seconds(books, days, **settings):
    began = time.process_time()
    for book in range(books):
        run(open_session(Settings(**settings)), made_up_market(days, [f"S{book}"], book))
    return time.process_time() - began


def open_copies(names):
    """In a worker: open each from the original's journal and snapshot, as streaming 500 would take hours."""
    driver, rng = processes._driver, np.random.default_rng(len(names))
    events, saved = driver._journal.events, driver._snapshots.saved("ORIGINAL")
    latest = max(saved, key=lambda own: own.days)
    driver._journal.events = lambda _: events("ORIGINAL")
    driver._snapshots.saved = lambda _: [latest]
    Book._fingerprint = lambda *_: latest.fingerprint
    for name in names:
        (opened,) = driver.work([Job(name)])
        assert not opened.rebuilt_days
        for model in driver.book(name).forecaster.bank.running.values():
            if hasattr(model.state, "next_refresh"):  # as spread out as those of books with their own histories
                model.state.next_refresh = (DAYS - 1) * 1.2 ** rng.random()


async def new_days(folder, prices):
    """Seconds to each day's last record and to the end of its refreshes, and the gigabytes in all processes."""
    workers = processes.WorkerProcesses(Settings(), folder, 2, processes.Compilations())
    names, seconds = [f"S{k}" for k in range(BOOKS)], []
    shares = [[name for name in names if workers._place(name) == k] for k in range(2)]
    pending = (worker.submit(open_copies, share) for worker, share in zip(workers._executors, shares, strict=True))
    await asyncio.gather(*map(asyncio.wrap_future, pending))
    for price in prices:
        began = time.perf_counter()
        jobs = [Job(name, prices=[validate(price | {"symbol": name})], pause=True, most_days=1) for name in names]
        assert all(len(result.records) == 1 for result in await workers.work(jobs))
        published = time.perf_counter() - began
        await workers.maintain(names)
        seconds.append((published, time.perf_counter() - began))
    gigabytes = memory_of(os.getpid()) / 1e9
    workers.close()
    return np.array(seconds), gigabytes


def ten_years(folder):
    """Stream one book and store it. Gives the CPU seconds of its first year and of all ten, and the prices to come."""
    prices = made_up_market(DAYS + NEW_DAYS, ["ORIGINAL"])
    session = Session(Settings(), InProcess(Settings(), folder), Journal(folder))
    began, seconds = time.process_time(), []
    for start in range(0, DAYS, DAYS // 10):
        run(session, prices[start : start + DAYS // 10])
        seconds.append(time.process_time() - began)
    return seconds[0], seconds[-1], prices[DAYS:]


def tenfold(what, small, large):
    return [f"ten times the {what}", f"{large / small:.1f} times the CPU time ({small:.1f} s, {large:.1f} s)"]


def main():
    cpu_seconds(1, 130)  # loads the kernels
    with scratch() as folder:
        year, decade, prices = ten_years(folder)
        seconds, gigabytes = asyncio.run(new_days(folder, prices))
        source = write_csv(folder / "prices.csv", made_up_market(150, [f"S{k}" for k in range(20)]))
        one, two = (timed_command("replay", source, "--workers", k, "--out", folder / f"out{k}")[0] for k in (1, 2))
    published, refreshed = (", ".join(f"{value:.1f}" for value in column) for column in seconds.T)
    rows = [
        [
            f"a new day for {BOOKS} books with ten years of history, two workers",
            f"{published} s on {NEW_DAYS} days; {refreshed} s with the refreshes that follow; {gigabytes:.1f} GB",
        ],
        [
            "`replay` of 20 books, start-up included",
            f"{one:.0f} s with one worker, {two:.0f} s with two: {one / two:.2f} times",
        ],
        tenfold("days, from 252", year, decade),
        tenfold("books, from one", cpu_seconds(1, 110), cpu_seconds(10, 110)),
        tenfold(
            "particles, from the default", cpu_seconds(1, 110), cpu_seconds(1, 110, particles=10 * Settings().particles)
        ),
    ]
    publish("scale", table(["measure", "result"], rows))


if __name__ == "__main__":
    main()
