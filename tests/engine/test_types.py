"""The schemas can fail, the code says what it is, and moved modules keep their old names."""

import ast
from importlib import import_module
from pathlib import Path

import jsonschema_rs
import pytest

from streamer.aliases import MOVED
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


def test_every_public_class_says_what_it_is():
    silent = [
        f"{path.relative_to(ROOT)}: {node.name}"
        for package in ("filters", "streamer", "volstream")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_") and not ast.get_docstring(node)
    ]
    assert silent == []


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_is_the_same_under_its_old_name(old):
    new, renamed = MOVED[old]
    module = import_module(f"streamer.{old}")
    assert module is import_module(f"streamer.{new}")
    assert all(isinstance(getattr(module, name), type) for name in renamed)
