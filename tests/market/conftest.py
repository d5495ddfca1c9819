import pytest

from streamer.market.files.reader import read_prices
from streamer.settings import Settings


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """The messages in a file, or in this content as X.csv. `told` gathers what the reader says."""
    folder = tmp_path_factory.mktemp("files")

    def read(content, told=None, **settings):
        path = content if hasattr(content, "exists") else folder / "X.csv"
        if path is not content:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return [
            message.fields()
            for message in read_prices([path], Settings(**settings), ([] if told is None else told).append)
        ]

    return read
