"""A forecast's `details` as a record holds them. The check and the engine share this, so that they cannot disagree."""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np


def publishable(details: Mapping[str, Any]) -> Any:
    """A copy in JSON's types. Raises TypeError or ValueError for what could not be published later."""
    plain = msgspec.to_builtins(dict(details), enc_hook=_from_numpy, str_keys=True)
    msgspec.json.encode(plain)
    return plain


def _from_numpy(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError(f"its details hold a {type(value).__name__}")
    return value.tolist()
