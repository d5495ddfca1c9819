"""The schemas can fail, and each class says what it is under a name of its own."""

import ast
from collections import Counter
from pathlib import Path

import jsonschema_rs
import pytest

from tests.market.test_days import scaled
from tests.support import made_up_market, records_of, valid

ROOT = Path(__file__).parents[2]


def objects_in(value):
    """All that have fixed fields, which are those with a field that no map would have as a key."""
    if isinstance(value, dict):
        if value.keys() & {"schema", "log_score", "quantiles", "light", "since", "mean", "sweeps", "pdf"}:
            yield value
        for item in value.values():
            yield from objects_in(item)
    elif isinstance(value, list):
        for item in value:
            yield from objects_in(item)


def test_an_unknown_field_fails_the_schema_wherever_it_stands():
    prices = scaled(made_up_market(40, "AB"), {78}, 0.8)
    record = records_of("P", prices, models="sv,ln-msf", portfolio="P=A,B", sbekk={"draws": 32})[-1]
    places = list(objects_in(valid("forecast", record)))
    assert record["alerts"][0] in places
    assert record["models"]["ln-msf"]["refresh"] in places
    for place in places:
        place["surprise"] = 1
        with pytest.raises(jsonschema_rs.ValidationError):
            valid("forecast", record)
        del place["surprise"]
    alert = valid("alert", record["alerts"][0])
    for wrong in (alert | {"surprise": 1}, alert | {"type": "stale_feed"}, {k: alert[k] for k in alert if k != "id"}):
        with pytest.raises(jsonschema_rs.ValidationError):
            valid("alert", wrong)


def classes():
    for package in ("filters", "streamer", "volstream"):
        for path in (ROOT / package).rglob("*.py"):
            yield from ((path, node) for node in ast.parse(path.read_text()).body if isinstance(node, ast.ClassDef))


def test_every_public_class_says_what_it_is():
    public = [(path, node) for path, node in classes() if not node.name.startswith("_")]
    silent = [f"{path.relative_to(ROOT)}: {node.name}" for path, node in public if not ast.get_docstring(node)]
    assert silent == []


def test_no_two_classes_share_a_name():
    names = Counter(node.name for _, node in classes())
    assert [name for name, count in names.items() if count > 1] == []
