"""Starts a daemon and its first worker as forks of a process that has done their imports, which saves two seconds.

A fork runs the same `main`, talks to its worker, takes signals and ends as a new process does. But forks share a hash
seed and a command line, and have every module loaded, so a test that cares about these needs a `fresh` daemon.
"""

import atexit
import fcntl
import gc
import importlib
import json
import multiprocessing.util
import os
import signal
import socket
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

IMPORTS = ("streamer.cli.main", "streamer.kafka.daemon", "streamer.workers.custody")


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


def _be_the_worker(channel):
    """What a spawned interpreter does, with its files under the numbers that it is told."""
    message, received, _, _ = socket.recv_fds(channel, 2**16, 64)
    channel.close()
    if message:  # or the daemon has ended without asking
        arguments, numbers = json.loads(message)
        out_of_the_way = [fcntl.fcntl(file, fcntl.F_DUPFD, max(numbers) + 1) for file in received]
        for file in received:
            os.close(file)
        for file, number in zip(out_of_the_way, numbers, strict=True):
            os.dup2(file, number)
            os.close(file)
        code, *sys.argv[1:] = arguments[arguments.index("-c") + 1 :]
        exec(code, {})
    sys.exit()


def _keep_a_worker_ready():
    """Forked now, before the daemon has threads or connections. Any later one is really spawned."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    if not (worker := os.fork()):
        ours.close()
        _be_the_worker(theirs)
    theirs.close()
    spawn = multiprocessing.util.spawnv_passfds

    def hand_over(program, arguments, files):
        if arguments[-1] != "--multiprocessing-fork":  # the resource tracker
            return spawn(program, arguments, files)
        multiprocessing.util.spawnv_passfds = spawn
        with ours:
            socket.send_fds(ours, [json.dumps([arguments[1:], files]).encode()], files)
        return worker

    multiprocessing.util.spawnv_passfds = hand_over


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
    _keep_a_worker_ready()
    sys.modules["streamer.cli.main"].main()


if __name__ == "__main__":
    _main()
