"""Modules that have moved stay importable under their old names."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# The old name, the module that has its job now, and where to find the names that it no longer has.
MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "engine.analyst": (
        "engine.forecaster",
        {"Analyst": "engine.forecaster:Forecaster", "Observer": "models.observer:Observer"},
    ),
    "engine.bank": ("models.bank", {}),
    "engine.history": ("engine.events", {}),
    "engine.open_forecasts": ("valuation.open_forecasts", {}),
    "engine.scoreboard": ("models.scoreboard", {}),
    "kafka.owner": ("kafka.book_stage", {"Owner": "kafka.book_stage:BookStage"}),
    "market.days": ("series.days", {"Close": "series.events:Close", "Notice": "published.alerts:Notice"}),
    "market.desk": ("engine.inputs", {}),
    "market.files.grids": ("market.files.formats", {}),
    "market.instrument": ("series.feeds", {"Instrument": "series.feeds:Feeds"}),
    "market.intraday": ("series.intraday", {}),
    "market.realized": ("series.realized", {}),
    "market.screen": ("series.screen", {}),
    "web.board": ("web.latest", {"Board": "web.latest:Latest"}),
    "workers.crew": ("workers.processes", {"Crew": "workers.processes:WorkerProcesses"}),
    "workers.shelf": ("workers.driver", {"Shelf": "workers.driver:Driver"}),
}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "streamer" and rest in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        new_name, renamed = MOVED[module.__name__.removeprefix("streamer.")]
        moved = import_module(f"streamer.{new_name}")
        for old, place in renamed.items():
            home, _, attribute = place.partition(":")
            setattr(moved, old, getattr(import_module(f"streamer.{home}"), attribute))
        sys.modules[module.__name__] = moved  # the import statement gives whatever stands here afterwards


def install() -> None:
    sys.meta_path.append(_Aliases())
