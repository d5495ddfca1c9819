import math
from dataclasses import dataclass

from scipy import stats

from volstream import Context, Forecast, Observation, Score, from_scipy

DECAY = 0.94
DEGREES = 6
LEAST_DAYS = 20


@dataclass
class State:
    variance: float = 0.0
    days: int = 0


class StudentEwma:
    """An exponentially weighted variance with Student-t errors"""

    def __init__(self, context: Context) -> None:
        self.settings = context.settings
        self.state = State()

    def scale(self, days: int) -> float:
        variance = max(self.state.variance, self.settings.variance_floor)
        return math.sqrt(days * variance * (DEGREES - 2) / DEGREES)

    def start(self, observation: Observation) -> None:
        pass

    def observe(self, observation: Observation) -> Score | None:
        log_score = stats.t.logpdf(observation.log_return, DEGREES, scale=self.scale(1))  # first score, then learn
        self.state.days += 1
        weight = max(1 - DECAY, 1 / self.state.days)  # a plain average at first
        self.state.variance += weight * (observation.log_return**2 - self.state.variance)
        return Score(float(log_score)) if self.state.days > LEAST_DAYS else None

    def forecast(self) -> Forecast:
        if self.state.days < LEAST_DAYS:
            return Forecast({}, details={"waiting": f"it needs {LEAST_DAYS} days of returns"})
        horizons = {days: from_scipy(stats.t(DEGREES, scale=self.scale(days))) for days in self.settings.horizons}
        return Forecast(horizons, details={"daily_variance": self.state.variance})

    def maintain(self) -> None:
        pass
