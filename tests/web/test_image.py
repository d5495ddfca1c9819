"""The image's pins, and the Dockerfile's own commands outside a container, which install everything and take long."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.kafka.harness import LONG
from tests.support import made_up_market

ROOT = Path(__file__).parents[2]
NOBODY = {"user": 10001, "group": 10001, "extra_groups": []} if os.geteuid() == 0 else {}


def pins(text):
    lines = [line for line in text.splitlines() if not line.startswith("#")]
    pairs = [re.fullmatch(r"([\w.-]+)==([\w.!]+)", line) for line in lines]
    assert all(pairs), "names and versions only"
    return {canonicalize_name(pair[1]): pair[2] for pair in pairs}


def needs(wanted, version):
    """What a pinned package needs in turn. That is known only where the same version is installed here."""
    if version not in [found.version for found in metadata.distributions(name=wanted.name)]:
        return []
    image = {"python_version": "3.11", "python_full_version": "3.11.14", "sys_platform": "linux"}
    places = [image | {"platform_system": "Linux", "extra": extra} for extra in ("", *wanted.extras)]
    declared = map(Requirement, metadata.requires(wanted.name) or ())
    return [each for each in declared if not each.marker or any(map(each.marker.evaluate, places))]


def test_the_constraints_cover_and_satisfy_the_dependencies():
    pinned = pins((ROOT / "deploy/constraints.txt").read_text())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    waiting, seen = set(map(Requirement, project["dependencies"])), set()
    while waiting:
        seen.add(wanted := waiting.pop())
        version = pinned.get(canonicalize_name(wanted.name))
        assert version and version in wanted.specifier, f"{wanted} is pinned to {version}; run `make constraints`"
        waiting |= set(needs(wanted, version)) - seen


def test_the_image_uses_its_pins():
    dockerfile = (ROOT / "deploy/Dockerfile").read_text()
    (base,) = set(re.findall(r"^FROM (\S+)", dockerfile, re.MULTILINE))
    assert re.fullmatch(r"python:3\.\d+\.\d+-slim-[a-z]+", base)
    (install,) = re.findall(r"pip install .*", dockerfile)
    assert "--constraint deploy/constraints.txt" in install
    copied = {name for line in re.findall(r"^COPY ([^-].*)", dockerfile, re.MULTILINE) for name in line.split()[:-1]}
    assert "deploy/constraints.txt" in copied
    assert {f"!{name}" for name in copied} <= set((ROOT / ".dockerignore").read_text().split())


@pytest.mark.skipif(not LONG, reason="part of `make test-long`")
def test_a_read_only_install_starts_as_another_user_with_or_without_its_cache(site):
    dockerfile = (ROOT / "deploy/Dockerfile").read_text()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        shutil.copytree(ROOT, folder / "src", ignore=shutil.ignore_patterns(".*", "__pycache__"))
        # The interpreter must be one that the other user may run.
        python = "/usr/bin/python3" if NOBODY else sys.executable
        for command in re.findall(r"^RUN (.*)", dockerfile.split("\nFROM")[1], re.MULTILINE):
            subprocess.run(
                re.sub("^python", python, command).replace("/opt", name), shell=True, check=True, cwd=folder / "src"
            )
        freeze = [folder / "volstream/bin/pip", "freeze", "--exclude", "volstream"]
        assert pins(subprocess.check_output(freeze, text=True)) == pins((ROOT / "deploy/constraints.txt").read_text())
        shutil.copy(ROOT / "deploy/entrypoint.sh", folder / "volstream/bin")
        subprocess.run(["chmod", "-R", "a+rX,a-w", folder / "volstream"], check=True)
        (folder / "writable").mkdir()
        (folder / "writable").chmod(0o777)
        entrypoint = [part.replace("/opt", name) for part in json.loads(re.search(r"ENTRYPOINT (.*)", dockerfile)[1])]
        site.config = folder / "config"
        site.configure('models = "sv"')
        cases = [{}, {"NUMBA_CACHE_DIR": str(folder / "volstream/kernels")}, {"NUMBA_CPU_NAME": "generic"}]
        for day, variables in enumerate(cases, 1):
            environment = {
                "PATH": "/usr/bin:/bin",
                "HOME": "/nonexistent",
                "TMPDIR": str(folder / "writable"),
            } | variables
            daemon = site.start(
                state=folder / "writable/state", program=entrypoint, env=environment, cwd="/", **NOBODY
            ).ready()
            site.send(made_up_market(4, "A")[: day + 1])
            site.wait_for("forecasts", day)
            daemon.stop()
            assert ("compiling" in daemon.log.read_text()) == bool(variables)
        subprocess.run(["chmod", "-R", "u+w", folder], check=True)
