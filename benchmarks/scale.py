"""How the default bank's cost grows with books, days, particles and workers."""

import time

from benchmarks.common import publish, scratch, table, timed_command
from streamer.market.messages import validate
from streamer.settings import Settings
from streamer.storage.journal import Journal
from streamer.workers.replay import replay
from streamer.workers.session import InProcess, Session
from tests.support import made_up_market, open_session, write_csv

DAYS = 2520


def run(session, messages):
    for _ in replay(session, [validate(message) for message in messages]):
        pass


def cpu_seconds(books, days, **settings):
    began = time.process_time()
    for book in range(books):
        run(open_session(Settings(**settings)), made_up_market(days, [f"S{book}"], book))
    return time.process_time() - began


def ten_years(folder):
    """The CPU seconds of one stored book's first year, and of all ten."""
    prices = made_up_market(DAYS, ["S"])
    session = Session(Settings(), InProcess(Settings(), folder), Journal(folder))
    began, seconds = time.process_time(), []
    for start in range(0, DAYS, DAYS // 10):
        run(session, prices[start : start + DAYS // 10])
        seconds.append(time.process_time() - began)
    return seconds[0], seconds[-1]


def tenfold(what, small, large):
    return [f"ten times the {what}", f"{large / small:.1f} times the CPU time ({small:.1f} s, {large:.1f} s)"]


def main():
    cpu_seconds(1, 130)  # loads the kernels
    with scratch() as folder:
        year, decade = ten_years(folder)
        source = write_csv(folder / "prices.csv", made_up_market(150, [f"S{k}" for k in range(20)]))
        one, two = (timed_command("replay", source, "--workers", k, "--out", folder / f"out{k}")[0] for k in (1, 2))
    rows = [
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
