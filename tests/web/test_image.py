"""The Dockerfile's own commands, run outside a container. It installs every dependency, so it is a long test."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.kafka.harness import LONG
from tests.support import made_up_market

ROOT = Path(__file__).parents[2]
NOBODY = {"user": 10001, "group": 10001, "extra_groups": []} if os.geteuid() == 0 else {}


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
