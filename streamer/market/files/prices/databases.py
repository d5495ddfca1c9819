"""The research databases' own ways of writing one symbol's prices and corporate actions. Its rows are oldest first."""

import numpy as np

from filters.numerics.arrays import Array
from streamer.market.files.prices.columns import Fields, blanks_like

FACTORS = ("split_gain", "split_total")  # the new shares for each old one, less 1; the splits that are still to come


def without_signs(values: Array) -> Array:
    """CRSP marks the midpoint of a bid and an ask by a minus, and no price by 0."""
    return np.where(values == 0, np.nan, np.abs(values))


def as_splits(fields: Fields) -> None:
    """Writes `split` from the factors."""
    splits = fields["split"] = blanks_like(fields["close"])
    if (gains := fields.get("split_gain")) is not None:
        usable = (gains != 0) & (gains > -1) & np.isfinite(gains)
        splits[usable] = 1 + gains[usable]
    else:
        totals = fields["split_total"]
        rows = np.flatnonzero((totals > 0) & np.isfinite(totals))
        steps = totals[rows[:-1]] / totals[rows[1:]]
        splits[rows[1:][steps != 1]] = [float(f"{step:.6g}") for step in steps[steps != 1]]
    if (dividends := fields.get("dividend")) is not None:
        # A spin-off is given twice: as a factor, and as what it was worth.
        worth = dividends / fields["close"]
        is_twice = np.abs(worth - (splits - 1)) <= 0.1 * np.maximum(np.abs(worth), np.abs(splits - 1))
        dividends[is_twice & np.isfinite(worth)] = np.nan


def merge_events(fields: Fields, days: Array) -> None:
    """CRSP gives a day a row for each of its distributions. The first gets them all, and the others no price."""
    contents = fields.pop("contents")
    closes = np.nan_to_num(fields["close"])
    repeats = np.append(False, (days[1:] == days[:-1]) & (closes[1:] == closes[:-1]))
    firsts = np.maximum.accumulate(np.where(repeats, 0, np.arange(len(days))))
    for row in np.flatnonzero(repeats & (contents != np.roll(contents, 1))):
        pair = [firsts[row], row]
        if "dividend" in fields:
            fields["dividend"][pair[0]] = np.nansum(fields["dividend"][pair]) or np.nan
        if "split" in fields and abs(fields["split"][row]) > 0:
            fields["split"][pair[0]] = np.prod([split for split in fields["split"][pair] if abs(split) > 0])
    for values in fields.values():
        values[repeats] = blanks_like(values[repeats])
