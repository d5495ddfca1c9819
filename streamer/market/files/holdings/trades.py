"""From tables of trades to one list for each book and date. A trade that cannot be read costs the whole file."""

import datetime as dt
import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import takewhile

from streamer import limits
from streamer.errors import UserError, shown
from streamer.instruments import InstrumentTerms, terms_in_name
from streamer.market.files.cells.dates import as_text
from streamer.market.files.cells.names import folded, key_of
from streamer.market.files.containers.formats import cell_at
from streamer.market.files.holdings.actions import Action, action_in, action_places, is_outward
from streamer.market.files.holdings.columns import Row
from streamer.market.files.holdings.legs import checked
from streamer.market.files.holdings.listing import Listing
from streamer.market.files.holdings.reading import Key, PositionsReading
from streamer.market.files.holdings.terms import TYPES
from streamer.market.messages import Rejection
from streamer.market.positions import TradeItem, validate_positions
from streamer.settings.reader import ReaderSettings
from streamer.text import some

_READ = (
    "symbol",
    "identifier",
    "name",
    "side",
    "action",
    "quantity",
    "short_quantity",
    "price",
    "status",
    "id",
    "version",
)
_CANCELLING = ("cancel", "bust", "void", "storn", "annul")
_NOT_DONE = (*_CANCELLING, "reject", "pending", "open", "active", "working", "expired", "failed")
_AMENDING = (*_CANCELLING, "amend", "correct", "replace")


def _first_words(text: str) -> str:
    """Without the quantity and the name that may follow."""
    return " ".join(takewhile(lambda word: not word[-1].isdecimal(), text.split()[:2]))


class _TradeRows:
    """Reads the rows of one table."""

    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self.columns = columns = listing.columns
        self.others: Counter[str] = Counter()  # the rows that are no trades, by what they say
        columns.settle_doubts()
        if "quantity" not in columns.places or listing.date_role is None:
            role = "trade_date" if listing.date_role is None else "quantity"
            raise UserError(
                f"its trades have no {role.replace('_', ' ')}; name the column with --columns {role}=HEADING"
            )
        if "average_price" in columns.places and ("price" not in columns.places or "status" in columns.places):
            columns.places["price"] = columns.places["average_price"]  # an order's own price is only its limit
        self.places = action_places(columns)
        self._kind_places = [place for place, own in enumerate(columns.headings) if key_of(own).endswith("type")]
        self._rows = {line: row for line, row in listing.rows.items() if not listing.legs.is_total(row)}

    def _said(self, row: Row) -> tuple[Action | None, str]:
        """A purchase or a sale in any column outranks the vaguer words of another."""
        said = [(action_in(text), text) for place in self.places if (text := as_text(cell_at(row, place)))]
        if said and said[0][0] is None and (action := action_in(name := self.columns.text(row, "name"))) == "corporate":
            return action, name
        deals = (own for own in said if own[0] in ("buy", "sell"))
        return next(deals, None) or next((own for own in said if own[0]), (None, said[0][1] if said else ""))

    @cached_property
    def _signs(self) -> dict[tuple[Action | None, str], list[float]]:
        """Of the quantities, by what is said of them."""
        signs = defaultdict(list)
        for row in self._rows.values():
            if amount := self.columns.figure(row, "quantity") or -abs(
                self.columns.figure(row, "short_quantity") or 0.0
            ):
                action, text = self._said(row)
                signs[action, _first_words(text)].append(math.copysign(1, amount))
        return signs

    @cached_property
    def _cash_role(self) -> str | None:
        """Where nothing else tells sales from purchases, the cash that they bring does."""
        if any(-1.0 in signs for signs in self._signs.values()):
            return None
        for role in ("proceeds", "either", "value"):
            if any(
                (self.columns.figure(row, role) or 0.0) < 0
                for row in self._rows.values()
                if self.columns.figure(row, "quantity")
            ):
                return role
        if any(re.fullmatch(r"debit|credit|soll|haben", folded(heading)) for heading in self.columns.headings):
            raise UserError("its quantities have no sign, and no column says buy and sell; add one")
        deals = [row for row in self._rows.values() if self.columns.figure(row, "quantity")]
        words = {self._said(row)[1] for row in deals} - {""}
        for place in self._kind_places:
            kinds = {text for row in deals if key_of(text := as_text(cell_at(row, place))) not in (*TYPES, "")}
            words |= kinds if len(kinds) > 1 else set()
        if words:
            raise UserError(
                f"{some(sorted(map(shown, words)))} may be purchases or sales; write buy and sell, or signs"
            )
        self.columns.warnings.append("no quantity is negative, and no column says sell, so every row is a purchase")
        return None

    def _signed(self, row: Row, amount: float, action: Action | None, text: str) -> float | None:
        """None where the words are not known. A sign against the file's own custom takes a trade back."""
        if action in ("buy", "sell"):
            custom = 1.0 if sum(self._signs[action, _first_words(text)]) >= 0 else -1.0
            return amount * custom * (1.0 if action == "buy" else -1.0)
        if action:
            kinds = (as_text(cell_at(row, place)) for place in self._kind_places)
            return -abs(amount) if any(map(is_outward, (text, *kinds))) else amount
        if any(said in ("buy", "sell") for said, _ in self._signs):
            return None
        is_purchase = self._cash_role is None or (self.columns.figure(row, self._cash_role) or 0.0) <= 0
        return amount if is_purchase else -amount

    def _trade(self, row: Row) -> tuple[TradeItem, InstrumentTerms | None] | None:
        """Raises Rejection."""
        columns = self.columns
        if columns.is_too_wide(row):
            raise Rejection(columns.too_wide)
        action, text = self._said(row)
        is_cash = (
            action not in ("buy", "sell")
            and self.listing.legs.cash_in(row)
            and not columns.text(row, "symbol").startswith("cash:")
        )
        amount = None if action == "income" or is_cash else columns.quantity(row)
        if (
            amount is None
            and action in ("buy", "sell")
            and columns.text(row, "symbol")
            and columns.figure(row, "price")
        ):
            raise Rejection(f"the trade in {columns.text(row, 'symbol')} has no quantity")
        if not amount or not (action in ("buy", "sell") or self.listing.legs.identity(row)):
            what = "" if action in ("buy", "sell") else _first_words(text or columns.text(row, "name"))
            self.others[what or "no quantity"] += 1
            return None
        symbol, terms = self.listing.legs.leg(row)
        known = terms_in_name(symbol) or terms
        if known and known.type == "option" and known.expiry and action not in ("buy", "sell") and self.places:
            self.others["an option's end"] += 1  # it leaves the book at its expiry
            return None
        if (signed := self._signed(row, amount, action, text)) is None:
            return TradeItem(symbol=checked(f"{symbol} ({text or 'neither bought nor sold'})"), quantity=amount), None
        price = columns.figure(row, "price") if action not in ("corporate", "transfer") else None
        time = self.listing.dates.time(row)
        trade = TradeItem(
            id=columns.text(row, "id")[-limits.SYMBOL_LENGTH :] or (f"{time:%H:%M:%S} {signed:.15g}" if time else None),
            symbol=symbol,
            quantity=signed,
            price=(price if terms and terms.is_future else price and abs(price)) or None,
            timestamp=time if time and time.tzinfo else None,
            corporate_action=action == "corporate",
        )
        return trade, terms

    def add_to(self, books: dict[Key, list[tuple[TradeItem, InstrumentTerms | None]]], name: str) -> None:
        listing = self.listing
        amends = self.columns.heading("id") and {"status", "version"} & self.columns.places.keys()
        rows = sorted(
            self._rows.items(),
            key=lambda item: (self.columns.figure(item[1], "version") or 0.0, self._is_amendment(item[1])),
        )
        seen: Counter[Hashable] = Counter()
        for line, row in rows:
            try:
                found = self._trade(row)
            except (Rejection, ValueError) as reason:
                raise UserError(f"{listing.where(line)}: {reason}") from None
            if found is None:
                continue
            trade, terms = found
            own = books[Key(listing.date(line), listing.portfolio(line, name))]
            if amends and trade.id and (self._is_amendment(row) or self.columns.figure(row, "version")):
                own[:] = [earlier for earlier in own if earlier[0].identity != trade.identity]
            if trade.id and not self.columns.text(row, "id"):  # equal fills of one second
                seen[trade.identity, listing.date(line)] += 1
                trade = trade.model_copy(update={"id": f"{trade.id} {seen[trade.identity, listing.date(line)]}"})
            if self._is_undone(row):
                self.others[self.columns.text(row, "status")] += 1
                trade = TradeItem(symbol=trade.symbol, quantity=0, id=trade.id if amends else None)
            own.append((trade, terms))

    def _is_undone(self, row: Row) -> bool:
        """An order that was cancelled may have been filled in part."""
        status = folded(self.columns.text(row, "status"))
        return status.startswith(_NOT_DONE) and "fill" not in folded(self.columns.heading("quantity"))

    def _is_amendment(self, row: Row) -> bool:
        return folded(self.columns.text(row, "status")).startswith(_AMENDING)


def trades_in(listings: Sequence[Listing], settings: ReaderSettings) -> PositionsReading:
    """Of one sheet. Raises UserError."""
    grid = listings[0].table.grid
    reading = PositionsReading(grid.name, understood=[grid.format])
    books: dict[Key, list[tuple[TradeItem, InstrumentTerms | None]]] = defaultdict(list)
    others: Counter[str] = Counter()
    for table in map(_TradeRows, listings):
        table.add_to(books, settings.account or grid.stem)
        others += table.others
        reading.understood += table.listing.notes(_READ, table.places)
        reading.warnings += table.columns.warnings
    if others:
        named = [f"{count:,} of {shown(what)}" for what, count in others.most_common()]
        reading.understood.append(f"{others.total():,} rows are no trades: {some(named, 8)}")
    reading.is_named_by_file = not (settings.account or any(listing.owner_places for listing in listings))
    for key, found in books.items():
        trades = sorted(
            (trade for trade, _ in found if trade.quantity or trade.id),
            key=lambda own: own.timestamp or dt.datetime.max.replace(tzinfo=dt.UTC),
        )
        fields = {"portfolio": key.portfolio, "date": key.date, "trades": trades, "correction": settings.replace_trades}
        try:
            message = validate_positions(fields)
        except Rejection as reason:
            raise UserError(f"the trades of {key.date}: {reason}") from None
        reading.add(message.model_copy(update={"instruments": {own.symbol: terms for own, terms in found if terms}}))
    return reading
