"""The models that can be chosen: those of `filters.catalogue`, and users' own.

A user's model is named by an entry point in the group `volstream.models`, or as `package.module:Class`.
"""

import hashlib
import sys
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from filters import catalogue
from filters.catalogue import CATALOGUE, Entry
from filters.contract.entry import entry_of

GROUP = "volstream.models"
_RESERVED = ("default", "pool")


@cache
def _registered(_search_path: tuple[str, ...]) -> dict[str, EntryPoint]:
    points = sorted(entry_points(group=GROUP), key=lambda point: point.name)
    return {point.name: point for point in points if point.name not in CATALOGUE and point.name not in _RESERVED}


def installed() -> dict[str, EntryPoint]:
    """The models that packages have registered, by id. None can take the place of a built-in one."""
    return _registered(tuple(sys.path))


def _source(name: str) -> EntryPoint:
    if name in installed():
        return installed()[name]
    if str(Path.cwd()) not in sys.path:  # so that a lone file beside the prices will do
        sys.path.append(str(Path.cwd()))
    return EntryPoint(name, name, GROUP)


@cache
def entry(name: str) -> Entry:
    """Raises ValueError with the cause for a user's model that cannot be loaded."""
    if name in CATALOGUE:
        return CATALOGUE[name]
    try:
        return entry_of(_source(name).load(), name)
    except (Exception, SystemExit) as error:  # importing runs the user's code
        raise ValueError(f"the model {name!r} cannot be loaded: {type(error).__name__}: {error}") from None


def is_own(name: str) -> bool:
    """Whether it is a user's model."""
    return name not in CATALOGUE


def select(patterns: Sequence[str]) -> list[str]:
    """The ids that match: built-in ones in catalogue order, and then users' own by name."""
    paths = {pattern for pattern in patterns if ":" in pattern}
    chosen = catalogue.select([pattern for pattern in patterns if pattern not in paths], installed())
    own = paths.union(filter(is_own, chosen))
    return [name for name in chosen if name not in own] + [entry(name).id for name in sorted(own)]


@cache
def code_version(name: str) -> str:
    """Changes with any source file of the top-level package that a user's model comes from."""
    package = import_module(_source(name).module.partition(".")[0])
    folders = getattr(package, "__path__", None)
    if folders is None:
        files = [Path(package.__file__)] if getattr(package, "__file__", None) else []  # type: ignore[arg-type]
    else:
        files = sorted(file for folder in folders for kind in ("*.py", "*.so") for file in Path(folder).rglob(kind))
    digest = hashlib.sha256()
    for file in filter(Path.is_file, files):
        digest.update(file.read_bytes())
    return digest.hexdigest()
