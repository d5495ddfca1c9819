"""The engine in the caller's own process."""

import datetime as dt
import warnings
import weakref
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import msgspec

from streamer.errors import UserError
from streamer.market.calendars import check_calendars
from streamer.market.files.containers.formats import frame_grid
from streamer.market.files.instruments import with_instruments
from streamer.market.files.positions import dated, read_holdings
from streamer.market.files.reader import oldest_first, read_grid, with_marks_among
from streamer.market.holiday_tables import ended_tables, table_ends
from streamer.market.messages import DailyPrice, Message, NotPositive, Rejection, validate
from streamer.market.positions import Positions, validate_positions, word_of
from streamer.market.routing import check_portfolio, is_wanted, ordinary, recipients
from streamer.published import alerts
from streamer.published.records import WITHDRAWN
from streamer.report.no_records import MissingRecords, about_calendar
from streamer.report.risk import risk_report
from streamer.report.risk_request import RiskRequest, settings_for
from streamer.settings import Settings, load
from streamer.workers.replay import check_portfolios, open_session, stored_books, with_parents, with_series_of
from streamer.workers.session import Round, Session
from volstream.risk_frames import RiskFrames, frames_of

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Engine", "Rejection", "UserError", "replay", "risk", "to_frame"]

Record = dict[str, Any]
Alert = dict[str, Any]


class Engine:
    """Takes any setting as a keyword, and a `config` file. Raises UserError for a bad one.

    With `state`, it resumes from that folder and keeps its journal there, as `replay --state` does. It holds the folder
    until `close`, or the end of a `with` block.
    """

    def __init__(self, config: str | Path | None = None, **settings: Any) -> None:
        self._open(load(Path(config) if config else None, **settings))

    def _open(self, settings: Settings, held: Sequence[Positions] = ()) -> None:
        self._settings = with_series_of(held, settings)
        self._settings = with_instruments(self._settings, _warn_of_problems)
        self._settings = with_parents(held, self._settings)
        check_calendars(self._settings)
        for line in ended_tables(table_ends(self._settings)):
            warnings.warn(line, stacklevel=3)
        self._alerts: list[Alert] = []
        self._records: list[Record] = []  # not yet returned
        self._intact = True  # all that is in memory has been committed
        stack = ExitStack()
        self._session = stack.enter_context(open_session(self._settings))
        self._release = weakref.finalize(self, stack.close)

    def push(self, **message: Any) -> list[Record]:
        """Take the fields of one input message, and return the records that it completes. Raises Rejection.

        Push a day's intraday prices and its index before its close, and its positions before its last close.
        """
        if not message.keys().isdisjoint(("positions", "portfolio")) and "symbol" not in message:
            return self._push_positions(message)
        price = self._price_in(message)
        if not is_wanted(price, self._settings):
            return []
        _raise_refusal(self._accept([price], quiet=isinstance(price, DailyPrice), is_last=False))
        if not isinstance(price, DailyPrice):
            return []
        if price.expect_jump is not None:
            return self._advance([price.symbol] * self._settings.has_book(price.symbol))
        books = {book for symbol in recipients(price, self._settings) for book in self._session.books_of(symbol)}
        if price.is_announcement:  # its date may lie ahead, and ends no wait
            today = min([price.date, *filter(None, (self._session.last[book].status.reached for book in books))])
        else:  # nor does a close that is held
            today = self._session.last[price.symbol].status.last_close or price.date
        return self._advance(sorted(books), today)

    def _price_in(self, fields: dict[str, Any]) -> Message:
        """A book that holds the symbol hears of a close that is not positive, although it is rejected."""
        try:
            return validate(fields, in_points=self._settings.in_points)
        except Rejection as reason:
            if price := ordinary(reason, self._settings):
                return price
            if isinstance(reason, NotPositive) and self._session.knows(reason.mark.symbol):
                self._accept([reason.mark], quiet=True)
            raise

    def _push_positions(self, fields: dict[str, Any]) -> list[Record]:
        try:
            message = validate_positions(fields)
        except Rejection as reason:
            word = word_of(reason)
            if word and self._session.knows(word.portfolio) and not self._settings.defines(word.portfolio):
                self._accept([], quiet=True, positions=[word])
            raise
        check_portfolio(message, self._settings)
        self._settings.tree.check([message.portfolio])
        self._settings.learn_terms(message.instruments)
        _raise_refusal(self._accept([], quiet=True, positions=[message]))
        return self._advance(
            [message.portfolio, *self._settings.ancestors_of(message.portfolio)],
            today=self._session.last[message.portfolio].status.reached,
        )

    def what_if(self, book: str, trade: Mapping[str, float]) -> dict[str, Any]:
        """A portfolio's VaR and ES now, and after these changes in quantity. Stores nothing. Raises UserError."""
        try:
            changes = validate_positions({"portfolio": book, "date": dt.date.today(), "positions": trade}).positions
        except Rejection as reason:
            raise UserError(str(reason).replace("positions", "trade", 1)) from None
        if book not in self._session.last:
            self._accept([], quiet=False)
        answer: dict[str, Any] = msgspec.to_builtins(self._session.what_if(book, changes))
        return answer

    def risk(self, **options: Any) -> RiskFrames:
        """What `volstream risk` gives, as frames. The keywords are its options. Stores nothing. Raises UserError."""
        request = RiskRequest.of(options)
        self._accept([], quiet=False)  # opens what the state holds
        return frames_of(risk_report(self._session, request))

    def flush(self) -> list[Record]:
        """The records that wait for more input: of sessions with no close, days that a leg lacks, and older history."""
        self._accept([], quiet=False)  # opens what the state holds
        with self._working():
            self._note(self._session.pause())
        return self._advance(self._session.books)

    def take_alerts(self) -> list[Alert]:
        """The alerts raised since the last call: those in records, and those that belong to none."""
        taken = self._alerts
        self._alerts = []
        return taken

    def close(self) -> None:
        """Save snapshots, which make the next start quick, and let go of the state folder."""
        try:
            if self._release.alive and self._intact:
                self._session.finish()
        finally:
            self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _working(self) -> Iterator[None]:
        if not self._release.alive:
            raise UserError("this engine has been closed")
        if not self._intact:
            raise UserError("this engine was cut short in the middle of a day; close it, and make a new one")
        self._intact = False
        yield
        self._intact = True

    def _note(self, done: Round) -> Round:
        self._alerts += msgspec.to_builtins(done.alerts)
        self._records += msgspec.to_builtins(done.records)
        return done

    def _accept(
        self, prices: Iterable[Message], quiet: bool, positions: Iterable[Positions] = (), is_last: bool = True
    ) -> Round:
        with self._working():
            return self._note(self._session.accept(prices, quiet, positions, is_last))

    def _advance(self, books: Collection[str], today: dt.date | None = None) -> list[Record]:
        with self._working():
            for done in self._session.advance(books, today):
                self._note(done)
        records = self._records
        self._records = []
        return sorted(records, key=lambda record: (record["date"], record["book"]))


def _is_problem(line: str) -> bool:
    return ": rejected " in line or ": warning: " in line


def _warn_of_problems(line: str) -> None:
    if _is_problem(line):
        warnings.warn(line, stacklevel=5)


def _raise_refusal(accepted: Round) -> None:
    for refusal in accepted.refusals:
        if refusal.position is not None:
            raise Rejection(refusal.reason)
        warnings.warn(f"rejected {refusal.message.decode()}: {refusal.reason}", stacklevel=3)


def replay(
    prices: "pd.DataFrame | pd.Series[float]",
    config: str | Path | None = None,
    positions: "pd.DataFrame | str | Path | None" = None,
    trades: "pd.DataFrame | str | Path | None" = None,
    **settings: Any,
) -> list[Record]:
    """The records for a long or wide frame, read as a file would be, and for frames or files of positions and trades.

    Warns of each row that it rejects, of prices that the calendar discards, and of each book that stops short of its
    prices or gets no record, with the cause.
    """
    with _replayed(prices, load(Path(config) if config else None, **settings), positions, trades) as (_, records):
        return records


def risk(
    prices: "pd.DataFrame | pd.Series[float] | None" = None,
    config: str | Path | None = None,
    positions: "pd.DataFrame | str | Path | None" = None,
    trades: "pd.DataFrame | str | Path | None" = None,
    **options: Any,
) -> RiskFrames:
    """What `volstream risk` gives, as frames: from what `replay` takes, or from a `state`, which it does not change.

    The keywords are its options, and any settings. Raises UserError.
    """
    request = RiskRequest.of({name: options.pop(name, None) for name in RiskRequest.model_fields})
    loaded = load(Path(config) if config else None, as_last_run=True, **options)
    has_input = any(given is not None for given in (prices, positions, trades, loaded.positions, loaded.trades))
    with settings_for(request, loaded, has_input) as own, _replayed(prices, own, positions, trades) as (session, _):
        return frames_of(risk_report(session, request))


@contextmanager
def _replayed(
    prices: "pd.DataFrame | pd.Series[float] | None",
    settings: Settings,
    positions: "pd.DataFrame | str | Path | None",
    trades: "pd.DataFrame | str | Path | None",
) -> Iterator[tuple[Session, list[Record]]]:
    """A session that has been through all this input, with its records. Its problems are warned of afterwards."""
    problems: list[str] = []

    def tell(line: str) -> None:
        problems.extend([line] * _is_problem(line))

    held = read_holdings(settings, tell, stored_books(settings), positions, trades)
    check_portfolios(held, settings)
    engine = Engine.__new__(Engine)
    engine._open(settings, held)
    with engine:
        wanted = [] if prices is None else _wanted_in(prices, engine._settings, problems)
        accepted = engine._accept(wanted, quiet=True, positions=dated(held, wanted, problems.append))
        for result in accepted.results:
            problems += [f"rejected {result.name}: {refusal.reason}" for refusal in result.outbox.refusals]
        records = engine.flush()
        yield engine._session, records
        unmatched = engine._session.unmatched()
    raised = msgspec.convert(engine.take_alerts(), list[alerts.Alert])
    missing = MissingRecords(engine._session, wanted, accepted)
    hindrances = [f"{alert.book}: {alert.message}" for alert in raised if about_calendar(alert)]
    hindrances += [f"{name}: {alert.message}" for name, alert in missing.obstacles.items()]
    problems += dict.fromkeys(hindrances)
    problems += [] if prices is None else missing.causes({record["book"] for record in records}, raised)
    for problem in [*problems, *unmatched]:
        warnings.warn(problem, stacklevel=4)


def _wanted_in(prices: "pd.DataFrame | pd.Series[float]", settings: Settings, problems: list[str]) -> list[Message]:
    reading = read_grid(frame_grid(prices), settings)
    problems += [f"rejected {rejection}" for rejection in reading.rejections] + list(reading.warnings)
    wanted = []
    for price in with_marks_among(oldest_first(reading.messages), reading.marks):
        try:
            wanted += [price] if is_wanted(price, settings) else []
        except Rejection as reason:
            problems.append(f"rejected {price.symbol}: {reason}")
    return wanted


def _is_incomplete(record: Record) -> bool:
    """The record of an older release says only which legs have no price."""
    return bool(record.get("incomplete", record.get("gaps", {}).get("unpriced_count")))


def _further_columns(record: Record, entry: dict[str, Any]) -> dict[str, Any]:
    import pandas as pd

    columns: dict[str, Any] = {key: record[key] for key in ("unit", "step", "basis", "pnl", "gross") if key in record}
    columns |= {key: entry[key] for key in ("probability", "excluded") if key in entry}
    columns |= {f"trait_{name}": own["probability"] for name, own in record.get("traits", {}).items()}
    columns["incomplete"] = _is_incomplete(record)
    if record.get("positions_as_of"):
        columns["positions_as_of"] = pd.Timestamp(record["positions_as_of"])
    if "ruin" in record:
        columns["ruin_loss"] = record["ruin"]["loss"]
    return columns


def to_frame(records: Iterable[Record]) -> "pd.DataFrame":
    """One row for each book, date and model, with columns such as `log_score`, `var_1_0.01` and `incomplete`.

    If some book is in points or does not move by days, the columns `unit` and `step` say which is which. `excluded`,
    `ruin_loss` and `positions_as_of` come likewise.
    """
    import pandas as pd

    rows = []
    for record in {(record["book"], record["date"]): record for record in records}.values():
        if record.get("held") == WITHDRAWN:
            continue
        models = record["models"] or ({"pool": {}} if _is_incomplete(record) else {})  # or a filter would miss it
        for name, entry in models.items():
            row = {
                "book": record["book"],
                "date": pd.Timestamp(record["date"]),
                "model": name,
                "return": record.get("return"),
            }
            row |= {key: entry.get(key) for key in ("log_score", "pit", "log_bayes_factor", "mc_error", "weight")}
            for days, forecast in entry.get("forecast", {}).items():
                row[f"sd_{days}"] = forecast.get("sd")
                row |= {
                    f"{measure}_{days}_{level}": loss
                    for measure in ("var", "es", "var_money", "es_money")
                    for level, loss in forecast.get(measure, {}).items()
                }
            rows.append(row | _further_columns(record, entry))
    index = ["book", "date", "model"]
    frame = pd.DataFrame(rows, columns=None if rows else index).fillna({"unit": "percent", "step": "day"})
    return frame.set_index(index).sort_index()
