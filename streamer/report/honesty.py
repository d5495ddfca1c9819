"""Whether a VaR has been honest: the verdict on it, in figures and in a sentence."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from filters.evaluation.backtests import clustered
from filters.evaluation.verdict import FALSE_ALARMS, Finding, Measure, verdict_on
from filters.numerics.arrays import Array
from streamer.published.records import Record
from streamer.report.wording import FINDINGS, counted, joined, p_in_words, step_name


class VarVerdict(Struct, kw_only=True):
    """The one verdict on a VaR at all its levels, and the evidence that weighed most."""

    finding: Finding
    p_value: Annotated[float, Meta(description="Of all the evidence together.")]
    false_alarm_rate: float
    measure: Measure
    level: float
    days: int
    observed: float
    expected: float
    clustered: Annotated[int, Meta(description="Breaches straight after another, if too many for chance; else 0.")]


def var_verdict(losses: Array, var: Mapping[str, Array], pits: Array, horizon: int) -> VarVerdict | None:
    """`var` is by level, and NaN where there was none."""
    by_level = {float(level): limits for level, limits in var.items() if not np.isnan(limits).all()}
    verdict = verdict_on(losses, by_level, pits, horizon)
    if verdict is None:
        return None
    lowest = by_level[min(by_level)]
    evidence = verdict.evidence
    return VarVerdict(
        finding=verdict.finding,
        p_value=verdict.p_value,
        false_alarm_rate=FALSE_ALARMS,
        measure=evidence.measure,
        level=evidence.level,
        days=evidence.days,
        observed=evidence.observed,
        expected=evidence.expected,
        clustered=clustered((losses > lowest)[~np.isnan(lowest)], min(by_level), horizon),
    )


def _evidence(verdict: VarVerdict, horizon: int, step: str) -> str:
    periods = counted(verdict.days, step if horizon == 1 else f"overlapping {horizon}-{step} period")
    level = f"{100 * verdict.level:g}%"
    count = f"in {verdict.observed:,.0f} of {periods}, where {verdict.expected:,.1f} would be expected"
    if verdict.measure == "breaches":
        return f"the {level} VaR was breached {count}"
    if verdict.measure == "far_tail":
        return f"losses that had a chance of under {level} came {count}"
    return (
        f"in the test of expected shortfall at {level}, the breaches in {periods} had a summed depth of "
        f"{verdict.observed:,.1f}, where {verdict.expected:,.1f} would be expected"
    )


def honesty(record: Record, horizon: int, verdict: VarVerdict | None) -> str:
    if verdict is None:
        return "No VaR has fallen due yet, so none has been tested."
    step = step_name(record)
    evidence = _evidence(verdict, horizon, step)
    chance = p_in_words(verdict.p_value)
    if verdict.finding in ("too_low", "too_high"):
        subject = "That VaR" if verdict.measure == "breaches" else "That VaR or its expected shortfall"
        return f"{subject} has been {FINDINGS[verdict.finding]} ({chance} over all levels): {evidence}."
    if verdict.finding == "too_short":
        return f"It is too early to say whether that VaR is honest. So far, {evidence}."
    doubts = []
    if verdict.clustered:
        doubts.append(f"its breaches cluster ({verdict.clustered:,} came straight after another)")
    if record.backtest.too_high or record.backtest.light != "green":
        doubts.append(f"its recent one-{step} backtest gives a warning")
    facts = f"({chance} over all levels). At worst, {evidence}."
    if doubts:
        return f"That VaR has held over the whole span {facts} But {joined(doubts)}."
    return f"That VaR has been honest {facts}"
