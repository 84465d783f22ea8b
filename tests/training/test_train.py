import numpy as np
import pytest

from qrbp_gym.training import loop
from qrbp_gym.training.optimiser import Soap


def test_ctrl_c_keeps_the_best_weights_which_are_the_same_on_any_threads(qrbp, monkeypatch, optimised):
    """That it learns is shown by the tutorial's test."""
    train, kept = loop.train, []

    def interrupted(*arguments):
        checks = train(*arguments)
        kept.extend(next(checks) for _ in range(2))
        yield from kept[-2:]
        raise KeyboardInterrupt

    monkeypatch.setattr(loop, "train", interrupted)
    for threads in (1, 2):
        code, _, err = qrbp("train", "--scenario", "QRBP/Hover-v2", "--threads", threads, "-o", f"{threads}.npz")
        assert code == 130 and f"{threads}.npz" in err
    best = min(kept, key=lambda check: check.position_error).network
    for threads in (1, 2):
        np.testing.assert_array_equal(np.load(f"{threads}.npz")["bias_2"], best.layers[2][-1].astype(np.float32))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [("--scenario QRBP/Hover-v0", "use -v2"), ("-o weights.txt", "end in .npz"), ("--scenario hovver", "Did you mean")],
)
def test_a_bad_request_is_refused_before_any_work(qrbp, arguments, cause):
    code, _, err = qrbp("train", *arguments.split())
    assert code == 2 and cause in err


def test_the_optimiser_solves_a_badly_scaled_regression():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(200, 6)) * np.geomspace(0.03, 10, 6) @ np.linalg.qr(random.normal(size=(6, 6)))[0]
    wanted, found, optimiser = random.normal(size=(6, 3)), np.zeros((6, 3)), Soap((6, 3))
    for step in range(600):
        found += 0.05 * (1 - step / 600) * optimiser.direction(inputs.T @ inputs @ (found - wanted))
    np.testing.assert_allclose(found, wanted, atol=0.02)
