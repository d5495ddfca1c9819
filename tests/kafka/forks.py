"""Starts the command as a fork of a process that has imported the daemon, which saves over a second each time.

A fork runs the same `main`, spawns real workers, takes signals and ends as any interpreter does. But forks share a hash
seed and import nothing under the daemon's log, so a test of either needs a new process.
"""

import atexit
import gc
import importlib
import json
import os
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

IMPORTS = ("streamer.cli.main", "streamer.kafka.daemon")


@cache
def _parent(folder, environment):
    """One for each of these, since an import may read them."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    parent = subprocess.Popen([sys.executable, "-P", __file__], cwd=folder, env=dict(environment), **pipes)
    atexit.register(parent.communicate)
    return parent


class Fork:
    """What the tests use of `subprocess.Popen`."""

    def __init__(self, command, log):
        self.args, self.returncode = list(map(str, command)), None
        environment = frozenset(item for item in os.environ.items() if item[0] != "PYTEST_CURRENT_TEST")
        self._parent = _parent(Path.cwd(), environment)
        self.pid = self._ask(command=self.args, log=str(log))

    def _ask(self, **request):
        print(json.dumps(request), file=self._parent.stdin, flush=True)
        return json.loads(self._parent.stdout.readline())

    def poll(self):
        if self.returncode is None:
            self.returncode = self._ask(poll=self.pid)
        return self.returncode

    def wait(self, timeout=None):
        began = time.monotonic()
        while self.poll() is None:
            if timeout is not None and time.monotonic() - began > timeout:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.02)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:  # only polling reaps it, so the id is still its own
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _serve():
    """Answers until its input ends. Only a fork gets past that, with the request that made it."""
    for request in map(json.loads, sys.stdin):
        if "poll" in request:
            ended, status = os.waitpid(request["poll"], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if ended else None
        elif not (answer := os.fork()):
            return request
        print(json.dumps(answer), flush=True)
    sys.exit()


def _main():
    gc.disable()
    for name in IMPORTS:
        importlib.import_module(name)
    gc.freeze()  # or a fork's first collection would copy every page
    gc.enable()
    request = _serve()
    with Path(os.devnull).open() as nothing, Path(request["log"]).open("w") as log:
        for file, number in ((nothing, 0), (log, 1), (log, 2)):
            os.dup2(file.fileno(), number)
    sys.argv = request["command"]
    sys.modules["streamer.cli.main"].main()


if __name__ == "__main__":
    _main()
