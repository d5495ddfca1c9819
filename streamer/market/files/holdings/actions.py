"""What the words of a row of trades say was done, and whether a table is a list of trades at all."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import Literal

from streamer.errors import shown
from streamer.market.files.cells.dates import as_text
from streamer.market.files.cells.names import folded
from streamer.market.files.holdings.columns import Columns, Row
from streamer.market.files.holdings.legs import Legs

Action = Literal["buy", "sell", "corporate", "transfer", "income"]
# Each begins a word. The one that comes first in a text counts, and of two in one place the first here.
_WORDS: dict[Action, str] = {
    "corporate": r"""(stock|share|scrip) div|(reverse |stock |forward )?split|spl\b|spr\b|merger|spin|bonus|conversion
        |(name|symbol|ticker) change|corp(orate)? ?action\b(?!.*redemption)|reorg|stock distrib|fractionnement""",
    "buy": r"""(\w+ ){0,3}re-?inv|buy\b(?!.?write)|bought|bot\b|bt[oc]\b|purchase|cover\b|subscription|vest(ing)?\b
        |drip\b|savings ?plan|sparplan|kauf|achat|acquisto|compra\b|koop|aankoop|kopt?\b|kjop|kob|kupno|osto|покупка
        |买入|買""",
    "sell": r"""sell\b|sold\b|sld\b|st[oc]\b|sale\b|short\b(?!.term)|redemption|redeem|verkauf|vente|vendita|venta
        |venda\b|verkoop|salj|salt\b|salg|solgt|sprzedaz|myynti|продажа|卖出|売""",
    "transfer": r"transfer|transfert|journal|acat|deliver|receive\b|xfer|gift|ubertrag|[ae][ui][sn]buchung|overforing",
    "income": r"""div|cdiv|qualified|interest|int\b|fee|tax|withh|deposit|withdraw|distribution|cap(ital)? gain|coupon
        |lending|expir|assign|exercise|oexp|ausschuttung|zins|\w*steuer|utdelning|ranta|\w*skatt|cedola|ritenuta|frais""",
}
_ACTION = re.compile(
    r"(?<![a-z])(?:"
    + "|".join(f"(?P<{action}>{''.join(map(str.strip, words.splitlines()))})" for action, words in _WORDS.items())
    + ")"
)
_LETTERS: dict[str, Action] = {**dict.fromkeys("abk", "buy"), **dict.fromkeys(("s", "v", "ss"), "sell")}
_OUTWARD = re.compile(r"\b(out|outgoing|outbound|close|removal|redeem|deliver(ed)?$|ausbuchung)\b")
_OPENING = re.compile(r"((you|market|limit|stop|option|stock|share) )*(\w+( to \w+)?)")
_OPINION = re.compile(r"rating|recommend|signal|consensus")
_LEADING = 60  # characters, after which a sentence goes on with the security's name
_FEW_KEPT = 1 / 3


@lru_cache(maxsize=4096)
def action_in(text: str) -> Action | None:
    plain = folded(text[:_LEADING]).replace("_", " ").replace("ø", "o")
    match = _ACTION.search(plain)
    return next((action for action in _WORDS if match[action]), None) if match else _LETTERS.get(plain)


def is_outward(text: str) -> bool:
    return _OUTWARD.search(folded(text[:_LEADING]).replace("_", " ")) is not None


def _is_a_deal(text: str) -> bool:
    """Long and short are also said of holdings."""
    return action_in(text) in ("buy", "sell") and folded(text) not in ("short", "s")


def _opens_with_a_deal(text: str) -> bool:
    """As a sentence about one does, and a company's name such as Best Buy does not."""
    match = _OPENING.match(folded(text[:_LEADING]))
    return match is not None and _is_a_deal(match[3]) and (len(match[3]) > 1 or len(text) == 1)


def action_places(columns: Columns) -> list[int]:
    """Best first. Under a heading that says nothing of it, most rows that have a quantity must name a deal."""
    headed = [place for role in ("side", "action") for place in columns.all_of(role)]
    rows = [row for row in list(columns.rows.values())[:1000] if columns.text(row, "quantity").strip("-0.,")]
    others = []
    for place, role in enumerate(columns.table.roles):
        texts = [as_text(row[place]) for row in rows if place < len(row)]
        names_a_security = role in ("symbol", "identifier", "right") or _OPINION.search(folded(columns.headings[place]))
        deals = sum(_opens_with_a_deal(text) and (len(text) > 1 or role == "type") for text in texts)
        is_of_kinds = role == "type" and any(action_in(text) == "income" for text in texts)
        if place not in headed and not names_a_security and (3 * deals > len(texts) or is_of_kinds):
            others.append(place)
    return headed + others


def why_trades(columns: Columns, dated: Iterable[tuple[object, Row]]) -> str | None:
    """`dated` has each row with its date, oldest first. Most of a book is still there on the next date."""
    for place in action_places(columns):
        if deal := next(filter(_is_a_deal, map(as_text, columns.sample(place))), None):
            return f"it has {shown(deal)} under {shown(columns.headings[place])}"
    if "trade_date" in columns.places and "date" not in columns.places and not columns.has_worth:
        return f"it is dated by {shown(columns.heading('trade_date'))}"
    legs = Legs(columns)
    books: dict[object, dict[object, dict[str, str]]] = defaultdict(lambda: defaultdict(dict))
    for date, row in dated:
        books[columns.cell(row, "portfolio")][date][legs.identity(row)] = columns.text(row, "quantity")
    steps = [step for book in books.values() for step in pairwise(book.values())]
    if (
        (heading := columns.heading("fee") or columns.heading("id"))
        and not columns.has_worth
        and "date" in columns.places
    ):
        return f"it has a column {shown(heading)}"
    is_bare = "price" not in columns.places and "proceeds" not in columns.places
    if len(steps) <= is_bare or any("" in step[1] for step in steps):
        return None
    held = sum(len(before) for before, _ in steps)
    kept = sum(symbol in after or own in after.values() for before, after in steps for symbol, own in before.items())
    if kept < _FEW_KEPT * held:
        return "few of one date's symbols are there on the next"
    return None
