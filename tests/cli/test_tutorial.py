"""Types the tutorial's commands, and compares what they print with what the page shows."""

import os
import re
import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from filters.catalogue import CATALOGUE
from tests.kafka_broker import free_port
from tests.support import VOLSTREAM, in_process, wait_until

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
FIGURE = r"-?\d+\.\d+|-?\d{1,3}(?:,\d{3})+"


def steps():
    for block in re.findall(r"^```console\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE):
        for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command, *shown = step.splitlines()
            yield command, [line for line in shown if line not in ("", "...")]


def agrees(shown, printed):
    """Another processor draws other particles, which moves a VaR by a percent and a log Bayes factor by tenths."""
    pieces = map(re.escape, re.split(FIGURE, " ".join(shown.split())))
    pattern = f"({FIGURE})".join(pieces).replace(re.escape("..."), ".*")
    if not (match := re.fullmatch(pattern, " ".join(printed.split()))):
        return False
    expected, found = (
        [float(text.replace(",", "")) for text in own] for own in (re.findall(FIGURE, shown), match.groups())
    )
    return found == pytest.approx(expected, rel=0.03, abs=0.3 if shown.split()[0] in CATALOGUE else 0)


def missing(shown, output):
    printed = iter(output.splitlines())
    return next((line for line in shown if not any(agrees(line, each) for each in printed)), None)


def test_the_comparison_can_fail():
    assert missing(["VaR ... 2.13%", "end"], "VaR is 2.14%\nend") is None
    assert missing(["VaR ... 2.13%"], "VaR is 2.31%") == "VaR ... 2.13%"
    assert missing(["a", "5 breaches"], "a\n6 breaches") == "5 breaches"
    assert missing(["a", "b"], "b\na") == "b"


def test_the_tutorial(site, tmp_path):
    site.configure("")  # topics of its own, and the default bank
    folder = tmp_path / "tutorial"
    folder.mkdir()
    variables = {"VOLSTREAM_CONFIG": str(site.config), "VOLSTREAM_LISTEN": f"127.0.0.1:{free_port()}"}
    variables["PATH"] = f"{Path(VOLSTREAM).parent}:{os.environ['PATH']}"
    options = {"cwd": folder, "env": os.environ | variables, "stderr": subprocess.STDOUT, "text": True}
    assert len(list(steps())) == 12
    with ExitStack() as stack:
        for typed, shown in steps():
            command = typed.replace("localhost:9092", site.address)
            if command.startswith("volstream run"):
                log = stack.enter_context((tmp_path / "log").open("w"))
                daemon = stack.enter_context(
                    subprocess.Popen([VOLSTREAM, *shlex.split(command)[1:]], stdout=log, **options)
                )
                stack.callback(daemon.terminate)
                wait_until(lambda shown=shown: not missing(shown, (tmp_path / "log").read_text()), "the daemon")
                continue
            # These two only look, and the reader is told to wait for the daemon.
            if command.startswith("volstream books"):
                site.wait_for("forecasts", 573)
            if command.startswith("volstream alerts"):
                site.wait_for("forecasts", 574)
                site.read_to_the_end("alerts")
            done = subprocess.run(command, shell=True, stdout=subprocess.PIPE, timeout=600, **options)
            assert (done.returncode, missing(shown, done.stdout)) == (0, None), f"{command}\n{done.stdout}"
        follow = [VOLSTREAM, "alerts", "--follow", "--json", "--bootstrap", site.address]
        follower = stack.enter_context(subprocess.Popen(follow, stdout=subprocess.PIPE, **options))
        stack.callback(follower.terminate)
        assert any('"2020-04-01"' in line for line in follower.stdout)
        site.send([{"symbol": "USDPLN", "date": "2020-04-02", "close": 3.7}])
        assert any('"2020-04-02"' in line for line in follower.stdout)


def test_the_sample_overwrites_no_other_file(tmp_path):
    (tmp_path / "positions.csv").write_text("mine")
    assert "positions.csv exists" in in_process("sample", tmp_path, status=2).stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("positions.csv", "mine")]
