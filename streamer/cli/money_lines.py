"""What the terminal says of a portfolio in money: its risk, its limit, where the risk lies and what lacks a price."""

from collections.abc import Iterator, Sequence

from streamer.published.records import Gaps, Record
from streamer.published.summaries import or_none
from streamer.report.wording import amount, counted, money, step_name

HEADINGS = ("book", "as of", "VaR", "ES", "in", "VaR, % of gross", "gross", "net", "last P&L", "limit", "used")
_NAMED = 5


def row_of(record: Record) -> list[str | None]:
    """Under `HEADINGS`, for a book on the gross basis."""
    level = repr(record.backtest.level)
    forecast = record.pooled(1)
    var, es, share = ((getattr(forecast, name, None) or {}).get(level) for name in ("var_money", "es_money", "var"))
    limit = record.limit
    return [
        record.book,
        str(record.date),
        _money(var),
        _money(es),
        record.currency or None,
        None if share is None else amount(share),
        _money(or_none(record.gross)),
        money(record.value),
        _money(or_none(record.pnl)),
        money(limit.var_money) if limit else None,
        f"{limit.used:.0%}" if limit else None,
    ]


def _money(value: float | None) -> str | None:
    return None if value is None else money(value)


def _listed(items: Sequence[str], count: int) -> str:
    shown = items[:_NAMED]
    return ", ".join(shown) + f" and {count - len(shown):,} more" * (count > len(shown))


def _scope(record: Record) -> str:
    """These lines may stand under a table of other levels, or of a longer horizon."""
    return f"one-{step_name(record)} {100 * record.backtest.level:g}%"


def contributors(record: Record) -> str | None:
    """The positions that add most to tomorrow's expected shortfall, with their parts of it in money."""
    level = repr(record.backtest.level)
    forecast = record.pooled(1)
    if not (forecast and forecast.es_contributions and forecast.es and forecast.es_money and forecast.es[level]):
        return None
    to_money = forecast.es_money[level] / forecast.es[level]
    parts = [(part * to_money, leg) for leg, part in forecast.es_contributions[level].items() if part]
    parts.sort(key=lambda item: -abs(item[0]))
    named = _listed([f"{leg} {money(part)}" for part, leg in parts], len(parts))
    return f"the largest parts of the {_scope(record)} ES: {named}"


def _gaps(gaps: Gaps) -> Iterator[str]:
    if gaps.stale:
        stale = sorted(gaps.stale.items(), key=lambda item: -abs(item[1].share))
        names = ", ".join(f"{leg} ({about.since})" for leg, about in stale[:_NAMED])
        more = " and more" * (len(stale) > _NAMED)
        yield f"{amount(100 * gaps.stale_share, decimals=1)}% of the gross is valued at old prices: {names}{more}"
    if gaps.unpriced_count:
        names = _listed(list(gaps.unpriced), gaps.unpriced_count)
        yield f"the figures leave out {counted(gaps.unpriced_count, 'position')} with no price: {names}"


def warnings(record: Record) -> Iterator[str]:
    """What a reader of its figures must know."""
    if (limit := record.limit) and limit.used > 1:
        yield f"the {_scope(record)} VaR is over its limit of {money(limit.var_money)}, at {limit.used:.0%} of it"
    if record.gaps:
        yield from _gaps(record.gaps)
