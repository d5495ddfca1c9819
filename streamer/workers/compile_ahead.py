"""A second core for a cold start: one more process compiles the kernels that the books will come to last."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from streamer import catalogue
from streamer.settings import Settings
from streamer.workers.alongside import alongside
from streamer.workers.processes import SPAWN, Compilations, settle_in

_POLL_SECONDS = 0.1
_STANDARD_OUTPUT = 1


def models_ahead(settings: Settings, books: Sequence[str]) -> list[str]:
    """The reverse of the order in which a day comes to them.

    A user's model is not run on made-up days unasked, nor is one that may never get its inputs.
    """
    needed = {name for book in books for name in settings.bank(book) if not catalogue.is_own(name)}
    return [name for name in reversed(catalogue.select(sorted(needed))) if not catalogue.entry(name).needs]


def _rehearse(settings: Settings, books: Sequence[str], trading: bool, compilations: Compilations) -> None:
    settle_in(compilations)
    os.dup2(os.open(os.devnull, os.O_WRONLY), _STANDARD_OUTPUT)  # records may be going there
    from streamer.workers import rehearsal

    with suppress(Exception):  # the books compile whatever this leaves, and report their own errors
        if trading or settings.portfolio:
            rehearsal.rehearse_accounts(settings)
        for name in models_ahead(settings, books):
            rehearsal.rehearse_model(name, settings)


@contextmanager
def compiling_ahead(
    settings: Settings, books: Sequence[str], trading: bool, compilations: Compilations
) -> Iterator[None]:
    """The process starts only once a kernel has been missed in the cache, and never if one worker is all there is."""
    arguments = (settings, books, trading, compilations)
    process = SPAWN.Process(target=_rehearse, args=arguments)

    def start_when_needed(finished: threading.Event) -> None:
        while settings.workers > 1 and not finished.wait(_POLL_SECONDS):
            if compilations.are_shared:
                with suppress(OSError):  # no room for another process
                    process.start()
                return

    try:
        with alongside(start_when_needed):
            yield
    finally:
        if process.pid is not None:
            process.kill()
            process.join()
