"""A book in a few plain sentences: its risk, whether that has been honest, its models, and what needs attention."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from filters.evaluation.comparisons import sampling_error
from filters.evaluation.confidence_set import LEVEL
from streamer import catalogue
from streamer.published.alerts import SuspectPrice
from streamer.published.attention import causes_of, concerns_of
from streamer.published.records import Record
from streamer.report.contest import CHANCE_ERRORS, Contest
from streamer.report.honesty import VarVerdict, honesty
from streamer.report.wording import LACKS, amount, counted, dated_positions, joined, money, step_name

_SUSPECTS_NAMED = 3


def _loss(record: Record, share: float | None, in_money: float | None) -> str:
    unit = " points" if record.unit else "% of its gross" if record.basis else "%"
    if in_money is None:
        return f"{amount(share or 0.0)}{unit}"
    text = f"{money(in_money)} {record.currency or 'in money'}"
    # A percentage of the value stops at 100, and money does not.
    agree = share is not None and (record.basis or abs(in_money - share * record.value / 100) <= 1e-3 * abs(in_money))
    return f"{text} ({amount(share or 0.0)}{unit})" if agree else text


def _lacks(record: Record) -> str | None:
    causes = [LACKS[cause] for cause in causes_of(record)]
    return f"Its figures are incomplete, because {joined(causes)}." if causes else None


def _past_lacks(record: Record, incomplete_days: int) -> str | None:
    if incomplete_days <= bool(causes_of(record)):
        return None
    return f"Its figures were incomplete on {counted(incomplete_days, step_name(record))}, which the tests include."


def _risk(record: Record, horizon: int) -> str:
    level = repr(record.backtest.level)
    span = step_name(record) if horizon == 1 else counted(horizon, step_name(record))
    forecast = record.pooled(horizon)
    if not forecast or level not in {**(forecast.es or {}), **(forecast.es_money or {})}:
        return f"It has no VaR for the {span} after {record.date}."
    if record.basis and not record.gross:
        return f"After {record.date} it holds nothing that has a price, and so has no VaR."
    var = _loss(record, forecast.var.get(level), (forecast.var_money or {}).get(level))
    es = _loss(record, (forecast.es or {}).get(level), (forecast.es_money or {}).get(level))
    loss = "fall" if record.unit else "loss"
    return (
        f"In the {span} after {record.date}, there is a {100 * record.backtest.level:g}% chance of a {loss} "
        f"beyond {var}. Such a {loss} would average {es}."
    )


def _models(record: Record, horizon: int, p_values: Mapping[str, float]) -> str | None:
    if not p_values:
        several = sum(name != "pool" for name in record.models) > 1
        scores = "of the models' scores" if horizon == 1 else "separate periods"
        return f"The records hold too few {scores} to say which model is best." if several else None
    best, *alike = sorted((name for name in p_values if p_values[name] >= LEVEL), key=lambda name: -p_values[name])
    worse = len(p_values) - 1 - len(alike)
    lead = f"On the {step_name(record)}s that the models share, {best} has forecast best"
    rest = f" With {1 - LEVEL:.0%} confidence, {counted(worse, 'other model')} did worse." * bool(worse)
    if not alike:
        return f"{lead}.{rest}"
    if not worse and len(alike) > 2:
        return f"{lead}, but its lead could be chance: any of the {len(p_values)} may be the best."
    return f"{lead}, but the data cannot tell it from {joined(alike)}.{rest}"


def _own_models(contest: Contest) -> Iterator[str]:
    """Only one step ahead do the gains add up to a Bayes factor."""
    for name, gains in contest.gains.items() if contest.horizon == 1 else ():
        shared = gains[~np.isnan(gains)]
        if name in ("pool", contest.reference) or not catalogue.is_own(name) or not len(shared):
            continue
        factor = float(shared.sum())
        verdict = "could be chance"
        if abs(factor) > CHANCE_ERRORS * sampling_error(shared):
            verdict = f"shows it to be {'better' if factor > 0 else 'worse'}"
        yield f"{name} has a log Bayes factor of {factor:+.1f} against {contest.reference}, which {verdict}."


def _suspects(alerts: Sequence[SuspectPrice]) -> str | None:
    prices = sorted({(alert.price_date, alert.symbol) for alert in alerts}, reverse=True)
    if not prices:
        return None
    named = [f"{symbol} on {date}" for date, symbol in prices[:_SUSPECTS_NAMED]]
    named += [f"{len(prices) - len(named):,} earlier"] * (len(prices) > len(named))
    return (
        f"Its history has {counted(len(prices), 'suspect price')} with no verdict: {joined(named)}. "
        "A split or a bad tick that is not settled can distort quantities, past gains and losses, and VaR."
    )


def _attention(record: Record, suspects: Sequence[SuspectPrice]) -> str:
    concerns = [concern.text for concern in concerns_of(record)]
    if any(alert.date < record.date for alert in suspects):
        concerns.append("each suspect price needs a verdict, which its alert gives")
    return f"Needs attention: {'; '.join(concerns)}." if concerns else "Nothing in its latest record needs attention."


def sentences_on(
    record: Record,
    verdict: VarVerdict | None,
    contest: Contest,
    suspects: Sequence[SuspectPrice],
    incomplete_days: int,
    newest_positions: dt.date | None = None,
) -> list[str]:
    horizon = contest.horizon
    dated = dated_positions(record, newest_positions)
    parts = [
        _lacks(record),
        _risk(record, horizon),
        dated and f"Its {dated}.",
        honesty(record, horizon, verdict),
        _past_lacks(record, incomplete_days),
        _models(record, horizon, contest.p_values),
        *_own_models(contest),
        _suspects(suspects),
        _attention(record, suspects),
    ]
    return [part for part in parts if part]
