"""The wheel and the source package. Installing one fetches every dependency, so that is a long test."""

import os
import subprocess
import sys
import tarfile
import zipfile
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.kafka.harness import LONG
from tests.support import made_up_market, volstream

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The source package, and the wheel made from it."""
    folder = tmp_path_factory.mktemp("built")
    build = [sys.executable, "-m", "hatchling", "build", "--directory", folder, "--target"]
    subprocess.run([*build, "sdist"], cwd=ROOT, check=True)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder / "source")
    subprocess.run([*build, "wheel"], cwd=next((folder / "source").iterdir()), check=True)
    return next(folder.glob("*.whl"))


@pytest.mark.slow
def test_the_wheel_has_every_file_of_the_packages_and_the_licence(built):
    names = set(zipfile.ZipFile(built).namelist())
    paths = (path for package in ("filters", "streamer", "volstream") for path in (ROOT / package).rglob("*"))
    wanted = {str(path.relative_to(ROOT)) for path in paths if path.is_file() and "__pycache__" not in path.parts}
    assert {name for name in names if ".dist-info/" not in name} == wanted
    assert "volstream/py.typed" in wanted
    assert any(name.endswith(".html") for name in wanted)
    assert any(name.endswith("licenses/LICENSE") for name in names)
    assert version("volstream") in volstream("--version").stdout


@pytest.mark.skipif(not LONG, reason="part of `make test-long`")
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_new_environment_runs_the_demo_and_the_daemon(built, site, tmp_path, origin):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "VOLSTREAM"))}
    outside, commands = {"cwd": tmp_path, "env": environment}, tmp_path / "venv/bin"
    subprocess.run([sys.executable, "-m", "venv", "venv"], check=True, **outside)
    requirement = built if origin == "wheel" else f"git+file://{ROOT}"
    subprocess.run([commands / "pip", "install", "--quiet", requirement], check=True, **outside)
    demo = subprocess.run([commands / "volstream", "demo"], check=True, capture_output=True, text=True, **outside)
    assert "VaR" in demo.stdout
    site.configure("")
    daemon = site.start(program=[commands / "volstream"], **outside).ready()
    site.send(made_up_market(6, "A"))
    assert len(site.wait_for("forecasts", 5)) == 5
    assert daemon.get("/")[0] == 200
    daemon.stop()
