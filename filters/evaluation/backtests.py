"""Tests and losses for Value-at-Risk and expected shortfall. Losses and VaR are in the same unit, positive when bad."""

from scipy import special


def traffic_light(breaches: int, days: int, level: float) -> str:
    """The Basel zone: green while this few breaches would be seen under 95% of the time, red from 99.99%."""
    probability = special.bdtr(breaches, days, level) if breaches else 0.0
    return "green" if probability < 0.95 else "yellow" if probability < 0.9999 else "red"
