"""What the Storvik filter carries from day to day. Each of its mechanisms works on this, and keeps nothing itself."""

from dataclasses import dataclass, field

from filters.numerics.arrays import Array, nothing
from filters.numerics.islands import Islands, ScoreError
from filters.numerics.proposal import Proposal
from filters.particle.hindsight import Checkpoint
from filters.particle.volatility import H


@dataclass
class FilterState:
    """The weighted particles, the history from which they can be redrawn, and when that is next due."""

    rows: Array = field(default_factory=nothing)  # (fields, particles): volatility, dependence, last shock
    islands: Islands = field(default_factory=Islands)
    error: ScoreError = field(default_factory=ScoreError)
    older: Checkpoint = field(default_factory=Checkpoint)
    newer: Checkpoint = field(default_factory=Checkpoint)
    volatility_proposal: Proposal = field(default_factory=Proposal)
    dependence_proposal: Proposal = field(default_factory=Proposal)
    # By day, from the day before the first return; `predictors` runs one day ahead.
    residuals: Array = field(default_factory=nothing)
    log_variances: Array = field(default_factory=nothing)
    predictors: Array = field(default_factory=nothing)
    yields: Array = field(default_factory=nothing)
    day: int = 0
    drift: float = 0.0
    next_refresh: float = 0.0
    early_refresh: float = 0.0  # the first day for one, or 0
    refreshed_tau2: Array = field(default_factory=nothing)  # mean and sd
    widening: float = field(default=0.0, kw_only=True)  # see `widening`; 0 where the particles follow the posterior
    skipped_at: int = field(default=-1, kw_only=True)  # `days` when a refresh was last skipped, or -1

    @property
    def days(self) -> int:
        """The number of returns seen."""
        return len(self.residuals) - 1

    def rough_h(self) -> float:
        """The filtered mean of today's h, in the island that counts most."""
        return self.islands.rough_mean(self.rows[H])

    def today(self) -> Checkpoint:
        """The particles as they stand, neither copied nor thinned."""
        return Checkpoint(self.days, self.rows, self.islands)
