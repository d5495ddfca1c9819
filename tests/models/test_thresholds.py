from types import SimpleNamespace

from filters.evaluation import detectors
from streamer.models import thresholds


def test_a_threshold_is_simulated_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    expected, runs = detectors.shift_threshold(2, 0.5), []
    monkeypatch.setattr(thresholds, "FunctionCache", lambda _: SimpleNamespace(cache_path=tmp_path))
    monkeypatch.setattr(detectors, "shift_threshold", lambda *given: runs.append(given) or expected)
    at_a_start = thresholds.threshold_for.__wrapped__
    assert (at_a_start(2, 0.5), at_a_start(2, 0.5), len(runs)) == (expected, expected, 1)
    (file,) = tmp_path.iterdir()
    for damaged in (b"", bytes(8) + file.read_bytes()[8:]):
        file.write_bytes(damaged)
        assert at_a_start(2, 0.5) == expected
    assert len(runs) == 3
