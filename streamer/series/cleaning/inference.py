"""The rule of `splits = "infer"`: an improbable move near a split ratio is held out, and is a split if it stays.

Days from a journal of format 1 are screened again by it at each opening, so its numbers must never change.
"""

import math

_SPLIT_RATIOS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10)
_ALWAYS_SUSPECT = 100 * math.log(5.5)  # beyond this every ratio is near some split or change of unit
_IMPROBABLE_SDS = 10.0
_BEYOND_RECORD = 1.5  # times the largest real move so far
_FIRST_SD = 2.0


class Inference:
    """Judges a move by the closes alone."""

    def __init__(self) -> None:
        self._variance = _FIRST_SD**2
        self._record = 0.0

    def learn(self, move: float) -> None:
        self._variance = 0.9 * self._variance + 0.1 * move**2
        self._record = max(self._record, abs(move))

    def looks_false(self, move: float, resumed: bool) -> bool:
        size = abs(move)
        if size > max(_ALWAYS_SUSPECT, _BEYOND_RECORD * min(self._record, _ALWAYS_SUSPECT)):
            return True
        improbable = size > max(_IMPROBABLE_SDS * math.sqrt(self._variance), _BEYOND_RECORD * self._record)
        # Over a suspension, a price may well halve.
        return improbable and not resumed and self._split_ratio(size) is not None

    def split(self, jump: float) -> float:
        """New shares for one old, where the price has been divided by `jump`."""
        if not self._record:  # until a move has confirmed it, the first price may be the false one
            return 1.0
        ratio = self._split_ratio(100 * abs(math.log(jump)))
        if ratio is None:
            return jump
        return ratio if jump > 1 else 1 / ratio

    def _split_ratio(self, size: float) -> float | None:
        """The usual ratio that an ordinary day's move would bring to this size."""
        ratio = min(_SPLIT_RATIOS, key=lambda ratio: abs(100 * math.log(ratio) - size))
        # Real crashes of a third are far more common than those of a half, so 3-for-2 must be met more closely.
        tolerance = min(max(3 * math.sqrt(self._variance), 4.0), (7.5 if ratio < 2 else 12) * math.log(ratio))
        return ratio if abs(100 * math.log(ratio) - size) <= tolerance else None
