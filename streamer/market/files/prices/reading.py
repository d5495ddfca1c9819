"""What comes of reading one file or sheet of prices."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from streamer.market.messages import DailyPrice, Message


@dataclass
class Reading:
    """The prices, with what was understood and what was left out."""

    name: str
    messages: Sequence[Message]
    understood: list[str]
    rejections: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # where it was read in one of two ways
    marks: list[DailyPrice] = field(default_factory=list)  # of the rows rejected only for a close that is not positive
