"""What a row's value, beside its quantity and its price, shows about the size of an option or a bond."""

import math
from typing import NamedTuple

from streamer.market.files.holdings.columns import Columns, Row
from streamer.market.files.holdings.headings import currency_in

_SLACK = 0.2  # for fees, accrued interest, and a value at another price than the one shown
_TICK = 0.01
_USUAL_MULTIPLIERS = (100.0, 10.0, 1.0, 1000.0)
_FACE_OF_A_BOND = 1000.0  # where a broker counts bonds


class ContractSize(NamedTuple):
    """A row without those three figures shows nothing."""

    multiplier: float | None = None
    is_odd: bool = False  # no multiplier explains the value
    is_by_the_share: bool = False


def _worth(columns: Columns, row: Row) -> float | None:
    """In the currency of the price, as far as the table says."""
    own = currency_in(columns.text(row, "currency"))
    reported = currency_in(columns.heading("value")) or columns.settings.currency
    may_be_converted = own and reported and own != reported
    return columns.figure(row, "local_value") or (None if may_be_converted else columns.figure(row, "value"))


def size_in(columns: Columns, row: Row, kind: str) -> ContractSize:
    quantity = abs(columns.figure(row, "quantity") or 0.0)
    price = abs(columns.figure(row, "price") or 0.0)
    worth = _worth(columns, row)
    if kind == "bond" and not (columns.figure(row, "coupon") or "%" in columns.text(row, "name")):
        worth = worth or columns.figure(row, "value")  # a foreign fund of bonds shows even so
    money = abs(worth or columns.figure(row, "proceeds") or columns.figure(row, "either") or 0.0)
    if not (quantity and price and money):
        return ContractSize()
    times = money / quantity / price
    if kind == "bond":
        is_counted = math.isclose(100 * times, _FACE_OF_A_BOND, rel_tol=_SLACK)
        is_by_the_share = math.isclose(times, 1, rel_tol=_SLACK)
        return ContractSize(_FACE_OF_A_BOND if is_counted else None, is_by_the_share=is_by_the_share)
    for usual in _USUAL_MULTIPLIERS:
        if math.isclose(money / quantity / usual, price, rel_tol=_SLACK, abs_tol=_TICK * 0.51):
            return ContractSize(usual)
    if not worth:  # a small trade's proceeds may be mostly fees
        return ContractSize()
    rounded = float(f"{times:.2g}")
    is_round = rounded % 5 == 0 and math.isclose(times, rounded, rel_tol=0.002)
    return ContractSize(rounded) if is_round else ContractSize(is_odd=True)
