"""`check_model` passes sound models, and names the rule that a faulty one breaks."""

import ast
import doctest
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import volstream
from filters.contract.entry import entry_of
from filters.settings import ModelSettings
from tests.own_model.example import EXAMPLE, ID, SOURCE, changed, environment
from volstream import Context, ContractError, check_model, from_draws, from_scipy, random_numbers

LOOKS_AHEAD = {
    "learns before it scores": """
    def observe(self, observation):
        score = super().observe(observation)
        return score and Score(stats.t.logpdf(observation.log_return, DEGREES, scale=self.scale(1)))
""",
    "learns a thousandth before it scores": """
    def observe(self, observation):
        scale = math.sqrt(0.999 * self.scale(1) ** 2 + 0.001 * observation.log_return**2)
        return super().observe(observation) and Score(stats.t.logpdf(observation.log_return, DEGREES, scale=scale))
""",
    "learns before it scores, and claims a Monte Carlo error": """
    def observe(self, observation):
        score = super().observe(observation)
        return score and Score(stats.t.logpdf(observation.log_return, DEGREES, scale=self.scale(1)), 0.1)
""",
    "uses a trace of the day's realized variance": """
    needs = ("realized_variance",)

    def observe(self, observation):
        self.state.variance += 1e-6 * np.nan_to_num(observation.realized_variance)
        return super().observe(observation)
""",
    "refits once a month, when its forecast is out": """
    def maintain(self):
        if self.state.days % 21 == 0:
            self.state.variance = round(self.state.variance, 1)
""",
    "is kinder to itself in a crash": """
    def observe(self, observation):
        crash = observation.log_return < -5 * self.scale(1)
        score = super().observe(observation)
        return score and Score(score.log_score + crash)
""",
    "scores a day that it did not forecast": """
    def observe(self, observation):
        return super().observe(observation) or Score(-1.0)
""",
    "leaves out its bad days": """
    def observe(self, observation):
        score = super().observe(observation)
        return score if score and score.log_score > -4 else None
""",
    "reads tomorrow from the table behind an array": """
    def observe(self, observation):
        score = super().observe(observation)
        if (table := observation.leg_returns.base) is not None:
            today = np.flatnonzero(table[:, 0] == observation.leg_returns[0])[0]
            self.state.variance += 0.01 * table[today + 1, 0] ** 2
        return score
""",
}

HIDES_STATE = {
    "on the instance": """
    last = 0.0

    def observe(self, observation):
        score = super().observe(observation)
        self.state.variance += 0.01 * self.last**2
        self.last = observation.log_return
        return score
""",
    "in a count that matters once in years": """
    count = 0

    def observe(self, observation):
        self.count += 1
        score = super().observe(observation)
        self.state.variance *= 2 if self.count == 5000 else 1
        return score
""",
    "on the class": """
    recent = deque([0.0], maxlen=2)

    def observe(self, observation):
        score = super().observe(observation)
        self.recent.append(observation.log_return)
        self.state.variance += 0.01 * self.recent[0] ** 2
        return score
""",
    "in a global that `start` resets": """
    def start(self, observation):
        global LAST
        LAST = 0.0

    def observe(self, observation):
        global LAST
        score = super().observe(observation)
        self.state.variance += 0.01 * LAST**2
        LAST = observation.log_return
        return score
""",
    "in a global by date, which books would share": """
    def observe(self, observation):
        first_seen = SEEN.setdefault(observation.day, observation.log_return)
        return super().observe(replace(observation, log_return=first_seen))

SEEN = {}
""",
    "in NumPy's global random numbers": """
    def observe(self, observation):
        score = super().observe(observation)
        self.state.variance *= np.random.uniform(0.99, 1.01)
        return score
""",
    "in a generator without a seed, for the longer horizons": """
    def forecast(self):
        forecast = super().forecast()
        if forecast.distributions:
            days = max(forecast.distributions)
            forecast.distributions[days] = from_draws(np.random.default_rng().normal(0, self.scale(days), 999))
        return forecast
""",
    "in a generator on the instance": """
    def __init__(self, context):
        super().__init__(context)
        self.generator = random.Random(context.key)

    def observe(self, observation):
        score = super().observe(observation)
        self.state.variance *= self.generator.uniform(0.99, 1.01)
        return score
""",
}

_STATE = """
    def __init__(self, context):
        super().__init__(context)
        self.state = Wider()

@dataclass
class Wider(State):
    extra: object = field(default_factory=lambda: {})
"""
_FORECAST = """
    def forecast(self):
        forecast = super().forecast()
        parts = forecast.distributions
        return replace(forecast, {}) if parts else forecast
"""
OTHER_FAULTS = {
    "a list in the state": ("plain state", _STATE.format("[1.0]")),
    "a dict in the state": ("plain state", _STATE.format("{}")),
    "None in the state": ("plain state", _STATE.format("None")),
    "an array of objects in the state": ("plain state", _STATE.format("np.array([None])")),
    "a state that is no dataclass": ("plain state", "    def start(self, observation): self.state = {}"),
    "a state that is a copy": (
        "plain state",
        """
    state = property(lambda self: State(self.variance), lambda self, state: None)
    variance = 0.0

    def start(self, observation):
        self.variance = 1.0

    def observe(self, observation):
        return Score(stats.norm.logpdf(observation.log_return))

    def forecast(self):
        return Forecast({h: from_scipy(stats.norm(0, h**0.5)) for h in self.settings.horizons})
""",
    ),
    "a forecast that learns": (
        "forecast changes nothing",
        """
    def forecast(self):
        self.state.variance *= 1.001
        return super().forecast()
""",
    ),
    "a maintain that is never done": ("maintain once", "    def maintain(self): self.state.variance *= 1.001"),
    "too much density": (
        "proper density",
        _FORECAST.format("distributions={h: replace(d, table=d.table + [[0], [0], [0.05]]) for h, d in parts.items()}"),
    ),
    "an input that it did not ask for": (
        "proper density",
        """
    def observe(self, observation):
        score = super().observe(observation)
        return score and Score(score.log_score + 0 * observation.dividend_yield)
""",
    ),
    "one horizon": ("every horizon", _FORECAST.format("distributions={1: parts[1]}")),
    "fixed horizons": ("every horizon", _FORECAST.format("distributions=dict(zip((1, 5, 10), parts.values()))")),
    "one day at every horizon": ("every horizon", _FORECAST.format("distributions=dict.fromkeys(parts, parts[1])")),
    "no forecast ever": ("every horizon", "    def forecast(self): return Forecast({}, details={'waiting': 'more'})"),
    "a write to the legs": (
        "read-only observations",
        """
    def observe(self, observation):
        observation.leg_returns[:] -= observation.drift
        return super().observe(observation)
""",
    ),
    "a float for a score": ("interface", "    def observe(self, observation): return -1.0"),
    "None for a forecast": ("interface", "    def forecast(self): return None"),
    "an object in the details": ("interface", _FORECAST.format("details={'a': object()}")),
    "broken text in the details": ("interface", _FORECAST.format("details={'a': chr(0xD800)}")),
    "no maintain": ("interface", "    maintain = None"),
    "an unknown input": ("interface", "    needs = ('volume',)"),
    "an exception": ("no exceptions", "    def maintain(self): raise RuntimeError('no')"),
    "an exit": ("no exceptions", "    def start(self, observation): sys.exit(0)"),
}
FAULTS = (
    {name: ("no look-ahead", body) for name, body in LOOKS_AHEAD.items()}
    | {f"state {name}": ("no hidden state", body) for name, body in HIDES_STATE.items()}
    | OTHER_FAULTS
)

_OWN_SHAPE = """
    def observe(self, observation):
        log_score = np.log(Shape(self.scale(1)).pdf(observation.log_return))
        return super().observe(observation) and Score(log_score)

    def forecast(self):
        if self.state.days < LEAST_DAYS:
            return super().forecast()
        return Forecast({days: from_scipy(Shape(self.scale(days))) for days in self.settings.horizons})

@dataclass
class Shape:
    scale: float

    def ppf(self, p):
        return stats.norm.ppf(p, scale=self.scale)
"""
SOUND = {
    "has an array in its details": _FORECAST.format("details={'a': np.ones(2)}"),
    "has a set in its details": _FORECAST.format("details={'a': {1, 2}}"),
    "waits 500 days": "    pass\nLEAST_DAYS = 500",
    "has rare, huge jumps": _OWN_SHAPE
    + """
    def pdf(self, x):
        return 0.99 * stats.norm.pdf(x, 0, self.scale) + 0.01 * stats.norm.pdf(x, -8 * self.scale, 15 * self.scale)

    def cdf(self, x):
        return 0.99 * stats.norm.cdf(x, 0, self.scale) + 0.01 * stats.norm.cdf(x, -8 * self.scale, 15 * self.scale)
""",
    "has a spliced tail whose density leaps": _OWN_SHAPE
    + """
    def pdf(self, x):
        z = x / self.scale
        return np.where(z < -2.05, stats.norm.cdf(-2.05) * np.exp(z + 2.05), stats.norm.pdf(z)) / self.scale

    def cdf(self, x):
        z = x / self.scale
        return np.where(z < -2.05, stats.norm.cdf(-2.05) * np.exp(z + 2.05), stats.norm.cdf(z))
""",
    "simulates, and keeps its last draws as a cache": """
    def __init__(self, context):
        super().__init__(context)
        self.context = context
        self.cached_day = -1

    def draws(self):
        if self.cached_day != self.state.days:
            self.cached_day = self.state.days
            self.cache = random_numbers(self.context, self.state.days).standard_t(DEGREES, self.settings.paths)
        return self.cache

    def observe(self, observation):
        log_score = from_draws(self.scale(1) * self.draws()).log_pdf(observation.log_return)
        return super().observe(observation) and Score(log_score)

    def forecast(self):
        if self.state.days < LEAST_DAYS:
            return super().forecast()
        return Forecast({days: from_draws(self.scale(days) * self.draws()) for days in self.settings.horizons})
""",
    "gives quantiles alone": """
    density = False

    def observe(self, observation):
        super().observe(observation)

    def forecast(self):
        return Forecast({}, quantiles={1: {p: self.scale(1) * stats.norm.ppf(p) for p in self.settings.levels}})
""",
}


@pytest.mark.slow
def test_the_installed_example_passes_by_its_entry_point(installed, tmp_path):
    script = f"""
import sys
from importlib.metadata import entry_points
import volstream
volstream.check_model(entry_points(group="volstream.models")["{ID}"].load())
assert "pytest" not in sys.modules
print(sys.modules["ewma_t"].__file__)
"""
    options = {"env": environment(installed), "cwd": tmp_path, "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", script], **options)
    assert done.stdout.startswith(str(installed)), done.stderr


def test_the_example_is_short_and_uses_only_the_public_interface():
    assert sum(len(path.read_text().splitlines()) for path in EXAMPLE.iterdir() if path.is_file()) < 60
    nodes = list(ast.walk(ast.parse(SOURCE)))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert modules - sys.stdlib_module_names <= {"volstream", "numpy", "scipy"}


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "body"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_refused_by_its_rule(importable, rule, body):
    with pytest.raises(ContractError) as caught:
        check_model(importable(changed(body)).Changed)
    assert caught.value.rule == rule, caught.value
    assert rule in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize("body", SOUND.values(), ids=SOUND)
def test_a_sound_model_passes(importable, body):
    check_model(importable(changed(body)).Changed)


def test_an_entry_is_read_from_the_class(importable):
    module = importable(changed("    title = 'Mine'\n    needs = ['dividend_yield']\n    density = False"))
    plain = entry_of(module.StudentEwma, "a")
    assert (plain.id, plain.title) == ("a", module.StudentEwma.__doc__)
    assert (plain.reads, plain.needs, plain.density) == ("series", (), True)
    own = entry_of(module.Changed, "b")
    assert (own.title, own.needs, own.density) == ("Mine", ("dividend_yield",), False)
    assert entry_of(lambda context: None, "c").title == "c"


@pytest.mark.parametrize("line", ["title = 1", "needs = 'realized_variance'", "books = 'asset'", "density = 'no'"])
def test_a_bad_attribute_is_named(importable, line):
    with pytest.raises(ValueError, match=line.split()[0]):
        entry_of(importable(changed(f"    {line}")).Changed, "a")


def test_a_scipy_distribution_keeps_its_quantiles_and_density():
    frozen = stats.skewnorm(-3, 0.5, 2)
    distribution = from_scipy(frozen)
    assert distribution.quantiles(np.array([0.01, 0.5])) == pytest.approx(frozen.ppf([0.01, 0.5]), abs=1e-3)
    assert distribution.log_pdf(-3.0) == pytest.approx(frozen.logpdf(-3.0), abs=1e-3)
    with pytest.raises(ValueError, match="spread"):
        from_scipy(stats.norm(0, -1))


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.longdouble])
def test_draws_may_have_any_float_type(dtype):
    draws = np.random.default_rng(0).normal(0, 2, (20000, 2)).astype(dtype)[:, 0]
    assert from_draws(draws).quantiles(np.array([0.05]))[0] == pytest.approx(-3.29, abs=0.1)


@pytest.mark.parametrize("draws", [[], [1.0, np.nan], np.ones((3, 3))])
def test_bad_draws_are_refused(draws):
    with pytest.raises(ValueError, match="draws must"):
        from_draws(draws)


def test_random_numbers_follow_the_key_the_day_and_the_purpose():
    def first(key, *arguments):
        return random_numbers(Context(ModelSettings(), key), *arguments).random()

    assert first(1, 5) == first(1, np.int64(5))
    assert len({first(1, 5), first(2, 5), first(1, 6), first(1, 5, "paths")}) == 4


def test_the_docstrings_examples_run():
    assert doctest.testmod(volstream.models) == (0, 3)
