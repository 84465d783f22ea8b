import pytest

from qrbp_gym.kernels.runtime.mapping import Mapped


@pytest.fixture(scope="module", autouse=True)
def optimised_planner():
    """The planner's kernels run for longer than they compile, unlike those of these tests' flights."""
    sized = Mapped.sized

    def optimised(self, count):
        with pytest.MonkeyPatch.context() as patch:
            patch.delenv("_QRBP_UNOPTIMISED")
            return sized(self, count)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Mapped, "sized", optimised)
        yield
