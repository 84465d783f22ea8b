import os
import shutil

import pytest


@pytest.fixture
def gcc(monkeypatch):
    """Strict, and named in CC."""
    if not shutil.which("gcc"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs gcc")
    command = ["gcc", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion"]
    monkeypatch.setenv("CC", " ".join(command))
    return command
