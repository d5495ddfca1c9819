"""The screen of `volstream risk`."""

from collections.abc import Iterator, Mapping, Sequence

from streamer.cli.tables import print_table
from streamer.published.records import LimitUse
from streamer.published.risk import BookRisk, RiskReport
from streamer.report.risk import tree_of
from streamer.report.risk_wording import likely_moves, main_cause, remarks, stress_caveat, tightest
from streamer.report.wording import money
from streamer.text import printable, some, some_lines

_Line = dict[str, str | None]  # by heading
_DECIMALS = 5  # beyond these is only the floor of a perfect hedge
_SHOWN = 5  # positions or stresses, for each book that has no parent
_MOST_IN_DETAIL = 3  # books


def print_risk(report: RiskReport) -> None:
    tree = tree_of(report.books)
    title = f"Risk at the close of {report.date}" if report.date else "Risk"
    _print(f"{title}: one-day VaR and ES at {100 * report.level:g}%", [_line(report, *place) for place in tree])
    tops = [name for name, depth in tree if not depth]
    tops = sorted(tops, key=lambda name: -(report.books[name].es_money or 0.0))[:_MOST_IN_DETAIL]
    asked = [name for name, risk in report.books.items() if risk.stress and name not in tops]
    _print("The largest parts of ES", [line for name in tops for line in _contributors(name, report.books[name])])
    _print("Options and bonds", [line for name, _ in tree for line in _sensitivities(name, report.books[name])])
    stresses = [line for name in tops for line in _stresses(name, report.books[name], _SHOWN)]
    _print("The worst stresses", stresses + [line for name in asked for line in _stresses(name, report.books[name], 0)])
    _print("What if", [line for name, risk in report.books.items() for line in _trials(name, risk)])
    lacks = [f"{name}: incomplete: {own.message}" for name, risk in report.books.items() for own in risk.incomplete]
    lacks += [line for name, risk in report.books.items() for line in _lacks_of_trials(name, risk)]
    tails = [line for name in tops for line in _tail(name, report.books[name])]
    if lines := [*tails, *some_lines(lacks), *some_lines(_other_remarks(report, lacks))]:
        print("", *map(printable, lines), sep="\n")


def _print(title: str, lines: Sequence[_Line]) -> None:
    """Without the columns that are empty."""
    if lines:
        headings = [heading for heading in lines[0] if any(line[heading] for line in lines)]
        print_table(title, headings, ([line[heading] for heading in headings] for line in lines))


def _money(value: float | None) -> str | None:
    return None if value is None else money(round(value, _DECIMALS))


def _signed(value: float | None) -> str | None:
    return None if value is None else "+" * (round(value, _DECIMALS) > 0) + money(round(value, _DECIMALS))


def _limit(limits: Mapping[str, LimitUse]) -> str | None:
    limit = tightest(limits)
    return "OVER: " * (limit.used > 1) + f"{limit.used:.0%}, {limit.subject}" if limit else None


def _marked(name: str, is_incomplete: object) -> str:
    return name + ", incomplete" * bool(is_incomplete)


def _line(report: RiskReport, name: str, depth: int) -> _Line:
    risk = report.books[name]
    parent = next((own for own in report.books.values() if name in own.children), None)
    part = parent.children[name] if parent else None
    return {
        "book": "  " * depth + _marked(name, risk.incomplete),
        "as of": str(risk.date) if risk.date and risk.date != report.date else None,
        "in": risk.currency,
        "VaR": _money(risk.var_money) or "none",
        "ES": _money(risk.es_money),
        "of parent's": f"{part / parent.es_money:z.0%}" if parent and parent.es_money and part is not None else None,
        "saved": _money(risk.diversification),
        "stressed ES": _money(risk.stressed_es_money),
        "P&L": _signed(risk.pnl),
        "beta": f"{risk.beta.beta:z.2f}" if risk.beta else None,
        "limit used": _limit(risk.limits),
        "VaR change": _signed(risk.change.positions + risk.change.market) if risk.change else None,
        "mainly": main_cause(risk),
    }


def _contributors(name: str, risk: BookRisk) -> list[_Line]:
    legs = sorted((leg for leg in risk.positions if leg.es_money), key=lambda leg: -abs(leg.es_money or 0.0))
    return [
        {
            "book": _marked(name, risk.incomplete),
            "position": leg.symbol,
            "value": _money(leg.value),
            "ES": _money(leg.es_money),
            "share": f"{leg.es_money / risk.es_money:z.0%}" if leg.es_money and risk.es_money else None,
            "from exchange rates": _money(leg.exchange_rate_es_money or None),
            "VaR without it": "about " * leg.without_is_estimate + (_money(leg.var_money_without) or "unknown"),
        }
        for leg in legs[:_SHOWN]
    ]


def _sensitivities(name: str, risk: BookRisk) -> Iterator[_Line]:
    if own := risk.sensitivities:
        yield {
            "book": _marked(name, risk.incomplete),
            "delta": _signed(own.delta or None),
            "gamma, for 1%": _signed(own.gamma or None),
            "vega, for a point": _signed(own.vega or None),
            "theta, a day": _signed(own.theta or None),
            "DV01": _signed(sum(own.dv01.values()) if own.dv01 else None),
        }


def _stresses(name: str, risk: BookRisk, named: int) -> list[_Line]:
    """All that were asked for, and so many of the worst named windows."""
    worst = sorted(risk.named_windows.items(), key=lambda item: item[1] or 0.0)[:named]
    gains = sorted((risk.stress | dict(worst)).items(), key=lambda item: item[1] or 0.0)
    book = _marked(name, risk.incomplete)
    return [
        {"book": book, "stress": stress, "gain": _signed(gain), "caveat": stress_caveat(risk.stress_detail[stress])}
        for stress, gain in gains
    ]


def _tail(name: str, risk: BookRisk) -> Iterator[str]:
    book = _marked(name, risk.incomplete)
    if moves := likely_moves(risk):
        yield f"{book}: a loss of ES most likely comes with {moves}"
    if year := risk.worst_year:
        yield f"{book}: the stressed ES is that of {year.first} to {year.last}"


def _trials(name: str, risk: BookRisk) -> list[_Line]:
    return [
        {
            "book": _marked(name, risk.incomplete or trial.incomplete),
            "with": f"{kind} " + some([f"{symbol} {quantity:+,.6g}" for symbol, quantity in trial.quantities.items()]),
            "VaR": _money(risk.var_money),
            "VaR after": _money(trial.var_money),
            "ES": _money(risk.es_money),
            "ES after": _money(trial.es_money),
            "limit used after": _limit(trial.limits),
        }
        for kind, trial in {"trade": risk.trade, "hedge": risk.hedge}.items()
        if trial
    ]


def _lacks_of_trials(name: str, risk: BookRisk) -> Iterator[str]:
    for kind, trial in {"trade": risk.trade, "hedge": risk.hedge}.items():
        further = (own for own in (trial.incomplete if trial else ()) if own not in risk.incomplete)
        yield from (f"{name}: incomplete after the {kind}: {own.message}" for own in further)


def _other_remarks(report: RiskReport, told: Sequence[str]) -> list[str]:
    """One line for all the books that share a remark."""
    books: dict[str, list[str]] = {}
    for name, risk in report.books.items():
        for remark in remarks(risk):
            if f"{name}: {remark}" not in told:
                books.setdefault(remark, []).append(name)
    return [f"{some(names)}: {remark}" for remark, names in books.items()]
