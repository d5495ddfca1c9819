"""One symbol's prices as they traded, worked out from what a vendor has adjusted."""

from collections.abc import Callable

import numpy as np

from filters.numerics.arrays import Array
from streamer.market.files.prices.bars import PRICES
from streamer.market.files.prices.rounding import grid_of, rounded, rounding_of
from streamer.market.files.prices.splits import SplitClaim, basis_of
from streamer.market.files.prices.steps import Steps

ROLES = ("close", "adjusted_close", "split", "dividend", *PRICES, "volume")
_DIVIDEND_ROUNDING = 5e-5  # one that is adjusted for a split has at least four decimals, unless it is exact
_NEVER = 1e-9  # the chance at which prices in whole cents overrule their headings


def _after_each(ratios: Array) -> Array:
    """For each day, the product of those of all later days."""
    return np.append(np.cumprod(ratios[:0:-1])[::-1], 1.0)


class Traded:
    """Takes a symbol's rows by role, with NaN for an empty cell, and the number of each row's day, from 0 on."""

    def __init__(self, rows: dict[str, Array], days: Array, claim: SplitClaim, remark: Callable[[str], None]) -> None:
        self._rows = rows
        self._days = days
        self._remark = remark
        self._closes = self._by_day("close", np.nan)
        self._splits = self._by_day("split", 1.0)
        self._dividends = self._by_day("dividend", 0.0)
        self._dividend_errors = rounding_of(self._dividends, _DIVIDEND_ROUNDING)
        self._derived = np.zeros(len(self._closes), bool)  # the days whose dividends are
        # A later action is only announced, and is not yet in any price.
        self._past = np.arange(len(self._closes)) <= np.flatnonzero(self._closes > 0).max(initial=-1)
        self._states_splits = "split" in rows and not self._loses_a_split()

        adjusted = self._by_day("adjusted_close", np.nan)
        is_paired = bool((adjusted > 0).any())
        basis = basis_of(adjusted if is_paired else self._closes, self._splits, self._dividends, claim)
        self._applied = basis.applied & self._past  # the days whose splits are in the closes
        if is_paired:
            self._read_steps(
                Steps(self._closes, adjusted, self._splits, self._dividends if "dividend" in rows else None)
            )
        self._has_dividends = basis.has_dividends and not self._is_in_cents()

        seems_adjusted = claim.has_splits or bool(self._applied.any())
        if basis.overruled and not is_paired:
            doubt = "seem to jump at its splits, despite" if claim.has_splits else "do not jump at its splits, despite"
            remark(f"the prices of {{}} {doubt} the headings")
        self.as_traded = seems_adjusted and self._states_splits and (basis.is_sure or is_paired)
        hides = not self._states_splits or (self._has_dividends and "dividend" not in rows)
        if self._ends_early():
            remark("the last close of {} is no price that trades, so it may be adjusted for actions after its date")
            hides = True
        self.adjusted = seems_adjusted and hides and (len(self._closes) > 1 or "split" in rows)

    def _by_day(self, role: str, blank: float) -> Array:
        """Each day's first usable number, so that a repeated row counts once."""
        values = np.full(self._days.max() + 1, blank)
        own = self._rows.get(role, np.zeros(0))
        most = 1e9 if role == "split" else 1e12 if role == "dividend" else 1e100
        usable = np.flatnonzero((own >= 1 / most) & (own <= most) & (own != blank))
        days, first = np.unique(self._days[usable], return_index=True)
        values[days] = own[usable[first]]
        return values

    def _loses_a_split(self) -> bool:
        """With a row that will be rejected."""
        splits, closes = self._rows["split"], self._rows["close"]
        is_split = (splits > 0) & (splits != 1)
        return bool((np.isinf(splits) | (splits < 0) | (is_split & (np.isinf(closes) | (closes <= 0)))).any())

    def _read_steps(self, steps: Steps) -> None:
        self._applied &= ~steps.shown
        if (derived := steps.derived()) is None:
            self._remark("the adjusted close of {} wanders both ways from its close, so no action is derived from it")
            return
        self._derived = derived.dividends > 0
        self._splits *= derived.splits
        self._dividends += derived.dividends
        self._dividend_errors = np.where(self._derived, derived.errors, self._dividend_errors)
        has_splits = bool((derived.splits != 1).any())
        self._states_splits |= has_splits
        if has_splits or self._derived.any():
            self._remark("actions of {} are derived from its adjusted close")

    def _is_in_cents(self) -> bool:
        """Before a dividend, as no adjusted price is. So it is in a file to which each night adds its row."""
        before = self._closes[: np.flatnonzero(self._past & (self._dividends > 0)).max(initial=0)]
        return grid_of(before, rounding_of(before), _NEVER) == 2

    def _ends_early(self) -> bool:
        """A download's last close is as it traded, unless it was asked to end before its own day."""
        if not (self._has_dividends and self._dividends.any()):
            return False
        last = self._closes[self._past][-1:]
        return bool((np.abs(last - last.round(4)) > rounding_of(last)).any())

    def _dividend_factors(self, errors: Array) -> tuple[Array, Array]:
        """By day, what later dividends have multiplied the close by, and the relative error of that.

        Each has multiplied all earlier closes by 1 - D / C, where C is the close before it.
        """
        factors = np.ones(len(self._closes))
        doubts = np.zeros(len(self._closes))
        priced = np.flatnonzero(self._closes > 0)
        jumps = np.where(self._applied, 1.0, self._splits)
        paying = self._has_dividends & self._past & (self._dividends > 0)
        for day in np.flatnonzero(paying)[::-1].tolist():
            if not len(earlier := priced[priced < day]):
                break
            before = earlier[-1]
            shares = jumps[before + 1 : day + 1].prod()
            paid = self._dividends[day] * shares
            close = self._closes[before] / factors[before] + paid
            close_doubt = errors[before] / self._closes[before] + doubts[before]
            factors[:day] *= 1 - paid / close
            doubts[:day] += (self._dividend_errors[day] * shares + paid * close_doubt) / close
        return factors, doubts

    def changes(self) -> dict[str, Array]:
        """By role, each row's new number, or NaN where it stays as it was written."""
        shares = _after_each(np.where(self._applied, self._splits, 1.0))  # at the end, for one of each day
        factors, doubts = self._dividend_factors(rounding_of(self._closes))
        changes = self._prices((shares / factors)[self._days], doubts[self._days])
        if "volume" in self._rows:
            later = shares[self._days]
            changes["volume"] = np.where(later != 1, np.round(self._rows["volume"] / later, 6), np.nan)
        return changes | self._actions(shares)

    def _prices(self, scales: Array, doubts: Array) -> dict[str, Array]:
        closes = self._rows["close"]
        moved = (scales != 1) & (closes > 0) & np.isfinite(closes)
        if not moved.any():
            return {}
        self._remark("the prices of {} are adjusted, and are taken back to those that traded")
        scales = scales[moved]
        errors = (rounding_of(closes) + closes * doubts)[moved] * scales
        grid = grid_of(closes[moved] * scales, errors)
        traded = rounded(closes[moved] * scales, grid)
        changes = {role: np.full(len(closes), np.nan) for role in ("close", *PRICES) if role in self._rows}
        changes["close"][moved] = traded
        for role in changes.keys() & PRICES:
            # By the close's own ratio, so that a high which equals it still does.
            prices = self._rows[role][moved] / closes[moved] * traded
            changes[role][moved] = rounded(prices, grid if grid_of(prices, 2 * errors) == grid else None)
        return changes

    def _actions(self, shares: Array) -> dict[str, Array]:
        worked_out = (self._dividends > 0) & (self._derived | (shares != 1))
        cash = (self._dividends * shares)[worked_out]
        dividends = np.full(len(shares), np.nan)
        dividends[worked_out] = rounded(cash, grid_of(cash, (self._dividend_errors * shares)[worked_out]))
        splits = np.where(self._splits != self._by_day("split", 1.0), self._splits, np.nan)
        is_priced = np.isfinite(self._rows["close"])
        pays = (self._rows.get("dividend", np.zeros(1)) > 0) | (is_priced & self._derived[self._days])
        return {
            "split": np.where(is_priced, splits[self._days], np.nan),
            "dividend": np.where(pays, dividends[self._days], np.nan),
        }
