"""Whether a file will fit in memory. Finding out by trying would end with the process killed, and no message."""

import resource
from contextlib import suppress
from pathlib import Path

from streamer.errors import UserError

_TIMES_ITS_SIZE = 40  # the least that reading cell by cell takes


def _free_bytes() -> float:
    limits: list[float] = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    with suppress(OSError, ValueError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min((limit for limit in limits if limit > 0), default=float("inf"))


def require_room(size: int, why_by_cells: str) -> None:
    """Raises UserError."""
    if _TIMES_ITS_SIZE * size > (free := _free_bytes()):
        raise UserError(
            f"reading it takes over {_TIMES_ITS_SIZE * size / 1e9:.1f} GB of memory, and the limit here is "
            f"{free / 1e9:.1f} GB; split it. A tidy CSV file takes far less, but {why_by_cells}"
        )
