import csv
import doctest
import io

import msgspec
import numpy as np
import pandas as pd
import pytest

import volstream as api
from streamer.cli.tables import print_summary
from streamer.errors import UserError
from streamer.published.records import Record
from streamer.settings import load
from streamer.settings.parts import secret
from tests.support import SMALL, in_process, made_up_market, read_records, records_of, strict_json, write_csv


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    write_csv(folder / "prices.csv", made_up_market(260, ["A", "=1+1"]))
    in_process(
        "replay",
        "prices.csv",
        "--models",
        "sv,ewma,caviar",
        "--particles",
        512,
        "--workers",
        1,
        "--out",
        "out.jsonl",
        cwd=folder,
    )
    return folder


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("replay absent.csv", "absent.csv: No such file"),
        ("replay prices.csv --models garh", "did you mean 'garch'"),
        ("replay prices.csv --particles many", "particles: should be a valid integer"),
        ("replay prices.csv --levels 0.99", "levels: should be less than 0.5"),
        ("replay prices.csv --portfolio P=A,A", "listed twice"),
        ("replay prices.csv --calendar xlonn", "unknown calendar 'xlonn'; did you mean 'XLON'?"),
        ("replay prices.csv --symbols Z", "no price is for Z"),
        ("replay prices.csv --out prices.csv", "would overwrite"),
        ("replay . --out prices.csv", "would overwrite"),
        ("fit prices.csv --models sv --out prices.csv", "would overwrite"),
        ("report out.jsonl --csv out.jsonl", "--csv would overwrite"),
        ("replay prices.csv --nonsense", "No such option"),
        ("run", "--bootstrap"),
        ("report prices.csv", "line 1 is not a forecast record"),
        ("report out.jsonl --from tomorrow", "is not a date"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(folder, command, cause):
    (line,) = in_process(*command.split(), status=2, cwd=folder).stderr.splitlines()
    assert cause in line


def test_flags_outrank_variables_which_outrank_the_file(tmp_path, monkeypatch):
    config = tmp_path / "c.toml"
    config.write_text('seed = 1\nparticles = "640"\nmean = "zero"\n[kafka]\ngroup = "g"', encoding="utf-8-sig")
    for name, value in {
        "SEED": "2",
        "PARTICLES": "128",
        "KAFKA__PASSWORD": "hush",
        "PORTFOLIO": "P=A,B;Q=A",
        "LEVELS": "0.1,0.02",
    }.items():
        monkeypatch.setenv(f"VOLSTREAM_{name}", value)
    settings = load(config, seed="3")
    assert (settings.seed, settings.particles, settings.mean, settings.kafka.group, settings.levels) == (
        3,
        128,
        "zero",
        "g",
        (0.02, 0.1),
    )
    assert (list(settings.portfolio), "hush" in repr(settings)) == (["P", "Q"], False)
    config.write_text("[priors]\nphi_meen = 0.9")
    with pytest.raises(UserError, match=r"'priors\.phi_meen'; did you mean 'phi_mean'"):
        load(config)


def test_an_empty_config_variable_is_unset_like_any_other(monkeypatch):
    monkeypatch.setenv("VOLSTREAM_CONFIG", "")
    assert load().seed == 0


def test_a_secrets_file_is_decoded_like_the_config(tmp_path):
    path = tmp_path / "token"
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        path.write_text("hush\r\n", encoding)
        assert secret(None, path) == "hush"
    path.write_bytes(b"\x81\x8d")
    with pytest.raises(UserError, match="it is not text"):
        secret(None, path)


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_report_lines_each_outcome_up_with_its_forecast(folder, horizon):
    records = [record for record in read_records(folder / "out.jsonl") if record["book"] == "A"]
    flags = ("--from", records[150]["date"], "--to", records[249]["date"], "--horizon", horizon, "--json")
    models = strict_json(in_process("report", folder / "out.jsonl", *flags).stdout)["books"]["A"]["models"]
    returns = np.array([sum(r["return"] for r in records[t - horizon + 1 : t + 1]) for t in range(150, 250)])
    forecasts = [records[t - horizon]["models"]["ewma"]["forecast"][str(horizon)] for t in range(150, 250)]
    sd, quantile = np.array([(f["sd"], f["quantiles"]["0.05"]) for f in forecasts]).T
    assert models["ewma"]["var"]["0.05"]["breaches"] == (returns < quantile).sum()
    assert models["ewma"]["variance"]["mse"] == pytest.approx(np.mean((returns**2 - sd**2) ** 2))
    assert models["ewma"]["density"]["mean_log_score"] == pytest.approx(
        np.mean(-np.log(sd * np.sqrt(2 * np.pi)) - (returns / sd) ** 2 / 2), abs=1e-4
    )
    if horizon == 1:
        factors = [records[t]["models"]["ewma"]["log_bayes_factor"] for t in (149, 249)]
        assert models["ewma"]["density"]["log_bayes_factor"] == pytest.approx(factors[1] - factors[0], abs=1e-4)
        assert (models["caviar"]["density"], models["caviar"]["var"]["0.05"]["days"]) == (None, 100)


def test_the_report_and_the_last_record_agree_on_the_backtest_and_the_outlook(folder):
    record = [record for record in read_records(folder / "out.jsonl") if record["book"] == "A"][150]
    command = ("report", folder / "out.jsonl", "--to", record["date"])
    test = strict_json(in_process(*command, "--json").stdout)["books"]["A"]["models"]["pool"]["var"]["0.01"]
    assert [test["days"], test["breaches"]] == [record["backtest"]["days"], record["backtest"]["breaches"]]
    risk = [f"{record['models']['pool']['forecast']['5'][measure]['0.025']:.2f}" for measure in ("var", "es")]
    assert ["2.5%", *risk] in [line.split() for line in in_process(*command, "--horizon", 5).stdout.splitlines()]


def test_the_summary_gives_a_portfolios_risk_in_money(capsys):
    record = records_of("P", made_up_market(20, "AB"), portfolio="P=A,B")[-1]
    print_summary([msgspec.convert(record, Record)])
    assert f"{record['models']['pool']['forecast']['1']['var_money']['0.01']:.2f}" in capsys.readouterr().out.split()


def test_the_csv_keeps_a_formula_as_text(folder):
    assert "VaR at 2.5%" in in_process("report", folder / "out.jsonl", "--csv", folder / "figures.csv").stdout
    rows = csv.DictReader(io.StringIO((folder / "figures.csv").read_text("utf-8-sig")))
    assert {row["book"] for row in rows} == {"A", "'=1+1"}


def test_the_league_averages_only_bayes_factors_against_one_reference(capsys):
    given = {"models": "sv,rv", "reference": "rv", "portfolio": "P=A,B"}
    records = [records_of(book, made_up_market(20, "ABCD"), **given)[-1] for book in "ABCDP"]
    print_summary(msgspec.convert(records, list[Record]))
    against_rv, against_sv = capsys.readouterr().out.split("Models against")[1:]
    mean = np.mean([record["models"]["sv"]["log_bayes_factor"] for record in records[:4]])
    assert ["sv", f"{mean:.2f}"] in [line.split()[:2] for line in against_rv.splitlines()]
    assert against_sv.startswith(" sv")


def test_fit_reports_estimates_and_posteriors(folder):
    flags = ("--models", "gjr,sv,cc-rv-h-r", "--symbols", "A", "--particles", 1024, "--draws", 100, "--json")
    fits = {
        fit["model"]: fit
        for fit in map(strict_json, in_process("fit", folder / "prices.csv", *flags).stdout.splitlines())
    }
    assert fits["gjr"]["aic"] == pytest.approx(12 - 2 * fits["gjr"]["log_likelihood"])
    for name in ("sv", "cc-rv-h-r"):
        assert all(parameter["r_hat"] < 1.15 for parameter in fits[name]["parameters"].values())
    assert abs(fits["sv"]["parameters"]["phi"]["mean"] - 0.95) < 3 * fits["sv"]["parameters"]["phi"]["sd"]


def test_from_python_a_frame_and_single_prices_give_the_engines_records():
    messages = [{key: m[key] for key in ("symbol", "date", "close")} for m in made_up_market(20, "AB")]
    wide = (
        pd.DataFrame(messages).astype({"date": "datetime64[s]"}).pivot(index="date", columns="symbol", values="close")
    )
    records, engine = api.replay(wide, models="sv", **SMALL), api.Engine(models="sv", **SMALL)
    assert records == [record for message in messages for record in engine.push(**message)]
    assert [record for record in records if record["book"] == "A"] == records_of("A", messages)
    assert (
        api.to_frame(records).loc["B", :, "pool"]["var_1_0.01"].iloc[-1]
        == records[-1]["models"]["pool"]["forecast"]["1"]["var"]["0.01"]
    )
    with pytest.raises(api.Rejection, match="positive"):
        engine.push(symbol="A", date="2016-01-04", close=-1)
    assert doctest.testmod(api) == (0, 4)


def test_from_python_a_book_that_stops_short_is_named():
    frame = pd.DataFrame(made_up_market(8, "A"))
    with pytest.warns(UserWarning, match="P: The portfolio cannot start: no price has come for B"):
        api.replay(frame, models="ewma", portfolio="P=A,B")
    with pytest.warns(UserWarning, match="there are no prices for Z"):
        api.replay(frame, models="ewma", symbols="Z")
    frame.loc[7, "date"] = "2015-06-01"
    with pytest.warns(UserWarning, match="2015-06-01 is far ahead"):
        assert len(api.replay(frame, models="ewma")) == 6
