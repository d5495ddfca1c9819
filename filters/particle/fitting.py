"""A fit to a whole sample, in two passes: the filter gives the evidence, and chains from its particles the draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from filters.model import Model, Observation, Progress
from filters.numerics.arrays import Array
from filters.numerics.random import derive
from filters.particle.refresher import AnyChains

_WARM_UP = 50  # sweeps

DrawParameters = Callable[[AnyChains, int], dict[str, Array]]  # (chains, key) -> (chains,) of each parameter by name


@dataclass(frozen=True)
class Fitting:
    """The two passes of one fit, which share a count of progress."""

    observations: Sequence[Observation]
    draws: int  # from each chain
    progress: Progress

    @property
    def _steps(self) -> int:
        return len(self.observations) + _WARM_UP + self.draws

    def filter(self, model: Model) -> float:
        """Run a new model over the sample, and give its log evidence."""
        model.start(self.observations[0])
        log_evidence = 0.0
        for done, observation in enumerate(self.observations[1:]):
            if (score := model.observe(observation)) is not None:
                log_evidence += score.log_score
            model.maintain()
            self.progress(done, self._steps)
        return log_evidence

    def sample(self, chains: AnyChains, draw_parameters: DrawParameters, key: int) -> dict[str, Array]:
        """(chains, draws) of each parameter by name."""
        sweeps = []
        for sweep in range(_WARM_UP + self.draws):
            chains.sweep(derive(key, "fit", sweep), adapt=sweep < _WARM_UP)
            sweeps.append(draw_parameters(chains, derive(key, "complete", sweep)))
            self.progress(len(self.observations) + sweep, self._steps)
        kept = sweeps[_WARM_UP:]
        return {name: np.stack([draw[name] for draw in kept], axis=1) for name in sweeps[0]}
