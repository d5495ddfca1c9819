"""What a book's data is like before any model: its moves, its legs' correlations, and its volatility signature."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from filters.evaluation.description import correlations_of, describe, sampled_variance
from filters.model import Observation
from filters.numerics.arrays import Array
from streamer.market.calendars import Hours, session_of
from streamer.market.messages import IntradayPrice, Message
from streamer.report.series import Figures
from streamer.settings import Settings

_MINUTES = (1, 2, 5, 10, 15, 20, 30, 60)
_LEAST_SPAN = 0.8  # of a session, as for its realized variance


def described(moves: Array, realized_variances: Array) -> Figures:
    """The moves, and the moves over the root of any realized variance, which should be nearly normal."""
    standardised = moves / np.sqrt(np.where(realized_variances > 0, realized_variances, np.nan))
    return _descriptions({"moves": moves, "over realized volatility": standardised})


def _descriptions(series: Mapping[str, Array]) -> Figures:
    return {name: description._asdict() for name, own in series.items() if (description := describe(own))}


def correlations(series: Mapping[str, Array]) -> Figures:
    """By name and name, over the days that both have."""
    matrix = correlations_of(list(series.values())).tolist()
    return {name: dict(zip(series, row, strict=True)) for name, row in zip(series, matrix, strict=True)}


def _sessions(ticks: Iterable[IntradayPrice], calendar: str) -> dict[Hours, Array]:
    """The times and prices (2, ticks) within each session that they cover."""
    prices: dict[Hours, dict[float, float]] = defaultdict(dict)
    for tick in ticks:
        time = tick.timestamp.timestamp()
        if (hours := session_of(calendar, time)).open <= time:
            prices[hours][time] = tick.price
    covered = (
        hours for hours, own in prices.items() if max(own) - min(own) >= _LEAST_SPAN * (hours.close - hours.open)
    )
    return {hours: np.array(sorted(prices[hours].items())).T for hours in covered}


def signature(sessions: Sequence[Array], in_points: bool) -> list[Figures]:
    """The mean realized variance at each interval that the prices are dense enough for. No price is cleaned."""
    if not sessions:
        return []
    spacing = np.median(np.concatenate([np.diff(times) for times, _ in sessions]))
    paths = [(times, prices if in_points else 100 * np.log(prices)) for times, prices in sessions]
    rows = []
    for minutes in (minutes for minutes in _MINUTES if 60 * minutes >= spacing):
        mean = np.mean([sampled_variance(times, levels, 60 * minutes) for times, levels in paths])
        rows.append({"minutes": minutes, "sessions": len(paths), "mean_realized_variance": float(mean)})
    return rows


def sample_figures(
    book: str, days: Sequence[Observation], messages: Sequence[Message], settings: Settings, first: str, last: str
) -> Figures:
    moves = np.array([day.log_return for day in days])
    figures: Figures = {"returns": described(moves, np.array([day.realized_variance for day in days]))}
    if legs := settings.legs_of(book):
        by_leg = np.array([day.leg_returns for day in days if np.isfinite(day.log_return)]).reshape(-1, len(legs)).T
        named = dict(zip(legs, by_leg, strict=True))
        figures |= {"legs": _descriptions(named), "correlations": correlations(named)}
    ticks = (message for message in messages if message.symbol == book and isinstance(message, IntradayPrice))
    sessions = _sessions(ticks, settings.calendar_of(book))
    chosen = [prices for hours, prices in sessions.items() if first <= hours.date.isoformat() <= last]
    if points := signature(chosen, settings.in_points(book)):
        figures["signature"] = points
    return figures
