"""What every model in the catalogue must do."""

import pytest

from filters.catalogue import CATALOGUE
from tests.support import by_book, made_up_market, read_records, volstream, write_csv
from volstream import check_model


@pytest.mark.slow
@pytest.mark.parametrize("name", CATALOGUE)
def test_contract(name):
    check_model(CATALOGUE[name])


@pytest.mark.slow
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
