import json
import re
import socket
from urllib.parse import quote

import jsonschema
import numpy as np
import pandas as pd
import pytest
from openapi_spec_validator import validate
from playwright.sync_api import expect

from tests.cli import books
from tests.support import closes, made_up_market, pool_var, volstream, wait_until
from tests.web.conftest import unfold

HOSTILE = "<img src=x onerror=alert(1)>"
SYMBOLS = ["A", "=1+1", HOSTILE, "</script>/{x}"]
ENGINE = f'models = "sv,rv,ln-msf"\nparticles = 512\npaths = 512\nsbekk.draws = 32\nportfolio.P = ["A", "{HOSTILE}"]\n'
MARKET = made_up_market(42, SYMBOLS)


def check_portfolio_page(page):
    page.get_by_role("link", name="P", exact=True).click()
    expect(page.locator("#summary")).to_contain_text("there is a 1% chance of a loss beyond")
    expect(page.locator(".js-plotly-plot:visible")).to_have_count(2)
    expect(page.locator("#details")).to_be_hidden()
    unfold(page)
    expect(page.locator(".js-plotly-plot:visible")).to_have_count(11)
    page.get_by_label("Quantity", exact=True).select_option(label=f"ln-msf: volatility of {HOSTILE}")
    expect(page.locator(".card", has_text="Volatilities, corr").locator(".js-plotly-plot")).to_contain_text(
        "volatility"
    )
    expect(page.locator(".js-plotly-plot").last).to_contain_text(HOSTILE)
    assert page.locator("img").count() == 0


def test_the_page_follows_kafka_and_outlives_a_restart(site, page):
    site.configure(ENGINE)
    daemon = site.start().ready()
    page.goto(f"http://127.0.0.1:{daemon.port}/")
    expect(page.locator("#empty")).to_contain_text("No forecasts yet")
    site.send(MARKET[:-8])
    expect(page.locator("#books tbody tr", has_text=MARKET[-9]["date"])).to_have_count(5)
    page.get_by_role("searchbox").fill("onerror")
    expect(page.locator("#books tbody a")).to_have_text([HOSTILE])
    page.get_by_role("searchbox").fill("")
    page.get_by_role("button", name="VaR").click()
    by_var = sorted(site.wait_for("forecasts", 5 * 39), key=lambda record: (record["date"], pool_var(record)))[:-6:-1]
    expect(page.locator("#books tbody a")).to_have_text([record["book"] for record in by_var])
    check_portfolio_page(page)
    site.send(MARKET[-8:-4])
    latest = [record for record in site.wait_for("forecasts", 5 * 40) if record["book"] == "P"][-1]
    expect(page.locator(".tiles")).to_contain_text(latest["date"])
    expect(page.locator(".tiles strong").first).to_have_text(f"{pool_var(latest):.2f}%")
    assert page.problems == []

    daemon.stop()
    expect(page.locator("#offline")).to_be_visible()
    site.start(port=daemon.port)
    site.send(MARKET[-4:])
    expect(page.locator(".tiles")).to_contain_text(MARKET[-1]["date"])
    expect(page.locator("#offline")).to_be_hidden()
    # The browser itself logs each connection that fails while the daemon is down.
    assert [problem for problem in page.problems if "net::ERR_" not in problem] == []


def test_the_report_is_one_file_in_which_symbols_stay_text(tmp_path, page):
    (tmp_path / "config").write_text(ENGINE)
    volstream(
        "replay",
        "-",
        "--config",
        "config",
        "--workers",
        1,
        "--out",
        "out",
        input="\n".join(map(json.dumps, MARKET)),
        cwd=tmp_path,
    )
    volstream("report", "out", "--html", "report.html", cwd=tmp_path)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    page.get_by_text("The models across all books").click()
    expect(page.locator("#across .js-plotly-plot")).to_contain_text("log Bayes factor against sv")
    page.get_by_role("button", name="Book").click()
    expect(page.locator("#books tbody a")).to_have_text(sorted([*SYMBOLS, "P"]))
    check_portfolio_page(page)
    expect(page.locator("#details")).to_contain_text("Kupiec p")
    assert (page.problems, [url for url in requests if not url.startswith("data:")]) == (
        [],
        [(tmp_path / "report.html").as_uri()],
    )


def test_the_api_matches_its_schemas_needs_its_token_and_ignores_a_stuck_client(site, page):
    site.configure(ENGINE + 'token = "sesame"')
    daemon = site.start().ready()

    def get(path):
        status, body = daemon.get(path, Authorization="Bearer sesame")
        assert status == 200, body
        return json.loads(body)

    assert [
        daemon.get(path, Authorization="Bearer no")[0] for path in ("/api/books", "/metrics", "/api/events", "/")
    ] == [401, 401, 401, 200]
    with socket.create_connection(("127.0.0.1", daemon.port)) as stuck:
        stuck.sendall(b"GET /api/events HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer sesame\r\n\r\n")
        site.send([*MARKET, MARKET[-1] | {"date": "2015-03-04", "close": 1e5}, b"{"])
        records = site.wait_for("forecasts", 5 * 41 + 1)
    topics = {
        "forecast": records[::7],
        "alert": site.wait_for("alerts", 1),
        "rejection": site.wait_for("rejected", 1),
        "daily": MARKET,
    }
    for name, messages in topics.items():
        validator = jsonschema.Draft202012Validator(get(f"/api/schemas/{name}"))
        for message in messages:
            validator.validate(message)
    validate(document := get("/openapi.json"))
    jsonschema.validate(get("/api/books"), document | {"$ref": "#/components/schemas/Books"})

    own, path = (
        [record for record in records if record["book"] == SYMBOLS[-1]],
        "/api/books/" + quote(SYMBOLS[-1], safe=""),
    )
    wait_until(lambda: get(path) == own[-1], "the last record")
    days, before = [], "2100-01-01"
    while before:
        answer = get(f"{path}/history?limit=7&before={before}")
        days, before = answer["records"] + days, answer["next"]
    assert [(day["date"], pool_var(day)) for day in days] == [(record["date"], pool_var(record)) for record in own]
    jsonschema.validate(digest := get(f"{path}/summary"), document | {"$ref": "#/components/schemas/Digest"})
    report = volstream("report", "-", "--json", input="\n".join(map(json.dumps, own))).stdout
    assert digest["summary"] == json.loads(report)["books"][SYMBOLS[-1]]["summary"]
    assert [
        daemon.get(wrong, Authorization="Bearer sesame")[0] for wrong in ("/api/books/none", f"{path}/history?limit=0")
    ] == [404, 400]

    page.goto(f"http://127.0.0.1:{daemon.port}/")
    page.locator("#token").fill("sesame")
    page.get_by_role("button", name="Connect").click()
    expect(page.locator("#books tbody tr")).to_have_count(5)


def test_the_page_speaks_in_each_books_unit_and_step_and_shows_its_warnings(tmp_path, page):
    *earlier, last = books.becalmed()
    thin = [*earlier, last | {"unchanged_chance": 0.4, "scale": 0.25}]
    books.write_records(tmp_path / "out", books.in_points(), books.monthly(), thin, books.ruined()[:140])
    volstream("report", "out", "--html", "report.html", cwd=tmp_path)
    address = (tmp_path / "report.html").as_uri()
    page.goto(address)
    var = f"{pool_var(books.in_points()[-1]):.4f} points"
    for book, words in {"YIELD": var, "FUND": "over 1 month", "CALM": "VaR far too high"}.items():
        expect(page.locator("#books tbody tr", has_text=book)).to_contain_text(words)
    urgencies = page.locator("#books tbody tr").evaluate_all("rows => rows.map(row => row.cells[9].textContent)")
    assert urgencies[0].startswith("■ Its figures are incomplete; its value is not positive")
    assert "VaR has been far too high" in urgencies[1]

    def text_of(book):
        page.goto(f"{address}#book={book}")
        expect(page.locator("#name")).to_have_text(book)
        unfold(page)
        expect(page.locator("#details")).to_contain_text("Kupiec p")
        expect(page.locator("#more-charts .js-plotly-plot").first).to_be_visible()
        return "\n".join([page.locator("#book").inner_text(), *page.locator("#book svg text").all_text_contents()])

    text = text_of("YIELD")
    assert all(words in text for words in (f"a fall of {var}", "change (points)", "may need years"))
    assert not re.search(r"return|percent|(?<!weight) \(%\)|\d\.\d\d+%", text)
    text = text_of("FUND")
    assert all(words in text for words in ("Next month's 1% VaR", "months ahead"))
    assert not re.search(r"tomorrow|daily|\bdays?\b", text, re.IGNORECASE)
    text = text_of("CALM")
    assert all(words in text for words in ("green\n▲ VaR far too high", "Its area is 0.60", "divided by 0.25"))
    assert "counts as a breach" in text_of("P")
    traces = page.locator(".js-plotly-plot", has_text="all value lost").evaluate("node => node.data")
    (breaches,) = [trace for trace in traces if trace["name"] == "breach"]
    ruin = books.ruined()[139]
    assert (breaches["x"][-1], breaches["y"][-1]) == (ruin["date"], -ruin["ruin"]["loss"])
    assert page.problems == []


def test_a_green_light_does_not_stand_alone_over_a_var_that_is_condemned(tmp_path, page):
    returns = np.random.default_rng(0).standard_normal(600) * np.minimum(np.geomspace(1e-3, 1e3, 600), 1)
    records = books.records_of("A", closes("A", returns), models="historical", horizons="1")
    records[-1]["backtest"]["light"] = "green"
    volstream("report", books.write_records(tmp_path / "out", records), "--html", tmp_path / "page.html")
    page.goto(f"{(tmp_path / 'page.html').as_uri()}#book=A")
    expect(page.locator("#summary")).to_contain_text("has been too low")
    expect(page.locator("#headline")).to_contain_text("green■ verdict: too low")
    assert page.problems == []


def test_a_fits_page_has_its_paths_and_its_dendrogram(tmp_path, page):
    (tmp_path / "config").write_text('models = "ln-msf"\nsbekk.estimation = "shrunk"\n')
    flags = ("--config", "config", "--draws", 20, "--html", "fit.html", "--paths", "paths.csv")
    volstream("fit", "-", *flags, input="\n".join(map(json.dumps, MARKET)), cwd=tmp_path)
    page.goto((tmp_path / "fit.html").as_uri())
    expect(page.locator(".js-plotly-plot")).to_have_count(4)
    expect(page.locator(".js-plotly-plot").last).to_contain_text(HOSTILE)
    page.get_by_label("volatility").select_option(label="volatility of =1+1")
    drawn = page.locator(".js-plotly-plot").first.evaluate("node => node.data[1]")
    saved = pd.read_csv(tmp_path / "paths.csv").query("of == 'volatility' and legs == \"'=1+1\"")
    assert drawn["x"] == list(saved["date"]) == sorted({price["date"] for price in MARKET})[3:]
    assert drawn["y"] == pytest.approx(list(saved["quantile_0.5"]), rel=1e-5)
    assert (page.problems, page.locator("img").count()) == ([], 0)
