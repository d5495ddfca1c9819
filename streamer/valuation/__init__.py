"""Positions and moves into values, losses and risk, by the formulas of `filters.valuation`. Nothing here learns."""
