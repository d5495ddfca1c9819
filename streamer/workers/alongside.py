"""A thread that lasts as long as a block of code."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def alongside(watch: Callable[[threading.Event], None]) -> Iterator[None]:
    """`watch` must return soon after its event is set, which happens when the block ends."""
    finished = threading.Event()
    thread = threading.Thread(target=watch, args=(finished,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
