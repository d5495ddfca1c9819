"""How often the verdict on VaR condemns right forecasts, and wrong ones."""

from functools import partial

import numpy as np

from benchmarks.common import publish, table
from tests.models.simulated_pits import MARKETS, scaled, share, shortfall_too_low, too_low_at_five_percent

RUNS = 4000
CASES = [(horizon, days) for horizon in (1, 10) for days in (200, 750, 2500)]
FAULTS = {
    "right at 1%, but 7% breach the 5% VaR": (too_low_at_five_percent, "too_low"),
    "right VaRs, but the true 1% ES is a quarter higher": (shortfall_too_low, "too_low"),
    "VaR 20% too low": (partial(scaled, factor=0.8), "too_low"),
    "VaR 25% too high": (partial(scaled, factor=1.25), "too_high"),
}


def rates(market, distort, *findings):
    rng = np.random.default_rng(0)
    for horizon, days in CASES:
        yield f"{share(distort(MARKETS[market](rng, RUNS, days, horizon)), horizon, *findings):.1%}"


def main():
    rows = [[f"right; {market}", *rates(market, np.asarray, "too_low", "too_high")] for market in MARKETS]
    rows += [[fault, *rates("normal", *how)] for fault, how in FAULTS.items()]
    publish("verdict", table(["forecasts", *(f"{horizon}-day, {days:,} days" for horizon, days in CASES)], rows))


if __name__ == "__main__":
    main()
