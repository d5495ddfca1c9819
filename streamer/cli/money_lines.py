"""What the terminal says of a portfolio in money: its risk, its limit, where the risk lies and what lacks a price."""

from collections.abc import Iterator

from streamer.published.records import Record
from streamer.report.wording import amount, counted, money, step_name
from streamer.text import some

_NAMED = 5


def risk_cell(record: Record, measure: str, level: str, horizon: int = 1) -> str | None:
    """The pool's `measure`, which is a field of its forecast."""
    value = (getattr(record.pooled(horizon), measure, None) or {}).get(level)
    if value is None:
        return None
    return money(value) if record.basis and measure.endswith("_money") else amount(value)


def row_of(record: Record) -> dict[str, str | None]:
    """By heading, for a book on the gross basis."""
    level = repr(record.backtest.level)
    return {
        "book": record.book,
        "as of": str(record.date),
        "VaR": risk_cell(record, "var_money", level),
        "ES": risk_cell(record, "es_money", level),
        "in": record.currency or None,
        "VaR, % of gross": risk_cell(record, "var", level),
        "gross": money(record.gross) if isinstance(record.gross, float | int) else None,
        "net": money(record.value),
        "last P&L": money(record.pnl) if isinstance(record.pnl, float | int) else None,
        "limit": money(record.limit.var_money) if record.limit else None,
        "used": f"{record.limit.used:.0%}" if record.limit else None,
    }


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
    named = some([f"{leg} {money(part)}" for part, leg in parts], _NAMED)
    return f"the largest parts of the {_scope(record)} ES: {named}"


def warnings(record: Record) -> Iterator[str]:
    """What a reader of its figures must know."""
    if (limit := record.limit) and limit.used > 1:
        yield f"the {_scope(record)} VaR is over its limit of {money(limit.var_money)}, at {limit.used:.0%} of it"
    if (gaps := record.gaps) and gaps.stale:
        stale = sorted(gaps.stale.items(), key=lambda item: -abs(item[1].share))
        names = ", ".join(f"{leg} ({about.since})" for leg, about in stale[:_NAMED])
        more = " and more" * (len(stale) > _NAMED)
        yield f"{amount(100 * gaps.stale_share, decimals=1)}% of the gross is valued at old prices: {names}{more}"
    if gaps and gaps.unpriced_count:
        names = some(list(gaps.unpriced), _NAMED, gaps.unpriced_count)
        yield f"the figures leave out {counted(gaps.unpriced_count, 'position')} with no price: {names}"
