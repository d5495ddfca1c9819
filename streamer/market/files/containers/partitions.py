"""A Parquet dataset: one table in several files, some of whose columns are in folders' names such as `symbol=IBM`."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

from streamer.market.files.containers.formats import PARQUET, Grid, binary_grids, json_rows, typed
from streamer.market.files.containers.memory import require_room
from streamer.market.files.containers.sources import Source, blaming

# As Spark, Dask and Arrow name a part; and as DuckDB and Polars do in a partition. Any other name may be a symbol.
_PART = re.compile(r"part[-._]?\d.*|[0-9a-f]{32}-\d+")
_PART_OF_A_PARTITION = re.compile(r"data(_\d+)?|\d|0{4}\d{4}")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
Part = tuple[Source, dict[str, str]]


def _joined(folder: Path, stem: str, parts: list[Part]) -> Grid:
    rows = []
    for source, labels in parts:
        with blaming(source.name):
            header, *body = binary_grids(source)[0].rows
        rows += [dict(zip(map(str, header), row, strict=True)) | labels for row in body]
    return Grid(
        str(folder / stem), stem or folder.resolve().name.removesuffix(".parquet"), "Parquet", typed(json_rows(rows))
    )


def with_parts_joined(sources: Iterable[Source]) -> Iterator[Source | Grid]:
    datasets: dict[tuple[Path, str], list[Part]] = defaultdict(list)
    for source in sources:
        folder, labels = Path(source.name.replace(".zip:", ".zip/")).parent, {}
        while "=" in folder.name:
            key, _, value = map(unquote, folder.name.partition("="))
            labels[key] = "" if value == _NO_VALUE else value
            folder = folder.parent
        is_part = _PART.fullmatch(source.stem) or (labels and _PART_OF_A_PARTITION.fullmatch(source.stem))
        if source.data.startswith(PARQUET) and (is_part or labels):
            datasets[folder, "" if is_part else source.stem].append((source, labels))
        else:
            yield source
    for (folder, stem), parts in datasets.items():
        with blaming(str(folder)):
            require_room(sum(len(source.data) for source, _ in parts), "this is Parquet")
        yield _joined(folder, stem, parts)
