"""The stresses of the settings, as a record gives them."""

import heapq

from streamer.errors import UserError
from streamer.published.records import StressEntry
from streamer.stresses import Shock, Window, currency_in
from streamer.text import some
from streamer.valuation.accounts import BookExposure
from streamer.valuation.stress.contract_shocks import is_for_contracts
from streamer.valuation.stress.factors import Stress
from streamer.valuation.stress.shocks import under_shock
from streamer.valuation.stress.windows import in_window

_LISTED = 5


def stress_entries(exposure: BookExposure) -> dict[str, StressEntry]:
    return {name: stress_entry(exposure, stress) for name, stress in exposure.accounts.settings.stresses.items()}


def stress_entry(exposure: BookExposure, stress: Window | Shock) -> StressEntry:
    """One that cannot be run says why, and stops no record."""
    try:
        return entry_of(run_stress(exposure, stress))
    except UserError as error:
        return StressEntry(None, reason=str(error))


def run_stress(exposure: BookExposure, stress: Window | Shock) -> Stress:
    """Raises UserError if it cannot be run."""
    if isinstance(stress, Window):
        return in_window(exposure, stress)
    found = under_shock(exposure, stress)
    # A book may well have nothing of a label or a currency. Without a symbol's prices, its effect is unknown.
    symbols = (target for target in found.unmatched if ":" not in target)
    if unpriced := [target for target in symbols if not (currency_in(target) or is_for_contracts(target))]:
        raise UserError(f"the shock moves {unpriced[0]}, which has no prices")
    return found


def entry_of(stress: Stress) -> StressEntry:
    if stress.unstressed and not any(stress.positions.values()):  # a zero would pass for no risk under a limit
        return StressEntry(None, reason=f"there are too few prices for {some(stress.unstressed, _LISTED)}")
    worst = heapq.nsmallest(_LISTED, stress.positions.items(), key=lambda item: item[1])
    return StressEntry(
        round(stress.gain, 6),
        worst={symbol: round(gain, 6) for symbol, gain in worst if gain < 0},
        unsure_count=len({*stress.proxied, *stress.unstressed, *stress.doubtful}),
        proxied=list(stress.proxied)[:_LISTED],
        unstressed=list(stress.unstressed[:_LISTED]),
        doubtful=list(stress.doubtful[:_LISTED]),
        unmatched=list(stress.unmatched[:_LISTED]),
    )
