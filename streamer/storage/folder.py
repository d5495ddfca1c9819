"""The state folder, which one process owns at a time."""

import fcntl
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from streamer.errors import UserError
from streamer.storage.journal import Journal


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Creates the folder if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "lock").open("a")
    except OSError as error:
        raise UserError(f"cannot use {folder} as the state folder: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the system releases it however the process ends
        except BlockingIOError:
            raise UserError(f"the state folder {folder} is in use by another volstream process") from None
        yield


@contextmanager
def open_state(folder: Path, user: str) -> Iterator[Journal]:
    """`user` says what the journal is the record of; a folder serves only one such thing."""
    with locked(folder), closing(Journal(folder)) as journal:
        owner = journal.note("user")
        if owner is None:
            journal.append([], {"user": user})
        elif owner != user:
            raise UserError(f"the state folder {folder} belongs to {owner}, and cannot serve {user}; use another")
        yield journal
