"""What every model in the catalogue must do."""

import math

import numpy as np
import pytest

from filters.catalogue import CATALOGUE
from filters.model import Context, Observation
from filters.settings import ModelSettings, SbekkSettings
from filters.state import load_arrays, to_arrays
from tests.support import by_book, made_up_market, read_records, volstream, write_csv

SETTINGS = ModelSettings(particles=4096, paths=2048, sbekk=SbekkSettings(draws=32))
SHARES = np.array([0.7, 0.5, -0.2])


def observations(days):
    rng = np.random.default_rng(3)
    variances = np.exp(np.sin(np.arange(days) / 15))
    legs = np.sqrt(variances)[:, None] * (rng.standard_normal((days, 3)) + rng.standard_normal((days, 1)))
    returns, realized = 100 * np.log(np.exp(legs / 100) @ SHARES), variances * rng.lognormal(0.3, 0.3, days)
    return [Observation(t, returns[t], realized[t], 2 + math.sin(t / 40), 0.01, legs[t], SHARES) for t in range(days)]


def built(name):
    return CATALOGUE[name].build(Context(SETTINGS, 7, ("A", "B", "C")))


def run(model, days):
    scores = []
    for day in days:
        scores.append(model.observe(day))
        model.maintain()
    return scores


def copy_of(name, model):
    arrays, twin = to_arrays(model.state), built(name)
    assert all(array.dtype.kind in "fiubU" for array in arrays.values())
    load_arrays(twin.state, arrays)
    return twin


@pytest.mark.parametrize("name", CATALOGUE)
def test_contract(name):
    days, model = observations(150), built(name)
    model.start(days[0])
    run(model, days[1:125])
    twin, forecast = copy_of(name, model), model.forecast()

    if CATALOGUE[name].density:
        assert list(forecast.distributions) == [1, 5, 10]
        for distribution in forecast.distributions.values():
            x = distribution.mean + distribution.sd * np.linspace(-30, 30, 3001)
            assert np.trapezoid(np.exp([distribution.log_pdf(point) for point in x]), x) == pytest.approx(1, abs=0.01)
            var, es = distribution.risk(np.array(SETTINGS.levels))
            assert (np.diff(var) < 0).all()
            assert (es > var).all()
        assert 2 < forecast.distributions[10].sd / forecast.distributions[1].sd < 10
        # The score is the density of the published forecast.
        for probability in (0.02, 0.5, 0.9):
            outcome = float(forecast.distributions[1].quantiles(np.array([probability]))[0])
            day = Observation(**vars(days[125]) | {"log_return": outcome})
            assert copy_of(name, model).observe(day).log_score == pytest.approx(
                forecast.distributions[1].log_pdf(outcome), abs=0.08
            )
    else:
        assert list(forecast.quantiles[1].values()) == sorted(forecast.quantiles[1].values())

    # The state is all there is, and neither a forecast nor a second `maintain` touches it.
    model.maintain()
    assert run(model, days[125:]) == run(twin, days[125:])
    np.testing.assert_equal(to_arrays(model.state), to_arrays(twin.state))


def test_cutting_the_input_or_adding_a_worker_changes_no_record(tmp_path):
    messages, config = made_up_market(112, "AB"), tmp_path / "small.toml"
    config.write_text(
        'models = "*"\nparticles = 256\npaths = 256\nsymbols = "A"\nportfolio = "P=A,B"\nsbekk.draws = 32'
    )
    for name, count, workers in (("whole", len(messages), 2), ("cut", 2 * 106, 1)):
        source = write_csv(tmp_path / f"{name}.csv", messages[:count])
        volstream("replay", source, "--config", config, "--workers", workers, "--out", tmp_path / f"{name}.jsonl")
    assert (tmp_path / "whole.jsonl").read_bytes().startswith((tmp_path / "cut.jsonl").read_bytes())
    books = by_book(read_records(tmp_path / "cut.jsonl"))
    assert [len(records) for records in books.values()] == [105, 105]
    assert books["A"][-1]["models"].keys() | books["P"][-1]["models"].keys() == {*CATALOGUE, "pool"}
    assert not [a for records in books.values() for r in records for a in r["alerts"] if a.get("cause") == "restart"]
