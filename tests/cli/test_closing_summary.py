"""The last lines of a replay: the gravest alerts, and why a book has no record."""

import datetime as dt
import re

import pandas as pd
import pytest

import volstream as api
from streamer.cli.alert_lines import most_urgent_first
from streamer.cli.replay import replay_messages
from streamer.market.messages import validate
from streamer.published import attention
from streamer.published.alerts import ALERT_TYPES, ModelDegraded, PortfolioWorthless, StaleFeed, SuspectPrice
from tests.support import closes, small_settings

QUICK = {"models": "ewma", "horizons": "1", "workers": 1}
A = closes("A", [1, -1, 2])
MORNING = [{"symbol": "A", "timestamp": f"2015-01-05T15:{minute}:00Z", "price": minute} for minute in (50, 51, 52)]


def test_many_alerts_of_one_kind_or_book_do_not_hide_another():
    def on(day, book="A"):
        return {"book": book, "date": dt.date(2020, 1, day)}

    doubt = {"message": "doubt", "symbol": "A", "price": 1, "previous": 2, "log_return": -69}
    alerts = [StaleFeed(message="stale", **on(day)) for day in range(1, 30)]
    alerts += [ModelDegraded(message="slip", model="sv", cause="warning", **on(9))]
    alerts += [ModelDegraded(message="runaway", model="sv", cause="runaway", **on(2))]
    alerts += [PortfolioWorthless(message="worthless", **on(1, "P")), SuspectPrice(**doubt, **on(1, "B"))]
    alerts += [SuspectPrice(**doubt, **on(day)) for day in range(2, 22)]
    assert list(most_urgent_first(alerts)) == [
        "P 2020-01-01: worthless",
        *(f"A 2020-01-{day}: doubt" for day in range(21, 12, -1)),
        "B 2020-01-01: doubt",
        "... and 11 more suspect_price",
        "A 2020-01-02: runaway",
        *(f"A 2020-01-{day}: stale" for day in (29, 28, 27)),
        "... and 26 more stale_feed",
        "A 2020-01-09: slip",
    ]


def test_every_type_of_alert_has_an_urgency():
    assert attention._OF_ALERTS.keys() == set(ALERT_TYPES)


def told(capsys, prices, **settings):
    replay_messages([validate(price) for price in prices], small_settings(**QUICK, **settings), None)
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("prices", "settings", "cause"),
    [
        (A[:1], {}, "no record for A: there is only one usable price"),
        (A + closes("B", []), {}, "no record for B: there is only one usable price"),
        (A, {"portfolio": "P=A,B"}, "no record for P: its leg B is not in the prices"),
        (A[:3] + closes("B", [1, 2, 1])[2:], {"portfolio": "P=A,B"}, "no record for P: .* fewer than two new dates"),
        (MORNING, {}, "no record for A: there are only intraday prices, and two sessions must close"),
    ],
)
def test_a_book_with_no_record_is_given_its_cause(capsys, prices, settings, cause):
    text = told(capsys, prices, **settings)
    assert text.count("no record for") == 1
    assert re.search(cause, text)
    with pytest.warns(UserWarning, match=cause):
        api.replay(pd.DataFrame(prices), **QUICK, **settings)


def test_a_second_run_says_that_the_state_has_the_prices(tmp_path, capsys):
    prices = A + closes("B", [2, 1, -1])
    settings = {"state": tmp_path, "portfolio": "P=A,B"}
    assert "no record" not in told(capsys, prices, **settings)
    cause = "no record for A, B, P: all the prices are already in the state"
    assert cause in told(capsys, prices, **settings)
    with pytest.warns(UserWarning, match=cause):
        assert api.replay(pd.DataFrame(prices), **QUICK, **settings) == []


def test_an_obstacle_is_the_only_cause_and_is_told_again_by_a_later_run(tmp_path, capsys):
    prices = [A[0], A[1] | {"date": "2016-01-04"}]
    for _ in range(2):
        text = told(capsys, prices, state=tmp_path)
        assert (text.count("is far ahead"), text.count("no record")) == (1, 0)
