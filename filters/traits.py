"""The questions that a book or a group answers each day. Each sets two families of models against each other."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Trait:
    """Its sides are two of the trait filters' `SIDES`, or else the bank's models whose ids differ in these codes."""

    name: str
    codes: tuple[str, str]
    titles: tuple[str, str]  # each completes "the data now prefers"
    question: str  # completes "that is about"

    def pairs(self, names: Sequence[str]) -> list[tuple[int, int]]:
        first, second = self.codes
        twins = ("-".join(second if part == first else part for part in name.split("-")) for name in names)
        return [
            (index, names.index(twin)) for index, twin in enumerate(twins) if twin != names[index] and twin in names
        ]


OF_FILTERS = (
    Trait(
        "tails",
        ("normal", "heavy"),
        ("normal tails", "heavy tails"),
        "how often a large move comes out of a calm market",
    ),
    Trait(
        "leverage",
        ("symmetric", "leverage"),
        ("no leverage", "leverage"),
        "whether a fall raises volatility more than a rise does",
    ),
    Trait(
        "dependence",
        ("independent", "dependent"),
        ("independent days", "dependent days"),
        "whether a day's move foretells the direction of the next",
    ),
    Trait(
        "volatility",
        ("sv", "rv"),
        ("latent volatility", "realized volatility"),
        "whether the moves within a day foretell risk better than the closes alone",
    ),
)
OF_MODELS = (
    Trait(
        "copula",
        ("nc", "cc"),
        ("the Gaussian copula", "the Clayton copula"),
        "whether a return depends on its predictor evenly, or mostly in one tail",
    ),
    Trait(
        "predictor",
        ("r", "dy"),
        ("yesterday's return", "the dividend yield"),
        "what best foretells the next return",
    ),
    Trait(
        "dynamics",
        ("h", "d"),
        ("a steady dependence", "a wandering dependence"),
        "whether the copula's strength keeps to a fixed mean",
    ),
    Trait(
        "factor",
        ("ln", "ig"),
        ("a log-normal factor", "an inverse-gamma factor"),
        "how large the shocks are that hit all the legs at once",
    ),
)
TRAITS = {trait.name: trait for trait in (*OF_FILTERS, *OF_MODELS)}
