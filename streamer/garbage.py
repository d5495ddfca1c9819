"""The garbage collector, in the processes that are volstream's own."""

import atexit
import gc

_YOUNG_OBJECTS = 50_000


def collect_less_often() -> None:
    """Imports, compilation and wide books make objects by the million, and each full collection walks all history."""
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # or the interpreter collects all that it imported, several times, as it ends
