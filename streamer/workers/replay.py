"""A session over a finished list of prices."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import pairwise
from pathlib import Path

from streamer.engine.events import Configured, RowsRead, Stated, TradesListed
from streamer.engine.fixed_settings import opens_a_parent, opens_by_message
from streamer.errors import UserError
from streamer.instruments import BookTerms, InstrumentTerms
from streamer.journal_event import Event
from streamer.market.messages import DailyPrice, Message, Rejection
from streamer.market.positions import Positions
from streamer.market.routing import check_portfolio
from streamer.settings import Settings, keep_config
from streamer.storage.entries import decode
from streamer.storage.folder import open_state
from streamer.storage.journal import Journal
from streamer.storage.record_file import RecordFile
from streamer.storage.record_table import record_output
from streamer.trades import merged_trades
from streamer.valuation.daybook import Trade
from streamer.workers.processes import Compilations, WorkerDied, WorkerProcesses
from streamer.workers.session import InProcess, Round, Session, Workers


def _stored(
    settings: Settings, *kinds: str, names: Collection[str] | None = None, having: bytes = b""
) -> list[tuple[str, Event]]:
    """The state's events of these kinds, each with its series or book: any, or those named. There may be no state.

    Only those `having` some text are decoded, since statements are long.
    """
    if not (settings.state and (settings.state / "journal.sqlite").is_file()):
        return []
    with closing(Journal(settings.state)) as journal:
        names = journal.sorted_names() if names is None else names
        entries = (entry for name in names for entry in journal.entries(name, *kinds))
        return [(entry.book, decode(entry.body)) for entry in entries if having in entry.body]


def _stored_terms(settings: Settings) -> Iterator[dict[str, InstrumentTerms]]:
    for _, event in _stored(settings, "positions", "trades", "configured", having=b'"instruments"'):
        assert isinstance(event, Stated | TradesListed | Configured)
        yield {symbol: InstrumentTerms(**terms) for symbol, terms in event.instruments.items()}


def stored_books(settings: Settings) -> list[str]:
    """The portfolios in the state whose positions come as messages."""
    if not settings.trades:
        return []
    return [name for name, event in _stored(settings, "opened") if opens_by_message(event)]


def trades_left_out(positions: Sequence[Positions], settings: Settings) -> list[str]:
    """Of the dates that these list again: the stored trades that they do not repeat, and which stand."""
    lists = [message for message in positions if message.trades is not None and not message.correction]
    if not lists:
        return []
    stored: dict[tuple[str, dt.date], list[Trade]] = defaultdict(list)
    for name, event in _stored(settings, "trades", names={message.portfolio for message in lists}):
        assert isinstance(event, TradesListed)
        earlier = () if event.correction else stored[name, event.date]
        stored[name, event.date] = merged_trades(earlier, event.trades)
    return [
        f"warning: {message.portfolio} also keeps its earlier trade of {own.quantity:g} {own.symbol} "
        f"on {message.date}; if this list is all of that date's, give --replace-trades"
        for message in lists
        for own in stored[message.portfolio, message.date]
        if own.quantity
        and not any(
            own.symbol == new.symbol and (own.id or own.quantity) == (new.id or new.quantity)
            for new in message.trades or ()
        )
    ]


def with_series_of(positions: Sequence[Positions], settings: Settings) -> Settings:
    """It has learnt the terms in these positions and in the state, and `symbols` leaves out no price that they need."""
    settings = settings.model_copy()
    for terms in [*_stored_terms(settings), *(message.instruments for message in positions)]:
        settings.learn_terms(terms)
    if not settings.symbols:
        return settings
    needed = {symbol for message in positions for symbol in message.symbols}
    for _, event in _stored(settings, "positions", "trades", "rows_read"):
        needed.update([*event.positions, *event.values] if isinstance(event, Stated) else ())
        needed.update([trade.symbol for trade in event.trades] if isinstance(event, TradesListed) else ())
        needed.update(event.rows if isinstance(event, RowsRead) else ())
    return settings.model_copy(update={"series": (*settings.series, *sorted(needed))})


def with_parents(positions: Sequence[Positions], settings: Settings, symbols: Collection[str] = ()) -> Settings:
    """With those that the files of these positions name, and those in the state, unless the config has their children.

    Raises UserError for a cycle, or a desk that would count twice.
    """
    desks = {message.portfolio for message in positions}
    taken = desks.union(symbols, settings.portfolio, settings.group, *(message.symbols for message in positions))
    children = _stored_children(settings)
    for message in positions:
        for parent, child in pairwise([*(name for name in message.owners if name not in taken), message.portfolio]):
            children[parent] = sorted({*children.get(parent, ()), child})
    books = dict(settings.book)
    for name, own in children.items():
        given = books[name].model_dump(exclude_unset=True) if name in books else {}
        books[name] = BookTerms(**{"children": own} | given)
    settings = settings.model_copy(update={"book": books})
    settings.tree.check(desks)
    return settings


def _stored_children(settings: Settings) -> dict[str, list[str]]:
    parents = [name for name, event in _stored(settings, "opened") if opens_a_parent(event)]
    events = _stored(settings, "configured", names=parents)
    return {name: own.book["children"] for name, own in events if isinstance(own, Configured) and own.book}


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
    if clashes := sorted(dates.keys() & {*settings.defined_books, *starts}):
        raise UserError(f"{clashes[0]} is the name of a portfolio and of a symbol in the prices")
    if clashes := sorted(dates.keys() & settings.group.keys()):
        raise UserError(f"{clashes[0]} is the name of a group and of a symbol in the prices")
    days = {name: min(len(dates.get(leg, ())) for leg in held.legs) for name, held in settings.portfolio.items()}
    days |= {symbol: len(own) for symbol, own in dates.items() if settings.has_book(symbol)}
    all_dates = set().union(*dates.values())
    days |= {name: sum(date >= start for date in all_dates) for name, start in starts.items()}
    first = min(starts.values(), default=dt.date.min)
    days |= dict.fromkeys(settings.parents, sum(date >= first for date in all_dates))
    reached = max(all_dates, default=dt.date.min)
    count = sum(not settings.has_expired(name, reached) for name in days)
    if count > settings.max_books:
        raise UserError(f"the prices make {count} books, beyond the max_books limit of {settings.max_books}")
    if dates and not (days or settings.state or settings.portfolios_only or settings.symbols):
        raise UserError(
            "the prices are all of contracts, which get no book; give --positions, or name some in --symbols"
        )
    if not days and not settings.state:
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
        keep_config(settings)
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
    session.finish()
