"""Runs the commands of the README and the docs, on made-up prices, free ports and a small bank."""

import os
import re
import shlex
import subprocess
import sys
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd
import pytest

import volstream as package
from benchmarks.__main__ import NAMES
from streamer.settings import load
from tests.kafka_broker import free_port
from tests.live.sessions import DAYS, ticks, walk
from tests.support import VOLSTREAM, in_process, made_up_market, volstream, wait_until, write_csv

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)
PRICES = made_up_market(130, ["IBM", "KO"])
SMALL = 'models = "sv"\nparticles = 256\npaths = 256\nsbekk.draws = 32\n'


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)


def commands(program):
    """Those in blocks, in order, and then those in the text."""
    lines = [line for block in blocks("sh") for line in block.splitlines()]
    lines += re.findall(r"`([^`\n]+)`", re.sub(r"```.*?```", "", MANUAL, flags=re.DOTALL))
    words = (shlex.split(line.removeprefix(".venv/bin/"), comments=True) for line in lines if f"{program} " in line)
    return list(dict.fromkeys(tuple(each[1:]) for each in words if each[0] == program))


def answers(url):
    with suppress(OSError), urllib.request.urlopen(url, timeout=5) as response:
        return response.status == 200


def test_volstream_commands(site, tmp_path, monkeypatch):
    site.configure(SMALL + "workers = 1")
    monkeypatch.setenv("VOLSTREAM_CONFIG", str(site.config))
    write_csv(tmp_path / "prices.csv", PRICES)
    write_csv(
        tmp_path / "intraday.csv",
        [tick for k, day in enumerate(DAYS[:5]) for tick in ticks("A", walk(27, k), 900, day=day)],
    )
    positions = blocks("csv")[0].replace("2020-03-06", "2015-06-01").replace("2020-03-09", "2015-06-02")
    (tmp_path / "positions.csv").write_text(positions)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    given = {"localhost:9092": site.address, "FILE": "prices.csv", "COMMAND": "run", "2008-01-01": "2015-02-01"}
    found = commands("volstream")
    assert {"replay", "report", "run", "feed", "fit", "demo", "prices", "models"} <= {words[0] for words in found}
    with ExitStack() as stack:
        for words in dict.fromkeys([*found, ("demo",)]):
            command = [given.get(word, word) for word in words]
            if len(words) == 1 and words[0] not in ("demo", "models"):
                command.append("--help")  # only named
            elif words[0] == "fit":
                command += ["--draws", "20"]
            elif "--follow" in command:
                command.remove("--follow")  # the tutorial's test follows
            if "--serve" in command or (words[0] == "run" and "--help" not in command):
                listen = f"127.0.0.1:{free_port()}"
                options = {"cwd": tmp_path, "env": os.environ | {"VOLSTREAM_LISTEN": listen}}
                server = stack.enter_context(subprocess.Popen([VOLSTREAM, *command], **options))
                stack.callback(server.terminate)
                wait_until(lambda s=server, url=f"http://{listen}/readyz": s.poll() is not None or answers(url), words)
                assert server.poll() is None, words
                if "--serve" in command:  # no later command needs it, and it would play all its history meanwhile
                    server.terminate()
            elif words[0] == "feed":  # it sets up logs for the whole process
                volstream(*command, cwd=tmp_path)
            else:
                done = in_process(*command, cwd=tmp_path)
                assert "DESK" in done.stdout or "--positions" not in command
        site.wait_for("forecasts", len(PRICES) - 2)


@pytest.mark.parametrize("words", commands("make"), ids=" ".join)
def test_make_targets_exist(words):
    """A test cannot run `make test`. `make demo` ends in `volstream demo`, which runs above."""
    subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
    assert {word.removeprefix("ONLY=") for word in words[1:]} <= {*NAMES, "NAME"}


@pytest.mark.kafka
def test_the_throwaway_broker_starts():
    ((*words, _),) = (words for words in commands("python") if "tests.kafka_broker" in words)
    with subprocess.Popen([sys.executable, *words, str(free_port())], cwd=ROOT, stdout=subprocess.PIPE) as broker:
        line = broker.stdout.readline()
        broker.terminate()
    assert b"is listening" in line


def test_the_python_and_config_examples(tmp_path):
    names = {"frame": pd.DataFrame(PRICES[:60])}
    dates = []
    for block in blocks("python"):
        exec(block, names)
        dates += [names.pop("record")["date"]] if "record" in names else []
    assert len(names["records"]) == 58
    assert sorted(dates) == ["2008-10-10", "2021-02-28"]
    assert names["answer"]["after"]["1"]["var_money"]["0.01"] > 0
    for block in blocks("toml"):
        (tmp_path / "config").write_text(block)
        settings = load(tmp_path / "config")
        assert settings != load()


def test_every_link_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}

    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([^)]*))?\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            assert not anchor or anchor in anchors(target), (page, path, anchor)


def test_the_python_page_names_every_export():
    page = (ROOT / "docs/python.md").read_text()
    assert [name for name in package.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_the_hosted_workflow_is_valid_and_runs_the_same_checks():
    workflow = ROOT / ".github/workflows/ci.yml"
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.github-workflows", workflow]
    subprocess.run(check, check=True)
    assert "run: .ci/run" in workflow.read_text()
