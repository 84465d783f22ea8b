import gc
import os
import random
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

os.environ["SDL_VIDEODRIVER"] = "dummy"
# The workers already fill the cores.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
# Most tests compile for longer than they fly. Those that use `optimised` do not take this short cut.
os.environ["_QRBP_UNOPTIMISED"] = "1"
# Building a program makes many small objects, over which the collector would take a tenth of the run.
gc.set_threshold(100_000, 20, 20)
# A run in the background inherits an ignored Ctrl-C, and would pass that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One cold cache for the whole run, shared by its workers and child processes."""
    base = tmp_path_factory.getbasetemp()
    os.environ["QRBP_CACHE_DIR"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")


@pytest.fixture(autouse=True)
def one_thread_unless_asked(monkeypatch):
    """The workers already fill the cores."""
    monkeypatch.setattr("qrbp_gym.kernels.runtime.cores.cpu_quota", lambda root: 1)


@pytest.fixture(autouse=True)
def unseeded_resets_repeat_from_run_to_run(monkeypatch):
    monkeypatch.setattr("qrbp_gym.envs.base.secrets", SimpleNamespace(randbelow=random.Random(0).randrange))


@pytest.fixture
def optimised(monkeypatch):
    """The very machine code that users get."""
    monkeypatch.delenv("_QRBP_UNOPTIMISED")


@pytest.fixture(scope="session")
def measured_data():
    """The folder of public measurements, which the project does not hold."""
    return _find_measured_data()


@pytest.fixture
def find_measured_data():
    return _find_measured_data


def _find_measured_data():
    folder = Path(os.environ.get("QRBP_DATA_DIR", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        in_ci = os.environ.get("CI", "").lower() not in ("", "0", "false")
        (pytest.fail if in_ci else pytest.skip)(
            f"the public measurements are not in {folder}: set QRBP_DATA_DIR (see docs/validation.md)"
        )
    return folder


@pytest.fixture
def qrbp(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, in an empty folder. Returns its exit code, output and errors."""
    from qrbp_gym.cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["qrbp", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run
