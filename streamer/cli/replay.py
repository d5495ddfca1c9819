"""`volstream replay`."""

import asyncio
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import orjson

from streamer.cli.tables import print_summary
from streamer.cli.terminal import progress_bar, refuse_overwrite, tell
from streamer.errors import UserError, suggestion
from streamer.market.files.reader import read_prices
from streamer.market.messages import Message
from streamer.settings import Settings
from streamer.workers.replay import Tally, replay

_SHOWN = 10
_ABOUT_THE_DATA = ("suspect_price", "suspect_date", "stale_feed", "portfolio_worthless")


def replay_files(files: Sequence[Path], settings: Settings, out: Path | None) -> None:
    refuse_overwrite("--out", out, files)
    replay_messages(read_prices(files, settings, tell), settings, out)


def check_books(messages: Sequence[Message], settings: Settings) -> None:
    symbols = {message.symbol for message in messages}
    if not any(settings.bank(book) for book in [*symbols, *settings.portfolio]):
        raise UserError(f"{', '.join(settings.models)} runs on portfolios only; define one with --portfolio NAME=A,B,C")
    for name, portfolio in settings.portfolio.items():
        for leg in portfolio.legs:
            if leg not in symbols and settings.state is None:
                tell(f"portfolio {name} cannot start: its leg {leg} is not in the prices{suggestion(leg, symbols)}")


def replay_messages(
    messages: Sequence[Message], settings: Settings, out: Path | None, keep: Callable[[bytes], None] | None = None
) -> None:
    check_books(messages, settings)
    tally, piped = Tally(), out == Path("-")

    def each(record: bytes) -> None:
        if piped:
            sys.stdout.buffer.write(record + b"\n")
        if keep is not None:
            keep(record)

    async def watched() -> None:
        task = asyncio.create_task(replay(messages, settings, tally, None if piped else out, each))
        compiled = 0
        with progress_bar("replaying", 0) as bar:
            while not (await asyncio.wait([task], timeout=0.5))[0]:
                if tally.compiled and not compiled:
                    tell("compiling kernels; later starts reuse them")
                compiling, compiled = tally.compiled > compiled or (compiled and not tally.days), tally.compiled
                bar.show(
                    f"compiling kernels, once ({compiled} so far)" if compiling else "replaying",
                    tally.days,
                    tally.expected,
                )
        task.result()

    asyncio.run(watched())
    records = [orjson.loads(record) for _, record in sorted(tally.latest.items())]
    if records:
        print_summary(records, sys.stderr if piped else None)
        sys.stdout.flush()
    _tell_outcome(tally, records, out)


def _tell_some(lines: Sequence[str]) -> None:
    for line in lines[:_SHOWN]:
        tell(line)
    if len(lines) > _SHOWN:
        tell(f"... and {len(lines) - _SHOWN:,} more")


def _tell_outcome(tally: Tally, records: Sequence[dict[str, Any]], out: Path | None) -> None:
    tell("")
    _tell_some(list(dict.fromkeys(f"rejected {message.decode()}: {reason}" for message, reason in tally.rejections)))
    _tell_some([f"{a['book']} {a['date']}: {a['message']}" for a in tally.alerts if a["type"] in _ABOUT_THE_DATA])
    _tell_some(
        [f"{r['book']}: {model} has not started: {why}" for r in records for model, why in r.get("waiting", {}).items()]
    )
    counts = [f"{tally.records:,} records" + (f" written to {out}" if out and out != Path("-") else "")]
    counts += [f"{count:,} {kind}" for kind, count in Counter(alert["type"] for alert in tally.alerts).most_common()]
    counts += [f"{tally.repeats:,} repeated prices ignored"] * bool(tally.repeats)
    tell("; ".join(counts))
