"""What the present code offers, as nested dictionaries and lists of names. `stored/surface.json` is the release's."""

import inspect
import json
import re
import urllib.request
from unittest.mock import patch

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

import volstream as package
from filters.classic.garch import Garch
from streamer.settings import Settings
from tests.support import closes, made_up_market, volstream, wait_until

SCHEMAS = ("daily", "intraday", "forecast", "alert", "rejection")
# The keys of these objects are data, as are horizons and levels anywhere.
KEYED = ("models", "waiting", "legs", "parameters", "volatilities")
QUICK_TO_START = "sv*,rv,[ncg]c-*,l-*,ln-*,ig-*,vector-ar,ewma"
SLOW_TO_START = "garch*,egarch*,gjr*,tarch*,gmsf-*,split-*,har-rv-t,beta-t-egarch,seasonal-jumps,msm,caviar,historical"
NAMING_DAYS = 300  # after which the evidence has named a preferred model
ABOUT_FEEDS = ("suspect_price", "suspect_date", "stale_feed")
ANY_ALERT = {"schema", "id", "type", "book", "date", "message"}
TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", int: "number", float: "number"}


def commands():
    """Each flag, and whether it takes a value."""

    def flags(text):
        return {flag: bool(value) for flag, value in re.findall(r"^  (?:-\w, )?(--[\w-]+)( \S)?", text, re.MULTILINE)}

    overview = volstream("--help").stdout
    names = re.findall(r"^  (\w+)", overview.partition("Commands:")[2], re.MULTILINE)
    return {"volstream": flags(overview)} | {name: flags(volstream(name, "--help").stdout) for name in names}


def settings():
    """Each key, and its default as JSON."""

    def flat(section, prefix):
        for key, value in section.items():
            if isinstance(value, dict) and value:
                yield from flat(value, f"{prefix}{key}.")
            else:
                yield prefix + key, json.dumps(value)

    def portfolio(**given):
        return Settings(portfolio={"P": given}).model_dump(mode="json")["portfolio"]["P"]

    defaults = Settings().model_dump(mode="json")
    assert defaults["workers"] >= 1
    defaults["workers"] = "follows the machine"
    of_portfolios = portfolio(holdings={"A": 1}) | {"holdings": portfolio(weights={"A": 1})["holdings"]}
    return dict(flat(defaults, "")) | dict(flat(of_portfolios, "portfolio.NAME."))


def model_ids():
    return sorted(line.split()[0] for line in volstream("models").stdout.splitlines()[1:] if line[:1].strip())


def parameters_of(function):
    """As in a `def`, without annotations."""

    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception, or another class that is built in C
        return "(*args)"
    return str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters]))


def described(item):
    if inspect.isclass(item) and issubclass(item, BaseException):
        return "exception"
    return parameters_of(item) if callable(item) else "attribute"


def callables(items):
    """Functions and classes, and the methods and properties that the project gave those classes."""
    found = {}
    for name, item in items.items():
        found[name] = described(item)
        for member, value in inspect.getmembers(item) if inspect.isclass(item) else ():
            code = value.fget if isinstance(value, property) else getattr(value, "func", value)
            ours = str(getattr(code, "__module__", "")).startswith(("filters", "streamer", "volstream"))
            if ours and inspect.isroutine(code) and not member.startswith("_"):
                found[f"{name}.{member}"] = described(value)
    return found


def exports():
    return callables({name: getattr(package, name) for name in package.__all__})


IN_CODE = {
    "commands": commands,
    "settings": settings,
    "model ids": model_ids,
    "volstream": exports,
}


def walk(value, path, keyed):
    """The path and JSON type of everything inside a value, with * for a key that is data."""
    if isinstance(value, dict):
        for key, inner in value.items():
            name = "*" if keyed or re.fullmatch(r"[\d.]+", key) else key
            here = f"{path}.{name}" if path else name
            yield here, TYPES.get(type(inner))
            yield from walk(inner, here, name in KEYED or here.endswith("es_contributions.*"))
    elif isinstance(value, list) and not path.endswith(("alerts", ".x", ".pdf")):  # alerts are listed by their type
        for inner in value:
            yield f"{path}[]", TYPES.get(type(inner))
            yield from walk(inner, f"{path}[]", False)


def fields(items):
    """Each field that some item has, with its type; alone, if it was always null."""
    pairs = {pair for item in items for pair in walk(item, "", False)}
    typed = {path for path, kind in pairs if kind}
    return sorted(f"{path}: {kind}" if kind else path for path, kind in pairs if kind or path not in typed)


def fields_by(key, items):
    return {value: fields(item for item in items if item[key] == value) for value in {item[key] for item in items}}


def pushed(messages, **given):
    engine = package.Engine(**{"horizons": "1", "particles": 64, "paths": 256} | given)
    return [record for message in messages for record in engine.push(**message)]


def swinging_market():
    """Volatility moves so much that the evidence soon prefers a model which follows it."""
    moves = np.random.default_rng(0).standard_normal((2, NAMING_DAYS - 1))
    moves *= np.exp(1.5 * np.sin(np.arange(NAMING_DAYS - 1) / 15) - 0.5)
    return sorted(closes("A", moves[0]) + closes("B", moves[1]), key=lambda message: message["date"])


def troubled_records():
    """Held days, a revision, a failed refit, and the alerts that belong to records."""
    noise = np.random.default_rng(0).standard_normal(260)
    wilder = closes("A", noise * np.where(np.arange(260) < 200, 1, 6))
    records = pushed(wilder, models="historical")  # its VaR is found too low
    swings = np.exp(2 * np.sin(np.arange(521) / 12))
    moves = np.random.default_rng(0).standard_normal(521) * np.sqrt(np.where(np.arange(521) < 330, 1, swings))
    records += pushed(closes("A", moves[1:], realized_variance=swings), models="sv,rv")  # the preference shifts
    records += pushed(swinging_market(), models="sv,vector-ar", portfolio="P=A,B", sbekk={"draws": 32})
    dirty = closes("A", [1, -1, 460, -460, *noise[:30], *[0] * 12, 1])
    resumed = [dirty[-1] | {"date": date} for date in ("2015-06-01", "2015-06-02")]
    records += pushed([*dirty, dirty[1] | {"close": 102, "correction": True}, *resumed], models="ewma")
    legs = sorted(closes("A", [-5] * 5) + closes("B", [5] * 5, first=80), key=lambda message: message["date"])
    records += pushed(legs, models="ewma", portfolio={"P": {"holdings": {"A": 1, "B": -1}}})
    # No prices make an optimiser fail on every processor, after it has once succeeded.
    engine, messages = package.Engine(models="garch", horizons="1", refit_days=1), closes("A", noise[:102])
    for message in messages[:-1]:
        engine.push(**message)
    with patch.object(Garch, "estimate", side_effect=FloatingPointError("no optimum")):
        return records + engine.push(**messages[-1])


def records():
    """Of every released model, on an asset and a portfolio, until it has been scored."""
    small = {"horizons": "1,2", "sbekk": {"draws": 32}, "symbols": "A", "portfolio": "P=A,B"}
    plain = []
    for days, models in ((30, QUICK_TO_START), (104, SLOW_TO_START)):
        plain += pushed(made_up_market(days, "AB"), models=models, **small)
    found, entries = plain + troubled_records(), {}
    for record in plain:
        for name, entry in record["models"].items():
            own = [*entry, *(f"parameters.{parameter}" for parameter in entry.get("parameters", ()))]
            entries.setdefault(name, set()).update(own)
    return {
        "fields": fields_by("kind", found),
        "models": {name: sorted(own - {"fit_failed"}) for name, own in entries.items()},
        "held": sorted({record["held"] for record in found if "held" in record}),
        "alerts": fields_by("type", [alert for record in found for alert in record["alerts"]]),
    }


def events_until(stream, kinds):
    events = {}
    for line in stream:
        if line.startswith(b"event:"):
            events[line[6:].strip().decode()] = json.loads(next(stream)[5:])
        if events.keys() >= kinds:
            return events
    raise AssertionError(f"the stream ended after only {list(events)}")


def metrics_of(text):
    """Each series' type and labels."""
    return {
        sample.name: f"{family.type} {{{','.join(sorted(sample.labels))}}}"
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def served(site):
    """What a daemon publishes besides records, and what it answers over HTTP."""
    engine = 'models = "sv,vector-ar"\nparticles = 64\npaths = 256\nhorizons = "1,2"\nsbekk.draws = 32\n'
    site.configure(engine + 'stale_hours = 0.0005\nportfolio = "P=A,B;STUCK=A,ABSENT"', wait=0.3)
    daemon = site.start().ready()
    address = f"http://127.0.0.1:{daemon.port}"
    messages = swinging_market() + closes("HELD", [1, -1, 460]) + closes("FAR", [1, -1])
    with urllib.request.urlopen(f"{address}/api/events", timeout=60) as stream:
        site.send([*messages, {"symbol": "FAR", "date": "2016-01-04", "close": 100}, b"{", b"\xff\xfe\x00"])
        events = events_until(stream, {"book", "alert"})
    site.wait_for("forecasts", 3 * (NAMING_DAYS - 1) + 3 + 2)
    site.wait_for("rejected", 2)

    def has_alert(kind, field):
        return any(alert["type"] == kind and field in alert for alert in site.read("alerts"))

    for wanted in (("suspect_date", "id"), ("stale_feed", "legs"), ("stale_feed", "hours")):
        wait_until(lambda wanted=wanted: has_alert(*wanted), f"an alert {wanted}", 60)

    def get(path):
        status, text = daemon.get(path)
        assert status == 200, path
        return json.loads(text)

    readable = [route for route, methods in get("/openapi.json")["paths"].items() if "get" in methods]

    def content_type(route):
        path = route.replace("{book}", "P").replace("{name}", "forecast")
        with urllib.request.urlopen(address + path, timeout=60) as response:
            return response.headers.get_content_type()

    page = get("/api/books/P/history?before=2015-02-18&limit=15")
    assert (len(page["records"]), page["records"][-1]["date"]) == (15, "2015-02-17")
    found = {
        "routes": {route: content_type(route) for route in ["/", "/openapi.json", *readable]},
        "schemas": {name: sorted(get(f"/api/schemas/{name}")["properties"]) for name in SCHEMAS},
        "model titles": sorted(get("/api/models")),
        "overview": fields([get("/api/books")]),
        "latest record": sorted(get("/api/books/P")),
        "history": fields([page, get("/api/books/P/history")]),
        "events": {"book": sorted(events["book"]), "alert": sorted(events["alert"].keys() & ANY_ALERT)},
        "metrics": metrics_of(daemon.get("/metrics")[1]),
        "rejections": fields(site.read("rejected")),
        "feed alerts": fields_by("type", [alert for alert in site.read("alerts") if alert["type"] in ABOUT_FEEDS]),
    }
    daemon.stop()
    return found
