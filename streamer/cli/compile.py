"""`volstream compile`: fills the kernel cache, by running the chosen models on made-up days."""

from streamer.cli.terminal import progress_bar, tell
from streamer.settings import Settings
from streamer.workers import rehearsal
from streamer.workers.compile_ahead import compiling_ahead
from streamer.workers.processes import Compilations


def compile_kernels(settings: Settings) -> None:
    compilations = Compilations()
    compilations.watch()
    small = rehearsal.small_books(settings)
    with (
        compiling_ahead(small, rehearsal.BOOKS, True, compilations),
        progress_bar("compiling kernels", rehearsal.DAYS) as bar,
    ):
        for days, _ in enumerate(rehearsal.rehearse_banks(settings), start=1):
            bar.show(f"compiling kernels ({compilations.count} so far)", days, rehearsal.DAYS)
        rehearsal.rehearse_accounts(settings)
    tell("the kernels are compiled")
