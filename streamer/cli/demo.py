"""`volstream demo`."""

import asyncio
import datetime as dt
import signal
import sys
import tempfile
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import orjson

from streamer.cli.replay import replay_messages
from streamer.cli.terminal import tell, write_file
from streamer.market import ecb
from streamer.report.evaluate import Question, evaluate
from streamer.report.page import report_page
from streamer.report.records import collect
from streamer.settings import Portfolio, Settings
from streamer.storage.folder import open_state
from streamer.web.board import Board
from streamer.web.metrics import Metrics
from streamer.web.server import serving
from streamer.workers.crew import Crew
from streamer.workers.jobs import Job

_JUDGED_FROM = "2018-07-01"  # once the models have warmed up
_PACED_FROM = dt.date(2019, 12, 1)


def _with_basket(settings: Settings) -> Settings:
    tell(
        "The euro, the pound, the dollar and one of each (BASKET) in zloty: "
        f"ECB reference rates, {ecb.FIRST} to {ecb.LAST}."
    )
    basket = Portfolio(holdings=dict.fromkeys(ecb.SYMBOLS, 1.0))
    return settings.model_copy(update={"portfolio": {"BASKET": basket}, "symbols": (), "state": None})


def print_prices() -> None:
    sys.stdout.buffer.writelines(orjson.dumps(price.fields()) + b"\n" for price in ecb.zloty_rates())


def run_demo(settings: Settings, out: Path | None, html: Path) -> None:
    lines: list[bytes] = []
    replay_messages(ecb.zloty_rates(), _with_basket(settings), out, lines.append)
    records = collect(lines, "the demo", 1, charts=True)
    write_file(html, report_page(records, evaluate(records, Question(_JUDGED_FROM))))


async def _play(settings: Settings, pace: float) -> None:
    if task := asyncio.current_task():
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    board, prices = Board(), ecb.zloty_rates()
    metrics = Metrics(board)
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="volstream-")))
        journal = stack.enter_context(open_state(folder, "the demo"))
        tell(
            f"Watch it at {await stack.enter_async_context(serving(settings, folder, board, metrics))} "
            "and stop it with Ctrl-C."
        )
        crew = Crew(settings, folder, min(settings.workers, 4))
        stack.callback(crew.dismiss)
        books = {
            book: [orjson.dumps(p.fields()) for p in prices if book in settings.books_of(p.symbol)]
            for book in ("BASKET", *ecb.SYMBOLS)
        }
        jobs = [Job(book, messages=messages, pause=True) for book, messages in books.items()]
        while jobs:
            results = await crew.work(jobs)
            await asyncio.to_thread(journal.append, [entry for result in results for entry in result.entries], {})
            for result in results:
                board.show(result)
                metrics.count(result)
            paced = all((result.next_date or ecb.LAST) >= _PACED_FROM for result in results)
            board.not_ready = None
            jobs = [Job(result.book, most_days=1 if paced else 10) for result in results if result.next_date]
            await asyncio.sleep(pace * paced)
        tell(f"The history ends on {ecb.LAST}; the page stays up.")
        await asyncio.Event().wait()


def serve_demo(settings: Settings, pace: float) -> None:
    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(_play(_with_basket(settings), pace))
