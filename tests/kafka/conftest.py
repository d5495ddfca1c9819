import pytest

from tests.kafka.harness import Site


@pytest.fixture
def site(broker, tmp_path):
    with Site(broker.address, tmp_path) as site:
        yield site
