import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def twins():
    """The script that flies a twin and logs it."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "flight_fits.py")))


@pytest.fixture(scope="session")
def flown(twins):
    """A back transition of the default vehicle, as rows under `twins.HEADER`."""
    return twins.logged(twins.START, "forward-to-hover", 0)
