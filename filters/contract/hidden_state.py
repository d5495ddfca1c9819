"""The rule that the state is all there is: the same days give the same numbers, whatever else has happened."""

import random
import sys
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from filters.catalogue import Entry
from filters.contract.errors import ContractError, Rule
from filters.contract.market import MadeUpBook, other_market
from filters.contract.trial import Step, Trial, changed, digest, settled_day

_CATCH_UP_DAYS = 25


def a_second_run_is_the_same(entry: Entry, market: MadeUpBook, steps: Sequence[Step]) -> None:
    """Though it is restarted each day, and another book's model takes turns with it at first, as in a worker."""
    trial = Trial(entry, market)
    shared = _shared_digests(type(trial.model))
    neighbour = Trial(entry, other_market(entry))
    turns = settled_day(steps)
    for step in steps:
        if neighbour.position < turns:
            neighbour.step()
        _require_same(step, trial.step(), f"in a second run, restarted daily from `state`, on day {trial.position}")
        trial = trial.restored()
    if names := changed(shared, _shared_digests(type(trial.model))):
        raise ContractError(Rule.HIDDEN_STATE, f"running it changes {names}, which all books share")


def the_instance_remembers_nothing(trial: Trial) -> None:
    """A count or a history beside the state may only matter after years. A cache, by contrast, catches up."""
    trial.maintain()
    twin = trial.restored()
    for _ in range(_CATCH_UP_DAYS):
        _require_same(trial.step(), twin.step(), f"when restarted from its `state`, on day {trial.position}")
    if names := changed(_memories(trial.model), _memories(twin.model)):
        raise ContractError(Rule.HIDDEN_STATE, f"a restart loses {names}")


def _require_same(expected: Step, step: Step, when: str) -> None:
    if names := changed(expected.digests, step.digests):
        raise ContractError(Rule.HIDDEN_STATE, f"{when}, it differs in {names}")


def _memories(model: Any) -> dict[str, bytes]:
    memories = {}
    for name, value in getattr(model, "__dict__", {}).items():
        if isinstance(value, int | float | np.number | np.random.Generator):
            memories[f"self.{name}"] = digest(value)
        elif isinstance(value, list | deque | np.ndarray):  # by size alone: scratch space may hold anything
            memories[f"self.{name}"] = digest(value.size if isinstance(value, np.ndarray) else len(value))
    return memories


def _shared_digests(model_class: type) -> dict[str, bytes]:
    """Of the data on the class, its bases and their modules, and of the global random number generators."""
    classes = [base for base in model_class.__mro__ if base.__module__.split(".")[0] not in sys.stdlib_module_names]
    modules = [sys.modules[base.__module__] for base in classes if base.__module__ in sys.modules]
    owners: list[Any] = [*classes, *modules]
    digests = {
        f"{owner.__name__}.{name}": digest(value)
        for owner in owners
        for name, value in list(vars(owner).items())
        if not name.startswith("__")
    }
    return digests | {"numpy.random": digest(np.random.get_state()), "random": digest(random.getstate())}
