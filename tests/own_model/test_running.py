"""A model from outside the catalogue races the bank, and can harm only itself."""

import math
import re
import shlex
import shutil

import pytest

from tests.own_model.example import EXAMPLE, ID, PATH, SOURCE, changed, environment
from tests.support import by_book, made_up_market, read_records, volstream, write_csv
from volstream import Engine

PRICES = made_up_market(40, "A")

_FROM_DAY_25 = """
    def {method}(self, *arguments):
        result = super().{method}(*arguments)
        if self.state.days >= 25:
            {fault}
        return result
"""
FAULTS = {
    f"{method}: {fault}": _FROM_DAY_25.format(method=method, fault=fault)
    for method, fault in [
        ("observe", "raise RuntimeError('no')"),
        ("forecast", "raise RuntimeError('no')"),
        ("maintain", "raise RuntimeError('no')"),
        ("observe", "sys.exit(1)"),
        ("forecast", "sys.exit(0)"),
        ("observe", "return -1.0"),
        ("forecast", "return None"),
        ("forecast", "del result.distributions[5]"),
    ]
} | {
    "__init__ raises": "    def __init__(self, context): raise RuntimeError('no')",
    "__init__ exits": "    def __init__(self, context): sys.exit(1)",
    "start raises": "    def start(self, observation): raise RuntimeError('no')",
    "the state is no dataclass": """
    def __init__(self, context):
        super().__init__(context)
        self.state = type("Loose", (), {"variance": 0.0, "days": 0})()
""",
}


def pushed(models):
    engine = Engine(models=models)
    return [record for message in PRICES for record in engine.push(**message)]


def replayed(folder, name, messages, *flags, **options):
    source = write_csv(folder / f"{name}.csv", messages)
    volstream("replay", source, "--out", folder / f"{name}.jsonl", *flags, **options)
    return read_records(folder / f"{name}.jsonl")


def assert_it_races(record, name):
    entry = record["models"][name]
    assert math.isfinite(entry["log_bayes_factor"])
    assert entry["log_bayes_factor"] != 0
    assert 0 < entry["weight"] < 1
    assert entry["details"]["daily_variance"] > 0


def test_it_races_through_kafka_as_in_a_replay(site, installed, tmp_path):
    site.configure(f'models = "ewma,{ID}"\nreference = "ewma"\n')
    options = {"env": environment(installed)}
    expected = replayed(tmp_path, "expected", PRICES, "--config", site.config, "--workers", 1, **options)
    site.start(**options).ready()
    site.send(PRICES)
    site.check(expected)
    assert_it_races(site.read("forecasts")[-1], ID)


@pytest.mark.slow
def test_it_races_on_a_book_that_trades_by_the_commands_of_its_page(installed, tmp_path):
    page = (EXAMPLE.parents[1] / "docs/own-model.md").read_text()
    commands = re.search(r"## On a book that trades.*?```text\n(.*?)```", page, re.DOTALL)[1].splitlines()
    for command in ["volstream sample", *commands]:
        done = volstream(*shlex.split(command)[1:], cwd=tmp_path, env=environment(installed))
    assert ID in done.stdout
    record = read_records(tmp_path / "race.jsonl")[-1]
    assert (record["basis"], record["reference"]) == ("gross", "book-dispersion")
    assert_it_races(record, ID)


@pytest.mark.slow
def test_it_is_listed_but_not_in_the_default_bank(installed, monkeypatch):
    assert ID in volstream("models", env=environment(installed)).stdout
    monkeypatch.syspath_prepend(installed)
    assert ID not in Engine()._settings.bank("A")
    assert ID in Engine(models=f"default,{ID}")._settings.bank("A")


@pytest.mark.slow
def test_it_runs_by_its_path_in_two_workers(installed, tmp_path):
    flags = ("--models", f"ewma,{PATH}", "--workers", 2)
    books = by_book(replayed(tmp_path, "two", made_up_market(40, "AB"), *flags, env=environment(installed)))
    assert books.keys() == {"A", "B"}
    for records in books.values():
        assert_it_races(records[-1], PATH)


@pytest.mark.parametrize("body", FAULTS.values(), ids=FAULTS)
def test_a_fault_degrades_that_model_alone(importable, body):
    name = f"{importable(changed(body)).__name__}:Changed"
    records = pushed(f"ewma,{name}")
    for record, alone in zip(records, pushed("ewma"), strict=True):
        for key in ("log_score", "pit", "scores", "forecast"):
            assert record["models"].get("ewma", {}).get(key) == alone["models"].get("ewma", {}).get(key)
    assert records[-1]["models"]["pool"]["forecast"]["1"]["var"]["0.01"] > 0
    alerts = [alert for record in records for alert in record["alerts"] if alert["type"] == "model_degraded"]
    assert {(alert["model"], alert["cause"]) for alert in alerts} == {(name, "restart")}


@pytest.mark.slow
def test_changed_code_recomputes_its_state(installed, tmp_path):
    packages = shutil.copytree(installed, tmp_path / "packages", ignore=shutil.ignore_patterns("__pycache__"))
    options = {"env": environment(packages)}
    flags = ("--models", f"ewma,{ID}", "--workers", 1)
    state = ("--state", tmp_path / "state")
    before = replayed(tmp_path, "before", PRICES[:-1], *flags, *state, **options)
    # Of another length: Python would take its bytecode for current after an edit within the same second.
    (packages / "ewma_t.py").write_text(SOURCE.replace("DECAY = 0.94", "DECAY = 0.8"))
    after = replayed(tmp_path, "after", PRICES, *flags, *state, **options)
    fresh = replayed(tmp_path, "fresh", PRICES, *flags, **options)

    assert fresh[-2]["models"][ID]["forecast"] != before[-1]["models"][ID]["forecast"]
    assert [record["date"] for record in after] == [PRICES[-1]["date"]]
    own, other = (after[-1]["models"][name] for name in (ID, "ewma"))
    assert own["forecast"] == fresh[-1]["models"][ID]["forecast"]
    # The published scores stay.
    published = before[-1]["models"][ID]["log_bayes_factor"]
    assert own["log_bayes_factor"] == pytest.approx(published + own["log_score"] - other["log_score"], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import a_missing_dependency", "a_missing_dependency"),
        ("raise RuntimeError('no licence')", "no licence"),
        ("", "Mine"),
    ],
)
def test_an_unimportable_model_stops_the_start(tmp_path, source, cause):
    (tmp_path / "broken.py").write_text(source)
    prices = write_csv(tmp_path / "prices.csv", PRICES)
    done = volstream("replay", prices, "--models", "ewma,broken:Mine", status=2, env=environment(tmp_path))
    (line,) = done.stderr.splitlines()
    assert "broken:Mine" in line
    assert cause in line
