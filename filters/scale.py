"""The unit in which models see returns. Their priors are for a daily sd of about 1%, and mislead far from that."""

import math
from dataclasses import dataclass

# Of the typical move, in percent. The papers' series all lie inside, and so keep the papers' priors as they are.
_ORDINARY = (0.2, 6.0)
_WELL_INSIDE = (0.3, 4.0)  # a rescaled series must come this far back, so that one on the edge does not flap
_LEEWAY = 2.5  # how far the typical move may stray from the scale that was taken from it
_FEW_MOVES = 5.0  # after n moves, every bound is e^(5/n) times wider: a few small ones prove nothing


@dataclass
class Scale:
    """Learns one series' typical move. Models see its returns divided by `value`, which changes rarely.

    `has_ordinary` is False for a series in points, where 1 is no more natural than any other scale.
    """

    has_ordinary: bool = True
    value: float = 1.0
    total: float = 0.0  # of the moves' sizes
    moves: int = 0

    def update(self, move: float) -> bool:
        """Take a day's move, and say whether `value` has changed. An unchanged price says nothing about it."""
        if not abs(move) > 0:
            return False
        self.total += abs(move)
        self.moves += 1
        before = self.value
        self.value = self._next_value()
        return self.value != before

    @property
    def typical(self) -> float:
        """The sd that normal moves of this mean size would have."""
        return math.sqrt(math.pi / 2) * self.total / self.moves

    def _next_value(self) -> float:
        typical = self.typical
        if self.has_ordinary:
            doubt = math.exp(_FEW_MOVES / self.moves)
            low, high = (_ORDINARY[0] / doubt, _ORDINARY[1] * doubt) if self.value == 1 else _WELL_INSIDE
            if low <= typical <= high:
                return 1.0
        keeps = self.value != 1 and 1 / _LEEWAY <= typical / self.value <= _LEEWAY
        return self.value if keeps else float(f"{typical:.2g}")
