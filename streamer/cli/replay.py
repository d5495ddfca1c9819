"""`volstream replay`."""

import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import partial
from itertools import chain, filterfalse
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

from streamer.cli import alert_lines
from streamer.cli.tables import print_summary
from streamer.cli.terminal import ProgressBar, progress_bar, refuse_overwrite, tell
from streamer.cli.trait_lines import print_traits
from streamer.errors import UserError, suggestion
from streamer.instruments import cash_currency
from streamer.market.holiday_tables import ended_tables, table_ends
from streamer.market.messages import DailyPrice, Message
from streamer.market.positions import Positions
from streamer.published.alerts import Alert
from streamer.published.attention import lacks_of
from streamer.published.limit_uses import passed_in
from streamer.published.records import AnyRecord, GroupRecord, Record
from streamer.report.no_records import MissingRecords
from streamer.report.wording import counted
from streamer.settings import Settings
from streamer.storage.record_file import as_lines
from streamer.storage.record_table import TABLE_ENDINGS, names_a_table
from streamer.text import some, some_lines
from streamer.workers.alongside import alongside
from streamer.workers.compile_ahead import compiling_ahead
from streamer.workers.jobs import Refusal
from streamer.workers.processes import Compilations
from streamer.workers.replay import (
    check_portfolios,
    days_by_book,
    open_session,
    replay,
    stored_books,
    trades_left_out,
    with_parents,
    with_series_of,
)
from streamer.workers.session import Round, Session

_SHOWN_LENGTH = 500
INCOMPLETE = 3
OVER_LIMIT = 4


class ReplayInput(NamedTuple):
    """What the files hold, and the settings with all the series that it needs."""

    messages: Sequence[Message]
    positions: Sequence[Positions]
    settings: Settings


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
    groups: dict[str, GroupRecord] = {}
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
            if result.display.group:
                self.groups[result.name] = result.display.group
            if result.display.latest:
                self.latest[result.name] = result.display.latest


def check_ending(out: Path | None) -> None:
    if out and names_a_table(out) and out.suffix.lower() not in TABLE_ENDINGS:
        raise UserError(
            f"--out cannot write {out.name}; end it in .jsonl, .jsonl.gz, {', '.join(TABLE_ENDINGS)}. "
            "For a summary, use `volstream report --csv`"
        )


def _check_live_file(settings: Settings, sources: Sequence[Path], out: Path | None) -> None:
    if (live := settings.live) is None:
        return
    refuse_overwrite("--live", live, sources)
    if live == Path("-") or names_a_table(live) or (out and out.resolve() == live.resolve()):
        raise UserError("--live needs a file of its own, for JSON Lines: .jsonl or .jsonl.gz")
    if not settings.live_minutes:
        raise UserError("--live has nothing to write while live_minutes is 0")


def sources_of(files: Sequence[Path], settings: Settings) -> list[Path]:
    return [*files, *filter(None, [settings.positions, settings.trades, settings.instruments])]


def replay_files(files: Sequence[Path], settings: Settings, out: Path | None) -> int:
    """Returns the exit status."""
    sources = sources_of(files, settings)
    refuse_overwrite("--out", out, sources)
    check_ending(out)
    _check_live_file(settings, sources, out)
    given = read_input(files, settings)
    return replay_messages(given.messages, given.settings, out, positions=given.positions)


def read_input(files: Sequence[Path], settings: Settings) -> ReplayInput:
    if not (files or settings.positions or settings.trades):
        return ReplayInput((), (), with_series_of((), settings))
    # The readers are slow to import, and `risk --state` needs none.
    from streamer.market.files.positions import dated, read_holdings
    from streamer.market.files.reader import read_prices

    positions = read_holdings(settings, tell, stored_books(settings))
    tell(*some_lines(trades_left_out(positions, settings)))
    settings = with_series_of(positions, settings)
    messages = list(read_prices(files, settings, tell, with_marks=True)) if files else []
    while (relatives := _dropped_relatives(messages, settings)) and Path("-") not in files:
        settings = settings.model_copy(update={"series": (*settings.series, *relatives)})
        messages = list(read_prices(files, settings, lambda _: None, with_marks=True))
    return ReplayInput(messages, dated(positions, messages, tell), settings)


def _dropped_relatives(messages: Sequence[Message], settings: Settings) -> list[str]:
    """What the symbols that are kept come from or turn into, if `symbols` has left that out."""
    conversions = (message for message in messages if isinstance(message, DailyPrice) and message.becomes)
    names = {name for message in conversions for name in (message.symbol, *(message.becomes or ()))}
    return sorted(filterfalse(settings.keeps, names))


def _why_unvalued(messages: Sequence[Message], positions: Sequence[Positions], settings: Settings) -> str | None:
    """Without a state, these prices are all that the positions will ever have."""
    if not positions or settings.state is not None:
        return None
    symbols = sorted({message.symbol for message in messages})
    legs = {leg for message in positions for leg in message.symbols if not cash_currency(leg)}
    if not legs or not legs.isdisjoint(symbols):
        return None
    remedy = "name each file after its symbol, as in IBM.csv" + ", or give --name" * (len(symbols) == 1)
    return f"no position is in a symbol of the prices, which are {some(symbols)}; {remedy}"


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


class Replayed(NamedTuple):
    """A session that has been through all its input, and the round in which it took that."""

    session: Session
    tally: Tally
    accepted: Round


@contextmanager
def replaying(
    given: ReplayInput, out: Path | None = None, each: Callable[[Round], None] = lambda _: None
) -> Iterator[Replayed]:
    """`each` is given every round. The session stays open within."""
    messages, positions, settings = given
    settings = with_parents(positions, settings, {message.symbol for message in messages})
    _check_books(messages, settings, positions)
    tell(*(f"warning: {line}" for line in ended_tables(table_ends(settings))))
    days = days_by_book(messages, settings, positions)
    traded = {message.portfolio for message in positions}.union(settings.parents)
    tally = Tally(sum(days.values()))
    compilations = Compilations()
    with (
        _showing_progress(tally, compilations),
        compiling_ahead(settings, list(days), bool(traded), compilations),
        open_session(settings, list(days), compilations, out, traded) as session,
    ):
        rounds = replay(session, messages, positions)
        accepted = next(rounds)
        for done in chain([accepted], rounds):
            tally.add(done)
            each(done)
        yield Replayed(session, tally, accepted)


def replay_messages(
    messages: Sequence[Message],
    settings: Settings,
    out: Path | None,
    keep: Callable[[AnyRecord], None] = lambda _: None,
    positions: Sequence[Positions] = (),
) -> int:
    """`keep` is given each record. Returns the exit status."""
    piped = out == Path("-")

    def hand_on(done: Round) -> None:
        for record in done.records:
            keep(record)
        if piped:
            sys.stdout.buffer.write(as_lines(done.records))

    with replaying(ReplayInput(messages, positions, settings), None if piped else out, hand_on) as run:
        session, tally, accepted = run
    records = [tally.latest[book] for book in sorted(tally.latest)]
    if records:
        with redirect_stdout(sys.stderr if piped else sys.stdout):
            print_summary(records)
            print_traits([*records, *tally.groups.values()])
        sys.stdout.flush()
    _tell_outcome(tally, MissingRecords(session, messages, accepted), records, out, settings.live)
    ahead = {record.book for record in records if (record.positions_as_of or record.date) > record.date}
    tell(*filter(None, [_why_unvalued(messages, positions, settings)]), *some_lines(session.unmatched()))
    if settings.fail_over_limit and any(map(passed_in, records)):
        return OVER_LIMIT
    portfolios = (result for result in session.last.values() if result.portfolio)
    is_stuck = any(
        result.status.obstacle and result.status.awaited for result in portfolios if result.name not in ahead
    )
    return INCOMPLETE if is_stuck or any(map(lacks_of, records)) else 0


def _cut(message: str) -> str:
    return message if len(message) <= _SHOWN_LENGTH else message[:_SHOWN_LENGTH] + "..."


def tell_refusals(tally: Tally) -> None:
    refusals = dict.fromkeys(f"rejected {_cut(item.message.decode())}: {item.reason}" for item in tally.refusals)
    tell(*some_lines(list(refusals)))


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
    tell(*lines)
    tell_refusals(tally)
    tell(*some_lines(_waiting_models(records)))
    counts = [counted(tally.records, "record") + (f" written to {out}" if out and out != Path("-") else "")]
    counts += [f"{tally.updates:,} live updates written to {live}"] * bool(live)
    repeated = "messages" if any(record.basis for record in records) else "prices"
    counts += alert_lines.counts(tally.alerts)
    counts += [f"{tally.repeats:,} repeated {repeated} ignored"] * bool(tally.repeats)
    tell("; ".join(counts))
