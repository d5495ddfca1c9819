"""No state of the kernel cache may stop a start or change an answer."""

import importlib.util
import resource
import shutil
import signal
import sys
import tomllib
from pathlib import Path

import numba
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

NUMBER = 0x1122334455667788
SOURCE = f"from filters.numerics.jit import kernel\n@kernel\ndef answer():\n    return {NUMBER}\n"
COMPILED, LOADED = (NUMBER, 0), (NUMBER, 1)
DAMAGES = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "garbage": lambda data: data[::-1],
    "other machine code": lambda data: data.replace(NUMBER.to_bytes(8, "little"), bytes(8)),
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def load(cache, tmp_path, monkeypatch):
    """Imports the kernel anew, as a start does."""
    (tmp_path / "cached.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("cached", tmp_path / "cached.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "cached", module)
        spec.loader.exec_module(module)
        return module.answer

    return load


def outcome(kernel):
    return kernel(), len(kernel.stats.cache_hits)


def files(cache):
    return [path for path in cache.rglob("*") if path.is_file()]


@pytest.mark.parametrize("damage", DAMAGES)
def test_damaged_files_are_compiled_again_and_replaced(load, cache, damage):
    assert outcome(load()) == COMPILED
    for path in files(cache):
        path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert outcome(load()) == COMPILED
    assert outcome(load()) == LOADED


def test_files_that_can_be_neither_read_nor_replaced(load, cache):
    outcome(load())
    for path in files(cache):
        path.unlink()
        path.mkdir()  # permissions would not stop root
    assert outcome(load()) == COMPILED


def test_a_folder_that_stops_being_writable(load, cache):
    kernel = load()
    shutil.rmtree(cache)
    cache.touch()
    assert outcome(kernel) == COMPILED


def test_a_full_disk_leaves_nothing_behind(load, cache):
    kernel = load()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        found = outcome(kernel)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert found == COMPILED
    assert files(cache) == []


def test_the_code_of_another_numba_is_not_loaded(load, monkeypatch):
    outcome(load())
    monkeypatch.setattr(numba, "__version__", "0.1")
    assert outcome(load()) == COMPILED


@pytest.mark.parametrize("name", ["numba", "aiokafka"])
def test_a_library_whose_private_parts_are_used_has_an_upper_bound(name):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (wanted,) = (each for each in map(Requirement, project["dependencies"]) if each.name == name)
    assert Version("0.999") not in wanted.specifier
