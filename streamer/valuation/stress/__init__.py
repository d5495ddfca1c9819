"""Today's positions under stress: in a window of history, under a shock, in their worst year, and in reverse."""

from collections.abc import Callable
from typing import TypeVar

from streamer.errors import UserError
from streamer.stresses import NAMED_WINDOWS, Shock, moves_in, window_in
from streamer.valuation.accounts import BookExposure
from streamer.valuation.stress.factors import Stress, StressFactors
from streamer.valuation.stress.likeliest import LikelyMove, reverse
from streamer.valuation.stress.shocks import check_targets, under_shock
from streamer.valuation.stress.windows import in_window, is_covered
from streamer.valuation.stress.worst_year import StressedEs, stressed_es

__all__ = [
    "LikelyMove",
    "Stress",
    "StressedEs",
    "in_window",
    "named_windows",
    "reverse",
    "shock",
    "stressed_es",
    "symbols_in",
    "under_shock",
    "window",
]
_Read = TypeVar("_Read")


def window(exposure: BookExposure, text: str) -> Stress:
    """`text` is `2008-09-12:2008-10-10` or a name. Raises UserError, also if no series has prices then."""
    return in_window(exposure, _read(window_in, text))


def named_windows(exposure: BookExposure) -> dict[str, Stress]:
    """Those that the prices cover."""
    windows = {name: window_in(name) for name in NAMED_WINDOWS}
    factors = StressFactors(exposure)
    return {name: in_window(exposure, own, factors) for name, own in windows.items() if is_covered(factors, own)}


def shock(exposure: BookExposure, text: str, others_still: bool = False) -> Stress:
    """`text` is such as `sector:Energy=-30,EUR=+5`. Raises UserError, also for a name that the book does not know.

    Among several books, of which only some need know a name, use `under_shock`, which lists it as `unmatched`.
    """
    given = Shock(_read(moves_in, text), others_still)
    check_targets(exposure, given)
    return under_shock(exposure, given)


def symbols_in(text: str) -> list[str]:
    """All that may be a series which the shock needs. A currency that the book lacks needs the exchange rates too."""
    return list(_read(moves_in, text))


def _read(parse: Callable[[str], _Read], text: str) -> _Read:
    try:
        return parse(text)
    except ValueError as error:
        raise UserError(str(error)) from None
