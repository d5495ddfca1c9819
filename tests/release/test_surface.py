"""Later code may add to what the release offered, but may not remove, rename or change any of it."""

import ast
import json
from functools import reduce

import pytest

import volstream
from tests.release import surface
from tests.release.history import STORED

RELEASED = json.loads((STORED / "surface.json").read_text())


def losses(released, present, path=""):
    """What the release had, and the present code lacks or has changed."""
    if isinstance(released, dict):
        gone = [f"{path}/{key} is gone" for key in released if key not in present]
        kept = [key for key in released if key in present]
        return gone + [loss for key in kept for loss in losses(released[key], present[key], f"{path}/{key}")]
    if isinstance(released, list):
        return [f"{path}/{name} is gone" for name in released if name not in present]
    return [] if present == released else [f"{path} was {released}, and is {present}"]


def parameters(text):
    """The names that may be given by position; each name's default; and whether * and ** take the rest."""
    arguments = ast.parse(f"def _{text}: pass").body[0].args
    positional = [argument.arg for argument in arguments.posonlyargs + arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults + arguments.kw_defaults
    names = positional + [argument.arg for argument in arguments.kwonlyargs]
    by_name = {name: default and ast.unparse(default) for name, default in zip(names, defaults, strict=True)}
    return positional, by_name, {star for star, rest in (("*", arguments.vararg), ("**", arguments.kwarg)) if rest}


def takes_the_same_calls(released, present):
    if not (released.startswith("(") and present.startswith("(")):
        return present == released
    (old_order, old, old_stars), (new_order, new, new_stars) = parameters(released), parameters(present)
    return (
        new_order[: len(old_order)] == old_order
        and old_stars <= new_stars
        and all(name in new and default in (None, new[name]) for name, default in old.items())
        and all(default is not None for name, default in new.items() if name not in old)
    )


def broken_calls(module, released):
    """Looked up by name, so that what has moved may be imported back, or inherited."""
    broken = []
    for name, before in released.items():
        try:
            now = surface.described(reduce(getattr, name.split("."), module))
        except AttributeError:
            now = "gone"
        if not takes_the_same_calls(before, now):
            broken.append(f"{module.__name__}.{name} was {before}, and is {now}")
    return broken


@pytest.mark.slow
@pytest.mark.parametrize("part", ["commands", "settings", "model ids"])
def test_names_and_defaults_stay(part):
    assert losses(RELEASED[part], surface.IN_CODE[part]()) == []


@pytest.mark.slow
def test_the_fields_of_records_and_their_alerts_stay():
    assert losses(RELEASED["records"], surface.records()) == []


def test_the_routes_metrics_and_messages_of_the_daemon_stay(site):
    assert losses(RELEASED["daemon"], surface.served(site)) == []


def test_the_exports_of_volstream_take_the_same_calls():
    assert {name.partition(".")[0] for name in RELEASED["volstream"]} <= set(volstream.__all__)
    assert broken_calls(volstream, RELEASED["volstream"]) == []
