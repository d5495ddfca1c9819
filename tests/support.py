"""What the tests share: running the command, driving a book, and made-up prices."""

import datetime as dt
import io
import json
import math
import subprocess
import sys
import time
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest.mock import patch

import jsonschema_rs
import msgspec
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamer.cli.main import main
from streamer.currencies import pair_in
from streamer.market.messages import validate
from streamer.settings import Settings
from streamer.web.schemas import json_schemas
from streamer.workers.session import InProcess, Session

VOLSTREAM = str(Path(sys.executable).with_name("volstream"))
FINISHED = (0, 3)  # the exit statuses of a replay that has written all its records
SMALL = {"particles": 512, "paths": 512}


def volstream(*arguments, status=0, **options):
    done = subprocess.run([VOLSTREAM, *map(str, arguments)], capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == status, done.stderr
    return done


def in_process(*arguments, status=0, cwd="."):
    """The same command, without the seconds that a new process spends on its imports and kernels."""
    out, errors = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    argv = patch.object(sys, "argv", ["volstream", *map(str, arguments)])
    own_logs = patch("streamer.cli.cluster.configure_logs")  # which would outlast the command
    with chdir(cwd), argv, own_logs, redirect_stdout(out), redirect_stderr(errors), pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code in np.atleast_1d(status), errors.getvalue()
    return subprocess.CompletedProcess(arguments, stop.value.code, out.buffer.getvalue().decode(), errors.getvalue())


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


@cache
def _validator(schema):
    return jsonschema_rs.Draft202012Validator(json_schemas()[schema], validate_formats=True)


def valid(schema, message):
    """The message, once it has passed its schema, which forbids unknown fields."""
    _validator(schema).validate(message)
    return message


def as_published(content):
    return msgspec.json.decode(msgspec.json.encode(content))  # as strict as `strict_json`, and quicker


def read_records(path):
    return [valid("forecast", strict_json(line)) for line in Path(path).read_text().splitlines()]


def by_book(records):
    books = {}
    for record in records:
        books.setdefault(record["book"], []).append(record)
    return books


def weekdays(count, start=dt.date(2015, 1, 5)):
    return [str(day) for day in np.busday_offset(start, np.arange(count), roll="forward")]


def closes(symbol, returns, first=100.0, **columns):
    """Daily messages for these percent log returns; each further column has one value more than the returns."""
    prices = first * np.exp(np.cumsum([0, *returns]) / 100)
    messages = [
        {"symbol": symbol, "date": d, "close": float(p)} for d, p in zip(weekdays(len(prices)), prices, strict=True)
    ]
    for name, values in columns.items():
        for message, value in zip(messages, values, strict=True):
            if value is not None and not math.isnan(value):
                message[name] = float(value)
    return messages


def made_up_market(days, symbols="ABC", seed=1):
    """Correlated prices with stochastic volatility, realized variances and yields, oldest first."""
    rng = np.random.default_rng(seed)
    h = np.zeros(days)
    for t in range(1, days):
        h[t] = 0.95 * h[t - 1] + 0.25 * rng.standard_normal()
    common, messages = rng.standard_normal(days), []
    for symbol in symbols:
        returns = np.exp(h / 2) * (0.6 * common + 0.8 * rng.standard_normal(days))
        realized, yields = np.exp(h + 0.3 * rng.standard_normal(days)), 2 + np.abs(np.cumsum(rng.normal(0, 0.03, days)))
        messages += closes(symbol, returns[1:], realized_variance=realized, dividend_yield=yields)
    return sorted(messages, key=lambda message: message["date"])


def write_csv(path, messages):
    columns = list(dict.fromkeys(key for message in messages for key in message))
    rows = [columns, *([str(message.get(column, "")) for column in columns] for message in messages)]
    path.write_text("".join(",".join(row) + "\n" for row in rows))
    return path


def small_settings(**given):
    return Settings(**{"models": "sv"} | SMALL | given)


def open_session(settings):
    return Session(settings, InProcess(settings))


@dataclass
class Output:
    records: list
    alerts: list


def drive(session, name, messages):
    """Give a session these prices, let one book finish, and return what that book publishes."""
    wanted = [
        message
        for message in messages
        if name in session.settings.books_of(message["symbol"]) or pair_in(message["symbol"])
    ]
    prices = [validate(message, in_points=session.settings.in_points) for message in wanted]
    rounds = [session.accept(prices, quiet=True), *session.advance([name])]
    assert not [refusal for refusal in rounds[0].refusals if refusal.position is not None]
    results = [result for done in rounds for result in done.results if result.name == name]
    records = [record for result in results for record in result.outbox.records]
    return Output(as_published(records), as_published([alert for result in results for alert in result.outbox.alerts]))


def output_of(name, messages, **settings):
    return drive(open_session(small_settings(**settings)), name, messages)


def records_of(name, messages, **settings):
    return output_of(name, messages, **settings).records


def pool_var(record, level="0.01"):
    return record["models"]["pool"]["forecast"]["1"]["var"][level]


def scraped(metrics):
    """A function from a metric's name and labels to its value, as Prometheus' own parser reads it."""
    samples = [s for family in text_string_to_metric_families(metrics.scrape().decode()) for s in family.samples]
    return lambda name, labels: next((s.value for s in samples if (s.name, s.labels) == (name, labels)), None)


def wait_until(condition, what, seconds=180):
    began = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.05 if waited < 1 else 0.15)  # asking costs the time that the answer needs
    return result
