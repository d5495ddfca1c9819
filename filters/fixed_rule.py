"""What the models share that estimate nothing from a sample."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from filters.model import Fit, Observation, Progress, Score


class FixedRule(ABC):
    """A model with no slow work to do, whose fit is the sum of its daily scores."""

    too_short: str  # why a sample with no scored day has no fit

    @abstractmethod
    def start(self, observation: Observation) -> None: ...

    @abstractmethod
    def observe(self, observation: Observation) -> Score | None: ...

    def maintain(self) -> None:
        return None

    def fit(self, observations: Sequence[Observation], draws: int, progress: Progress) -> Fit:
        self.start(observations[0])
        scores = [score.log_score for observation in observations[1:] if (score := self.observe(observation))]
        if not scores:
            raise ValueError(self.too_short)
        return Fit(len(scores), log_likelihood=math.fsum(scores))
