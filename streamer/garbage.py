"""The garbage collector, in the processes that are volstream's own."""

import gc

_YOUNG_OBJECTS = 50_000


def collect_less_often() -> None:
    """Imports, compilation and wide books make objects by the million, and each full collection walks all history."""
    gc.set_threshold(_YOUNG_OBJECTS)
