"""Which of a book's limits are passed, and what each is called. A limit goes by the name of its measure."""

from collections.abc import Mapping

from msgspec import UnsetType

from streamer.published.alerts import Alert, LimitCleared, LimitPassed, VarLimit, VarLimitCleared
from streamer.published.records import Limit, LimitUse, Record

VAR = "var"
ES = "es"
GROSS = "gross"
STRESS = "stress:"  # and the stress's name
_SUBJECTS = {VAR: "VaR", ES: "ES", GROSS: "gross"}


def uses_of(limits: Mapping[str, LimitUse] | UnsetType, limit: Limit | UnsetType | None) -> Mapping[str, LimitUse]:
    """Up to release a72f4d4 there was only the `limit` on VaR."""
    if limits or not limit:
        return limits or {}
    return {VAR: LimitUse(limit.var_money, limit.used * limit.var_money, limit.used, limit.level)}


def passed(uses: Mapping[str, LimitUse]) -> frozenset[str]:
    return frozenset(measure for measure, use in uses.items() if (use.used or 0.0) > 1)


def passed_in(record: Record | None) -> frozenset[str]:
    return passed(uses_of(record.limits, record.limit) if record else {})


def once_told(over: frozenset[str], alert: Alert) -> frozenset[str] | None:
    """The limits that stand as passed after this alert. None if it is not about a limit."""
    match alert:
        case VarLimit():
            return over | {VAR}
        case VarLimitCleared():
            return over - {VAR}
        case LimitPassed():
            return over | {alert.measure}
        case LimitCleared():
            return over - {alert.measure}
    return None


def subject_of(measure: str) -> str:
    """As it reads after "the"."""
    return _SUBJECTS.get(measure) or f"loss in the stress {measure.removeprefix(STRESS)}"
