"""No state of the kernel cache may stop a start or change an answer."""

import fcntl
import importlib.util
import os
import resource
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from filters.numerics import kernel_cache, normal
from filters.numerics.jit import inline, kernel
from filters.numerics.vector_math import bits_of

NUMBER = 0x1122334455667788
SOURCE = f"from filters.numerics.jit import kernel\n@kernel\ndef answer():\n    return {NUMBER}\n"
COMPILED, LOADED = (NUMBER, 0), (NUMBER, 1)
RIVAL = """
from numba.core import event
from cached import answer

class Pause(event.Listener):
    def on_start(self, _):
        print("compiling", flush=True)
        input()

    def on_end(self, _): ...

event.register("numba:compile", Pause())
answer()
"""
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


def outcome(answer):
    return answer(), len(answer.stats.cache_hits)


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
    answer = load()
    shutil.rmtree(cache)
    cache.touch()
    assert outcome(answer) == COMPILED


def test_a_full_disk_leaves_no_part_of_an_entry_behind(load, cache):
    answer = load()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        found = outcome(answer)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert found == COMPILED
    assert [path.stat().st_size for path in files(cache)] == [0]  # the file that was locked


@pytest.mark.parametrize(
    ("fate", "expected"),
    [
        (lambda rival: rival.communicate("\n"), LOADED),
        (subprocess.Popen.kill, COMPILED),
        (lambda rival: None, COMPILED),
    ],
    ids=["finishes", "is killed", "hangs"],
)
def test_a_kernel_that_another_process_is_compiling_is_waited_for(load, cache, tmp_path, monkeypatch, fate, expected):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    monkeypatch.setattr(kernel_cache, "_PATIENCE_SECONDS", 0.1)
    flock, refusals = fcntl.flock, []

    def watched(*arguments):
        try:
            flock(*arguments)
        except BlockingIOError as refusal:
            refusals.append(refusal)
            fate(rival)
            raise

    monkeypatch.setattr(fcntl, "flock", watched)
    with subprocess.Popen([sys.executable, "-c", RIVAL], cwd=tmp_path, env=environment, **pipes) as rival:
        try:
            assert rival.stdout.readline() == "compiling\n"
            assert outcome(load()) == expected
        finally:
            rival.kill()
    assert refusals
    assert outcome(load()) == LOADED


def test_a_folder_without_locks(load, monkeypatch):
    def refuse(*_):
        raise OSError("No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert outcome(load()) == COMPILED
    assert outcome(load()) == LOADED


@inline
def doubled(x):
    return 2 * x


@kernel
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


@kernel
def filled(n):
    out = np.zeros(n)
    out[0] = doubled(1) + doubled(n) + factorial(3) + min(n, 2)
    return out


def test_kernels_call_helpers_each_other_and_themselves_and_pass_on_errors():
    assert factorial(5) == 120
    assert filled(4).tolist() == [18, 0, 0, 0]
    assert numba.njit(lambda n: filled(n)[0] + doubled(3))(4) == 24
    assert len(doubled.signatures) == 1
    with pytest.raises(ValueError, match="negative dimensions"):
        filled(-1)


@pytest.mark.parametrize("function", [lambda x: bits_of(x) + 1, lambda x: normal.cdf(x) + 1])
def test_an_entry_depends_on_the_source_of_intrinsics_and_of_helpers_named_by_module(function):
    assert "filters.numerics.vector_math" in kernel_cache._modules_used(function, set())


def test_the_code_of_another_numba_is_not_loaded(load, monkeypatch):
    outcome(load())
    monkeypatch.setattr(numba, "__version__", "0.1")
    assert outcome(load()) == COMPILED


@pytest.mark.parametrize("name", ["numba", "aiokafka"])
def test_a_library_whose_private_parts_are_used_has_an_upper_bound(name):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (wanted,) = (each for each in map(Requirement, project["dependencies"]) if each.name == name)
    assert Version("0.999") not in wanted.specifier
