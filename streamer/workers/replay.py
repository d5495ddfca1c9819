"""A session over a finished list of prices."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from streamer.engine.events import Stated
from streamer.errors import UserError
from streamer.market.messages import DailyPrice, Message, Rejection
from streamer.market.positions import Positions
from streamer.market.routing import check_portfolio
from streamer.settings import Settings
from streamer.storage.folder import open_state
from streamer.storage.journal import Journal
from streamer.storage.record_file import RecordFile
from streamer.storage.record_table import record_output
from streamer.valuation.instruments import Instruments
from streamer.workers.processes import Compilations, WorkerDied, WorkerProcesses
from streamer.workers.session import InProcess, Round, Session, Workers


def with_series_of(positions: Sequence[Positions], settings: Settings) -> Settings:
    """So that `symbols` leaves out no price that these positions need, or those in the state."""
    if not settings.symbols:
        return settings
    held = defaultdict[str, set[str]](set)
    if settings.state and (settings.state / "journal.sqlite").is_file():
        with closing(Journal(settings.state)) as journal:
            for book, event in ((name, e) for name in journal.names() for e in journal.events(name, "positions")):
                held[book].update(event.positions if isinstance(event, Stated) else ())
    for message in positions:
        held[message.portfolio].update(message.positions)
    needed = {series for book, legs in held.items() for series in Instruments(book, settings).series_of(tuple(legs))}
    return settings.model_copy(update={"series": (*settings.series, *sorted(needed))})


def check_portfolios(positions: Sequence[Positions], settings: Settings) -> None:
    try:
        for message in positions:
            check_portfolio(message, settings)
    except Rejection as reason:
        raise UserError(str(reason)) from None


def days_by_book(prices: Sequence[Message], settings: Settings, positions: Sequence[Positions]) -> dict[str, int]:
    """About how many days each book has to step. Raises UserError if the prices cannot be replayed."""
    dates = defaultdict(set)
    for price in prices:
        dates[price.symbol].add(price.date if isinstance(price, DailyPrice) else price.timestamp.date())
    starts = {message.portfolio: message.date for message in sorted(positions, key=lambda m: m.date, reverse=True)}
    if clashes := sorted(dates.keys() & {*settings.portfolio, *starts}):
        raise UserError(f"{clashes[0]} is the name of a portfolio and of a symbol in the prices")
    days = {name: min(len(dates.get(leg, ())) for leg in held.legs) for name, held in settings.portfolio.items()}
    days |= {symbol: len(own) for symbol, own in dates.items() if settings.has_book(symbol)}
    all_dates = set().union(*dates.values())
    days |= {name: sum(date >= start for date in all_dates) for name, start in starts.items()}
    if len(days) > settings.max_books:
        raise UserError(f"the prices make {len(days)} books, beyond the max_books limit of {settings.max_books}")
    if not days and not (dates and settings.state):
        raise UserError(
            "there is no portfolio; give --positions or --portfolio" if dates else "there are no prices to replay"
        )
    return days


@contextmanager
def open_session(
    settings: Settings,
    books: Sequence[str] = (),
    compilations: Compilations | None = None,
    out: Path | None = None,
    portfolios: Collection[str] = (),
) -> Iterator[Session]:
    """With as many workers as these books can use, and the state folder if one is set."""
    with ExitStack() as stack:
        journal = stack.enter_context(open_state(settings.state, "replay")) if settings.state else None
        workers: Workers
        if compilations is None or (size := min(settings.workers, len(books))) <= 1:
            if compilations:
                compilations.watch()
            workers = stack.enter_context(closing(InProcess(settings, settings.state)))
        else:
            processes = stack.enter_context(closing(WorkerProcesses(settings, settings.state, size, compilations)))
            processes.reserve(books, portfolios)
            workers = processes
        file = stack.enter_context(record_output(out, settings, journal)) if out else None
        live = stack.enter_context(closing(RecordFile(settings.live, journal))) if settings.live else None
        try:
            yield Session(settings, workers, journal, file, live)
        except WorkerDied:
            raise UserError(
                "a worker process died, perhaps for want of memory; with --state, run again to resume"
            ) from None


def replay(session: Session, prices: Sequence[Message], positions: Sequence[Positions] = ()) -> Iterator[Round]:
    """Take all the prices and positions, and then every book through all its days."""
    yield session.accept(prices, quiet=True, positions=positions)
    yield from session.advance(session.books)
    session.save()
