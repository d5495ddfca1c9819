"""The rules by name, and the exception that reports a broken one."""

from enum import Enum


class Rule(Enum):
    """Each rule's name, and how to mend a model that breaks it."""

    INTERFACE = (
        "interface",
        "Give it `state`, `start`, `observe`, `forecast` and `maintain`, and return what `volstream.Model` describes.",
    )
    DETAILS = (
        "interface",
        "Keep `details` to numbers, text, NumPy arrays, and lists and dictionaries of those.",
    )
    RUNS = (
        "no exceptions",
        "The traceback above shows where. NaN marks a missing input, and the return that `start` sees is missing.",
    )
    INPUTS = (
        "read-only observations",
        "Copy an observation's array before you change it.",
    )
    PLAIN_STATE = (
        "plain state",
        "Make `state` a dataclass that is not frozen, with only NumPy arrays, numbers, text or such dataclasses.",
    )
    PURE_FORECAST = (
        "forecast changes nothing",
        "Update the state in `observe`, and let `forecast` only read it.",
    )
    MAINTAIN_ONCE = (
        "maintain once",
        "Note in the state that the work is done, so that a second call finds none.",
    )
    HORIZONS = (
        "every horizon",
        "Give a distribution for each of `context.settings.horizons`, of the sum of that many days' returns. "
        "Until it can, return `Forecast({}, details={'waiting': reason})`.",
    )
    DENSITY = (
        "proper density",
        "Build each distribution with `from_scipy` or `from_draws`, for log returns in percent.",
    )
    HIDDEN_STATE = (
        "no hidden state",
        "Keep all that changes in `state`, take random numbers from `random_numbers`, "
        "and cache a pure function with `functools.cache`.",
    )
    LOOK_AHEAD = (
        "no look-ahead",
        "Score the day's return under the density of the last forecast, and only then learn from the day. "
        "Refit in `observe`, after scoring: `maintain` runs when the forecast is already out. "
        "If the forecast is made of draws, score with its own `log_pdf`.",
    )

    def __init__(self, title: str, remedy: str) -> None:
        self.title = title
        self.remedy = remedy


class ContractError(Exception):
    """A model breaks the contract. `rule` is the rule's name; the message adds what was seen and how to mend it."""

    def __init__(self, rule: Rule, finding: str) -> None:
        super().__init__(rule, finding)
        self.rule = rule.title
        self._message = f'The model breaks the rule "{rule.title}": {finding}. {rule.remedy}'

    def __str__(self) -> str:
        return self._message
