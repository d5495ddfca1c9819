"""A state dataclass as named plain arrays, and back."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from filters.numerics.arrays import Array


def _leaves(state: Any, prefix: str) -> Iterator[tuple[Any, str, str]]:
    for item in fields(state):
        value = getattr(state, item.name)
        if is_dataclass(value):
            yield from _leaves(value, f"{prefix}{item.name}.")
        elif isinstance(value, list):
            for index, member in enumerate(value):
                yield from _leaves(member, f"{prefix}{item.name}.{index}.")
        else:
            yield state, item.name, prefix + item.name


def to_arrays(state: Any, prefix: str = "") -> dict[str, Array]:
    return {path: np.asarray(getattr(owner, name)) for owner, name, path in _leaves(state, prefix)}


def load_arrays(state: Any, arrays: Mapping[str, Array], prefix: str = "") -> None:
    """Overwrite `state` with copies of what `to_arrays` gave for a state of the same class."""
    for owner, name, path in _leaves(state, prefix):
        array = arrays[path]
        setattr(owner, name, array.item() if array.ndim == 0 else array.copy())
