"""Every model by id. Nothing outside this file knows a model by name."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import partial
from importlib import import_module
from itertools import product
from typing import Any, Literal

from filters.model import Context, Model

# The book's one series; the returns of its legs; or the gains of today's positions in past scenarios.
Reads = Literal["series", "legs", "gains"]
Input = Literal["realized_variance", "dividend_yield"]


@dataclass(frozen=True)
class Entry:
    """One model of the catalogue: its name, how to build it, and what it reads."""

    id: str
    title: str
    build: Callable[[Context], Model]
    reads: Reads = "series"
    needs: tuple[Input, ...] = ()  # the model starts on the first day that has them all
    density: bool = True  # False for a model of quantiles alone
    scale_free: bool = False  # it has no prior in percent, and so suits a quiet series as it is
    carrier: str | None = None  # a model whose work it builds on; a bank runs that one first, asked for or not
    reads_index: bool = False
    head_start: float = 0.0  # in the pool, in days: it has done best on many other books

    def misfit(self, portfolio: bool) -> str | None:
        """Why it can never run on a portfolio, or on an asset."""
        if portfolio and self.needs:
            return f"it needs {' and '.join(self.needs)}, which a portfolio does not have"
        return None if portfolio or self.reads == "series" else "it needs a portfolio's legs"


def _lazy(path: str, *arguments: Any) -> Callable[[Context], Any]:
    """A model's factory, imported on first use: listing the catalogue should not wait for numba."""

    def build(context: Context) -> Any:
        module, name = path.split(":")
        return getattr(import_module(f"filters.{module}"), name)(*arguments, context)

    return build


_VOLATILITIES = {"sv": "stochastic volatility", "rv": "realized volatility"}
_COUPLINGS = {"nc": "Gaussian copula", "cc": "Clayton copula", "gc": "Gumbel copula", "l": "linear term"}
_DYNAMICS = {"h": "hierarchical", "d": "dynamic", "s": "static"}
_PREDICTORS = {"r": "yesterday's return", "dy": "the dividend yield"}


def _particle_models() -> Iterator[Entry]:
    needs: dict[str, tuple[Input, ...]] = {"sv": (), "rv": ("realized_variance",), "r": (), "dy": ("dividend_yield",)}
    for name, title in _VOLATILITIES.items():
        yield Entry(name, title, _lazy("particle.family:plain", name), needs=needs[name])
    for parts in product(_COUPLINGS, _VOLATILITIES, _DYNAMICS, _PREDICTORS):
        coupling, volatility, dynamics, predictor = parts
        if coupling != "l" or dynamics == "s":
            yield Entry(
                "-".join(parts),
                f"{_VOLATILITIES[volatility]}, "
                f"{_DYNAMICS[dynamics]} {_COUPLINGS[coupling]} on {_PREDICTORS[predictor]}",
                _lazy("particle.family:coupled", *parts),
                needs=needs[volatility] + needs[predictor],
                carrier=volatility if dynamics == "h" else None,
            )


def _msf_models() -> Iterator[Entry]:
    msf = partial(_lazy, "sbekk.model:build")
    entry = partial(Entry, reads="legs")
    for code, name in (("ln", "log-normal"), ("ig", "inverse-gamma")):
        yield entry(f"{code}-msf-sbekk", f"scalar BEKK with a persistent {name} factor", msf(code, True, True, "joint"))
        yield entry(f"{code}-sbekk", f"scalar BEKK with an independent {name} factor", msf(code, False, True, "joint"))
        yield entry(
            f"{code}-msf", f"constant covariance with a persistent {name} factor", msf(code, True, False, "joint")
        )
    yield entry("vector-ar", "vector autoregression with constant covariance", msf(None, False, False, "joint"))
    yield entry("gmsf-sbekk", "scalar BEKK with a factor for each group of legs", msf("ln", True, True, "grouped"))
    yield entry("split-msf-sbekk", "an independent MSF-SBEKK for each group of legs", msf("ln", True, True, "split"))
    yield entry(
        "market-msf-sbekk",
        "scalar BEKK with a persistent factor for the market and one for the rest",
        msf("ln", True, True, "market"),
    )
    yield Entry("sv-garch", "GARCH times stochastic volatility", msf("ln", True, True, "own"))


def _classic_models() -> Iterator[Entry]:
    kinds = {"garch": "GARCH", "egarch": "exponential GARCH", "gjr": "GJR-GARCH", "tarch": "threshold GARCH"}
    errors = {"normal": "normal", "t": "Student-t", "skewt": "skewed-t"}
    for kind, family in product(kinds, errors):
        name = kind if family == "normal" else f"{kind}-{family}"
        yield Entry(name, f"{kinds[kind]} with {errors[family]} errors", _lazy("classic.garch:Garch", kind, family))
    yield from (
        Entry(
            "har-rv-t",
            "HAR realized variance with Student-t errors",
            _lazy("classic.har:Har"),
            needs=("realized_variance",),
        ),
        Entry(
            "beta-t-egarch",
            "score-driven EGARCH with two components and Student-t errors",
            _lazy("classic.score_driven:ScoreDriven"),
        ),
        Entry(
            "seasonal-jumps",
            "score-driven EGARCH with jumps that recur each quarter",
            _lazy("classic.seasonal:Seasonal"),
        ),
        Entry("msm", "Markov-switching multifractal", _lazy("classic.msm:Multifractal")),
        Entry("caviar", "asymmetric-slope CAViaR (quantiles only)", _lazy("classic.caviar:Caviar"), density=False),
        Entry("ewma", "RiskMetrics' exponentially weighted variance", _lazy("classic.rules:RiskMetrics")),
        Entry("historical", "historical simulation over 500 days", _lazy("classic.rules:HistoricalSimulation")),
    )


def _wide_models() -> Iterator[Entry]:
    titles = {
        "legs": "each leg's own volatility, with moving correlations",
        "backcast": "the volatility of today's positions, replayed on the past",
        "blend": "the mean of the legs' and the replayed volatility",
        "tracked": "the blend, held to its rates of breaches",
        "dispersion": "the legs' volatility, with leverage and their dispersion, held to its rates of breaches",
        "symmetric": "the legs' volatility and their dispersion, held to its rates of breaches",
        "mixed": "the legs' volatility, quick to react and with the book's own skew, held to its rates of breaches",
        "ewma": "RiskMetrics on today's positions",
        "historical": "historical simulation of today's positions over 500 days",
        "filtered": "filtered historical simulation of today's positions",
    }
    for name, title in titles.items():
        build = _lazy("wide.model:BookModel", name)
        start = 3.0 if name in ("dispersion", "mixed") else 0.0
        yield Entry(f"book-{name}", title, build, "gains", scale_free=True, head_start=start)


_ENTRIES = (
    *_particle_models(),
    Entry(
        "sv-t-lev", "stochastic volatility with Student-t errors and leverage", _lazy("particle.student_leverage:build")
    ),
    *_msf_models(),
    *(replace(entry, scale_free=True) for entry in _classic_models()),
    Entry(
        "learnt-skewt",
        "a skewed t from bars and the index, learnt across many series",
        _lazy("learnt.model:Learnt"),
        scale_free=True,
        reads_index=True,
        head_start=1.5,
    ),
    *_wide_models(),
)
CATALOGUE = {entry.id: entry for entry in _ENTRIES}

DEFAULT_MODELS = (
    "sv",
    "rv",
    "[nc]c-*-h-r",
    "sv-t-lev",
    "ln-msf-sbekk",
    "tarch-t",
    "beta-t-egarch",
    "seasonal-jumps",
    "har-rv-t",
    "learnt-skewt",
)
DEFAULT_WIDE_MODELS = ("book-dispersion", "book-symmetric", "book-mixed")
# No particle filter: its noise would move VaR by more than a small trade does.
DEFAULT_ON_GROSS = (*DEFAULT_WIDE_MODELS, "tarch-skewt", "beta-t-egarch", "learnt-skewt")
DEFAULT_WITH_MANY_LEGS = (*DEFAULT_WIDE_MODELS, "market-msf-sbekk")  # added for a configured portfolio


def select(patterns: Sequence[str], others: Iterable[str] = ()) -> list[str]:
    """The ids that match, in catalogue order and then from `others`. The word `default` stands for the default bank."""
    known = [*CATALOGUE, *others]
    chosen: set[str] = set()
    for pattern in patterns:
        matches = select(DEFAULT_MODELS) if pattern == "default" else [m for m in known if fnmatchcase(m, pattern)]
        if not matches:
            close = get_close_matches(pattern.lower(), known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else "`volstream models` lists them"
            raise ValueError(f"unknown model {pattern!r}; {hint}")
        chosen.update(matches)
    return [name for name in known if name in chosen]
