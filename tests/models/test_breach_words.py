import pytest

from streamer.models.lineup import Lineup
from streamer.models.scoreboard import Scoreboard
from streamer.settings import Settings


@pytest.mark.parametrize(
    ("loss", "words"),
    [
        (9.484, "The loss of 9.48% only just exceeded the 1% VaR of 9.48%."),
        (9.494, "The loss of 9.49% exceeded the 1% VaR of 9.48%."),
    ],
)
def test_a_breach_that_rounding_hides_is_said_to_be_narrow(loss, words):
    (notice,) = Scoreboard(Lineup("A", ["ewma"]), Settings(levels=(0.01,))).backtest(loss, [9.481])
    assert notice.alert.message == words
