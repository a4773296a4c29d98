import gc
import os
from pathlib import Path

import pytest


def pytest_collection_finish():
    """The libraries and the tests live to the end, so the garbage collector need not scan them."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def data_file():
    """The path of a real data file. Without it the test skips, or fails where CI requires data."""

    def find(name):
        folder = os.environ.get("GEOGRID_DATA_DIR")
        if folder and (path := Path(folder) / name).exists():
            return path
        stop = pytest.fail if os.environ.get("GEOGRID_REQUIRE_DATA") == "1" else pytest.skip
        return stop(f"{name} is not in GEOGRID_DATA_DIR; `geogrid fetch` downloads it")

    return find
