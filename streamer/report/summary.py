"""A book in a few plain sentences: its risk, whether that has been honest, its models, and what needs attention."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from filters.evaluation.confidence_set import LEVEL
from streamer.published.attention import concerns_of
from streamer.published.records import Record
from streamer.report.wording import amount, counted, money, step_name

_SIGNIFICANT = 0.05
_FEWEST_EXPECTED = 2.0  # breaches; with fewer, even a VaR that is half the right size may pass


class Breaches(NamedTuple):
    """Of the pool's VaR at the lowest level, with Kupiec's p-value."""

    observed: int
    days: int
    p_value: float


def _joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _loss(record: Record, share: float, in_money: float | None) -> str:
    text = amount(share) + (" points" if record.unit else "% of its gross" if record.basis else "%")
    if in_money is None:
        return text
    return f"{money(in_money)} {record.currency or 'in money'}" + f" ({text})" * (not record.ruin)


def _risk(record: Record, horizon: int) -> str:
    level = repr(record.backtest.level)
    forecast = record.pooled(horizon)
    if not forecast or not forecast.es or level not in forecast.var:
        return f"It has no VaR for the {counted(horizon, step_name(record))} after {record.date}."
    if record.basis and not record.gross:
        return f"After {record.date} it holds nothing that has a price, and so has no VaR."
    var = _loss(record, forecast.var[level], (forecast.var_money or {}).get(level))
    es = _loss(record, forecast.es[level], (forecast.es_money or {}).get(level))
    span = step_name(record) if horizon == 1 else counted(horizon, step_name(record))
    loss = "fall" if record.unit else "loss"
    return (
        f"In the {span} after {record.date}, there is a {100 * record.backtest.level:g}% chance of a {loss} "
        f"beyond {var}. Such a {loss} would average {es}."
    )


def _honesty(record: Record, horizon: int, breaches: Breaches | None) -> str:
    if not breaches or not breaches.days:
        return "No VaR has fallen due yet, so none has been tested."
    expected = record.backtest.level * breaches.days
    trials = counted(breaches.days, step_name(record) if horizon == 1 else "overlapping period")
    facts = f"it was breached in {breaches.observed:,} of {trials}, where {expected:.1f} would be expected"
    if breaches.p_value < _SIGNIFICANT:
        return f"That VaR has been too {'low' if breaches.observed > expected else 'high'}: {facts}."
    if expected / horizon < _FEWEST_EXPECTED:
        return f"It is too early to say whether that VaR is honest: {facts}."
    if record.backtest.too_high or record.backtest.light != "green":
        return f"That VaR has held over the whole span: {facts}. But its recent backtest gives a warning."
    return f"That VaR has been honest, as far as its breaches show: {facts}."


def _models(record: Record, p_values: Mapping[str, float]) -> str | None:
    if not p_values:
        several = sum(name != "pool" for name in record.models) > 1
        return f"There are too few {step_name(record)}s to compare the models." if several else None
    best, *alike = sorted((name for name in p_values if p_values[name] >= LEVEL), key=lambda name: -p_values[name])
    worse = len(p_values) - 1 - len(alike)
    lead = f"On the {step_name(record)}s that the models share, {best} has forecast best"
    if not alike:
        return f"{lead}, and by more than chance."
    if not worse and len(alike) > 2:
        return f"{lead}, but the data cannot tell any of the {len(p_values)} models apart."
    rest = f" {counted(worse, 'other model')} did clearly worse." if worse else ""
    return f"{lead}, but the data cannot tell it from {_joined(alike)}.{rest}"


def _attention(record: Record) -> str:
    concerns = [concern.text for concern in concerns_of(record)]
    return f"Needs attention: {'; '.join(concerns)}." if concerns else "Nothing in its latest record needs attention."


def sentences_on(record: Record, horizon: int, breaches: Breaches | None, p_values: Mapping[str, float]) -> list[str]:
    """`p_values` are those of the model confidence set."""
    parts = [_risk(record, horizon), _honesty(record, horizon, breaches), _models(record, p_values), _attention(record)]
    return [part for part in parts if part]
