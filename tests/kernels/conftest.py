import pytest


@pytest.fixture(autouse=True)
def as_users_compile(optimised):
    """The back end's own tests."""
