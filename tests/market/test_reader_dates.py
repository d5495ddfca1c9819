"""The dates of closes that carry a time, and the step between them."""

import datetime as dt

import pandas as pd
import pytest

from streamer.errors import UserError
from streamer.market.files.containers.formats import frame_grid
from streamer.market.files.reader import read_grid
from streamer.market.steps import step_of
from streamer.settings import Settings
from tests.market.samples import CASES, table

GULF = "Sun Mon Tue Wed Thu"
WEST = "Mon Tue Wed Thu Fri"
COINS = f"{WEST} Sat Sun"
SPANS = [("2021-01-04", "2021-12-31"), ("2021-01-04", "2021-02-12"), ("2021-06-01", "2021-07-09")]


def days(week, span=SPANS[0]):
    return pd.bdate_range(*span, freq="C", weekmask=week)


def in_utc(dates, zone, time="00:00"):
    return (dates + pd.Timedelta(f"{time}:00")).tz_localize(zone).tz_convert("UTC")


def priced(stamps, header="Date,Close"):
    return table(header, ((stamp, 50 + k) for k, stamp in enumerate(stamps)))


def dates_of(messages):
    return list(pd.to_datetime([message["date"] for message in messages]))


@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize(
    ("zone", "time", "week"),
    [
        *((f"Europe/{city}", "00:00", WEST) for city in ("London", "Warsaw", "Helsinki", "Istanbul")),
        *((f"Asia/{city}", "00:00", WEST) for city in ("Kolkata", "Hong_Kong", "Seoul")),
        *((f"America/{city}", "00:00", WEST) for city in ("New_York", "Vancouver", "Sao_Paulo")),
        ("Asia/Riyadh", "00:00", GULF),
        ("Asia/Jerusalem", "00:00", GULF),
        ("UTC", "00:00", COINS),
        ("America/New_York", "16:00", WEST),
        ("America/New_York", "17:00", WEST),
        ("America/New_York", "18:00", WEST),
        ("Europe/London", "16:30", WEST),
        ("Europe/Warsaw", "17:00", WEST),
        ("Asia/Tokyo", "15:00", WEST),
        ("Asia/Jerusalem", "17:25", GULF),
        ("Asia/Qatar", "13:15", GULF),
        ("America/New_York", "16:00", COINS),
        ("America/New_York", "17:00", COINS),
        ("UTC", "23:00", COINS),
        ("UTC", "23:59", COINS),
    ],
)
def test_a_close_written_in_utc_gets_its_local_date(read, zone, time, week, span):
    assert dates_of(read(priced(in_utc(days(week, span), zone, time)))) == list(days(week, span))


@pytest.mark.parametrize(
    ("zone", "time", "dates"),
    [
        ("Australia/Sydney", "00:00", days(WEST)),
        ("Pacific/Auckland", "00:00", days(WEST)),
        ("Asia/Riyadh", "15:00", days(GULF)),
        ("Europe/Paris", "00:00", days(COINS)),
        ("Europe/Paris", "00:00", days("Fri")),
        ("Europe/London", "00:00", pd.date_range("2019", "2021", freq="MS")),
    ],
)
def test_the_clock_changes_tell_what_the_weekdays_cannot(read, zone, time, dates):
    assert dates_of(read(priced(in_utc(dates, zone, time)))) == list(dates)


@pytest.mark.parametrize(
    ("zone", "time", "dates"),
    [
        ("Pacific/Auckland", "00:00", days(WEST, SPANS[2])),
        ("Asia/Riyadh", "15:00", days(GULF, SPANS[2])),
        ("Asia/Tokyo", "00:00", days("Fri")),
        ("Australia/Sydney", "09:00", days(WEST)),
    ],
)
def test_where_the_date_cannot_be_told_it_stops_and_names_the_flag(read, zone, time, dates):
    content = priced(in_utc(dates, zone, time))
    with pytest.raises(UserError, match="--timezone"):
        read(content)
    assert dates_of(read(content, timezone=zone)) == list(dates)


def test_a_few_closes_at_new_yorks_hour_keep_their_dates(read):
    dates, told = days(WEST)[:3], []
    assert dates_of(read(priced(in_utc(dates, "America/New_York", "16:00")), told)) == list(dates)
    assert "--timezone" in told[0]


def test_utc_in_other_spellings(read):
    stamps = in_utc(days(WEST), "Europe/London")
    live = [*stamps[:-1], stamps[-1] + pd.Timedelta("14:32:10")]
    for content in (priced(stamps.tz_localize(None)), priced(int(s.timestamp()) for s in stamps), priced(live)):
        assert dates_of(read(content)) == list(days(WEST))
    tokyo = in_utc(days(WEST), "Asia/Tokyo").tz_localize(None)
    assert dates_of(read(priced(tokyo, "Date (UTC),Close"))) == list(days(WEST))
    assert dates_of(read(priced(days(GULF) + pd.Timedelta("15h")))) == list(days(GULF))


def test_each_symbol_gets_its_own_zone(read):
    zones = {"T": "Asia/Tokyo", "L": "Europe/London", "N": "America/New_York"}
    wide = pd.concat(
        {name: pd.Series(50.0, in_utc(days(WEST), zone)) for name, zone in zones.items()}, axis=1, sort=True
    )
    long = wide.stack().dropna().rename_axis(["date", "symbol"]).rename("close")
    for frame in (wide, long):
        found = [message.fields() for message in read_grid(frame_grid(frame), Settings()).messages]
        for name in zones:
            assert dates_of(m for m in found if m["symbol"] == name) == list(days(WEST))
    told = []
    read(wide.to_csv(), told, timezone="America/New_York")
    assert "closes of T are dated in America/New_York" in told[1]


@pytest.mark.parametrize(("zone", "time"), [("America/New_York", "16:00"), ("Asia/Tokyo", "00:00")])
def test_a_new_listing_goes_by_the_others_of_its_hour(read, zone, time):
    stamps = in_utc(days(WEST), zone, time)
    found = read(table("date,symbol,close", [*((stamp, "OLD", 5) for stamp in stamps), (stamps[2], "NEW", 5)]))
    assert [m["date"] for m in found if m["symbol"] == "NEW"] == ["2021-01-06"]


def test_london_and_new_york_line_up(read):
    told = []
    aligned = read(CASES / "aligned.csv")
    for name in ("LON", "NYC"):
        assert read(CASES / f"{name}.csv", told) == [m for m in aligned if m["symbol"] == name]
    assert "midnight in Europe/London" in told[0]
    assert dates_of(read(CASES / "wide_utc.csv")) == list(days(WEST, SPANS[1]).repeat(2))


@pytest.mark.parametrize(
    ("frequency", "step", "word"),
    [
        ("B", "day", "daily"),
        ("W-FRI", "week", "weekly"),
        ("2W", "fortnight", "fortnightly"),
        ("BME", "month", "monthly"),
        ("QE", "quarter", "quarterly"),
        ("YE", "year", "yearly"),
    ],
)
def test_the_step_is_named(read, frequency, step, word):
    dates = list(pd.date_range("2001-01-05", periods=30, freq=frequency).date)
    for some in (dates, dates[:2], dates[:3], [*dates[:2], dates[-1]], dates[:12] + dates[-2:]):
        assert step_of(some) == step
    told = []
    read(priced(dates), told)
    assert f"30 {word} prices" in told[0]


def test_too_few_dates_or_easter_leave_a_day():
    assert step_of([]) == step_of([dt.date(2021, 4, 1)]) == step_of([dt.date(2021, 4, 1), dt.date(2021, 4, 6)]) == "day"
