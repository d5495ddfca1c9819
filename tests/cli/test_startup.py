import os
import subprocess
import sys

import pytest

from tests.support import made_up_market, volstream, write_csv

HEAVY = {"numba", "numpy", "scipy", "pandas", "pyarrow", "aiokafka", "aiohttp", "pydantic"}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "streamer", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & HEAVY


@pytest.mark.slow
def test_the_first_start_says_that_it_compiles_and_the_second_compiles_nothing(tmp_path):
    source = write_csv(tmp_path / "prices.csv", made_up_market(30, "A"))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}

    def start():
        said = volstream("replay", source, "--models", "ewma", "--workers", 1, env=environment).stderr
        return "compiling" in said, {path: path.stat().st_mtime_ns for path in (tmp_path / "kernels").rglob("*.nbc")}

    first_says, first_files = start()
    assert first_says
    assert first_files
    assert start() == (False, first_files)
