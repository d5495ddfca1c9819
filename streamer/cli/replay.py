"""`volstream replay`."""

import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from streamer.cli.tables import print_summary
from streamer.cli.terminal import Bar, progress_bar, refuse_overwrite, tell
from streamer.errors import UserError, suggestion
from streamer.market.files.reader import read_prices
from streamer.market.messages import Message
from streamer.published.alerts import Alert
from streamer.published.records import Record
from streamer.settings import Settings
from streamer.storage.record_file import as_lines
from streamer.workers.jobs import Refusal
from streamer.workers.processes import Compilations
from streamer.workers.replay import days_by_book, open_session, replay
from streamer.workers.session import Round

_SHOWN = 10
_ABOUT_THE_DATA = ("suspect_price", "suspect_date", "stale_feed", "portfolio_worthless")


@dataclass
class Tally:
    """How far a replay has got."""

    expected: int  # about how many days there are to step
    days: int = 0
    records: int = 0
    repeats: int = 0
    refusals: list[Refusal] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    latest: dict[str, Record] = field(default_factory=dict)

    def add(self, done: Round) -> None:
        self.refusals += done.refusals
        self.alerts += done.alerts
        for result in done.results:
            self.days += len(result.step_seconds)
            self.records += len(result.records)
            self.repeats += result.repeats
            if result.latest:
                self.latest[result.name] = result.latest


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


@contextmanager
def _showing_progress(tally: Tally, compilations: Compilations) -> Iterator[None]:
    """From a thread, since a round may spend a minute compiling."""
    finished = threading.Event()

    def watch(bar: Bar) -> None:
        compiled = 0
        while not finished.wait(0.5):
            if compilations.count and not compiled:
                tell("compiling kernels; later starts reuse them")
            compiling = compilations.count > compiled or (compiled and not tally.days)
            compiled = compilations.count
            label = f"compiling kernels, once ({compiled} so far)" if compiling else "replaying"
            bar.show(label, tally.days, tally.expected - tally.repeats)

    with progress_bar("replaying", 0) as bar:
        watcher = threading.Thread(target=watch, args=(bar,), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            finished.set()
            watcher.join()


def replay_messages(
    messages: Sequence[Message], settings: Settings, out: Path | None, keep: Callable[[Record], None] = lambda _: None
) -> None:
    """`keep` is given each record."""
    check_books(messages, settings)
    days = days_by_book(messages, settings)
    tally = Tally(sum(days.values()))
    compilations = Compilations()
    piped = out == Path("-")
    with (
        _showing_progress(tally, compilations),
        open_session(settings, list(days), compilations, None if piped else out) as session,
    ):
        for done in replay(session, messages):
            tally.add(done)
            for record in done.records:
                keep(record)
            if piped:
                sys.stdout.buffer.write(as_lines(done.records))
    records = [tally.latest[book] for book in sorted(tally.latest)]
    if records:
        print_summary(records, sys.stderr if piped else None)
        sys.stdout.flush()
    _tell_outcome(tally, records, out)


def _tell_some(lines: Sequence[str]) -> None:
    for line in lines[:_SHOWN]:
        tell(line)
    if len(lines) > _SHOWN:
        tell(f"... and {len(lines) - _SHOWN:,} more")


def _tell_outcome(tally: Tally, records: Sequence[Record], out: Path | None) -> None:
    tell("")
    _tell_some(list(dict.fromkeys(f"rejected {item.message.decode()}: {item.reason}" for item in tally.refusals)))
    _tell_some([f"{a.book} {a.date}: {a.message}" for a in tally.alerts if a.type in _ABOUT_THE_DATA])
    _tell_some(
        [f"{r.book}: {model} has not started: {why}" for r in records for model, why in (r.waiting or {}).items()]
    )
    counts = [f"{tally.records:,} records" + (f" written to {out}" if out and out != Path("-") else "")]
    counts += [f"{count:,} {kind}" for kind, count in Counter(alert.type for alert in tally.alerts).most_common()]
    counts += [f"{tally.repeats:,} repeated prices ignored"] * bool(tally.repeats)
    tell("; ".join(counts))
