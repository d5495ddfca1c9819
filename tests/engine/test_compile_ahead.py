"""The process that compiles beside a cold start."""

import multiprocessing
import time
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from streamer.cli import replay
from streamer.market.messages import validate
from streamer.settings import Settings
from streamer.settings.accounts import Portfolio
from streamer.workers import compile_ahead
from tests.support import made_up_market

PAIR = {"PAIR": Portfolio(holdings={"A": 1, "B": 1})}


def test_it_takes_the_models_that_the_books_need_last_first():
    settings = Settings(models=("sv", "rv", "ln-msf-sbekk", "ewma"), portfolio=PAIR)
    assert compile_ahead.models_ahead(settings, ["A"]) == ["ewma", "sv"]
    assert compile_ahead.models_ahead(settings, ["A", "PAIR"]) == ["ewma", "ln-msf-sbekk", "sv"]


@pytest.mark.parametrize(("workers", "missed", "started"), [(2, True, 1), (2, False, 0), (1, True, 0)])
def test_it_starts_only_after_a_miss_and_ends_with_the_run(monkeypatch, workers, missed, started):
    monkeypatch.setattr(compile_ahead, "_POLL_SECONDS", 0.001)
    before = set(multiprocessing.active_children())
    with compile_ahead.compiling_ahead(Settings(workers=workers), ["A"], False, SimpleNamespace(are_shared=missed)):
        for _ in range(3000 if started else 5):
            if children := set(multiprocessing.active_children()) - before:
                break
            time.sleep(0.01)
    assert len(children) == started
    assert not any(child.is_alive() for child in children)


def test_a_replay_compiles_ahead_for_its_books(monkeypatch):
    asked = []

    def noted(settings, books, trading, compilations):
        asked.append((books, trading))
        return nullcontext()

    monkeypatch.setattr(replay, "compiling_ahead", noted)
    prices = [validate(message) for message in made_up_market(3, "AB")]
    replay.replay_messages(prices, Settings(models="ewma", workers=1), None)
    assert asked == [(["A", "B"], False)]
