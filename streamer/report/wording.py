"""Words and numbers that depend on a book's unit and step. The page is given its phrases from here."""

import datetime as dt
import math
from collections.abc import Iterable, Iterator, Sequence

from filters.evaluation.verdict import Finding
from filters.traits import TRAITS
from streamer.market.steps import LONGEST_DAYS
from streamer.published.alerts import Lack
from streamer.published.attention import HELD_DAYS, lacks_of
from streamer.published.records import Gaps, Record
from streamer.text import some

LEADER_AND_PREFERRED = (
    "The leader has the highest Bayes factor over the span that all the models scored, and a model's probability is "
    "its posterior from equal priors. The preferred model is the last to have clearly beaten the others for a time, so "
    "it may trail the leader. One book may need years to name any."
)
TRAITS_NOW = (
    "These allow for change. A trait is open until the evidence says yes or no, which stands until it reverses."
)
TOO_HIGH = "VaR far too high"
FINDINGS: dict[Finding, str] = {
    "too_low": "too low",
    "too_high": "too high",
    "held": "held",
    "too_short": "too early to say",
}
_SMALLEST_P = 0.001  # that the simulation behind a verdict can tell
LACKS: dict[Lack, str] = {
    "rejected_statement": "a statement of positions was rejected",
    "unpriced": "a position has no price",
    "stale_price": "a price is out of date",
    "suspect_price": "a price awaits a verdict",
    "corporate_action": "a corporate action may be missing",
    "currency": "a currency is in doubt",
    "expired": "a contract has expired",
    "history": "a renamed position lacks its past",
    "mismatch": "a statement's own figure does not fit",
    "child": "a desk has no positions",
    "terms": "a contract's terms do not serve",
}
_NAMED = 5
_SMALLEST_WITHOUT_EXPONENT = 1e-6


def step_name(record: Record) -> str:
    return record.step or "day"


def in_unit(record: Record) -> str:
    if record.basis:
        return f"in {record.currency or 'money'} and in percent of the gross"
    return "as falls in points" if record.unit == "points" else "in percent of the value"


def next_step(step: str) -> str:
    return "tomorrow" if step == "day" else f"next {step}"


def side_title(trait: str, side: str) -> str:
    """A later release's records may have a trait that this one does not know."""
    known = TRAITS.get(trait)
    return dict(zip(known.codes, known.titles, strict=True)).get(side, side) if known else side


def phrases() -> dict[str, object]:
    """Those that the page shares with the terminal."""
    return {
        "leaderAndPreferred": LEADER_AND_PREFERRED,
        "traitsNow": TRAITS_NOW,
        "traits": {name: {"title": trait.titles[1], "question": trait.question} for name, trait in TRAITS.items()},
        "sides": {name: dict(zip(trait.codes, trait.titles, strict=True)) for name, trait in TRAITS.items()},
        "tooHigh": TOO_HIGH,
        "findings": FINDINGS,
        "lacks": LACKS,
        "held": {cause: concern.text for cause, concern in HELD_DAYS.items()},
        "nextStep": {step: next_step(step) for step in LONGEST_DAYS},
    }


def marked(record: Record) -> str:
    """The book's name, over figures of it."""
    return record.book + ", incomplete" * bool(lacks_of(record))


def among_them(incomplete: Sequence[str]) -> str:
    """Ends the title of figures that are averaged over books."""
    return f" (incomplete: {some(incomplete)})" if incomplete else ""


def newest_positions(records: Iterable[Record]) -> dt.date | None:
    return max((record.positions_as_of for record in records if record.basis and record.positions_as_of), default=None)


def dated_positions(record: Record, newest: dt.date | None) -> str | None:
    """A plain fact and no warning, since the newest may be a configured portfolio's, which never age."""
    if not (date := record.positions_as_of):
        return None
    facts = [f"are valued at the close of {record.date}"] * (date > record.date)
    facts += [f"another book's are those of {newest}"] * bool(record.basis and newest and date < newest)
    return ", and ".join([f"positions are those of {date}", *facts]) if facts else None


def gaps_in_words(gaps: Gaps, currency: str | None) -> Iterator[str]:
    if gaps.stale:
        stale = sorted(gaps.stale.items(), key=lambda item: -abs(item[1].share))
        names = ", ".join(f"{leg} ({about.since})" for leg, about in stale[:_NAMED])
        more = " and more" * (len(stale) > _NAMED)
        yield f"{amount(100 * gaps.stale_share, decimals=1)}% of the gross is valued at old prices: {names}{more}"
    if gaps.proxied:
        legs = [f"{leg} ({', '.join(followed) or 'no other series'})" for leg, followed in gaps.proxied.items()]
        yield f"these legs are young, and have their past from what they follow: {some(legs, _NAMED)}"
    if gaps.modelled:
        yield f"without a good mark, these are priced from their last volatility: {some(list(gaps.modelled), _NAMED)}"
    if gaps.default_volatility:
        yield f"a cautious default moves the implied volatility of {some(gaps.default_volatility, _NAMED)}"
    if gaps.multiplier_assumed:
        yield f"no `multiplier` is given for {some(gaps.multiplier_assumed, _NAMED)}, so 1 is assumed; most have 100"
    if gaps.pegged:
        yield f"the VaR allows for a break in rates that hardly move: {some(gaps.pegged, _NAMED)}"
    if gaps.currency_assumed:
        names = some(gaps.currency_assumed, _NAMED)
        yield f"no currency is given for {names}, so {gaps.default_currency or currency or 'its own'} is assumed"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def p_in_words(p_value: float) -> str:
    return f"p < {_SMALLEST_P}" if p_value < _SMALLEST_P else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"


def light_in_words(light: str, too_high: bool) -> str:
    """The Basel light counts only breaches, so it is green for a VaR of any height."""
    return f"{light}, but {TOO_HIGH}" if too_high else light


def amount(value: float, decimals: int = 2, significant: int = 2) -> str:
    """A figure in a book's unit, with more decimals where it is so small that it needs them."""
    if value and math.isfinite(value):
        if abs(value) < _SMALLEST_WITHOUT_EXPONENT:
            return f"{value:.{significant - 1}e}"
        decimals = max(decimals, significant - 1 - math.floor(math.log10(abs(value))))
    return f"{value:.{decimals}f}"


def money(value: float) -> str:
    """Whole units from a thousand up."""
    return f"{value:,.0f}" if abs(value) >= 1000 else amount(value + 0.0)  # adding zero clears a negative zero
