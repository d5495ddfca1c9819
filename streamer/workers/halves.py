"""Questions that change nothing, answered on two cores by a process and a fork of it."""

import multiprocessing
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar

Answer = TypeVar("Answer")


def in_halves(answer: Callable[[str], Answer], costs: Mapping[str, float]) -> dict[str, Answer]:
    """By name. The fork has all that is in memory, so `answer` must touch no file that this process has open."""
    halves: tuple[list[str], list[str]] = ([], [])
    for name in sorted(costs, key=lambda name: -costs[name]):
        min(halves, key=lambda half: sum(costs[own] for own in half)).append(name)
    ours, theirs = halves
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        with suppress(Exception):  # this process then meets the same fault, and reports it
            sender.send({name: answer(name) for name in theirs})

    fork = context.Process(target=work, daemon=True)
    fork.start()
    sender.close()
    try:
        answers = {name: answer(name) for name in ours}
        with suppress(EOFError):
            answers |= receiver.recv()
    finally:
        fork.kill()
        fork.join()
        receiver.close()
    return {name: answers[name] if name in answers else answer(name) for name in costs}
