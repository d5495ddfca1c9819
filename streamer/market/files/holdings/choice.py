"""Which of a sheet's tables are its holdings, or its trades."""

import re
from collections import defaultdict
from collections.abc import Sequence

from streamer.errors import UserError, shown
from streamer.market.files.cells.names import folded
from streamer.market.files.containers.formats import Grid
from streamer.market.files.holdings.grids import place_of
from streamer.market.files.holdings.listing import Listing
from streamer.market.files.holdings.reading import PositionsReading
from streamer.market.files.holdings.statements import statements_in
from streamer.market.files.holdings.tables import AMOUNTS, IDENTITIES, FoundTable, has_amounts, tables_in
from streamer.market.files.holdings.trades import trades_in
from streamer.settings.reader import ReaderSettings
from streamer.text import some

_SECTIONS = {False: re.compile(r"position|holding|bestand"), True: re.compile(r"^(trades|transaktionen|transactions)")}


class NoPositions(UserError):
    """The sheet has no table of the kind that is wanted, which another sheet may have."""


def _what_is_missing(grid: Grid, tables: Sequence[FoundTable]) -> UserError:
    if not any(cell != "" for row in grid.rows for cell in row):
        return NoPositions("it is empty")
    if empty := next((table for table in tables if table.lists_amounts), None):
        return NoPositions(f"its table {shown(empty.name)} has no rows with an amount")
    best = max(tables, key=lambda table: len(set(table.roles) - {None}), default=None)
    if best is None or not any(best.roles):
        return NoPositions(
            "it has no header that is known, such as date,portfolio,symbol,quantity; "
            "add one, or name its columns with --columns symbol=HEADING,quantity=HEADING"
        )
    needed = {"symbol": IDENTITIES, "quantity": AMOUNTS}
    missing = [role for role, roles in needed.items() if set(best.roles).isdisjoint(roles)]
    # A sheet that lacks only one is meant as positions, and must not be skipped like a cover sheet.
    kind = UserError if len(missing) == 1 and "date" in best.roles else NoPositions
    flag = ",".join(f"{role}=HEADING" for role in missing)
    headings = some([shown(heading) for heading in best.headings if heading], 30)
    return kind(f"it has no {' or '.join(missing)} among its headings, {headings}; give --columns {flag}")


def _rank(listings: Sequence[Listing], of_trades: bool) -> tuple[bool, ...]:
    """Orders are no trades where the fills are listed too."""
    table = listings[0].table
    is_named_so = _SECTIONS[of_trades].search(folded(table.section)) is not None
    return is_named_so, not {"quantity", "either"}.isdisjoint(table.roles), "status" not in table.roles or not of_trades


def _chosen(groups: list[list[Listing]], wanted: Sequence[int], of_trades: bool) -> list[Listing]:
    if len(groups) > 1 and wanted:
        if max(wanted) > len(groups):
            raise UserError(f"--table {max(wanted)}: it has only {len(groups)} tables that could be meant")
        return [listing for number in dict.fromkeys(wanted) for listing in groups[number - 1]]
    best = max(_rank(group, of_trades) for group in groups)
    found = [(number, group) for number, group in enumerate(groups, 1) if _rank(group, of_trades) == best]
    if len(found) == 1:
        return found[0][1]
    tables = ((number, group[0].table) for number, group in found)
    names = "; ".join(f"{number} is {shown(own.name)} at {place_of(own.grid, own.line)}" for number, own in tables)
    every = ",".join(str(number) for number, _ in found)
    raise UserError(
        f"several tables could be its {'trades' if of_trades else 'holdings'}: {names}. "
        f"Choose one with --table {found[0][0]}, or add them up with --table {every}"
    )


def read_sheet(grid: Grid, settings: ReaderSettings, of_trades: bool) -> PositionsReading:
    """Raises UserError."""
    tables = tables_in(grid, settings.headings)
    listings = [Listing(table, settings, of_trades) for table in tables if table.lists_amounts and has_amounts(table)]
    if not listings:
        raise _what_is_missing(grid, tables)
    if len(listings) > 1:  # a report of trades may add the balances of cash
        listings = [own for own in listings if "date" in own.table.roles or not own.is_of_currencies] or listings
    if of_trades:
        dated = [own for own in listings if own.date_role] or listings
        wanted = [own for own in dated if len(dated) > 1 and own.why_trades()] or dated
    else:
        for listing in listings if not settings.whole_books else ():
            listing.pass_over_scattered_dates()
        reasons = [None if settings.whole_books else own.why_trades() for own in listings]
        nameless = [own for own in tables if own.rows and "quantity" in own.roles and not own.lists_amounts]
        if all(reasons) and nameless:
            raise _what_is_missing(grid, nameless)
        if all(reasons):
            raise NoPositions(
                f"it is a list of trades, since {reasons[0]}; give it as --trades. "
                "If each date does list all that is held, add --whole-books"
            )
        wanted = [own for own, reason in zip(listings, reasons, strict=True) if not reason]
    groups = defaultdict(list)
    for listing in wanted:
        groups[listing.table.section or listing.table.line].append(listing)
    chosen = _chosen(list(groups.values()), settings.table, of_trades)
    reading = (trades_in if of_trades else statements_in)(chosen, settings)
    unread = dict.fromkeys(own.name for own in tables if own.rows and own not in [it.table for it in chosen])
    if unread:
        reading.understood.append(f"other tables, not used: {', '.join(map(shown, list(unread)[:12]))}")
    return reading
