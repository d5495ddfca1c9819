"""The progress lines, on a clock that the test sets."""

import pytest
from rich.progress import Progress

from streamer.cli.terminal import ProgressBar


@pytest.fixture
def lines_after(capsys):
    def lines_after(total, moments):
        now = 0
        bar = ProgressBar(Progress(disable=True, get_time=lambda: now), "replaying", total)
        for second, label, done in moments:
            now = second
            bar.show(label, done, total)
        return capsys.readouterr().err.splitlines()

    return lines_after


@pytest.mark.parametrize(("total", "left"), [(710, "60 s"), (6110, "10 min"), (72_110, "2.0 h")])
def test_the_time_left_follows_from_the_pace(lines_after, total, left):
    lines = lines_after(total, [(second, "replaying", 10 * second) for second in range(1, 12)])
    assert lines == [f"replaying: 110 of {total:,}, about {left} left"]


def test_the_slow_days_of_compiling_give_no_time_left_and_do_not_count_later(lines_after):
    compiling = [(second, f"compiling ({second} so far)", second) for second in range(1, 12)]
    replaying = [(second, "replaying", 11 + 100 * (second - 11)) for second in range(12, 23)]
    assert lines_after(5111, compiling + replaying) == [
        "compiling (11 so far): 11 of 5,111",
        "replaying: 1,111 of 5,111, about 40 s left",
    ]
