"""`volstream replay`."""

import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import partial
from itertools import chain
from pathlib import Path

from msgspec import Struct

from streamer.cli import alert_lines
from streamer.cli.tables import print_summary
from streamer.cli.terminal import ProgressBar, progress_bar, refuse_overwrite, tell
from streamer.errors import UserError, suggestion
from streamer.market.files.positions import read_positions
from streamer.market.files.reader import read_prices
from streamer.market.messages import DailyPrice, Message
from streamer.market.positions import Positions
from streamer.published.alerts import Alert
from streamer.published.records import Record
from streamer.report.no_records import MissingRecords
from streamer.report.wording import counted
from streamer.settings import Settings
from streamer.storage.record_file import as_lines
from streamer.text import some, some_lines
from streamer.workers.alongside import alongside
from streamer.workers.compile_ahead import compiling_ahead
from streamer.workers.jobs import Refusal
from streamer.workers.processes import Compilations
from streamer.workers.replay import check_portfolios, days_by_book, open_session, replay, with_series_of
from streamer.workers.session import Round

_SHOWN_LENGTH = 500


class Tally(Struct):
    """How far a replay has got."""

    expected: int  # about how many days there are to step
    days: int = 0
    records: int = 0
    updates: int = 0
    repeats: int = 0
    refusals: list[Refusal] = []
    alerts: list[Alert] = []
    latest: dict[str, Record] = {}
    published: set[str] = set()  # the books that this run gave a record

    def add(self, done: Round) -> None:
        self.refusals += done.refusals
        self.alerts += done.alerts
        for result in done.results:
            self.days += len(result.effort.step_seconds)
            self.records += len(result.outbox.records)
            self.updates += len(result.outbox.updates)
            self.repeats += result.effort.repeats
            if result.outbox.records:
                self.published.add(result.name)
            if result.display.latest:
                self.latest[result.name] = result.display.latest


def _check_live_file(settings: Settings, sources: Sequence[Path], out: Path | None) -> None:
    if (live := settings.live) is None:
        return
    refuse_overwrite("--live", live, sources)
    if live == Path("-") or live.suffix == ".parquet" or (out and out.resolve() == live.resolve()):
        raise UserError("--live needs a file of its own, for JSON Lines: .jsonl or .jsonl.gz")
    if not settings.live_minutes:
        raise UserError("--live has nothing to write while live_minutes is 0")


def replay_files(files: Sequence[Path], settings: Settings, out: Path | None) -> None:
    sources = [*files, *filter(None, [settings.positions])]
    refuse_overwrite("--out", out, sources)
    _check_live_file(settings, sources, out)
    positions = read_positions(settings.positions, settings, tell) if settings.positions else []
    settings = with_series_of(positions, settings)
    replay_messages(list(read_prices(files, settings, tell)), settings, out, positions=positions)


def _why_unvalued(messages: Sequence[Message], positions: Sequence[Positions], settings: Settings) -> str | None:
    """Without a state, these prices are all that the positions will ever have."""
    if not positions or settings.state is not None:
        return None
    symbols = sorted({message.symbol for message in messages})
    if {leg for message in positions for leg in message.positions}.isdisjoint(symbols):
        remedy = "name each file after its symbol, as in IBM.csv" + ", or give --name" * (len(symbols) == 1)
        return f"no position is in a symbol of the prices, which are {some(symbols)}; {remedy}"
    last = max((message.date for message in messages if isinstance(message, DailyPrice)), default=None)
    if last and last < (first := min(message.date for message in positions)):
        return f"the positions start on {first}, after the last close; date them {last} for their risk from that close"
    return None


def _check_books(messages: Sequence[Message], settings: Settings, positions: Sequence[Positions]) -> None:
    check_portfolios(positions, settings)
    symbols = {message.symbol for message in messages}
    may_trade = positions or settings.portfolios_only or any(held.on_gross for held in settings.portfolio.values())
    if not may_trade and not any(settings.bank(book) for book in [*symbols, *settings.portfolio]):
        raise UserError(f"{', '.join(settings.models)} runs on portfolios only; define one with --portfolio NAME=A,B,C")
    for name, portfolio in settings.portfolio.items():
        for leg in [] if portfolio.on_gross else portfolio.legs:
            if leg not in symbols and settings.state is None:
                tell(f"portfolio {name} cannot start: its leg {leg} is not in the prices{suggestion(leg, symbols)}")


@contextmanager
def _showing_progress(tally: Tally, compilations: Compilations) -> Iterator[None]:
    """From a thread, since a round may spend a minute compiling."""

    def watch(bar: ProgressBar, finished: threading.Event) -> None:
        compiled = 0
        while not finished.wait(0.5):
            if compilations.count and not compiled:
                tell("compiling kernels; later starts reuse them")
            compiling = compilations.count > compiled or (compiled and not tally.days)
            compiled = compilations.count
            label = f"compiling kernels, once ({compiled} so far)" if compiling else "replaying"
            bar.show(label, tally.days, tally.expected - tally.repeats)

    with progress_bar("replaying", 0) as bar, alongside(partial(watch, bar)):
        yield


def replay_messages(
    messages: Sequence[Message],
    settings: Settings,
    out: Path | None,
    keep: Callable[[Record], None] = lambda _: None,
    positions: Sequence[Positions] = (),
) -> None:
    """`keep` is given each record."""
    _check_books(messages, settings, positions)
    days = days_by_book(messages, settings, positions)
    traded = {message.portfolio for message in positions}
    tally = Tally(sum(days.values()))
    compilations = Compilations()
    piped = out == Path("-")
    with (
        _showing_progress(tally, compilations),
        compiling_ahead(settings, list(days), bool(traded), compilations),
        open_session(settings, list(days), compilations, None if piped else out, traded) as session,
    ):
        rounds = replay(session, messages, positions)
        accepted = next(rounds)
        for done in chain([accepted], rounds):
            tally.add(done)
            for record in done.records:
                keep(record)
            if piped:
                sys.stdout.buffer.write(as_lines(done.records))
    records = [tally.latest[book] for book in sorted(tally.latest)]
    if records:
        with redirect_stdout(sys.stderr if piped else sys.stdout):
            print_summary(records)
        sys.stdout.flush()
    _tell_outcome(tally, MissingRecords(session, messages, accepted), records, out, settings.live)
    if cause := _why_unvalued(messages, positions, settings):
        if not tally.records:
            raise UserError(cause)
        tell(cause)


def _cut(message: str) -> str:
    return message if len(message) <= _SHOWN_LENGTH else message[:_SHOWN_LENGTH] + "..."


def _waiting_models(records: Sequence[Record]) -> list[str]:
    books = defaultdict(list)
    for record in records:
        for model, why in (record.waiting or {}).items():
            books[model, why].append(record.book)
    return [f"{some(names)}: {model} is not running: {why}" for (model, why), names in books.items()]


def _tell_outcome(
    tally: Tally, missing: MissingRecords, records: Sequence[Record], out: Path | None, live: Path | None
) -> None:
    # No alert of this run tells of an obstacle that an earlier run raised, or of that of a leg that has no book.
    told = {alert.message for alert in tally.alerts}
    standing = [f"{name}: {alert.message}" for name, alert in missing.obstacles.items() if alert.message not in told]
    lines = ["", *some_lines(standing), *some_lines(missing.causes(tally.published, tally.alerts))]
    if tally.alerts:
        lines.append("Alerts along the way, each as of its date. `report` says what still needs attention.")
        lines += alert_lines.most_urgent_first(tally.alerts)
    refusals = dict.fromkeys(f"rejected {_cut(item.message.decode())}: {item.reason}" for item in tally.refusals)
    tell(*lines, *some_lines(list(refusals)), *some_lines(_waiting_models(records)))
    counts = [counted(tally.records, "record") + (f" written to {out}" if out and out != Path("-") else "")]
    counts += [f"{tally.updates:,} live updates written to {live}"] * bool(live)
    repeated = "messages" if any(record.basis for record in records) else "prices"
    counts += alert_lines.counts(tally.alerts)
    counts += [f"{tally.repeats:,} repeated {repeated} ignored"] * bool(tally.repeats)
    tell("; ".join(counts))
