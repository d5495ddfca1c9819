"""How far apart a series' prices are: a day, a week, a month and so on."""

import datetime
import itertools
import statistics
from collections.abc import Sequence
from typing import Literal

Step = Literal["day", "week", "fortnight", "month", "quarter", "year"]

LONGEST_DAYS: dict[Step, int] = {"day": 1, "week": 7, "fortnight": 14, "month": 31, "quarter": 92, "year": 366}
_GAPS = 12
DATES_OF_A_STEP = _GAPS + 1  # all that `step_of` looks at
# The longest typical gap, in days, of each step. Easter puts five days between two daily closes.
_LONGEST: tuple[tuple[int, Step], ...] = ((5, "day"), (10, "week"), (20, "fortnight"), (52, "month"), (182, "quarter"))


def step_of(dates: Sequence[datetime.date]) -> Step:
    """The usual step between the latest of these ascending dates; a day if there are too few to tell."""
    recent = dates[-DATES_OF_A_STEP:]
    # Half of the gaps would have to be long, and those alone would span more than this.
    if len(recent) > _GAPS and len(set(recent)) == len(recent) and (recent[-1] - recent[0]).days <= 3 * _GAPS:
        return "day"
    gaps = [(later - earlier).days for earlier, later in itertools.pairwise(recent) if later > earlier]
    # The lower median, since holidays and missing prices only ever lengthen a gap.
    usual = statistics.median_low(gaps) if gaps else 1
    return next((step for longest, step in _LONGEST if usual <= longest), "year")
