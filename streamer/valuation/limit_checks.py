"""A book's figures against its limits, and the alerts for those that it has passed or cleared."""

from collections.abc import Collection, Iterator, Mapping

from msgspec import UnsetType

from streamer.instruments import BookTerms
from streamer.published.alerts import LimitCleared, LimitPassed, Notice, VarLimit, VarLimitCleared
from streamer.published.limit_uses import ES, GROSS, STRESS, VAR, passed, subject_of
from streamer.published.records import ByLevel, HorizonForecast, Limit, LimitUse, StressEntry


def limit_uses(
    terms: BookTerms, tomorrow: HorizonForecast | None, gross: float, stresses: Mapping[str, StressEntry]
) -> dict[str, LimitUse]:
    """By measure, for each limit that the book has."""
    level = terms.limit_level

    def at_level(losses: ByLevel | UnsetType | None) -> float | None:
        return losses.get(repr(level)) if losses else None

    figures = {
        VAR: (terms.var_limit, at_level(tomorrow.var_money if tomorrow else None), level),
        ES: (terms.es_limit, at_level(tomorrow.es_money if tomorrow else None), level),
        GROSS: (terms.gross_limit, gross, None),
    }
    for name, entry in stresses.items():
        figures[STRESS + name] = (terms.limit_on_stress(name), loss_in(entry), None)
    return {
        measure: LimitUse(limit, money, None if money is None else round(money / limit, 9), own_level)
        for measure, (limit, money, own_level) in figures.items()
        if limit
    }


def loss_in(stress: StressEntry) -> float | None:
    return None if stress.gain is None else max(0.0, -stress.gain)


def var_limit_of(uses: Mapping[str, LimitUse]) -> Limit | None:
    use = uses.get(VAR)
    return Limit(use.limit, use.used, use.level) if use and use.used is not None and use.level else None


def limit_notices(uses: Mapping[str, LimitUse], were_over: Collection[str], subject: str = "") -> Iterator[Notice]:
    """A limit whose figure is not known has been neither passed nor cleared."""
    for measure in sorted(passed(uses).symmetric_difference(were_over)):
        use = uses.get(measure)
        if use is None:
            text = f"The breach of the limit on the {subject_of(measure)} is cleared: the book has none now."
            yield _cleared(measure, subject, text)
        elif use.money is not None and measure in were_over:
            text = f"{_figure(measure, use)} is back within the limit of {use.limit:,.2f}, so the breach is cleared."
            yield _cleared(measure, subject, text)
        elif use.money is not None:
            text = f"{_figure(measure, use)} is above the limit of {use.limit:,.2f}."
            if measure == VAR and use.level:
                yield Notice(subject, VarLimit(message=text, level=use.level, var_money=use.money, limit=use.limit))
            else:
                alert = LimitPassed(message=text, measure=measure, money=use.money, limit=use.limit)
                yield Notice(subject + measure, alert)


def _figure(measure: str, use: LimitUse) -> str:
    level = f"{100 * use.level:g}% " if use.level else ""
    return f"The {level}{subject_of(measure)} of {use.money:,.2f}"


def _cleared(measure: str, subject: str, text: str) -> Notice:
    if measure == VAR:
        return Notice(subject, VarLimitCleared(message=text))
    return Notice(subject + measure, LimitCleared(message=text, measure=measure))
