"""A throwaway Apicurio Registry on loopback, in memory, from the archive that Maven fetches."""

import fcntl
import os
import subprocess
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.kafka_broker import free_port
from tests.support import wait_until

VERSION = "2.3.1.Final"
NAME = f"apicurio-registry-app-{VERSION}"


def runner():
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "volstream" / f"apicurio-{VERSION}"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / "app").exists():
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy"
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            subprocess.run(["mvn", "-q", "-B", goal, artifact, "-DoutputDirectory=partial"], cwd=cache, check=True)
            archive = cache / "partial" / f"{NAME}-all.tar.gz"
            subprocess.run(["tar", "xzf", archive], cwd=archive.parent, check=True)
            archive.unlink()
            (cache / "partial").rename(cache / "app")
    return cache / "app" / f"{NAME}-runner.jar"


@contextmanager
def apicurio(folder):
    """Gives the URL of its Confluent-compatible API."""
    port, log = free_port(), folder / "apicurio.log"
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
    options = ["-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
    options += ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
    with log.open("w") as output:
        process = subprocess.Popen(["java", *options, "-jar", runner()], cwd=folder, stdout=output, stderr=output)

    def answers():
        assert process.poll() is None, log.read_text()[-3000:]
        with suppress(OSError), urllib.request.urlopen(f"{url}/subjects", timeout=5):
            return True

    try:
        wait_until(answers, log.read_text)
        yield url
    finally:
        process.kill()
        process.wait()
