"""Driving a book that trades."""

from streamer.market.messages import validate
from streamer.market.positions import validate_positions
from streamer.workers.replay import replay
from tests.support import as_published, open_session, small_settings, valid, weekdays

DATES = weekdays(400)


def held(day, portfolio="DESK", **positions):
    return {"portfolio": portfolio, "date": DATES[day] if isinstance(day, int) else day, "positions": positions}


def desk_settings(**given):
    return small_settings(**{"models": "default", "portfolios_only": True, "horizons": "1,3"} | given)


def feed(session, prices=(), positions=()):
    """The records that these messages bring."""
    checked = [validate(price, in_points=session.settings.in_points) for price in prices]
    rounds = list(replay(session, checked, [validate_positions(message) for message in positions]))
    assert not rounds[0].refusals
    return [valid("forecast", record) for done in rounds for record in as_published(done.records)]


def desk_records(prices, positions=(), **settings):
    return feed(open_session(desk_settings(**settings)), prices, positions)


def tomorrow(record):
    return record["models"]["pool"]["forecast"]["1"]


def as_revised(records):
    """By book and date, the last word."""
    return {(r["book"], r["date"]): {key: r[key] for key in r if key != "revision"} for r in records}


def until(prices, day):
    return [price for price in prices if price["date"] <= DATES[day]]


def after(prices, day):
    return [price for price in prices if price["date"] > DATES[day]]
