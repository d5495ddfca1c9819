import importlib
import shutil
import subprocess
import sys
import uuid

import pytest

from tests.own_model.example import EXAMPLE


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """A folder into which pip has installed the example."""
    folder = tmp_path_factory.mktemp("own-model")
    source = shutil.copytree(EXAMPLE, folder / "source")
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-index"]
    install += ["--no-deps", "--no-build-isolation", "--target", folder / "packages", source]
    subprocess.run(install, check=True)
    return folder / "packages"


@pytest.fixture
def importable(tmp_path, monkeypatch):
    """Turns source text into a module that this process can import, for one test."""
    names = []
    monkeypatch.syspath_prepend(tmp_path)

    def write(source):
        names.append(f"own_{uuid.uuid4().hex}")
        (tmp_path / f"{names[-1]}.py").write_text(source)
        importlib.invalidate_caches()
        return importlib.import_module(names[-1])

    yield write
    for name in names:
        sys.modules.pop(name, None)
